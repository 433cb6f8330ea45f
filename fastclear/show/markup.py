"""A document's blocks as HTML, for a notebook and for a page. All text is escaped here."""

import html
import re
from collections.abc import Iterator

from fastclear.show.document import Alert, Block, Bullets, Document, Table
from fastclear.show.grid import Grid, grid_of
from fastclear.wording import printable

# Colours derive from the text's own, so that a dark notebook theme works too.
TABLE_STYLE = """
.fastclear table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5em 0;
  table-layout: auto; }
.fastclear th, .fastclear td { padding: .2em .6em; text-align: left; vertical-align: top; }
.fastclear thead th { border-bottom: 1px solid; vertical-align: bottom; }
.fastclear tbody td { border-bottom: 1px solid #8883; }
.fastclear .group th { padding-top: .6em; }
.fastclear .number { text-align: right; }
.fastclear td.number, .fastclear td.date { white-space: nowrap; }
.fastclear td.error { padding-left: 0; padding-right: .2em; white-space: nowrap; opacity: .7; }
.fastclear td.long { min-width: 9em; }
.fastclear .long, .fastclear .group, .fastclear p, .fastclear li { overflow-wrap: anywhere; }
.fastclear .scroll { overflow-x: auto; }
.fastclear .footnote { font-size: .85em; opacity: .75; margin: .3em 0; }
.fastclear .warning { border-left: 4px solid #d55e00; padding: .4em .8em; font-weight: 600; }
"""
_LONG_WORD = 18
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# Notebooks typeset whatever lies between two dollar signs, except under these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def escape(text: str) -> str:
    """Text as it must appear in an element or an attribute."""
    return html.escape(printable(text))


def as_html(document: Document) -> str:
    """What a screen has, as a fragment for a notebook. Its style touches nothing outside it."""
    blocks = [document.subheading, document.description, *document.answer, *document.details]
    parts = [
        f'<div class="fastclear {_NO_MATHS}"><style>{TABLE_STYLE}</style>',
        f"<h2>{escape(document.heading)}</h2>",
        *(block_html(block, document) for block in blocks),
    ]
    if document.notes:
        parts += ["<h3>Notes</h3>", block_html(Bullets(document.notes), document)]
    parts += map(footnote_html, [" ".join(document.method), " ".join(document.advice)])
    return "\n".join([*filter(None, parts), "</div>"])


def block_html(block: Block, document: Document) -> str:
    """One paragraph, list or table, or "" if it has nothing to show."""
    if isinstance(block, Table):
        grid = grid_of(block, document, block.most)
        return grid_html(grid) if grid else ""
    if isinstance(block, Bullets):
        items = "".join(f"<li>{escape(item)}</li>" for item in block.items)
        return f"<ul>{items}</ul>" if items else ""
    if isinstance(block, Alert):
        return f'<p class="warning">{escape(block.text)}</p>'
    return f"<p>{escape(block)}</p>" if block else ""


def grid_html(grid: Grid) -> str:
    """A table, with its heading and its small print."""
    heading = f"<h3>{escape(grid.heading)}</h3>" if grid.heading else ""
    table = f'<div class="scroll"><table>{"".join(_table(grid))}</table></div>'
    return heading + table + footnote_html(grid.small_print)


def footnote_html(text: str) -> str:
    """Small print under a table or chart."""
    return f'<p class="footnote">{escape(text)}</p>' if text else ""


def _table(grid: Grid) -> Iterator[str]:
    """Errors stand in a column of their own, so that their values stay in line."""
    with_errors = [any(error for _, error in column.cells) for column in grid.columns]
    yield "<thead><tr>"
    for column, has_errors in zip(grid.columns, with_errors, strict=True):
        kind = ' class="number"' if column.numeric else ""
        meaning = f' title="{escape(column.meaning)}"' if column.meaning else ""
        yield f'<th scope="col"{kind}{meaning}>{escape(column.header)}</th>'
        yield "<th></th>" if has_errors else ""
    yield "</tr></thead><tbody>"
    span = len(with_errors) + sum(with_errors)
    for row in range(len(grid.columns[0].cells)):
        if row in grid.runs:
            yield f'<tr class="group"><th colspan="{span}">{escape(grid.runs[row])}</th></tr>'
        yield "<tr>"
        for column, has_errors in zip(grid.columns, with_errors, strict=True):
            text, error = column.cells[row]
            yield f"<td{_class_of(text, column.numeric)}>{escape(text)}</td>"
            yield f'<td class="error">{error and "± " + error}</td>' if has_errors else ""
        yield "</tr>\n"
    yield "</tbody>"


def _class_of(text: str, numeric: bool) -> str:
    if numeric:
        return ' class="number"'
    if _DATE.fullmatch(text):
        return ' class="date"'
    return ' class="long"' if any(len(word) > _LONG_WORD for word in text.split()) else ""
