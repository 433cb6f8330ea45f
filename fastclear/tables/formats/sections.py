"""Headers after the first: the rest of a pandas header, and exports that were joined end to end."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.tables.header import DATE_HEADER, header_keys, repeats_header, split_unit
from fastclear.tables.names import tidy, word_key
from fastclear.tables.sheet import Cells, Sheet, as_text, flags


def under_one_header(sheet: Sheet) -> Sheet:
    """The sheet without its further headers. Each section's columns are found by their names."""
    sheet = _without_levels(sheet)
    if not (repeats := _repeats(sheet)):
        return sheet
    headers = [sheet.header, *([cell.lstrip("# ") for cell in sheet.row(r)] for r in repeats)]
    places = [_places(header) for header in headers]
    names = {
        key: header[c] for header, at in zip(headers, places, strict=True) for key, c in at.items()
    }
    names |= dict(zip(places[0], sheet.header, strict=True))
    keys = list(names)
    starts = [0, *(row + 1 for row in repeats)]
    stops = [*(_above_titles(sheet, row) for row in repeats), len(sheet.numbers)]

    @cache
    def column(c: int) -> Cells:
        pieces = [
            sheet.column(at[keys[c]])[start:stop] if keys[c] in at else [""] * (stop - start)
            for at, start, stop in zip(places, starts, stops, strict=True)
        ]
        if sheet.is_workbook:
            return list(chain(*pieces))
        return pa.concat_arrays([pa.array(piece, pa.string()) for piece in pieces])

    for row, at in zip(repeats, places[1:], strict=True):
        if at != places[0]:
            sheet.note(
                "second-header",
                f"the header in row {sheet.numbers[row]} differs from the first. The rows under it "
                "were read by its own names.",
            )
    numbers = np.concatenate([sheet.numbers[a:b] for a, b in zip(starts, stops, strict=True)])
    return replace(sheet, header=list(names.values()), column=column, numbers=numbers)


def _without_levels(sheet: Sheet) -> Sheet:
    """Under a header of several rows, pandas writes the index's name in a row of its own."""
    for r in range(min(3, len(sheet.numbers))):
        name, *rest = sheet.row(r)
        if rest and not any(rest) and DATE_HEADER.fullmatch(word_key(name)):
            return sheet.below(r + 1, [name, *sheet.header[1:]])
        if any(cell[:1].isdigit() for cell in (name, *rest)):
            break
    return sheet


def _repeats(sheet: Sheet) -> list[int]:
    """The rows that are headers. Only those with a header's name near the left are looked at."""
    words = {text.lower() for name in sheet.header for text in (name, split_unit(name)[0])}
    words |= {word.replace("_", " ").replace(" ", gap) for word in words for gap in ("", " ", "_")}
    named = [c for c, name in enumerate(sheet.header) if name != f"column {c + 1}"]
    suspect = np.zeros(len(sheet.numbers), np.bool_)
    for c in named[:2]:
        text = pc.utf8_lower(pc.utf8_ltrim(as_text(sheet.column(c)), "\ufeff# "))
        suspect |= flags(pc.is_in(text, pa.array(list(words))))
    # In a matrix, every row starts with a header's name, and goes on with figures.
    if suspect.any() and len(named) > 1:
        second = as_text(sheet.column(named[1]))
        suspect &= ~flags(pc.match_substring_regex(second, r"^[-+\d.,]+$"))
    keys = header_keys(sheet.header)
    return [r for r in np.flatnonzero(suspect).tolist() if repeats_header(sheet.row(r), keys)]


def _places(header: list[str]) -> dict[tuple[str, int], int]:
    """Each column's place, by its name and how often that name came before."""
    seen: Counter[str] = Counter()
    places = {}
    for c, name in enumerate(header):
        key = word_key(tidy(name) or f"column {c + 1}")
        places[key, seen[key]] = c
        seen[key] += 1
    return places


def _above_titles(sheet: Sheet, header: int) -> int:
    """Where a section ends. The next has at most as many titles as the first had."""
    row = header
    while row > max(0, header - (sheet.numbers[0] - 2)):
        cells = sheet.filled(row - 1)
        if len(cells) > 1:
            break
        row -= 1
        if cells:
            sheet.note("skipped-title", f"skipped the title in row {sheet.numbers[row]}.")
    return row
