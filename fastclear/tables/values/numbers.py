"""Numbers as people write them: 1,234.5 and 1.234,5 and (12) and 3% and $5."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError
from fastclear.tables.names import FULL_WIDTH, check_text
from fastclear.tables.sheet import Cells, as_text, characters, distinct, flags, is_error, markless

NO_VALUE = ("", "-", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "null", "none", "nd", "\\n")
_CURRENCY = r"(?:US|[ACRS]|HK)?\$|[€£¥₹]|USD|EUR|GBP|JPY|CHF"
_SPACES = r"[\s\x{a0}\x{2007}\x{2009}\x{202f}]"
_PARTS = (
    rf"^(?P<before>(?:[-+( ]|{_CURRENCY})*)(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    rf"(?:[eE](?P<power>[-+]?\d{{1,3}}))?(?P<after>(?:[-) %]|bps?|{_CURRENCY})*)$"
)
# The signs and brackets that may surround the digits, with | for the digits.
_POSITIVE, _NEGATIVE = ("|", "+|"), ("-|", "|-", "(|)")
# How many cells tell what a column holds.
SAMPLE = 300


def _valid_with(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = [rf"[1-9]\d{{0,2}}({mark}\d{{3}})+" for mark in (group, " ", "'")]
    lakhs = [r"[1-9]\d?(,\d\d)+,\d{3}"] if decimal == "." else []
    return rf"^(({'|'.join([r'[0-9]+', *grouped, *lakhs])})({point}\d*)?|{point}\d+)$"


def _matching(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return flags(pc.match_substring_regex(text, pattern))


class Figures:
    """One column, taken apart as far as is possible before the decimal mark is known.

    `valid[mark]` are the rows that make sense with a mark that is used, `only[mark]` those that do
    with it alone, and `either` those, like 1,234, that make different sense with each.
    """

    def __init__(self, cells: Cells) -> None:
        none = np.zeros(len(cells), np.bool_)
        self.only = {".": none, ",": none}
        self.either = self.has_unit = self.nan = none
        self.currencies: list[str] = []
        self._cells = cells
        self._digits = None
        if not isinstance(cells, list) and _is_numeric(cells.type):
            # By way of text, a float32 or decimal 0.1 becomes the float64 0.1.
            exact = pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type)
            numbers = (cells if exact else cells.cast(pa.string())).cast(pa.float64(), safe=False)
            self._values = numbers.to_numpy(zero_copy_only=False)
            self.blank = flags(cells.is_null())
            self.nan = np.isnan(self._values) & ~self.blank
            self.valid = {".": np.isfinite(self._values)}
            return
        text = as_text(cells, markless)
        length = pc.binary_length(text).to_numpy()
        if (values := _plain_values(text, length == 0)) is None:
            self._take_apart(text)
            return
        self._values = values
        self._digits = text
        self._plain = True
        self.blank = length == 0
        self.valid = {".": ~self.blank}
        point = pc.find_substring(text, ".").to_numpy()
        # One to three digits before the point, the first not 0, and three after it.
        digits = point - (values < 0)
        size = np.abs(values)
        self.either = (length - point == 4) & (digits > 0) & (digits < 4)
        self.either &= size >= 10.0 ** (digits.clip(1, 3) - 1)
        if any(map(characters(text).__contains__, b"+eE")):
            self.either = _matching(text, r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
        self.only = {".": (point >= 0) & ~self.either, ",": none}

    def _take_apart(self, text: pa.Array) -> None:
        if _matching(text, r"[\x{ff01}-\x{ff5e}]").any():
            text = pa.array([cell.translate(FULL_WIDTH) for cell in text.to_pylist()])
        for pattern, plain in (
            (r"[\x{2212}\x{2013}\x{2014}]", "-"),
            (r"\x{2019}", "'"),
            (rf"{_SPACES}+", " "),
            (r'^="|"$|^\'|[\x{200b}\x{200e}\x{200f}\x{feff}]', ""),
            # An accounting format shows zero as a currency and a dash.
            (rf"^(({_CURRENCY}) ?-|- ?({_CURRENCY}))$", "0"),
        ):
            if _matching(text, pattern).any():
                text = pc.replace_substring_regex(text, pattern, plain)
        lower = pc.utf8_lower(text)
        self.blank = flags(pc.is_in(lower, pa.array(NO_VALUE)))
        self.nan = flags(pc.equal(lower, "nan"))
        parts = pc.extract_regex(text, _PARTS)
        before, digits, power, after = (
            part.cast(pa.string()).fill_null("") for part in parts.flatten()
        )
        # Few different things surround the digits, so Python can look at each.
        frames, index = distinct(pc.binary_join_element_wise(before, after, "|"))
        signs = [re.sub(rf" |{_CURRENCY}", "", frame) for frame in frames]
        signs = [re.sub("%|bps?", "", sign, count=1) for sign in signs]
        self._negative = np.isin(signs, _NEGATIVE)[index]
        formed = np.isin(signs, _NEGATIVE + _POSITIVE)[index]
        self.currencies = sorted(
            {mark for frame in frames for mark in re.findall(_CURRENCY, frame)}
        )
        percent, points = (np.array([u in f for f in frames], np.bool_)[index] for u in ("%", "bp"))
        self.has_unit = percent | points
        power = pc.replace_substring_regex(power, r"^\+", "")
        self._power = pc.if_else(pc.equal(power, ""), "0", power).cast(pa.int64()).to_numpy()
        self._power = self._power + np.select([percent, points], [-2, -4])
        self.valid = {mark: formed & _matching(digits, _valid_with(mark)) for mark in ".,"}
        point, comma = self.valid["."], self.valid[","]
        self.only = {".": point & ~comma, ",": comma & ~point}
        self.either = point & comma & _matching(digits, "[.,]")
        self._digits = digits
        self._plain = False

    def shown(self, row: int) -> str:
        """A cell as it was written."""
        return as_text(self._cells[row : row + 1])[0].as_py()

    def values(self, decimal: str, power: int = 0) -> NDArray[np.float64]:
        """NaN where a cell is no number. Cells without a unit are multiplied by 10**power."""
        if self._digits is None:
            return self._values / 10.0**-power
        if self._plain and decimal == "." and not power:
            return self._values
        if self._plain:
            self._take_apart(self._digits)
        group = "," if decimal == "." else r"\."
        digits = pc.replace_substring_regex(self._digits, rf"[ ']|{group}", "")
        digits = pc.if_else(self.valid[decimal], pc.replace_substring(digits, ",", "."), None)
        # Moving the exponent, unlike dividing, gives 1.1% the very bits of 0.011.
        powers = pa.array(self._power + np.where(self.has_unit, 0, power)).cast(pa.string())
        text = pc.binary_join_element_wise(digits, powers, "e")
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(self._negative, -values, values)


def _plain_values(text: pa.Array, blank: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """The values, if every cell is blank or written as a program would: the quick, usual case."""
    if characters(text).translate(None, b"0123456789.-+eE"):
        return None
    try:
        filled = pc.if_else(blank, None, text) if blank.any() else text
        return filled.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def number_share(cells: Cells, broken: bool) -> float:
    """Of the filled cells. Errors such as #REF! count as numbers if `broken`, and else as blank."""
    if not isinstance(cells, list) and pa.types.is_temporal(cells.type):
        return 0.0
    for part in (cells[:SAMPLE], cells):
        figures = Figures(part)
        errors = is_error(part)
        filled = np.where(errors, broken, ~figures.blank & ~figures.nan)
        numbers = max((filled & (errors | valid)).sum() for valid in figures.valid.values())
        share = float(numbers / max(filled.sum(), 1))
        if share > 0.5 or filled.sum() > SAMPLE / 2 or len(part) == len(cells):
            break
    return share


