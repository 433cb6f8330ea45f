"""The shocks that `adequacy` tries: a history's days, a user's own, or both."""

from collections.abc import Generator, Iterator
from contextlib import closing
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model.accounts import book_of
from fastclear.model.dates import book_dates
from fastclear.model.days import DAY, has_days, headers_of, read_days, without_blank_columns
from fastclear.model.history import Moves, ccps_of, read_moves
from fastclear.model.roster import Roster
from fastclear.model.scenario import Scenario
from fastclear.notes import Doubt, Note, settle
from fastclear.plan.accounts import account_rows
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.questions.day.screening import past_plans
from fastclear.questions.day.shock import Shocks, refuse_pnl
from fastclear.tables.dated import Dated, on, read_dated
from fastclear.tables.reader import Rows, as_matrix
from fastclear.tables.source import Source


class GivenShocks:
    """The arguments of `adequacy`, read once and checked against the latest date's `plan`."""

    def __init__(self, plan: Plan, shocks: Any, shock_pnl: Any, with_history: bool) -> None:
        self.are_own = shocks is not None or shock_pnl is not None
        self._with_history = with_history or not self.are_own
        self._moves = Moves([], np.zeros((0, len(plan.risk.classes))))
        self._pnl: Rows | None = None
        if self._with_history and plan.history is None:
            raise InputError(
                "the scenario has no [history], so there are no past days to try. Add one, or try "
                "only your own shocks (--shocks FILE): a table with a column shock and a column "
                f"of moves for each of {listing(plan.risk.classes)}."
            )
        if shocks is not None:
            if shock_pnl is None:
                cure = "Give each such account's gain on each shock too: shock_pnl (--shock-pnl)."
                refuse_pnl(plan, "shocks", cure)
            self._moves = read_moves(shocks, plan.scenario)
        self.notes = list(self._moves.notices)
        if shock_pnl is not None:
            self._pnl = _read_pnl(plan.scenario, shock_pnl)
            self.notes += settle(self._pnl.notices, plan.scenario.accept)
        if shocks is None and self.are_own and any(c.sets.notional.nnz for c in plan.ccps):
            text = "No shocks are given for positions, so shock_pnl is each account's whole gain."
            self.notes.append(Note("shock-pnl-alone", text))
        if self.are_own:
            self.notes += _scaled(plan)
        dates = book_dates(plan.scenario)
        self._earlier = dates[:-1]
        self.latest = self._on(plan, dates[-1] if dates else None)

    def by_date(self, most: int | None = None) -> Generator[Shocks, None, None]:
        """Those of the latest `most` dates, or of all, oldest first. Close it after use."""
        dates = self._earlier[max(len(self._earlier) + 1 - most, 0) :] if most else self._earlier
        with closing(past_plans(self.latest.plan.scenario, dates)) as plans:
            yield from map(self._on, plans, dates)
        yield self.latest

    def _on(self, plan: Plan, date: str | None) -> Shocks:
        """A date's margins and funds, which no shock has fed, with what is tried against them."""
        history = plan.history
        if history is not None and not self.are_own:
            return Shocks(plan, date, history.days, history.moves)
        names = self._moves.days
        moves = self._moves.values * plan.values.shock_scale
        if self._pnl is not None:
            if isinstance(rows := on(self._pnl, date), Dated):
                raise InputError(
                    f"{rows.origin} has no rows for {date or 'a book without dates'}. Give each "
                    "date's, or choose one for all with where = { as_of = DATE }."
                )
            moved = Roster("shock", names)
            names = [*names, *(name for name in rows.table[DAY].to_pylist() if name not in moved)]
            moves = np.pad(moves, ((0, len(names) - len(moves)), (0, 0)))
            doubts = [*_unmatched(self._moves.days, rows), *_unvalued(plan, rows)]
            self.notes += [x for x in settle(doubts, plan.scenario.accept) if x not in self.notes]
            plan = self._with_pnl(plan, names, rows)
        if history is not None and self._with_history:
            # Told apart from a day of the same name, whose moves may differ.
            days = set(history.days)
            names = [*history.days, *(f"{x} (shock)" if x in days else x for x in names)]
            moves = np.vstack([history.moves, moves])
        return Shocks(plan, date, names, moves)

    def _with_pnl(self, plan: Plan, names: list[str], rows: Rows) -> Plan:
        valued = _valued(rows)
        gains = np.zeros((len(valued.names), len(names)))
        gains[:, Roster("shock", names).rows_of(rows.table[DAY])] = as_matrix(rows.table, 1).T

        def shocked(ccp: CCPPlan) -> CCPPlan:
            sets = ccp.sets
            if (book := book_of(plan.scenario, ccp.spec)) is None:
                return ccp
            pnl = np.zeros((sets.count, len(names)))
            for name, row in zip(book.names, account_rows(book, len(plan.members)), strict=True):
                if name in valued:
                    pnl[row] += gains[valued.row(name)] * sets.scale * plan.values.shock_scale
            if self._with_history:
                past = sets.pnl
                if past is None:
                    past = np.zeros((sets.count, len(plan.values.days)))
                pnl = np.hstack([past, pnl])
            return replace(ccp, sets=replace(sets, pnl=pnl))

        other = copy(plan)
        other.arrangements = tuple(
            replace(each, ccps=tuple(map(shocked, each.ccps))) for each in plan.arrangements
        )
        return other


