"""A disclosure's figures, found by their field numbers wherever they stand."""

import calendar
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fastclear.calibration.disclosure.files import Page, Remark, pages, remarks
from fastclear.errors import InputError
from fastclear.notes import Doubt, Note
from fastclear.tables.header import CURRENCIES, currency_code
from fastclear.tables.names import FULL_WIDTH, name_key, tidy, word_key
from fastclear.tables.sheet import RECALCULATE, cell_text
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.numbers import NO_VALUE, Figures, marks_shown

# The columns that say whose figure a row holds, and their headers, the standard's own first.
_KEYS = {
    "name": "ReportLevelIdentifier ReportLevelID ReportLevelName LevelIdentifier Identifier "
    "DefaultFund ClearingService Service Fund Segment",
    "level": "ReportLevel ReportingLevel Level",
    "date": "ReportDate ReportingDate AsOfDate AsOf Date Quarter",
    "description": "Description DescriptionValues Qualifier",
    "currency": "Currency ReportingCurrency Ccy",
    "field": "DisclosureReference Reference Ref Field FieldNumber",
    "value": "Value",
}
_SPELLINGS = {key: [word_key(name) for name in names.split()] for key, names in _KEYS.items()}
_FIELD = re.compile(r"[^\d]{0,12}?(\d\d?(?:[._, -]\d\d?(?!\d)){2,3})(.*)", re.DOTALL)
_MULTIPLES = {"k|thousands?|'?000s?": 1e3, "m|m[mn]|mio|millions?": 1e6, "bn|billions?": 1e9}
_TITLE_ROWS = 20
# No part of a field's number is higher.
_LAST_PRINCIPLE = 23
_NOTHING = {*NO_VALUE, "not applicable", "not available", "not disclosed", "not reported"}
_NOTHING.discard("#n/a")  # A formula's error, and not the CCP's answer.
# The fields whose rows the standard labels, and its labels, which CCPs put in various columns.
_LABELLED = ("4.4.3", "4.4.7", "6.1.1", "18.3.1", "18.3.2", "18.3.3")
_LABEL = re.compile(r"(house|client)(net|gross)?|total|(peak|mean|average)(day|average|in|$).*")
_WHOLE = ("ccp", "clearinghouse", "centralcounterparty")
_PARTS = ("defaultfund", "clearingservice")


@dataclass(eq=False)
class Entry:
    """One filled cell. Its `text` holds a `figure`, which is to be taken a `multiple` of times.

    The rest is known once all are read: its `value`, or NaN; whether it is `ambiguous`, with a mark
    that may be for decimals or for thousands; and the `fund` whose it is, if any.
    """

    field: str
    name: str
    level: str
    day: date | None
    description: str
    currency: str
    text: str
    figure: Any
    multiple: float
    place: str
    hidden: bool
    value: float = np.nan
    ambiguous: bool = False
    fund: str | None = None

    def __post_init__(self) -> None:
        self.key = key_of(self.name)

    @property
    def is_number(self) -> bool:
        return not np.isnan(self.value)

    @property
    def is_whole(self) -> bool:
        """Whether it is for the CCP as a whole."""
        return self.level.startswith(_WHOLE) or word_key(self.name) in ("total", "all")


@dataclass
class Contents:
    """What the files hold. `ccps` are the names of rows for a whole CCP, with or without figures.

    `unread` says why each table that may hold more figures was passed over.
    """

    entries: list[Entry] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    ccps: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def key_of(name: str) -> str:
    """Equal for the spellings of one fund's or service's name."""
    return re.sub(r"[\W_]", "", name.casefold().replace("&", "and"))


def is_amount(number: str) -> bool:
    """Whether a field holds money, and not a count, a share, a level or a period."""
    return number not in ("4.4.2", "6.4.5", "6.4.11") and not number.startswith("18.")


def read_contents(path: Path, fields: Collection[str]) -> Contents:
    """Every entry and remark for one of the `fields`, such as "4.1.4"."""
    contents = Contents()
    for page in pages(path, [names.split()[0] for names in _KEYS.values()], contents.unread):
        sheet = page.sheet
        turned = [list(column) for column in zip(*page.rows, strict=True)]
        contents.remarks += remarks(page, fields)
        found = list(_cells(page, page.rows, fields, contents))
        if not (found := found or list(_cells(page, turned, fields, contents))):
            if number := _lone_field(page.rows, fields) or _lone_field(turned, fields):
                text = f"has a figure for field {number}, but no column ReportLevelIdentifier."
                contents.unread.append(f"{sheet.label} {text}")
            continue
        if stated := _title_multiple(page):
            title, multiple = stated
            text = f"{sheet.label}: amounts were read as stated, in {title!r:.80}."
            contents.notes.append(Note("unit", text))
            for entry in found:
                entry.multiple = entry.multiple if entry.multiple > 1 else multiple
        contents.entries += found
        contents.notes += (Doubt("damaged", problem) for problem in sheet.problems)
        if sheet.zero_formulas:
            text = f"{sheet.label}: a formula holds 0, and may never have been calculated."
            contents.notes.append(Doubt("uncalculated", f"{text} {RECALCULATE}."))
    _read_values(contents.entries)
    return contents


