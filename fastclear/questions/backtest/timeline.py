"""Which rows of a history a back-test may use on each day, and which row tests that day."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from fastclear.errors import InputError
from fastclear.model.days import are_dates
from fastclear.model.margin import Margin
from fastclear.plan.history import WARM_UP, HistoryValues, tail_rows
from fastclear.plan.margins import windows
from fastclear.wording import counted, level


@dataclass(frozen=True)
class Timeline:
    """Days are numbered as the rows of the history, each of which is the move that ends then.

    Margins are worked out from day `origin`, and reported from `first` up to but not including
    `stop`. The move that starts on a day ends `overlap` rows later.
    """

    labels: list[str]
    origin: int
    first: int
    stop: int
    overlap: int

    @property
    def days(self) -> list[str]:
        return self.labels[self.first : self.stop]

    @property
    def tests(self) -> slice:
        """The rows of the moves that start on the reported days, as far as there are any."""
        return slice(self.first + self.overlap, self.stop + self.overlap)


def timeline(
    history: HistoryValues, rules: dict[str, Margin], start: Any, end: Any, overlap: int, lead: int
) -> Timeline:
    """The days from `start` to `end` on which every one of these named rules has enough rows.

    Margins are wanted for `lead` days before, to tell the calls that the first day must know.
    """
    labels = history.days
    needs = [(*need, name) for name, rule in rules.items() for need in _rows_needed(rule)]
    rows, why, name = max(needs, default=(1, "", ""))
    if rows > len(labels):
        raise InputError(
            f"the history has {counted(len(labels), 'row')}, but the margin of {name} needs "
            f"{rows:,} {why}. Give a longer history, or a rule that needs fewer."
        )
    ready = rows - 1
    asked = history.given.between(start, end)
    if asked.start >= asked.stop:
        raise InputError(
            f"there is no day from {start or 'the start'} to {end or 'the end'}. The history runs "
            f"from {labels[0]} to {labels[-1]}."
        )
    if asked.stop <= ready:
        raise InputError(
            f"the history has {counted(asked.stop, 'row')} up to {end}, but the margin of {name} "
            f"needs {rows:,} {why}. End on {labels[ready]} or later."
        )
    first = max(asked.start, ready)
    # A buffer remembers every earlier day.
    origin = ready if any(rule.buffer for rule in rules.values()) else max(first - lead, ready)
    return Timeline(labels, origin, first, asked.stop, overlap)


def _rows_needed(rule: Margin) -> Iterator[tuple[int, str]]:
    assert rule.confidence is not None
    for window in windows(rule):
        if window.decay is not None:
            yield WARM_UP, "to start its filter"
        if window.latest is not None:
            yield window.latest, "to fill its lookback"
        elif window.between is None:
            why = f"for one to lie beyond {level(rule.confidence)}"
            yield ceil(1 / tail_rows(1, rule.confidence)), why


def days_between_rows(labels: list[str]) -> float:
    """The usual number of weekdays from one row to the next. Without dates, one."""
    if len(labels) < 2 or not are_dates(labels):
        return 1.0
    dates = np.array(labels, "datetime64[D]")
    return max(float(np.median(np.busday_count(dates[:-1], dates[1:]))), 1.0)


def rows_in_a_move(move_days: float, row_days: float) -> int:
    """How many rows a move spans. The allowance is for months, which differ in length."""
    return max(ceil(move_days / row_days - 0.1), 1)