def _valued(rows: Rows) -> Roster:
    return Roster("account", rows.table.column_names[1:])


def _read_pnl(scenario: Scenario, given: Any) -> Rows:
    """Its accounts may be those of any date."""
    tables = [ccp.accounts for ccp in ccps_of(scenario.arrangements) if ccp.accounts is not None]
    if not tables:
        raise InputError("shock_pnl: no CCP has accounts. Give them, or give only shocks.")
    names = {name for table in tables for name in table["account"].unique().to_pylist()}
    accounts = Roster("account", sorted(names))

    def read(source: Source, date: str | None) -> Rows:
        # In a wide table, an account that is not open has a column of blanks.
        source = without_blank_columns(source) if date else source
        rows = read_days(source, "shock_pnl", "account", "pnl", in_order=False, known=accounts)
        strangers = (name for name in _valued(rows).names if name not in accounts)
        raise_if_any(f"{rows.origin}: {accounts.unknown(name)}" for name in strangers)
        return rows

    return read_dated(given, [], "shock_pnl", read, headers_of("account", DAY, "pnl"), has_days)


def _unmatched(moved: list[str], rows: Rows) -> Iterator[Doubt]:
    both = [Roster("shock", names) for names in (moved, rows.table[DAY].to_pylist())]
    lone = [
        name for these, those in (both, both[::-1]) for name in these.names if name not in those
    ]
    if moved and lone:
        yield Doubt(
            "unmatched-shocks",
            f"only one of shocks and shock_pnl has {listing(lone)}, so part of the book would "
            "not move. Give both the same shocks, with zeros for what does not move.",
        )


def _unvalued(plan: Plan, rows: Rows) -> Iterator[Doubt]:
    valued = _valued(rows)
    holder: dict[tuple[int, int], str] = {}
    for ccp in plan.ccps:
        if (book := book_of(plan.scenario, ccp.spec)) is None:
            continue
        has_pnl = [] if book.pnl is None else np.flatnonzero(book.pnl.any(axis=1)).tolist()
        if left := [book.names[a] for a in has_pnl if book.names[a] not in valued]:
            yield Doubt(
                "unshocked-pnl",
                f"{rows.origin} has no figures for {listing(left, 3)}, whose pnl would not move "
                "on any shock. Add them.",
            )
        for name in filter(valued.__contains__, book.names):
            other = holder.setdefault((ccp.arrangement, valued.row(name)), ccp.spec.name)
            if other != ccp.spec.name:
                raise InputError(
                    f"shock_pnl: both {other} and {ccp.spec.name} have an account {name!r}, so "
                    "it is not clear whose gains these are. Give the two different names."
                )


def _scaled(plan: Plan) -> Iterator[Note]:
    for arrangement in plan.arrangements:
        for ccp in arrangement.ccps:
            factor = plan.values.shock_scale * ccp.sets.scale
            if abs(factor - 1) > 1e-9:
                yield Note(
                    f"shocks-scaled:{ccp.spec.name}",
                    f"{ccp.spec.name} in {arrangement.name}: each shock is multiplied by "
                    f"{factor:.4g}, the square root of the ratio of days, to span the margin "
                    "period of risk. For the shocks as they are written, use a multiple of "
                    f"{1 / factor:.4g}.",
                )
