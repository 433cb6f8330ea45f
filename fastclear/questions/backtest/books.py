"""The books that a back-test takes through the history, and the days on which each is held."""

from bisect import bisect_left, bisect_right
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastclear.errors import InputError
from fastclear.model.accounts import book_of
from fastclear.model.dates import all_dates, book_dates, on_date
from fastclear.model.days import are_dates
from fastclear.model.history import Moves, moves_of
from fastclear.model.scenario import Scenario
from fastclear.plan.accounts import account_rows
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, NettingSets, sum_by
from fastclear.questions.day.screening import ScreenedPlan, past_plans


class Span(NamedTuple):
    """One book, held at the close of these `days`.

    If `is_called`, its margins are those of its own date. Otherwise each day has the rule's.
    """

    plan: Plan
    days: range
    is_called: bool


class Books:
    """A scenario's books, without the default funds that no back-test needs.

    `first` is the plan of the first, and `dates` gives each dated one by its row of `moves`. A
    back-test that ends before the first date has only the latest book, as if it had no date.
    """

    def __init__(self, scenario: Scenario, end: Any) -> None:
        arrangements = {
            name: each._with(ccps=tuple(ccp._with(waterfall=None) for ccp in each.ccps))
            for name, each in scenario.arrangements.items()
        }
        self.scenario = scenario._with(arrangements=arrangements)
        if (moves := moves_of(self.scenario)) is None:
            raise InputError(
                "a back-test needs a history, and this scenario has none. Add [history] with moves "
                "or prices, or give a CCP pnl. The bundled clearing-house is an example."
            )
        dates = book_dates(self.scenario)
        is_run = len(all_dates(self.scenario)) > 1
        self.all_dates = dates if is_run and not _ends_before(moves, end, dates[0]) else []
        first = on_date(self.scenario, dates[0]) if self.all_dates else self.scenario
        self.first = ScreenedPlan(first)
        self.moves = self._moves_over(None) if self.all_dates else moves
        self.dates = _by_row(self.all_dates, self.moves.days)

    def daily_moves(self) -> Floats | None:
        """[row, class]: the move over the last day of each row, which only prices tell."""
        if (history := self.scenario.history) is None or history.prices is None:
            return None
        daily = self._moves_over(days=1)
        row = {day: at for at, day in enumerate(daily.days)}
        return daily.values[[row[day] for day in self.moves.days]]

    def _moves_over(self, days: float | None) -> Moves:
        """The rows that the first book sees and then, if it is dated, all later ones."""
        seen = moves_of(self.first.scenario, days)
        assert seen is not None
        if not self.all_dates:
            return seen
        whole = moves_of(self.scenario, days, whole=True)
        assert whole is not None
        later = slice(bisect_right(whole.days, seen.days[-1]), None)
        return Moves(seen.days + whole.days[later], np.vstack([seen.values, whole.values[later]]))

    def spans(self, origin: int, stop: int, threads: int) -> Generator[Span, None, None]:
        """In order of time. The first book is also held on any days before its own."""
        starts = [*self.dates, stop]
        if held := range(origin, min(starts[0], stop)):
            yield Span(self.first, held, is_called=False)
        days = {
            date: range(max(row, origin), min(following, stop))
            for (row, date), following in zip(self.dates.items(), starts[1:], strict=True)
        }
        dates = [date for date in days if days[date]]
        with closing(past_plans(self.scenario, dates, threads)) as plans:
            for date, plan in zip(dates, plans, strict=True):
                yield Span(plan, days[date], is_called=True)

    def on_every_row(self, plan: Plan, ccp: CCPPlan) -> NettingSets:
        """A CCP's sets, with P&L vectors for all of `moves`: NaN on rows that their table lacks."""
        sets = ccp.sets
        if sets.pnl is None or not self.dates:
            return sets
        book = book_of(plan.scenario, ccp.spec, whole=True)
        own = moves_of(plan.scenario, whole=True)
        assert book is not None and book.pnl is not None and own is not None
        column = {day: at for at, day in enumerate(own.days)}
        given = np.pad(book.pnl, ((0, 0), (0, 1)), constant_values=np.nan)
        given[~np.nan_to_num(given).any(axis=1)] = 0.0
        given = given[:, [column.get(day, -1) for day in self.moves.days]]
        pnl = sum_by(account_rows(book, len(plan.members)), sets.count, given)
        return replace(sets, pnl=pnl * (sets.scale * sets.risk.to_horizon))


def _ends_before(moves: Moves, end: Any, date: str) -> bool:
    if end is None or not are_dates(moves.days):
        return False
    return bool(moves.between(None, end).stop <= bisect_left(moves.days, date))


def _by_row(dates: list[str], days: list[str]) -> dict[int, str]:
    """A book of a holiday takes the row before, unless that has its own."""
    if dates and not are_dates(days):
        raise InputError(
            f"the books have dates, but the history's rows have labels such as {days[0]!r}, so "
            "no move is known to start on a book's date. Give the history dates."
        )
    rows: dict[int, str] = {}
    for date in dates:
        if date <= days[-1]:
            rows.setdefault(bisect_right(days, date) - 1, date)
    if dates and not rows:
        raise InputError(
            f"the history ends on {days[-1]}, before the first book, of {dates[0]}. Give a history "
            "that runs past the books' dates."
        )
    return rows
