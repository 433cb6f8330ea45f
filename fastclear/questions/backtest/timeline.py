"""Which rows of a history a back-test may use on each day, and which row tests that day."""

import datetime
from collections.abc import Iterator
from math import ceil

import numpy as np

from fastclear.errors import InputError
from fastclear.model.days import are_dates
from fastclear.model.margin import Margin
from fastclear.plan.history import WARM_UP, tail_rows
from fastclear.plan.margins import windows
from fastclear.questions.backtest.books import Books
from fastclear.wording import counted, level

Day = str | int | datetime.date


class Timeline:
    """The days from `start` to `end` on which every one of these named rules has enough rows.

    Days are numbered as the rows of the history, each of which is the move that ends then. Those
    `shown` are reported: of dated books, only their own, and any that are asked for before the
    first. Margins are worked out from `origin`, up to `lead` days earlier, to tell the calls that
    the first day must know. The move that starts on a day ends `overlap` rows later.
    """

    def __init__(
        self, books: Books, rules: dict[str, Margin], start: Day | None, end: Day | None, lead: int
    ) -> None:
        self.labels = labels = books.moves.days
        dated = [*books.dates]
        period = f"from {start or 'the start'} to {end or 'the end'}"
        asked = books.moves.between(start, end)
        if asked.start >= asked.stop:
            raise InputError(
                f"there is no day {period}. The history runs from {labels[0]} to {labels[-1]}."
            )
        ready = _first_ready(labels, rules, dated, asked.stop)
        shown = np.arange(max(asked.start, ready), asked.stop)
        if dated:
            held = [] if start is None else range(dated[0])
            shown = shown[np.isin(shown, [*held, *dated])]
        if not len(shown):
            raise InputError(
                f"there is no book {period}. The books run from {labels[dated[0]]} to "
                f"{labels[dated[-1]]}."
            )
        self.shown = shown
        self.days = [labels[day] for day in shown]
        self.first = int(shown[0])
        self.stop = int(shown[-1]) + 1
        self.origin = max(self.first - lead, ready)
        if any(rule.buffer for rule in rules.values()):
            # A buffer remembers every earlier day, but is full on a book's own date.
            self.origin = max(self.origin, dated[0]) if self.first in dated else ready
        # How many of the days shown hold a book fixed, for want of their own.
        self.days_held = int(np.count_nonzero(~np.isin(shown, dated)))

        move_days = books.scenario.market.move_days
        self.row_days = _days_between_rows(labels)
        # The allowances are for months, which differ in length.
        self.overlap = max(ceil(move_days / self.row_days - 0.1), 1)
        # Whether each move is that from one row to the next.
        self.is_daily = self.overlap == 1 and self.row_days <= 1.2 * move_days
        self.tested = shown[shown + self.overlap < len(labels)]

    def places(self, days: range) -> slice:
        """Where these days are in an array that starts at the origin."""
        return slice(days.start - self.origin, days.stop - self.origin)


def _first_ready(labels: list[str], rules: dict[str, Margin], dated: list[int], stop: int) -> int:
    """The first day that has every margin, which must be before `stop`."""
    needs = [(*need, name) for name, rule in rules.items() for need in _rows_needed(rule)]
    rows, why, name = max(needs, default=(1, "", ""))
    # A book has margins on its own date, however few rows lie behind it.
    ready = min([rows - 1, *dated])
    if ready < stop:
        return ready
    cure = "Give a longer history, or a rule that needs fewer."
    if ready < len(labels):
        cure = f"End on {labels[ready]} or later."
    raise InputError(
        f"the history has {counted(stop, 'row')} up to {labels[stop - 1]}, but the margin of "
        f"{name} needs {rows:,} {why}. {cure}"
    )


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
    """The usual number of weekdays from one row to the next."""
    if len(labels) < 2 or not are_dates(labels):
        return 1.0
    dates = np.array(labels, "datetime64[D]")
    return max(float(np.median(np.busday_count(dates[:-1], dates[1:]))), 1.0)
