"""Find the header among title rows, and our columns in it."""

import re
import statistics
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from fastclear.tables.names import tidy, word_key

# How many rows from the top may hold the header.
SEARCHED_ROWS = 200
# From this likeness on, a header may be meant for one of our columns.
SIMILAR = 0.6

_UNIT = re.compile(r"(?i)(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:\bin\s+)?(%)|[ _](pct|percent|bps?))")
_POWERS = {r"%|\bpct\b|\bper ?cent": -2, r"\bbps?\b|basis point": -4}
_MULTIPLES = {
    "thousands": r"k|tsd|thousands?|000s?",
    "millions": r"mm?|mn|mio|mln|millions?",
    "billions": r"bn?|mrd|bln|billions?",
}

CURRENCIES = re.compile(
    r"(?i)USD|EUR|GB[PX]|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|CN[YH]|HKD|SGD|KRW|INR|BRL|MXN|ZAR|PLN|"
    r"CZK|HUF|TRY|RUB|ILS|TWD|[$€£¥]"
)
DATE_HEADER = re.compile(r"dates?|datetime|day|time|timestamp|week|month|period|asof|datum|.+date")
_FIGURE = re.compile(r"[-+(]?[\d.][\d.,/:%) Te-]*")
_PERIOD = re.compile(
    r"(?i)(?P<y>annual(?:i[sz]ed|ly)?|yearly|(?:per[ _]|\ba |/ ?)(?:year|yr?|annum)(?![a-z])"
    r"|(?<![a-z])p\.? ?a(?![a-z])\.?)|(?P<m>monthly)|(?P<w>weekly)|(?P<d>daily)"
    r"|(?<![\d.])(?P<count>[1-9]\d{0,2}|one)[ _-]?"
    r"(?P<unit>y(?:ea)?r?|m(?:onth)?|w(?:eek)?|d(?:ay)?)s?(?![a-z])"
)
_TRADING_DAYS = {"y": 252, "m": 21, "w": 5, "d": 1}


class Sought(NamedTuple):
    """The headers that a table may have, and those of them that it must."""

    names: Sequence[str] = ()
    needed: Sequence[str] = ()


def split_period(header: str) -> tuple[str, float | None]:
    """ "PD (annual, %)" is "PD (%)" over 252 trading days."""
    # In "30d volatility (annualised)", the 30 days are a window.
    if not (found := max(_PERIOD.finditer(header), key=lambda f: bool(f["y"]), default=None)):
        return header, None
    unit = found["unit"][0].lower() if found["unit"] else str(found.lastgroup)
    count = int(found["count"]) if (found["count"] or "").isdigit() else 1
    rest = re.sub(r"(?<=[(\[])[ ,;]+|[ ,;]+(?=[)\]])", "", _PERIOD.sub("", header))
    return re.sub(r"\(\)|\[\]", "", rest).strip(" _-,"), float(count * _TRADING_DAYS[unit])


def split_unit(header: str) -> tuple[str, str]:
    """ "PD (%)" is "PD" in "%"."""
    found = _UNIT.fullmatch(header)
    return (found[1], next(filter(None, found.groups()[1:]), "")) if found else (header, "")


def unit_power(unit: str) -> int:
    """The power of ten by which a unit such as "%" or "bp" multiplies."""
    return next((power for words, power in _POWERS.items() if re.search(words, unit, re.I)), 0)


def currency_code(named: str) -> str:
    """Of one of the `CURRENCIES`; or "" for a dollar or yen sign, which could be any of several."""
    return {"€": "EUR", "£": "GBP", "$": "", "¥": ""}.get(named, named.upper())


def amount_unit(unit: str) -> tuple[str, str]:
    """The currency and the multiple that a unit such as "USD m" states. Either may be ""."""
    found = CURRENCIES.search(unit)
    words = re.findall(r"[a-z]+|\d+s?", CURRENCIES.sub(" ", unit).lower())
    stated = (m for m, form in _MULTIPLES.items() if any(re.fullmatch(form, w) for w in words))
    multiple = next(stated, "ones" if found and not words else "")
    return currency_code(found[0]) if found else "", multiple


