"""One self-contained HTML page: no script, and nothing to fetch."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from fastclear.io.output import page_path, write_files
from fastclear.report.html.chapters import chapters, page_title
from fastclear.report.html.markup import TABLE_STYLE, block_html, escape, footnote_html
from fastclear.report.parts.blocks import Block, Grid
from fastclear.report.parts.chapters import Chapter, Folded, Part, Picture, Subheading
from fastclear.show.result import Result
from fastclear.show.style import NothingToDraw
from fastclear.show.svg import inline_svg, page_settings

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
:root { color-scheme: light; }
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #222;
  background: #fff; max-width: 54em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.8em; line-height: 1.2; overflow-wrap: anywhere; }
h2 { font-size: 1.3em; margin-top: 1.8em; border-bottom: 2px solid #0072b2; }
h3 { font-size: 1em; margin: 1.4em 0 .2em; }
p { margin: .7em 0; }
ul { margin: .3em 0 .9em; padding-left: 1.3em; }
nav { font-size: .9em; margin-top: 1.5em; }
nav a { color: #0072b2; margin-right: 1em; display: inline-block; }
table { font-size: .88em; line-height: 1.35; min-width: 55%; }
figure { margin: 1em 0; }
svg { display: block; width: 100%; height: auto; }
svg text { white-space: pre; }
summary { cursor: pointer; color: #0072b2; font-size: .9em; }
#summary { background: #f3f7fa; padding: .3em 1.2em; }
@page { margin: 16mm 14mm; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; }
  nav, details:not([open]) { display: none; }
  #summary { background: none; padding: 0; }
  h2, h3, .group, p:has(+ ul) { break-after: avoid; }
  figure, tr, li { break-inside: avoid; }
  svg { max-height: 225mm; }
  .fastclear .scroll { overflow: visible; }
  .fastclear th, .fastclear td { padding: .1em .45em; }
}
"""


def write_report(result: Result, path: str | os.PathLike[str]) -> Path:
    """Write the page to `path`, which must not already hold something else."""
    file = page_path(path)
    write_files(file.parent, {file.name: page(result).encode()})
    return file


def page(result: Result) -> str:
    """The page's HTML. The same result always gives the same page."""
    with page_settings():
        bodies = [(chapter, _body(chapter)) for chapter in chapters(result)]
    contents = [chapter for chapter, body in bodies if body]
    sections = [_section(chapter, body) for chapter, body in bodies if body]
    title = escape(page_title(result))
    subject = getattr(result.scenario, "title", None)
    tab = f"{escape(subject)}: {title}" if subject else title
    links = [f'<a href="#{escape(c.name)}">{escape(c.heading)}</a>' for c in contents if c.heading]
    sections.insert(contents[0].name == "summary", f"<nav>{' '.join(links)}</nav>")
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{tab}</title>\n<style>{TABLE_STYLE}{_STYLE}</style>\n</head>",
        f'<body class="fastclear">\n<h1>{title}</h1>',
        *sections,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _section(chapter: Chapter, body: str) -> str:
    heading = f"<h2>{escape(chapter.heading)}</h2>\n" if chapter.heading else ""
    return f'<section id="{escape(chapter.name)}">\n{heading}{body}\n</section>'


def _body(chapter: Chapter) -> str:
    parts = (_part(part, f"{chapter.name}{p}") for p, part in enumerate(chapter.parts))
    return "\n".join(filter(None, parts))


def _part(part: Part, name: str) -> str:
    if isinstance(part, Picture):
        try:
            image = inline_svg(part.draw(), part.caption, name)
        except NothingToDraw:
            return ""
        return f"<figure>{image}<figcaption>{footnote_html(part.caption)}</figcaption></figure>"
    if isinstance(part, Subheading):
        return f"<h3>{escape(part.text)}</h3>"
    if isinstance(part, Folded):
        inside = "".join(_blocks(part.blocks))
        return f"<details><summary>{escape(part.label)}</summary>{inside}</details>"
    return "".join(_blocks([part]))


def _blocks(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, Grid) and block.is_cut:
            # Whoever reads a forwarded page has no command line or result to turn to.
            block = replace(block, cut=None, footnotes=[str(block.cut), *block.footnotes])
        yield block_html(block)
