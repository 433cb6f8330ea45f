"""The README's and the manual's examples run, and their links lead somewhere.

On each page, in order and in one empty folder: a block with `title="FILE"` is written to that file,
a `python` block is run, and so is each `fastclear` command of an `sh` block.

An `output` block shows what the last example printed, at a width of 100. Each of its lines must
have the same figures, to the digits shown, and come in the same order. Lines may be left out, and
`...` stands for a part of one, such as a time.
"""

import re
import shlex
from decimal import Decimal
from pathlib import Path

import pytest
from bundled_once import bundled_once  # noqa: F401

import fastclear as fc
from fastclear.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def figures(text):
    """Each number in the text, and the worth of its last digit."""
    numbers = [
        Decimal(each.replace(",", "")) for each in FIGURE.findall(text.replace("\u2212", "-"))
    ]
    return [(number, Decimal(1).scaleb(number.as_tuple().exponent)) for number in numbers]


def unprinted(shown, printed):
    """The first line of `shown` whose figures were not printed. Rounding may differ by machine."""
    rest = [number for number, _ in figures(printed)]
    for line in shown.splitlines():
        for wanted in map(figures, re.split(r"\.\.\.|…", line)):
            for at in range(len(rest) - len(wanted) + 1):
                pairs = zip(wanted, rest[at : at + len(wanted)], strict=True)
                if all(x == y or (abs(x - y) <= digit <= abs(x) / 50) for (x, digit), y in pairs):
                    rest = rest[at + len(wanted) :]
                    break
            else:
                return line
    return None


def test_a_wrong_figure_in_shown_output_is_found():
    printed = "loss  1,234.5 ± 0.3\nchange -7% in 2 of 20, after 1.9 s\nchance 2.5e-05"
    assert unprinted("loss 1,234.6 ± 0.3\n-7% in 2 of 20, after ... s\n2.5e-05", printed) is None
    for wrong in ("1,234.7 ± 0.3", "change 7%", "in 3 of 20", "2.5e-04", "1,234.5 -7%"):
        assert unprinted(wrong, printed) == wrong
    assert unprinted("2 of 20\nloss 1,234.5", printed) == "loss 1,234.5"


@pytest.mark.usefixtures("bundled_once")
@each_page
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    names, printed = {"__name__": "__main__"}, ""
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "output":
            wrong = unprinted(text, printed)
            assert wrong is None, f"The page shows\n{wrong}\nbut the example printed\n{printed}"
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            for command in re.findall(r"^fastclear (.+)", text.replace("\\\n", ""), re.MULTILINE):
                with pytest.raises(SystemExit) as ended:
                    main(shlex.split(command, comments=True))
                assert ended.value.code == 0, command
        printed = capsys.readouterr().out or printed


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if page.name not in PAGES[0].read_text()] == []


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "python-api.md").read_text()
    documented = set(re.findall(r"^::: fastclear\.(\w+)", text, re.MULTILINE))
    assert set(fc.__all__) - documented == {"__version__"}
    assert [name for name in fc.charts.__all__ if f"`{name}`" not in text] == []
