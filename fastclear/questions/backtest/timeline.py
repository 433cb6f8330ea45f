"""Which rows of a history a back-test may use on each day, and which row tests that day."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from fastclear.errors import InputError
from fastclear.model.days import are_dates
from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.plan.history import WARM_UP, tail_rows
from fastclear.plan.margins import windows
from fastclear.plan.sets import Indices
from fastclear.wording import counted, level

Day = str | int | datetime.date


@dataclass(frozen=True)
class Timeline:
    """Days are numbered as the rows of the history, each of which is the move that ends then.

    Margins are worked out from day `origin` up to but not including `stop`, and the days `shown`
    are reported. The move that starts on a day ends `overlap` rows later.
    """

    labels: list[str]
    origin: int
    stop: int
    shown: Indices
    overlap: int
    row_days: float  # the usual number of weekdays from one row to the next
    is_daily: bool  # whether each move is that from one row to the next

    def places(self, days: range) -> slice:
        """Where these days are in an array that starts at the origin."""
        return slice(days.start - self.origin, days.stop - self.origin)

    @property
    def first(self) -> int:
        return int(self.shown[0])

    @property
    def days(self) -> list[str]:
        return [self.labels[day] for day in self.shown]

    @property
    def tested(self) -> Indices:
        """The days shown whose move has ended."""
        return self.shown[self.shown + self.overlap < len(self.labels)]


def timeline(
    moves: Moves,
    move_days: float,
    rules: dict[str, Margin],
    books: list[int],
    start: Day | None,
    end: Day | None,
    lead: int,
) -> Timeline:
    """The days from `start` to `end` on which every one of these named rules has enough rows.

    If there are days with `books`, only those, and any that are asked for before the first. Margins
    are wanted for `lead` days before, to tell the calls that the first day must know.
    """
    labels = moves.days
    needs = [(*need, name) for name, rule in rules.items() for need in _rows_needed(rule)]
    rows, why, name = max(needs, default=(1, "", ""))
    # A book has margins on its own date, however few rows lie behind it.
    ready = min([rows - 1, *books])
    asked = moves.between(start, end)
    if asked.start >= asked.stop:
        raise InputError(
            f"there is no day from {start or 'the start'} to {end or 'the end'}. The history runs "
            f"from {labels[0]} to {labels[-1]}."
        )
    if asked.stop <= ready:
        cure = "Give a longer history, or a rule that needs fewer."
        if ready < len(labels):
            cure = f"End on {labels[ready]} or later."
        raise InputError(
            f"the history has {counted(asked.stop, 'row')} up to {labels[asked.stop - 1]}, but the "
            f"margin of {name} needs {rows:,} {why}. {cure}"
        )
    shown = np.arange(max(asked.start, ready), asked.stop)
    if books and start is None:
        shown = np.intersect1d(shown, books)
    elif books:
        shown = shown[np.isin(shown, books) | (shown < books[0])]
    if not len(shown):
        raise InputError(
            f"there is no book from {start or 'the start'} to {end or 'the end'}. The books run "
            f"from {labels[books[0]]} to {labels[books[-1]]}."
        )
    origin = max(int(shown[0]) - lead, ready)
    if any(rule.buffer for rule in rules.values()):
        # A buffer remembers every earlier day, but is full on a book's own date.
        origin = max(origin, books[0]) if shown[0] in books else ready
    row_days = _days_between_rows(labels)
    # The allowances are for months, which differ in length.
    overlap = max(ceil(move_days / row_days - 0.1), 1)
    is_daily = overlap == 1 and row_days <= 1.2 * move_days
    stop = int(shown[-1]) + 1
    return Timeline(labels, origin, stop, shown, overlap, row_days=row_days, is_daily=is_daily)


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


def _days_between_rows(labels: list[str]) -> float:
    if len(labels) < 2 or not are_dates(labels):
        return 1.0
    dates = np.array(labels, "datetime64[D]")
    return max(float(np.median(np.busday_count(dates[:-1], dates[1:]))), 1.0)