def is_like(pattern: str, header: str) -> bool:
    """Whether a header, without its unit, has this pattern in it."""
    return bool(pattern and re.search(pattern, split_unit(header)[0], re.I))


def matches(name: str, header: Sequence[str], others: Collection[str] = ()) -> list[int]:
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
    return max(ratio, SIMILAR) if len(ours) > 3 and ours in theirs else ratio


def header_keys(cells: Sequence[str]) -> set[str]:
    """The names that a row spells, with and without their units."""
    names = [tidy(cell) for cell in cells if cell.strip()]
    return {word_key(text) for name in names for text in (name, split_unit(name)[0])}


def count_found(cells: Sequence[str], names: Sequence[str]) -> int:
    """How many of the `names` a row spells."""
    return len(header_keys(cells) & set(map(word_key, names)))


def repeats_header(cells: Sequence[str], keys: set[str]) -> bool:
    """Whether a row is another header: it has two of the first one's `keys`, and no new figure."""
    known = set()
    for cell in filter(None, (cell.strip().lstrip("#") for cell in cells)):
        spelt = header_keys([cell]) & keys
        if not spelt and _FIGURE.fullmatch(cell):
            return False
        if spelt and re.search(r"[^\W\d]|\d[-/.]\d+[-/.]", cell):
            known.add(min(spelt))
    return len(known) > 1


def find_header(rows: Sequence[Sequence[str]], sought: Sought) -> tuple[int, int]:
    """The header's index, and how many of the names sought it holds."""
    keys = {word_key(name) for name in sought.names}

    def merit(r: int) -> tuple[int, int]:
        cells = rows[r] if r <= by_shape else rows[r][:SEARCHED_ROWS]
        words = [cell for cell in cells if not _FIGURE.fullmatch(cell) or cell in keys]
        return len(keys & header_keys(words)), sum(1 for cell in cells if cell.strip())

    by_shape = _first_full_row(rows)
    if not keys or not rows:
        return by_shape, 0
    # A header seldom lies far below the first full row, and wide files make the search slow.
    near = range(min(len(rows), by_shape + 1))
    best = max(near, key=merit)
    if merit(best)[0] < len(keys):
        best = max(range(len(rows)), key=merit)
    if not (found := merit(best)[0]):
        return by_shape, 0
    # Of exports that were joined, a later one may have more columns. The first still counts.
    theirs = header_keys(rows[best])
    needed = count_found(rows[best], sought.needed)
    for r in range(best - 1):
        if repeats_header(rows[r], theirs) and count_found(rows[r], sought.needed) >= needed:
            return r, found
    return best, found


def _first_full_row(rows: Sequence[Sequence[str]]) -> int:
    """The last row of words, as wide as the table, above the first row that holds a figure."""
    filled = {r: [c.strip() for c in row if c.strip()] for r, row in enumerate(rows)}
    filled = {r: cells for r, cells in filled.items() if cells and not cells[0].startswith("# ")}
    if not filled:
        return 0
    width = statistics.median_high(map(len, filled.values()))
    # The corner above a column of labels may be blank.
    least = {r: width if rows[r][0].strip() else width - 1 for r in filled}
    full = [r for r, cells in filled.items() if len(cells) >= least[r]]
    wordy = [r for r in full if not any(_FIGURE.fullmatch(c) for c in filled[r])]
    if not wordy or len(wordy) == len(full):
        return full[0]
    # In a table of two columns, a title such as "As of, 2025-09-30" looks like data.
    at = full.index(wordy[0])
    starts_with_data = at > 0 and width > 2 and len(filled[wordy[0]]) <= len(filled[full[0]])
    if at > 5 or starts_with_data:
        return full[0]
    for below in full[at + 1 :]:
        if below not in wordy or len(filled[below]) < len(filled[full[at]]):
            break
        at += 1
    return full[at]
