"""A kernel's cache follows every file that its code or its constants come from."""

import ast
import re
from pathlib import Path

import pytest

import fastclear as fc
from fastclear.runtime.jit import sources

PACKAGE = Path(fc.__file__).parent
COMPILERS = {"kernel", "driver", "stage", "inline"}


def names_in(nodes):
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def is_compiled(node):
    return isinstance(node, ast.FunctionDef) and COMPILERS & names_in(node.decorator_list)


def frozen_names(tree):
    """The names that compiled functions use, and those from which these are worked out."""
    made_from = {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            made_from[node.name] = names_in(node.body)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            made_from |= dict.fromkeys(names_in([node]) - names_in([node.value]), names_in([node]))
    found = set()
    new = {node.name for node in tree.body if is_compiled(node)}
    while new:
        found |= new
        new = {name for each in new for name in made_from.get(each, ())} - found
    return found


def unfollowed(file):
    """What a file's compiled code takes from our files that its cache does not follow."""
    source = file.read_text("utf-8")
    is_library = file.is_relative_to(PACKAGE / "kernels") or file.parent == PACKAGE / "runtime"
    if not is_library and not re.search(rf"@.*\b({'|'.join(COMPILERS)})\b", source):
        return []
    tree = ast.parse(source)
    frozen = frozen_names(tree)
    if not (frozen or is_library):
        return []
    followed = sources(file)
    missed = []
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        for alias in node.names:
            module = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or alias.name)
            name = alias.asname or alias.name.partition(".")[0]
            home = PACKAGE.parent / f"{module.replace('.', '/')}.py"
            is_ours = module.startswith(("fastclear", "."))
            if is_ours and home not in followed and (is_library or name in frozen):
                missed.append(name)
    return missed


def test_compiled_code_uses_only_files_that_its_cache_follows():
    missed = {name for file in PACKAGE.rglob("*.py") for name in unfollowed(file)}
    # That error is raised only where nothing is compiled.
    assert missed == {"CompilerOffError"}


STALE = """
from fastclear.kernels.job import SETS
from fastclear.plan.sets import LIMIT, Floats
import fastclear.plan.ties

def table():
    return [LIMIT]

TABLE = table()

@kernel
def f(x: Floats):
    return {}
"""


@pytest.mark.parametrize(
    ("used", "missed"),
    [
        ("SETS", []),
        ("LIMIT", ["LIMIT"]),
        ("TABLE[0]", ["LIMIT"]),
        ("fastclear.plan.ties.TIE", ["fastclear"]),
    ],
)
def test_a_constant_that_could_go_stale_is_found(tmp_path, used, missed):
    (file := tmp_path / "stale.py").write_text(STALE.format(used))
    assert unfollowed(file) == missed
