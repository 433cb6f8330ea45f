"""A result as a notebook shows it."""

from fastclear.report.html.markup import TABLE_STYLE, block_html, escape
from fastclear.report.sections.outline import outline
from fastclear.show.result import Result

_MOST_ROWS = 60
# Notebooks typeset whatever lies between two dollar signs, except under these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def as_html(result: Result) -> str:
    """A fragment whose style touches nothing outside it."""
    parts = [f'<div class="fastclear {_NO_MATHS}"><style>{TABLE_STYLE}</style>']
    for section in outline(result, _MOST_ROWS):
        if section.heading:
            parts.append(f"<h4>{escape(section.heading)}</h4>")
        parts += map(block_html, section.blocks)
    return "\n".join([*parts, "</div>"])