def _lone_field(grid: list[list[Any]], fields: Collection[str]) -> str:
    """One of the `fields` that stands just above a figure."""
    for row, below in pairwise(grid):
        for head, cell in zip(row, below, strict=True):
            number = _field(head)[0] if isinstance(head, str) and len(head) < 10 else ""
            if number in fields and _is_figure(cell_text(cell)):
                return number
    return ""


def _title_multiple(page: Page) -> tuple[str, float] | None:
    """A title such as "All amounts in USD millions", and what it multiplies by."""
    for row in page.rows[:_TITLE_ROWS]:
        if _key_columns(texts := [tidy(cell_text(cell)) for cell in row]):
            break
        title = " ".join(filter(None, texts))
        for words, size in _MULTIPLES.items():
            if re.search(rf"(?i)(\bin |\(|{CURRENCIES.pattern[4:]}) ?({words})\b", title):
                return title, size
    return None


def _field(text: str) -> tuple[str, str]:
    """ "4_4_7 (peak)" is the field "4.4.7", and the words after it."""
    if not (found := _FIELD.fullmatch(text)):
        return "", ""
    parts = [int(part) for part in re.findall(r"\d+", found[1])]
    is_date = max(parts) > _LAST_PRINCIPLE  # Such as 30.06.24.
    return ("", "") if is_date else (".".join(map(str, parts)), found[2].strip(" _."))


def _spelt(text: str) -> str:
    # pandas numbers a header that is repeated: Value, Value.1.
    return word_key(re.sub(r"^#|\.\d$", "", text)) if len(text) < 40 else ""


def _key_columns(row: Sequence[str]) -> dict[str, str]:
    """How a header spells the key columns. Nothing, if the row is no header."""
    spelt = set(map(_spelt, row))
    at = {key: name for key, names in _SPELLINGS.items() for name in names[::-1] if name in spelt}
    # "Default Fund" is a header in some disclosures, but a level in most.
    has_names = "name" in at and (len(at) > 1 or any(_field(text)[0] for text in row))
    is_header = (has_names or "level" in at) and not any(map(_is_figure, row))
    return at if is_header else {}


def _is_figure(text: str) -> bool:
    return bool(re.fullmatch(r"\d+|\d{4}-\d\d-\d\d.*|\d+\.\d{2,}", text))


@dataclass
class _Layout:
    """The key columns and the fields of one of the tables that stand side by side.

    `keys` are those of its latest row.
    """

    at: dict[str, int] = field(default_factory=dict)
    heads: dict[int, tuple[str, str]] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)

    def advance(self, row: Sequence[str]) -> None:
        own = {key: row[c] for key, c in self.at.items()}
        # Cells that are merged down a fund's rows hold their text in the first.
        if not own.get("name") and own.get("description"):
            own = {key: text or self.keys.get(key, "") for key, text in own.items()}
        self.keys = own
        if "field" in own and "value" in own:
            self.heads = {self.at["value"]: _field(own["field"])}


def _layouts(row: Sequence[str], heads: dict[int, tuple[str, str]]) -> list[_Layout]:
    """A table begins wherever a column is repeated. It shares the key columns that it lacks."""
    keys = {spelling: key for key, spelling in _key_columns(row).items()}
    layouts = [_Layout()]
    for c, text in enumerate(row):
        key = keys.get(_spelt(text))
        if key in layouts[-1].at or heads.get(c) in layouts[-1].heads.values():
            layouts.append(_Layout())
        if key:
            layouts[-1].at[key] = c
        elif c in heads:
            layouts[-1].heads[c] = heads[c]
    for known, layout in (*pairwise(layouts), *pairwise(layouts[::-1])):
        layout.at = known.at | layout.at
    return layouts


