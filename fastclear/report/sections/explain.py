"""How a result of `fc.explain` is shown."""

from collections.abc import Iterator

from fastclear.report.parts.chapters import Chapter, Shelf
from fastclear.report.sections.what_if import WhatIfSections as sections
from fastclear.show.result import Result

__all__ = ["chapters", "sections"]


def chapters(result: Result, shelf: Shelf) -> Iterator[Chapter]:
    from fastclear.report.charts.paths import path_pictures

    yield Chapter("path", "Who bore the loss", path_pictures(result))
