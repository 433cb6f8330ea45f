"""Find the header among title rows, and our columns in it."""

import re
import statistics
from collections.abc import Sequence
from difflib import SequenceMatcher

from fastclear.tables.names import tidy, word_key

# How many rows from the top may hold the header.
SEARCHED_ROWS = 200

_UNIT = re.compile(r"(?i)(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:\bin\s+)?(%)|[ _](pct|percent|bps?))")
_POWERS = {r"%|\bpct\b|\bper ?cent": -2, r"\bbps?\b|basis point": -4}


def split_unit(header: str) -> tuple[str, str]:
    """ "PD (%)" is "PD" in "%"."""
    found = _UNIT.fullmatch(header)
    return (found[1], next(filter(None, found.groups()[1:]), "")) if found else (header, "")


def unit_power(unit: str) -> int:
    """The power of ten by which a unit such as "%" or "bp" multiplies."""
    return next((power for words, power in _POWERS.items() if re.search(words, unit, re.I)), 0)


def matches(name: str, header: Sequence[str], others: Sequence[str] = ()) -> list[int]:
    """Where `name` is in the header. A header that spells one of `others` exactly is not ours."""
    key = word_key(name)
    free = [(c, text) for c, text in enumerate(header) if text == name or text not in others]
    return [c for c, text in free if word_key(text) == key] or [
        c for c, text in free if word_key(split_unit(text)[0]) == key
    ]


def likeness(name: str, header: str) -> float:
    """From 0 to 1: how much a header looks like an attempt at `name`."""
    ours, theirs = word_key(name), word_key(split_unit(header)[0])
    ratio = SequenceMatcher(None, ours, theirs).ratio()
    if len(theirs) >= 3 and (ours.startswith(theirs) and 2 * len(theirs) > len(ours)):
        return max(ratio, 0.8)
    return max(ratio, 0.6) if len(ours) > 3 and ours in theirs else ratio


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> tuple[int, int]:
    """The header's index, and how many of the `wanted` names it holds."""
    keys = {word_key(name) for name in wanted}

    def merit(r: int) -> tuple[int, int]:
        cells = [tidy(cell) for cell in rows[r] if cell.strip()]
        spelt = {word_key(text) for cell in cells for text in (cell, split_unit(cell)[0])}
        return len(keys & spelt), len(cells)

    by_shape = _first_full_row(rows)
    if not keys or not rows:
        return by_shape, 0
    # A header seldom lies far below the first full row, and wide files make the search slow.
    near = range(min(len(rows), by_shape + 1))
    best = max(near, key=merit)
    if merit(best)[0] < len(keys):
        best = max(range(len(rows)), key=merit)
    return (best, merit(best)[0]) if merit(best)[0] else (by_shape, 0)


def _first_full_row(rows: Sequence[Sequence[str]]) -> int:
    """The last row of words, as wide as the table, above the first row that holds a figure."""
    filled = {r: [c.strip() for c in row if c.strip()] for r, row in enumerate(rows)}
    filled = {r: cells for r, cells in filled.items() if cells and not cells[0].startswith("# ")}
    if not filled:
        return 0
    width = statistics.median_high(map(len, filled.values()))
    full = [r for r, cells in filled.items() if len(cells) + (not rows[r][0].strip()) >= width]
    wordy = [
        r
        for r in full
        if not any(re.fullmatch(r"[-+(]?[\d.][\d.,/:%) Te-]*", c) for c in filled[r])
    ]
    if not wordy or len(wordy) == len(full):
        return full[0]
    # In a table of two columns, a title such as "As of, 2025-09-30" looks like data.
    at = full.index(wordy[0])
    if at > 5 or (at and width > 2 and len(filled[wordy[0]]) <= len(filled[full[0]])):
        return full[0]
    while (
        at + 1 < len(full)
        and full[at + 1] in wordy
        and len(filled[full[at + 1]]) >= len(filled[full[at]])
    ):
        at += 1
    return full[at]
