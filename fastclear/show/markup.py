"""A document's blocks as HTML, for a notebook and for a page. All text is escaped here."""

import html
import re
from collections.abc import Iterator

from fastclear.show.document import Alert, Block, Bullets, Document, Table
from fastclear.show.grid import Cell, Column, Grid, grid_of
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
.fastclear td.inner { padding-left: 1.8em; }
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
        f"<h3>{escape(document.heading)}</h3>",
        *(block_html(block, document) for block in blocks),
    ]
    if document.notes:
        parts += ["<h4>Notes</h4>", block_html(Bullets(document.notes), document)]
    parts += map(footnote_html, [" ".join(document.method), " ".join(document.advice)])
    return "\n".join([*filter(None, parts), "</div>"])


def block_html(block: Block, document: Document) -> str:
    """One paragraph, list or table, or "" if it has nothing to show."""
    if isinstance(block, Table):
        grid = grid_of(block, document, block.most)
        if grid is None:
            return ""
        return (f"<h4>{escape(block.heading)}</h4>" if block.heading else "") + grid_html(grid)
    if isinstance(block, Bullets):
        items = "".join(f"<li>{escape(item)}</li>" for item in block.items)
        return f"<ul>{items}</ul>" if items else ""
    if isinstance(block, Alert):
        return f'<p class="warning">{escape(block.text)}</p>'
    return f"<p>{escape(block)}</p>" if block else ""


def grid_html(grid: Grid) -> str:
    """A table and its small print."""
    unit = f"Amounts are in {grid.unit}." if grid.unit else ""
    footnotes = footnote_html(" ".join(filter(None, [unit, grid.cut, *grid.footnotes])))
    return f'<div class="scroll"><table>{"".join(_table(grid))}</table></div>{footnotes}'


def footnote_html(text: str) -> str:
    """Small print under a table or chart."""
    return f'<p class="footnote">{escape(text)}</p>' if text else ""


def _table(grid: Grid) -> Iterator[str]:
    spans = [2 if any(cell.error for cell in column.cells) else 1 for column in grid.columns]
    yield "<thead><tr>"
    for column, span in zip(grid.columns, spans, strict=True):
        kind = ' class="number"' if column.numeric else ""
        meaning = f' title="{escape(column.meaning)}"' if column.meaning else ""
        yield f'<th scope="col"{kind}{meaning}>{escape(column.header)}</th>'
        if span > 1:
            yield "<th></th>"
    yield "</tr></thead><tbody>"
    for r in range(len(grid.columns[0].cells)):
        if grid.runs and (r == 0 or grid.runs[r] != grid.runs[r - 1]):
            yield f'<tr class="group"><th colspan="{sum(spans)}">{escape(grid.runs[r])}</th></tr>'
        yield "<tr>"
        for column, span in zip(grid.columns, spans, strict=True):
            yield _cell(column, column.cells[r], span)
        yield "</tr>\n"
    yield "</tbody>"


def _cell(column: Column, cell: Cell, span: int) -> str:
    text = escape(cell.text)
    if not column.numeric:
        if cell.text.startswith("  "):
            return f'<td class="inner">{text}</td>'
        if _DATE.fullmatch(cell.text):
            return f'<td class="date">{text}</td>'
        long = any(len(word) > _LONG_WORD for word in cell.text.split())
        return f'<td class="long">{text}</td>' if long else f"<td>{text}</td>"
    if span == 1:
        return f'<td class="number">{text}</td>'
    error = f"± {escape(cell.error)}" if cell.error else ""
    return f'<td class="number">{text}</td><td class="error">{error}</td>'
