"""A document as one self-contained HTML page: no script, and nothing to fetch."""

import io
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fastclear.show.document import (
    Block,
    Bullets,
    Chart,
    Document,
    NothingToDraw,
    Section,
    Table,
)
from fastclear.show.grid import grid_of
from fastclear.show.markup import TABLE_STYLE, block_html, escape, footnote_html, grid_html
from fastclear.version import __version__

# A table shows this many rows of each run, and folds away the rest, up to what browsers bear.
_SHOWN_ROWS = 25
_FOLDED_ROWS = 5_000
# Where a note's file lies on the writer's machine is not for the reader.
_FOLDERS = re.compile(r"(?:^|(?<=: ))(?:[A-Za-z]:)?[/\\][^:]*[/\\](?=[^/\\:]+\.\w+[:,])")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light; }
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #222;
  background: #fff; max-width: 54em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.8em; line-height: 1.2; overflow-wrap: anywhere; margin-bottom: .2em; }
header p { color: #555; margin: .2em 0; }
h2 { font-size: 1.3em; margin-top: 1.8em; border-bottom: 2px solid #0072b2; }
h3 { font-size: 1em; margin: 1.4em 0 .2em; }
p { margin: .7em 0; }
ul { margin: .3em 0 .9em; padding-left: 1.3em; }
nav { font-size: .8em; margin-top: .8em; }
nav a { color: #0072b2; margin-right: 1em; display: inline-block; }
table { font-size: .88em; line-height: 1.35; min-width: 55%; }
figure { margin: 1em 0; }
svg { display: block; width: 100%; height: auto; }
svg text { white-space: pre; }
summary { cursor: pointer; color: #0072b2; font-size: .9em; }
#answer { background: #f3f7fa; padding: .3em 1.2em; margin-top: 1.2em; }
@media screen and (max-width: 600px) {
  body { font-size: 14px; padding: 0 .4em; margin: 1em 0; }
  nav { display: none; }
  #answer { padding: .2em .6em; }
  .fastclear th, .fastclear td { padding: .2em .3em; font-size: .92em; }
}
@page { margin: 16mm 14mm; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; }
  nav, details:not([open]) { display: none; }
  #answer { background: none; padding: 0; }
  h2, h3, .group, p:has(+ ul) { break-after: avoid; }
  figure, tr, li { break-inside: avoid; }
  svg { max-height: 225mm; }
  .fastclear .scroll { overflow: visible; }
  .fastclear th, .fastclear td { padding: .1em .45em; }
}
"""
# Matplotlib takes these two from its settings alone. Text stays text, so that the browser can
# search it and find glyphs for any script; a fixed salt gives the same page every time.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "fastclear"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_one_at_a_time = threading.Lock()


def page(document: Document) -> str:
    """The answer, the evidence, and then what it rests on. A document always gives one page."""
    with _page_settings():
        bodies = [
            (section.heading, _body(section, document, f"s{n}"))
            for n, section in enumerate(_sections(document))
        ]
    shown = [(escape(heading), body) for heading, body in bodies if body]
    links = [f'<a href="#s{n}">{heading}</a>' for n, (heading, _) in enumerate(shown) if heading]
    sections = [
        f'<section id="s{n}">{f"<h2>{heading}</h2>" if heading else ""}\n{body}\n</section>'
        for n, (heading, body) in enumerate(shown)
    ]
    about = (block_html(text, document) for text in (document.subheading, document.description))
    answer = "\n".join(block_html(block, document) for block in document.answer)
    tab = ": ".join(filter(None, [document.subject, document.title]))
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(tab)}</title>\n<style>{TABLE_STYLE}{_STYLE}</style>\n</head>",
        '<body class="fastclear">',
        f"<header><h1>{escape(document.heading)}</h1>{''.join(about)}</header>",
        f'<section id="answer">\n{answer}\n</section>',
        f"<nav>{' '.join(links)}</nav>",
        *sections,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _sections(document: Document) -> Iterator[Section]:
    yield from [Section("", document.details)] if document.sections is None else document.sections
    yield Section("Notes", [Bullets([_FOLDERS.sub("", note) for note in document.notes or ()])])
    method = " ".join([*document.method, f"Written by fastclear {__version__}."])
    yield Section("Method and assumptions", [method, *document.assumptions])


def _body(section: Section, document: Document, name: str) -> str:
    parts = (_part(part, document, f"{name}-{n}") for n, part in enumerate(section.parts))
    return "\n".join(filter(None, parts))


def _part(part: Block | Chart, document: Document, name: str) -> str:
    if isinstance(part, Table):
        return _table(part, document)
    if not isinstance(part, Chart):
        return block_html(part, document)
    try:
        image = _inline_svg(part.draw(), part.caption, name)
    except NothingToDraw:
        return ""
    return f"<figure>{image}<figcaption>{footnote_html(part.caption)}</figcaption></figure>"


def _table(table: Table, document: Document) -> str:
    grid = grid_of(table, document, max(table.most, _SHOWN_ROWS))
    if grid is None:
        return ""
    if grid.is_cut and (whole := grid_of(replace(table, heading=""), document, _FOLDED_ROWS)):
        folded = f"<details><summary>Show the full table</summary>{grid_html(whole)}</details>"
        return grid_html(grid) + folded
    return grid_html(grid)


def _renew_lock() -> None:
    """The thread that held it does not live on in a forked child."""
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def _page_settings() -> Iterator[None]:
    """Draw for the page whatever style the caller has chosen, and then put that style back."""
    with (
        _one_at_a_time,
        matplotlib.style.context(["default", _SETTINGS]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        yield


def _inline_svg(figure: Figure, description: str, prefix: str) -> str:
    """Call under `_page_settings`. `prefix` keeps element ids apart from other figures'."""
    sink = io.StringIO()
    # `savefig` would draw it twice.
    FigureCanvasSVG(figure).print_svg(sink, metadata=_NO_METADATA)
    root, body = sink.getvalue().split("<svg ", 1)[1].split(">", 1)
    box = re.findall(r'viewBox="[^"]*"', root)[0]

    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", tag[0])

    body = re.sub(r"<[^>]*>", own_ids, body)
    return f'<svg {box} role="img" aria-label="{escape(description)}">{body}'
