"""Figures, names and lists as every sentence and table words them."""

import math
import re
from collections.abc import Sequence

DIGITS = 4
# A value this short was typed or counted, like a confidence of 0.99995, so rounding would mislead.
_TYPED_DIGITS = 6
_SMALLEST_FIXED, _LARGEST_FIXED = 1e-5, 1e15
# Control codes, line separators, the overrides that reorder a line, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _decimals(value: float, digits: int) -> int:
    """The decimal places that leave `digits` significant ones: -3 rounds to thousands."""
    return digits - 1 - _exponent(float(f"{value:.{digits}g}"))


def _fixed(value: float, decimals: int, signed: bool = False) -> str:
    value, decimals = round(value, decimals), max(decimals, 0)
    if value == 0:
        return f"{0:.{decimals}f}"
    return f"{value:{'+' if signed else ''},.{decimals}f}"


def number(value: float, digits: int = DIGITS, *, signed: bool = False) -> str:
    """`digits` significant digits, and always the whole of the integer part."""
    if value == 0 or not math.isfinite(value):
        return f"{abs(value) if value == 0 else value:g}"
    if not _SMALLEST_FIXED <= abs(value) < _LARGEST_FIXED:
        return f"{value:{'+' if signed else ''}.{min(digits, 3) - 1}e}"
    return _fixed(value, max(_decimals(value, digits), 0), signed)


def is_short(value: float) -> bool:
    """Whether a few digits give the value in full."""
    return math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-13)


def setting(value: float) -> str:
    """A value that someone chose, without padding: 0.99995, 25 or 1e-07."""
    return f"{value + 0:,.12g}" if is_short(value) or value == round(value) else number(value, 6)


def rough(value: float, error: float | None, digits: int = 3) -> tuple[str, str]:
    """A value to `digits` or fewer, and its standard error (or "") if that reaches the last."""
    if not error or not math.isfinite(error + value):
        return number(value, digits), ""
    if value and error < 10.0 ** min(_exponent(value) + 1 - digits, 0):
        return number(value, digits), ""
    if not _SMALLEST_FIXED <= max(abs(value), error) < _LARGEST_FIXED:
        return number(value, digits), number(error, 1)
    decimals = _decimals(error, 1)
    return _fixed(value, decimals), _fixed(error, decimals)


def rough_percent(share: float, error: float | None) -> str:
    """A share for a sentence that is read at a glance: "59%", or "61% ± 2%"."""
    return " ± ".join(f"{part}%" for part in rough(100 * share, error and 100 * error, 2) if part)


def with_error(value: float, error: float | None) -> str:
    """A figure for a sentence, with any standard error that reaches its digits: "12.3 ± 0.4"."""
    return " ± ".join(filter(None, rough(value, error, _TYPED_DIGITS if error else DIGITS)))


def percent(share: float, digits: int = 3, *, signed: bool = False) -> str:
    """A computed share, such as "12.3%"."""
    return f"{number(100 * share, digits, signed=signed)}%"


def level(confidence: float) -> str:
    """A chosen share, such as "99.9%"."""
    return f"{100 * confidence:.10g}%"


def counted(count: int, noun: str) -> str:
    """A count and its noun: "1 path", "2,000 paths"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def days(count: float) -> str:
    """A period: "1 day", "2.5 days"."""
    return f"{setting(count)} day{'' if count == 1 else 's'}"


def some(count: int, total: int) -> str:
    """How many members: "3 of 16 members", "all 16 members"."""
    return f"all {total:,} members" if count == total else f"{count:,} of {total:,} members"


def printable(text: str) -> str:
    """Spell out whatever a terminal or browser would obey rather than show."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def title(name: str) -> str:
    """A table's name as a heading."""
    words = label(name)
    return words[:1].upper() + words[1:]


def label(name: str) -> str:
    """One of our own column or layer names, in words."""
    spelt = {"ccp": "CCP", "ccps": "CCPs", "var": "VaR", "es": "ES", "pd": "PD"}
    return " ".join(spelt.get(word, word) for word in name.split("_"))


def layer_name(name: str) -> str:
    """A layer's name: in words if it is written like a key, and otherwise as the user wrote it."""
    return label(name) if name.isidentifier() and name.islower() else name


def joined(parts: Sequence[str], most: int | None = None) -> str:
    """A list for a sentence: "a, b and c", or past `most`, "a, b and 40 others"."""
    if most is not None and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most:,} others"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def quoted(name: str) -> str:
    """A name set off from the sentence round it."""
    return f'"{name}"'
