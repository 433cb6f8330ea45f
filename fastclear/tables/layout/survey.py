"""What an open source holds, where its columns are not known in advance."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastclear.errors import InputError
from fastclear.tables.header import DATE_HEADER, matches, split_unit
from fastclear.tables.names import check_text, word_key
from fastclear.tables.sheet import Sheet, as_text, is_blank
from fastclear.tables.source import Source
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.numbers import SAMPLE

_FOR_DATES = re.compile(r"(?i)dates|datetime|timestamp|.*[ _]date")
# Terminals export prices with tickers above fields, and with dates beside each series.
_PRICE = re.compile(r"(?i)px_(last|settle|mid)|last price")
_FIELD = re.compile(r"(?i)px_\w+|yld_\w+|last price")
_DATES = re.compile(r"(?i)dates?|datum|timestamp")
# How far from the header a row of fields may lie.
_NEAR = 3


def has_column(source: Source, header: Sequence[str], name: str) -> bool:
    """Whether the header or a setting provides the column `name`."""
    named = word_key(name) in map(word_key, (*source.columns, *source.fill))
    return named or bool(matches(name, header))


def _named(source: Source) -> list[tuple[int, str]]:
    """The place of each column that no setting speaks for, and its name: ours, if it is mapped."""
    sheet = source.file
    ours = {word_key(theirs.lstrip("#")): name for name, theirs in source.columns.items()}
    settings = (*source.ignore, *source.where, *(source.negative_where or ()))
    dropped = set(map(word_key, settings)) - {*ours, "date"}
    named = []
    for c, name in enumerate(sheet.header):
        is_padding = name == f"column {c + 1}" and is_blank(sheet.column(c)).all()
        if word_key(name) not in dropped and not is_padding:
            check_text(name, f"{sheet.origin}: the header ")
            named.append((c, ours.get(word_key(name.lstrip("#")), name)))
    return named


def column_names(source: Source) -> list[str]:
    return [name for _, name in _named(source)]


def figure_names(source: Source, *, broken: bool = True, ties: bool = False) -> list[str]:
    """Of the columns in which most filled cells are numbers, or with `ties` at least half.

    Errors such as #REF! count as numbers, so that they are not passed over as text, unless `broken`
    is false.
    """
    sheet = source.file
    free = [(c, name) for c, name in _named(source) if c not in sheet.consumed]
    shares = [(name, sheet.number_share(c, broken)) for c, name in free]
    return [name for name, share in shares if share > 0.5 or (ties and share == 0.5)]


def date_among(source: Source, names: list[str]) -> str | None:
    """Of these columns, the one named like a date; or else the first or last, if it holds dates."""
    if found := next((name for name in names if word_key(name) == "date"), None):
        return found
    header = source.file.header
    known = set(names)
    keys = {c: word_key(split_unit(name)[0]) for c, name in enumerate(header) if name in known}
    named = [c for c, key in keys.items() if DATE_HEADER.fullmatch(key) or key.startswith("date")]
    for c in dict.fromkeys([*named, *list(keys)[:1], *list(keys)[-1:]]):
        if _holds_dates(source, c, c in named):
            return header[c]
    # A column that is plainly meant for dates is then refused, with the setting that reads it.
    return next(filter(_FOR_DATES.fullmatch, names), None)


def _holds_dates(source: Source, c: int, named: bool) -> bool:
    texts = [text for text in as_text(source.file.column(c)[:SAMPLE]).to_pylist() if text]
    try:
        days = [day for day in parse_dates(texts, source.date_format, str) if day]
    except InputError:
        return True  # Only the order of day and month is in doubt.
    if 2 * len(days) <= len(texts):
        return False
    if named or source.file.number_share(c, False) <= 0.5:
        return True
    # Prices can look like serial dates, but do not step one way by days, weeks or months.
    steps = np.diff([day.toordinal() for day in days])
    is_one_way = abs(np.sign(steps).sum()) == len(steps)
    return bool(len(steps) > 9 and is_one_way and np.median(abs(steps)) < 32)


def named_by_ticker(sheet: Sheet) -> Sheet:
    """The sheet, with each column of a field such as PX_LAST named by the ticker above it."""
    above = [*sheet.titles[-_NEAR:], sheet.header]
    top = [*above, *map(sheet.row, range(min(_NEAR, len(sheet.numbers))))]
    top = [[re.sub(r"^column \d+$", "", cell.strip()) for cell in row] for row in top]
    rows = [r for r, row in enumerate(top) if any(map(_FIELD.fullmatch, row))]
    if not rows or not rows[0] or not any(tickers := top[rows[0] - 1]):
        return sheet
    fields = top[rows[-1]]
    owners = []
    ticker = ""
    for c, field in enumerate(fields):
        ticker = tickers[c] if c < len(tickers) and tickers[c] else ticker
        owners.append(ticker if field and not _DATES.fullmatch(field) else "")
    header = [
        owner
        if owner and (owners.count(owner) == 1 or _PRICE.fullmatch(field))
        else f"{owner} {field}"
        for owner, field in zip(owners, fields, strict=True)
    ]
    header += [""] * (len(sheet.header) - len(header))
    return sheet.below(max(rows[-1] + 1 - len(above), 0), header[: len(sheet.header)])


def dated_blocks(source: Source) -> tuple[Source, dict[str | None, list[str]]]:
    """An open source, and each of its columns of dates with the columns that it dates."""
    header = [
        f"{name} {c + 1}" if _DATES.fullmatch(name) and name in source.file.header[:c] else name
        for c, name in enumerate(source.file.header)
    ]
    source = replace(source, file=replace(source.file, header=header))
    names = column_names(source)
    first = date_among(source, names)
    alike = [name for name in names if _DATES.search(name) or name.startswith("column ")]
    dates = {first, *(name for name in alike if name in header and date_among(source, [name]))}
    blocks: dict[str | None, list[str]] = {}
    if len(dates) > 1:
        # Dates stand before their series, unless the table starts with a series.
        block: list[str] = []
        for name in names if names[0] in dates else reversed(names):
            if name in dates:
                block = blocks[name] = []
            else:
                block.append(name)
    if sum(map(bool, blocks.values())) < 2 or not all(blocks.values()):
        return source, {first: [name for name in names if name != first]}
    return source, blocks