def _cells(
    page: Page, grid: list[list[Any]], fields: Collection[str], contents: Contents
) -> Iterator[Entry]:
    """Each entry under each header of a grid."""
    texts = [[tidy(cell_text(cell)).translate(FULL_WIDTH) for cell in row] for row in grid]
    layouts: list[_Layout] = []
    spare: dict[int, str] = {}
    for r, row in enumerate(texts):
        if _key_columns(row):
            # The numbers may have a row of their own, next to that of the titles.
            near = (texts[n] for n in (r, r - 1, r + 1) if 0 <= n < len(texts))
            numbered = ({c: f for c, t in enumerate(n) if (f := _field(t))[0]} for n in near)
            layouts = _layouts(row, next(filter(None, numbered), {}))
            spare = _spare_columns(row, layouts)
            continue
        for layout in layouts:
            layout.advance(row)
            keys = layout.keys
            if word_key(keys.get("level", "")).startswith(_WHOLE) and keys.get("name"):
                contents.ccps.append(keys["name"])
            for c, (number, words) in layout.heads.items():
                if number not in fields:
                    continue
                contents.notes += (_unused(page, spare[s]) for s in spare if _is_figure(row[s]))
                if name_key(row[c]) in _NOTHING or _field(row[c])[0] == number:
                    continue
                name, level, label = _whose(keys, row if number in _LABELLED else [])
                if not name and not _is_figure(row[c]):
                    continue
                figure, currency, multiple = _amount(grid[r][c], keys.get("currency", ""), words)
                yield Entry(
                    field=number,
                    name=name or "(no name)",
                    level=level,
                    day=_day(keys.get("date", ""), page.sheet.from_1904),
                    description=label or words,
                    currency=currency,
                    text=row[c],
                    figure=figure,
                    multiple=multiple,
                    place=page.sheet.label,
                    hidden=page.hidden,
                )


def _spare_columns(header: Sequence[str], layouts: list[_Layout]) -> dict[int, str]:
    """The columns after one named Value that are no table's. They may be another fund's."""
    if not {"field", "value"} <= layouts[0].at.keys():
        return {}
    taken = {c for layout in layouts for c in layout.at.values()}
    spare = (c for c in range(layouts[0].at["value"], len(header)) if c not in taken)
    return {c: header[c] or f"column {c + 1}" for c in spare}


def _unused(page: Page, column: str) -> Doubt:
    return Doubt(
        f"unused:{word_key(column)}",
        f"{page.sheet.label}: the column {column!r} has figures, which are left out. If they are "
        "another fund's, head it Value, after a column ReportLevelIdentifier of its own.",
    )


def _whose(keys: dict[str, str], row: Sequence[str]) -> tuple[str, str, str]:
    """A row's name, level and label. A label such as House_Net may be anywhere in `row`."""
    name, level, label = (keys.get(key, "") for key in ("name", "level", "description"))
    if name_key(label) in NO_VALUE:
        labels = [text for text in row if _LABEL.fullmatch(word_key(text))]
        label = next((text for text in labels if text != name), name if labels else "")
    if label and label == name:
        name = ""
    if not name and word_key(level) in ("", *_PARTS):
        return level, "ccp", label
    return name or level, word_key(level), label


def _amount(cell: Any, currency: str, header: str) -> tuple[Any, str, float]:
    """A cell's number, currency and multiple. "EUR m" may be in it, beside it or above it."""
    own = cell if isinstance(cell, str) else ""
    multiple = 1.0
    codes = []
    for text in (header, "" if name_key(currency) in NO_VALUE else currency, own):
        if named := _currencies_in(text):
            codes += named
        elif text is currency:
            codes += re.findall(r"^[A-Z]{3}\b", text)
        bare = CURRENCIES.sub(" ", text)
        for words, size in _MULTIPLES.items():
            # In a cell, 000 is part of the number.
            unit = re.search(rf"(?i)(?<![a-z])({words})\W*$", bare)
            if unit and not (text is own and "0" in unit[0]):
                multiple = size
                if text is own:
                    cell = bare[: unit.start()]
    number = CURRENCIES.sub("", cell) if isinstance(cell, str) else cell
    return number, codes[-1] if codes else "", multiple


def _currencies_in(text: str) -> list[str]:
    named = re.findall(rf"(?i)(?<![a-z])(?:{CURRENCIES.pattern[4:]})(?![a-z]{{3}})", text)
    return list(filter(None, map(currency_code, named)))


def _day(text: str, from_1904: bool) -> date | None:
    quarter, year = re.search(r"(?i)Q([1-4])", text), re.search(r"20\d\d", text)
    if quarter and year:
        month = 3 * int(quarter[1])
        return date(int(year[0]), month, calendar.monthrange(int(year[0]), month)[1])
    # Of the readings of 30/06/18, one ends a quarter.
    for order in ("%d/%m/%y", "%y/%m/%d"):
        (day,) = parse_dates([re.sub(r"[-. ]", "/", text)], order, str)
        if day and day.month % 3 == 0 and day.day > 27:
            return day
    with suppress(InputError):
        return parse_dates([text], None, str, from_1904)[0]
    return None


def _read_values(entries: list[Entry]) -> None:
    """A figure such as 1,234 follows the decimal mark that the others show."""
    figures = Figures([entry.figure for entry in entries])
    marks = marks_shown([figures])
    commas = figures.only[","] | figures.either if marks == [","] else figures.only[","]
    values = np.where(commas, figures.values(","), figures.values("."))
    for entry, value, either in zip(entries, values.tolist(), figures.either, strict=True):
        value *= entry.multiple if is_amount(entry.field) else 1
        entry.value = value if np.isfinite(value) else np.nan
        entry.ambiguous = bool(either) and len(marks) != 1