def marks_shown(columns: Collection[Figures]) -> list[str]:
    """The decimal marks that some figure in these columns must have."""
    return [mark for mark in ".," if any(each.only[mark].any() for each in columns)]


def decimal_mark(
    own: Figures, marks: Sequence[str], separator: str | None, place: Callable[[int], str]
) -> tuple[str, str | None]:
    """A column's decimal mark, and a notice if it rests on convention.

    The column's own figures decide, then the `marks` that the table's show, and last the separator.
    `place` says where a row is.
    """
    shown = {mark: int(own.only[mark].argmax()) for mark in ".," if own.only[mark].any()}
    if len(shown) == 2:
        point, comma = shown.values()
        raise InputError(
            f"{place(comma)} is {own.shown(comma)!r}, with a decimal comma, but another row has "
            f"{own.shown(point)!r}. Use one decimal mark throughout."
        )
    if shown or not own.either.any():
        return next(iter(shown), "."), None
    if len(marks) == 1:
        return marks[0], None
    commas = [r for r in np.flatnonzero(own.either)[:1000] if "," in own.shown(r)]
    if not marks and not commas and separator == ",":
        return ".", None
    row = commas[0] if commas else int(own.either.argmax())
    is_point_usual = separator == "," or (not commas and separator != ";")
    if is_point_usual and not marks:
        text = f"{own.shown(row)!r} was read as {own.values('.')[row]:g}."
        return ".", f'{text} If that is wrong, set decimal = ",".'
    raise InputError(
        f"{place(row)} is {own.shown(row)!r}, which could be {own.values('.')[row]:g} or "
        f'{own.values(",")[row]:g}. Set decimal = "." or decimal = "," for this table.'
    )


def one_number(text: Any) -> float:
    """A number written as text in a setting, such as "99%" or "0,99"."""
    check_text(text)
    figures = Figures([text])
    mark, notice = decimal_mark(
        figures, [], None if "," in str(text) else ",", lambda _: "the value"
    )
    value = float(figures.values(mark)[0])
    if notice or np.isnan(value):
        raise InputError(f"should be a number, but is {text!r:.60}.")
    return value
