"""Columns that we do not use, though they could change what the others mean."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.layout.header import CURRENCIES, unit_power
from fastclear.tables.layout.selection import BOUGHT, SOLD
from fastclear.tables.names import word_key
from fastclear.tables.sheet import as_text, distinct, take

_SIDES = re.compile(f"(?i){SOLD}|{BOUGHT}")
_SIDE_HEADER = re.compile(
    r"(?i)(\b|_)(side|sign|[bl]/s|p/r)(\b|_)|direction|buy|sell|long.?short|pay.?(or)?.?rec"
)
# A side may also be a yes or no, under a header such as is_payer.
_SIDE_WORD = re.compile(r"(?i)pay|rec|long|short")
_TICKS = re.compile(r"(?i)true|false|yes|no|[ynft01]")
_OPTION = re.compile(r"(?i)(.+ )?(puts?|calls?|opt(ions?)?|swaptions?)")
_OPTION_HEADER = re.compile(r"(?i)put.?call|call.?put|^[pc]/?[pc]$|strike|exercise|^option|^delta$")
_NO_OPTION = re.compile(r"(?i)[-0.,]*|n/?a|none|f|fut(ures?)?")
_CURRENCY_HEADER = re.compile(r"(?i)currency|ccy|\bcurr?\b|währung|devise")
_UNITS = re.compile(r"(?i)(\w{3} )?(k|mm?|mn|bn|bps?|%|units?|(thousand|million|billion)s?)")
_UNIT_HEADER = re.compile(r"(?i)^(units?|scale|multiplier|denomination|(contract|lot).size)$")
_ENDED = re.compile(r"(?i)cancell?ed|terminated|matured|expired|void|deleted|closed|inactive|dead")
CCP_HEADER = re.compile(r"(ccp|clearing(house|service)|service)(name|id)?")
_SNAPSHOT = re.compile(r"asof|snapshot|stichtag|^cob|(report|business|valuation|position)(ing)?da")
_DATED = re.compile(r"(?i)date|datum|period|quarter|month|^day$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}")
# Dates in the life of a trade tell nothing of the day on which it was reported.
_OF_A_TRADE = re.compile(r"(?i)trade|deal|exec|matur|expir|start|end\b|effect|settl|deliv|contract")
_SAMPLE, _SHOWN = 50, 6


def doubt_unused(layout: Layout, rows: NDArray[np.int64], table: pa.Table) -> None:
    """Add a doubt for each such column, given the `table` that was read from these `rows`."""
    for c, name in layout.unused.items():
        if c in layout.sheet.derived and layout.sheet.role != "prices":
            text = f"the derived column {name!r} is not used. Use it in a formula, or remove it."
            layout.sheet.doubt("unused", text, name)
        with suppress(InputError):
            # Most columns show in a few cells that they are of no concern.
            sample = set(as_text(take(layout.sheet.column(c), rows[:_SAMPLE])).to_pylist()) - {""}
            if sample and not _could_matter(name, sample):
                continue
            for code, why, cure in _Unused(layout, c, rows, table).doubts():
                layout.sheet.doubt(
                    code,
                    f'the column {name!r} is not used, {why}. {cure}; or set ignore = ["{name}"].',
                    name,
                )
                break


def _could_matter(header: str, sample: set[str]) -> bool:
    patterns = _UNIT_HEADER, _CURRENCY_HEADER, _OPTION_HEADER, _DATED, _SNAPSHOT, CCP_HEADER
    if any(pattern.search(text) for pattern in patterns for text in (header, word_key(header))):
        return True
    labels = any(re.fullmatch(r"\D*|[-+]?1", text) or _DATE.fullmatch(text) for text in sample)
    return labels and len(sample) < 40


class _Unused:
    """One such column, known by its values or its header."""

    def __init__(self, layout: Layout, c: int, rows: NDArray[np.int64], table: pa.Table) -> None:
        self.layout, self.table, self.name = layout, table, layout.unused[c]
        texts, self.index = distinct(as_text(take(layout.sheet.column(c), rows)))
        self.values = sorted(filter(None, texts))
        pence = {"GBp", "GBP"} <= set(texts)
        self.several = pence or len({text.casefold() for text in self.values}) > 1

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        """Codes, reasons and cures, the likeliest first."""
        layout, name, values = self.layout, self.name, self.values
        figures = [c for c in layout.columns if c.kind == "number" and c.name in layout.at]
        amounts = [c for c in figures if c.is_amount]
        signed = [c.name for c in amounts if c.low < 0]
        if not values:
            return
        held, choose = f"though it holds {listing(values, 4)}", self._where(values[-1])
        of_a_ccp = any(c.name in ("account", "default_fund") for c in layout.columns)
        if of_a_ccp and self.several and CCP_HEADER.fullmatch(word_key(name)):
            yield "several-ccps", f"{held}, so every row counts at this CCP", choose
        if signed and layout.sheet.role == "positions":
            if self._marks_options():
                cure = "Give options as pnl, or as notional times delta with derive"
                yield "options", f"{held}, so options count as the underlying itself", cure
            if self._dates_snapshots():
                yield "snapshots", f"{held}, so the books of all those dates add up", choose
        if signed and not layout.source.negative_where and self._gives_sides(signed):
            sold = next((text for text in values if re.fullmatch(SOLD, text, re.I)), values[-1])
            cure = f'Set negative_where = {{ "{name}" = "{sold}" }}, naming the side that is short'
            yield "side", f"{held}, so the sign of an amount alone gives its direction", cure
        if amounts and self._varies_in(CURRENCIES, _CURRENCY_HEADER):
            yield (
                "currency",
                f"{held}, so all count as one currency",
                self._convert(amounts),
            )
        if figures and self._varies_in(_UNITS, _UNIT_HEADER):
            yield "unit", f"{held}, so all count as one unit", self._convert(amounts or figures[:1])
        if figures and not amounts and _UNIT_HEADER.search(name) and unit_power(values[0]):
            yield "unit", held, "Set scale for the column that it describes"
        live = [text for text in values if not _ENDED.fullmatch(text)]
        if figures and 0 < len(live) < len(values):
            yield "status", f"{held}, so every row counts", self._where(live[0])

    def _where(self, value: str) -> str:
        return f'Choose rows with where = {{ "{self.name}" = "{value}" }}'

    def _convert(self, columns: list[Column]) -> str:
        headers = [self.layout.sheet.header[self.layout.at[column.name]] for column in columns]
        rates = ", ".join(f'"{value}" = RATE' for value in self.values[:_SHOWN])
        formulas = ", ".join(f'"{name}" = "[{name}] * [factor]"' for name in headers[:_SHOWN])
        rest = ", and so for every other amount" if len(headers) > _SHOWN else ""
        factor = f'factor = {{ "{self.name}" = {{ {rates} }} }}'
        return f"Convert them with derive = {{ {factor}, {formulas} }}{rest}"

    def _all_are(self, pattern: re.Pattern[str]) -> bool:
        return self.several and all(map(pattern.fullmatch, self.values))

    def _varies_in(self, values: re.Pattern[str], header: re.Pattern[str]) -> bool:
        return self._all_are(values) or (self.several and bool(header.search(self.name)))

    def _marks_options(self) -> bool:
        if _OPTION_HEADER.search(self.name):
            return not all(map(_NO_OPTION.fullmatch, self.values))
        letters = {text.upper() for text in self.values} - {"F"}
        return letters == {"P", "C"} or any(map(_OPTION.fullmatch, self.values))

    def _dates_snapshots(self) -> bool:
        if not self.several or _OF_A_TRADE.search(self.name):
            return False
        if _SNAPSHOT.search(word_key(self.name)):
            return True
        if not (_DATED.search(self.name) or self._all_are(_DATE)):
            return False
        names = [c.name for c in self.layout.columns if c.kind == "name"]
        return len(self.table.group_by(names, use_threads=False).aggregate([])) < len(self.table)

    def _gives_sides(self, signed: list[str]) -> bool:
        ticked = self._all_are(_TICKS) and _SIDE_WORD.search(self.name)
        if not (self._all_are(_SIDES) or _SIDE_HEADER.search(self.name) or ticked):
            return False
        if all(re.fullmatch(BOUGHT, text, re.I) for text in self.values):
            return False
        amounts = np.array([self.table[name].to_numpy() for name in signed])
        below = np.bincount(self.index, (amounts < 0).any(axis=0)) > 0
        above = np.bincount(self.index, (amounts > 0).any(axis=0)) > 0
        # Where one side is always negative, the amounts carry their sign already.
        return not (below & ~above).any() and (self._all_are(_SIDES) or not below.any())
