"""A figure as SVG that can sit inside an HTML page."""

import io
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from fastclear.show.markup import escape

# Matplotlib takes these two from its settings alone. Text stays text, so that the browser can
# search it and find glyphs for any script; a fixed salt gives the same page every time.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "fastclear"}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_one_at_a_time = threading.Lock()


def _renew_lock() -> None:
    """The thread that held it does not live on in a forked child."""
    global _one_at_a_time
    _one_at_a_time = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def page_settings() -> Iterator[None]:
    """Draw for the page whatever style the caller has chosen, and then put that style back."""
    with (
        _one_at_a_time,
        matplotlib.style.context(["default", _SETTINGS]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        yield


def inline_svg(figure: Figure, description: str, prefix: str) -> str:
    """Call under `page_settings`. `prefix` keeps element ids apart from other figures'."""
    sink = io.StringIO()
    # `savefig` would draw it twice.
    FigureCanvasSVG(figure).print_svg(sink, metadata=_NO_METADATA)
    root, body = sink.getvalue().split("<svg ", 1)[1].split(">", 1)
    box = re.findall(r'viewBox="[^"]*"', root)[0]

    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}-", tag[0])

    body = re.sub(r"<[^>]*>", own_ids, body)
    return f'<svg {box} role="img" aria-label="{escape(description)}">{body}'
