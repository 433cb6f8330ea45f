"""Phrases that the sentences, tables and charts of a day share."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastclear.model.days import are_dates
from fastclear.wording import joined, number, quoted

MOST_NAMES = 5
# Figures within this share of each other differ only by rounding.
ROUNDING = 1e-9


def covers(reverse: Mapping[str, Any]) -> bool:
    """Whether a row of `reverse` says that the prefunded layers meet the shocks as they are."""
    return reverse["multiple"] is None or reverse["multiple"] >= 1 - ROUNDING


def multiple_words(multiple: float) -> str:
    """Three digits, or as many as it takes to tell the multiple from 1."""
    if abs(multiple - 1) <= ROUNDING:
        return "1"
    return number(multiple, next(n for n in range(3, 12) if float(f"{multiple:.{n}g}") != 1))


def market_words(deviations: float) -> str:
    """The market factor's move, as a clause."""
    if not deviations:
        return "the market factor does not move"
    way = "falls" if deviations < 0 else "rises"
    return f"the market factor {way} by {abs(deviations):.3g} standard deviations"


def default_words(names: Sequence[str]) -> str:
    """Who defaults first, as a clause."""
    return f"{joined(names, MOST_NAMES) or 'Nobody'} {'defaults' if len(names) < 2 else 'default'}"


def shock_words(label: str) -> str:
    """A row of a history or of a table of shocks: a date as it is, and a name in quotes."""
    return label if are_dates([label]) else quoted(label)
