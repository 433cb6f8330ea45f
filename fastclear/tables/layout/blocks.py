"""Prices as terminals export them: tickers above fields, and dates beside each series."""

import re
from dataclasses import replace

from fastclear.tables.layout.survey import column_names, date_among
from fastclear.tables.sheet import Sheet
from fastclear.tables.source import Source

_PRICE = re.compile(r"(?i)px_(last|settle|mid)|last price")
_FIELD = re.compile(r"(?i)px_\w+|yld_\w+|last price")
_DATES = re.compile(r"(?i)dates?|datum|timestamp")
# How far from the header a row of fields may lie.
_NEAR = 3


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


def dated_blocks(source: Source, what: str) -> tuple[Source, dict[str | None, list[str]]]:
    """An open source, and each of its columns of dates with the columns that it dates."""
    header = [
        f"{name} {c + 1}" if _DATES.fullmatch(name) and name in source.file.header[:c] else name
        for c, name in enumerate(source.file.header)
    ]
    source = replace(source, file=replace(source.file, header=header))
    names = column_names(source, what)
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
