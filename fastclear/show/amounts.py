"""Amounts and probabilities, scaled to be read: USD 281.7m and 0.0012%."""

import math
import re
from decimal import Decimal

from fastclear import wording

_LARGE = {12: "tn", 9: "bn", 6: "m"}
_SMALL = {-3: "thousandths", -6: "millionths", -9: "billionths", -12: "trillionths"}
_POWERS = {"thousand": 3, "k": 3, "million": 6, "m": 6, "mn": 6, "mm": 6, "billion": 9, "bn": 9}
_MONEY = re.compile(rf"([A-Z]{{3}}|[$€£¥]) ?(?i:({'|'.join(_POWERS)})s?)?")
# Below this, an amount has too many zeros to count at a glance.
_TINY = 1e-3
# No model of a market tells one probability below this from another.
_REMOTE = 1e-9


def figure(
    value: float, error: float | None = None, *, signed: bool = False, typed: bool = True
) -> tuple[str, str]:
    """A value, and its standard error (or "") where that reaches the digits printed.

    A short value that may have been `typed` is given in full, and with no padding.
    """
    text, shown = wording.rough(value, error) if error else (wording.number(value), "")
    if typed and not error and wording.is_short(value) and abs(value) >= _TINY:
        text = wording.setting(value)
    return f"+{text}" if signed and value > 0 else text, shown


def scaled(value: float, error: float | None = None, *, signed: bool = False) -> tuple[str, str]:
    """As `figure`, in millions, billions or trillions where it has that many."""
    size = max(abs(value), error or 0.0)
    for power, suffix in _LARGE.items():
        if math.isfinite(size) and size >= 10.0**power:
            rounded = value if error else float(f"{value:.{wording.DIGITS}g}")
            text, shown = figure(rounded / 10**power, error and error / 10**power, signed=signed)
            return text + suffix, shown and shown + suffix
    return figure(value, error, signed=signed)


def per_cent(
    share: float, error: float | None = None, *, signed: bool = False, typed: bool = True
) -> tuple[str, str]:
    """As `figure`, for a share or a probability."""
    if 0 < abs(share) < _REMOTE:
        return f"< {100 * _REMOTE:.7f}%", ""
    text, shown = wording.rough(100 * share, error and 100 * error)
    if not error and wording.is_short(100 * share) and (typed or share in (0, 1)):
        text = wording.setting(float(f"{100 * share:.12g}"))
    text, shown = (f"{Decimal(part):f}" if "e" in part else part for part in (text, shown))
    sign = "+" if signed and share > 0 else ""
    return f"{sign}{text}%", shown and f"{shown}%"


def chance(probability: float, error: float | None = None) -> str:
    """A share or a probability, for a sentence."""
    return " ± ".join(filter(None, per_cent(probability, error)))


class Unit:
    """A scenario's unit. One such as "USD million" is restated to suit each amount."""

    def __init__(self, text: str | None) -> None:
        self.text = text or ""
        money = _MONEY.fullmatch(self.text)
        self.currency = money[1] if money else ""
        self.power = _POWERS[money[2].lower()] if money and money[2] else 0

    def amount(self, value: float, error: float | None = None) -> str:
        """For a sentence: "USD 281.7m", "12.3 ± 0.4 lots" or "7.57 millionths"."""
        power, word = self._fraction(max(abs(value), error or 0.0) * 10**self.power)
        multiple = 10.0 ** (self.power - power)
        text = " ± ".join(filter(None, scaled(value * multiple, error and error * multiple)))
        if word:
            whole = self.currency or self.text
            return f"{text} {word} of one {whole}" if whole else f"{text} {word}"
        if self.currency:
            return f"{self.currency} {text}" if self.currency.isalpha() else self.currency + text
        return f"{text} {self.text}".rstrip()

    def cell(
        self, value: float, error: float | None, *, signed: bool, typed: bool = True
    ) -> tuple[str, str]:
        """For a table, which states the unit. Millions of millions would be misread."""
        if self.power or max(abs(value), error or 0.0) < 10.0 ** min(_LARGE):
            return figure(value, error, signed=signed, typed=typed)
        return scaled(value, error, signed=signed)

    def for_column(self, largest: float) -> tuple[float, str]:
        """What to multiply a column of tiny amounts by, and its unit then; or 1 and ""."""
        if self.power and 0 < largest < _TINY <= largest * 10**self.power:
            return 10.0**self.power, self.currency
        power, word = self._fraction(largest)
        return 10.0**-power, word

    @staticmethod
    def _fraction(size: float) -> tuple[int, str]:
        if not 0 < size < _TINY:
            return 0, ""
        power = next((power for power in _SMALL if size >= 10.0**power), min(_SMALL))
        return power, _SMALL[power]
