"""Doubts about a table as a whole. Most are about columns that could matter, and are not used."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fastclear.errors import listing
from fastclear.tables.header import CURRENCIES, SIMILAR, is_like, likeness, unit_power
from fastclear.tables.layout.columns import Column, Layout, long_less_short
from fastclear.tables.layout.selection import BOUGHT, SOLD
from fastclear.tables.names import word_key
from fastclear.tables.sheet import RECALCULATE, Cells, Sheet, as_text, is_blank, texts_of
from fastclear.tables.values.numbers import Figures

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
_LOTS = re.compile(r"(?i)(?<![a-z])(lots|qty|quantity|contracts)(?![a-z])")
_PRICE = re.compile(r"(?i)price|(?<![a-z])(px|settle)$")
_ENDED = re.compile(r"(?i)cancell?ed|terminated|matured|expired|void|deleted|closed|inactive|dead")
_CCP_HEADER = re.compile(r"(ccp|clearing(house|service)|service)(name|id)?")
_SNAPSHOT = re.compile(r"asof|snapshot|stichtag|^cob|(report|business|valuation|position)(ing)?da")
_DATED = re.compile(r"(?i)date|datum|period|quarter|month|^day$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}")
# Dates in the life of a trade tell nothing of the day on which it was reported.
_OF_A_TRADE = re.compile(r"(?i)trade|deal|exec|matur|expir|start|end\b|effect|settl|deliv|contract")
# How many cells tell that a column is of no concern, and what it holds.
_GLANCE, _SAMPLE = 50, 1000
_SHOWN = 6


def doubt_table(layout: Layout, table: pa.Table) -> None:
    """Add the doubts to its sheet, given the `table` that was read from it."""
    sheet = layout.sheet
    for c, name in layout.unused.items():
        for column in layout.defaulted:
            _doubt_stand_in(sheet, name, layout.first(c, _SAMPLE), column)
        if c in sheet.derived and sheet.role != "prices":
            cure = "Use it in a formula, or remove it."
            sheet.doubt("unused", f"the derived column {name!r} is not used. {cure}", name)
        glance = set(as_text(layout.first(c, _GLANCE)).to_pylist()) - {""}
        if glance and not _could_matter(name, glance):
            continue
        if found := next(_Unused(layout, c, table).doubts(), None):
            code, why, cure = found
            text = f'the column {name!r} is not used, {why}. {cure}; or set ignore = ["{name}"].'
            sheet.doubt(code, text, name)
    for column, c in layout.at.items():
        if column.name == "notional":
            _doubt_notional(layout, c)
    used = sheet.consumed | set(layout.at.values())
    zeros = [number for number, c in sheet.zero_formulas if c in used]
    if zeros and (doubtful := np.isin(sheet.numbers, zeros)).any():
        text = f"a formula in row {sheet.shown(doubtful)} holds 0 or nothing"
        sheet.doubt("uncalculated", f"{text}, and may never have been calculated. {RECALCULATE}.")


def _doubt_stand_in(sheet: Sheet, header: str, cells: Cells, absent: Column) -> None:
    """An unused column that may hold an absent one, whose default would then be wrong."""
    is_kin = is_like(absent.kin, header)
    if absent.words and not is_kin:
        held = set(map(word_key, texts_of(cells)[0]))
        is_kin = len(held) > 1 and held <= set(absent.words)
    if not is_kin and likeness(absent.name, header) < SIMILAR:
        return
    text = (
        f"the column {header!r} is not used, so {absent.name} is absent and "
        f"{absent.blank_means or 'it is blank'}. If it holds that, set "
        f'columns = {{ {absent.name} = "{header}" }}; if not, set ignore = ["{header}"].'
    )
    could_hold = not is_blank(cells).all()
    if absent.kind == "number":
        figures = Figures(cells)
        sizes = np.abs(np.fmax(figures.values("."), figures.values(",")))
        sizes = sizes[np.isfinite(sizes)]
        # It may be in per cent.
        could_hold = len(sizes) > 0 and (is_kin or sizes.max() <= 100 * absent.high)
    if not is_kin and not absent.blank_means:
        sheet.note("unused", text, header)
    elif could_hold:
        sheet.doubt("unused", text, header)


def _doubt_notional(layout: Layout, c: int) -> None:
    """One side of two; or a count of contracts, beside the price that would make it an amount."""
    sheet = layout.sheet
    net = long_less_short(sheet, [c, *layout.unused])
    if net and f"[{sheet.header[c]}]" in net:
        text = f"only {sheet.header[c]!r} is read as notional. To net the sides, set {net}"
        sheet.doubt("one-side", f"{text} in place of columns.notional.")
    read = [sheet.header[each] for each in sorted({c, *sheet.consumed})]
    lots = [name for name in read if _LOTS.search(name)]
    prices = [name for name in layout.unused.values() if _PRICE.search(name)]
    if lots and prices and not any(map(_PRICE.search, read)):
        sheet.doubt(
            "lots",
            f"the notional comes from {lots[0]!r}, but not from {prices[0]!r}, so a move of 1% is "
            f"1% of a count. Multiply by the price in derive, as in notional = "
            f'"[{lots[0]}] * [{prices[0]}]"; or set ignore = ["{prices[0]}"].',
        )


def _could_matter(header: str, sample: set[str]) -> bool:
    patterns = _UNIT_HEADER, _CURRENCY_HEADER, _OPTION_HEADER, _DATED, _SNAPSHOT, _CCP_HEADER
    if any(pattern.search(text) for pattern in patterns for text in (header, word_key(header))):
        return True
    labels = any(re.fullmatch(r"\D*|[-+]?1", text) or _DATE.fullmatch(text) for text in sample)
    return labels and len(sample) < 40


class _Unused:
    """One such column, known by its values or its header."""

    def __init__(self, layout: Layout, c: int, table: pa.Table) -> None:
        self.layout = layout
        self.table = table
        self.name = layout.sheet.header[c]
        texts, self.index = texts_of(layout.sheet.column(c))
        self.values = sorted(filter(None, texts))
        pence = {"GBp", "GBP"} <= set(texts)
        self.several = pence or len({text.casefold() for text in self.values}) > 1

    def doubts(self) -> Iterator[tuple[str, str, str]]:
        """Codes, reasons and cures, the likeliest first."""
        layout = self.layout
        name, values = self.name, self.values
        if not values:
            return
        figures = [c for c in layout.at if c.kind == "number"]
        amounts = [c for c in figures if c.is_amount]
        signed = [c.name for c in figures if c.is_signed]
        held = f"though it holds {listing(values, 4)}"
        choose = self._where(values[-1])
        of_a_ccp = {"account", "default_fund"} & set(self.table.column_names)
        if of_a_ccp and self.several and _CCP_HEADER.fullmatch(word_key(name)):
            yield "several-ccps", f"{held}, so every row counts at this CCP", choose
        if signed and layout.sheet.role == "positions":
            if self._marks_options():
                cure = "Give options as pnl, or as notional times delta with derive"
                yield "options", f"{held}, so options count as the underlying itself", cure
            if self._dates_snapshots():
                cure = f'If it dates the book, set columns = {{ as_of = "{name}" }}'
                yield "snapshots", f"{held}, so the books of all those dates add up", cure
        if signed and not layout.source.negative_where and self._gives_sides(signed):
            sold = next((text for text in values if re.fullmatch(SOLD, text, re.I)), values[-1])
            cure = f'Set negative_where = {{ "{name}" = "{sold}" }}, naming the side that is short'
            yield "side", f"{held}, so the sign of an amount alone gives its direction", cure
        if amounts and self._varies_in(CURRENCIES, _CURRENCY_HEADER):
            yield "currency", f"{held}, so all count as one currency", self._convert(amounts)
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
        sheet = self.layout.sheet
        places = [self.layout.at[column] for column in columns]
        is_factor = all(re.fullmatch(r"[\d.,]+", value) for value in self.values)
        by = self.name if is_factor else "factor"
        headers = [sheet.header[c] for c in places[:_SHOWN]]
        formulas = ", ".join(f'"{name}" = "[{name}] * [{by}]"' for name in headers)
        if is_factor:
            return f"Multiply by it in derive, as in {formulas}"
        rates = ", ".join(f'"{value}" = RATE' for value in self.values[:_SHOWN])
        factor = f'factor = {{ "{self.name}" = {{ {rates} }} }}'
        if sheet.derived.intersection(places):
            return f"Start derive with {factor}, and multiply by [factor] in its formula"
        rest = ", and so for every other amount" if len(places) > _SHOWN else ""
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
        names = [c.name for c in self.layout.at if c.kind == "name"]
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
