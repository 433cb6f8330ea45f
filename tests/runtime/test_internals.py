"""Numba's and llvmlite's internals: where they may be used, and with which versions."""

import ast
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numba
import pytest
from run_cases import python

import fastclear as fc
from fastclear.runtime.jit import stage
from fastclear.runtime.records import Record
from fastclear.runtime.shortcuts import NEWEST_TESTED

PACKAGE, ROOT = Path(fc.__file__).parent, Path(__file__).parents[2]
# What a compiled function shows of Numba's insides.
DISPATCHER_PARTS = {"overloads", "get_call_template", "targetctx", "typingctx", "_numba_type_"}


def internals_used(source):
    if not any(word.encode() in source for word in {"numba", "llvmlite", *DISPATCHER_PARTS}):
        return
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", None) or alias.name for alias in node.names]
            roots = {name.partition(".")[0] for name in names}
            if roots & {"numba", "llvmlite"} and ast.unparse(node) != "from numba import prange":
                yield ast.unparse(node)
        elif isinstance(node, ast.Attribute) and node.attr in DISPATCHER_PARTS:
            yield ast.unparse(node)


def test_only_the_runtime_uses_the_internals():
    using = {
        file.relative_to(PACKAGE): found
        for file in PACKAGE.rglob("*.py")
        if (found := list(internals_used(file.read_bytes())))
    }
    assert Path("runtime/simd.py") in using
    assert {file: found for file, found in using.items() if file.parts[0] != "runtime"} == {}


def test_the_cap_on_numba_is_the_newest_tested():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    caps = {line.partition(">=")[0]: line.partition(",<")[2] for line in wanted}
    assert caps["numba"] == f"{NEWEST_TESTED[0]}.{NEWEST_TESTED[1] + 1}"
    assert caps["llvmlite"]


# A Numba of the future, under which the shortcuts cannot even be imported.
NEWER_NUMBA = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(9, 0))
sys.modules["fastclear.runtime.inner_compiler"] = sys.modules["fastclear.runtime.cache"] = None
"""
PROGRAM = """
from dataclasses import dataclass

import numpy as np
from numba import prange

from fastclear.runtime.jit import driver, inline, kernel, stage
from fastclear.runtime.records import Array, Record, call_at, entry_point
from fastclear.runtime.simd import load, total
from fastclear.runtime.threads import run_on_threads

@dataclass(frozen=True, eq=False)
class Row(Record):
    values: Array
    at: int

@inline
def sixteen(row):
    return total(load(row.values, row.at))

@stage
def write(out, value):
    out.values[out.at] = value

@kernel
def add_up(row, out):
    write(out, sixteen(row))

@driver
def on_threads(entry, row, outs):
    for thread in prange(len(outs)):
        call_at(entry, row, outs[thread])

def run(read_at, write_at):
    # Each is a view, so that an unchecked step past its end is harmless.
    row, sums = Row(np.arange(64.0)[:32], read_at), np.zeros(8)[:2]
    outs = [Row(sums, at) for at in write_at]
    entry, addresses = entry_point(add_up, row, outs[0]), np.array([out.address for out in outs])
    try:
        run_on_threads(
            lambda: on_threads(entry, row.address, addresses),
            lambda thread: add_up(row, outs[thread]),
            len(outs),
        )
    except IndexError:
        return "IndexError"
    return sums.sum()
"""


def test_a_newer_numba_does_without_the_shortcuts(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    call = f"{NEWER_NUMBA}\nfrom program import run\nprint(run(1, [0, 1]))"
    done = python("-c", call, cwd=tmp_path, NUMBA_NUM_THREADS=2, PYTHONPATH=PACKAGE.parent)
    assert float(done.stdout) == 2 * sum(range(1, 17))


@pytest.mark.slow
def test_a_newer_numba_gives_the_pinned_results(tmp_path):
    tests = ["-q", str(ROOT / "tests" / "compat"), "-k", "fragile or importance"]
    call = f"{NEWER_NUMBA}\nimport pytest\nsys.exit(pytest.main({tests}))"
    assert " passed" in python("-c", call, NUMBA_CACHE_DIR=tmp_path).stdout


def test_bounds_are_checked_when_asked_for_although_the_cache_is_warm(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    call = "from program import run\nprint(run(0, [0]), run(32, [0]), run(0, [2]))"

    def printed(checks):
        options = {"NUMBA_BOUNDSCHECK": checks, "NUMBA_CACHE_DIR": None}
        return python("-c", call, cwd=tmp_path, PYTHONPATH=PACKAGE.parent, **options).stdout.split()

    assert printed(None) == ["120.0", "632.0", "0.0"]
    assert list(tmp_path.rglob("*.nbi"))
    assert printed(1) == ["120.0", "IndexError", "IndexError"]


@dataclass(frozen=True, eq=False)
class Extra(Record):
    amount: int


@dataclass(frozen=True, eq=False)
class Order(Record):
    extras = ("extra.amount",)

    extra: Extra
    amount: int


@stage
def with_extra(order):
    return order.amount + order.extra.amount


@stage
def step(order):
    extra = order.extra
    if extra.amount:
        return with_extra(order)
    return order.amount


def test_a_plain_record_compiles_no_branch_that_it_cannot_take():
    whole = numba.njit(lambda order: step(order))
    assert whole(Order(Extra(0), 5)) == 5
    assert not with_extra.overloads
    assert whole(Order(Extra(2), 5)) == 7
    assert whole(Order(Extra(0), 6)) == 6
    assert len(with_extra.overloads) == 1
