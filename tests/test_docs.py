"""The README's and the manual's examples run, and their links lead somewhere.

On each page, in order and in one empty folder: a block with `title="FILE"` is written to that file,
a `python` block is run, and so is each `fastclear` command of an `sh` block.
"""

import re
import shlex
from pathlib import Path

import pytest

import fastclear as fc
from fastclear.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, file, text in BLOCK.findall(page.read_text()):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            for command in re.findall(r"^fastclear (.+)", text.replace("\\\n", ""), re.MULTILINE):
                with pytest.raises(SystemExit) as ended:
                    main(shlex.split(command, comments=True))
                assert ended.value.code == 0, command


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
    assert [name for name in fc.__all__ if not re.search(rf"`(fc\.)?{name}\b", text)] == []
