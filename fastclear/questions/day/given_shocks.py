"""The shocks that `adequacy` tries: a history's days, a user's own, or both."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model.accounts import book_of
from fastclear.model.days import DAY, read_days
from fastclear.model.history import read_moves
from fastclear.model.roster import Roster
from fastclear.model.wide import as_matrix
from fastclear.notes import Doubt, Note, settle
from fastclear.plan.accounts import account_rows
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.day.shock import refuse_pnl


class Tried(NamedTuple):
    """The P&L vectors of `plan` have a column for each row of `moves`, which is [shock, class]."""

    plan: Plan
    names: list[str]
    moves: Floats


class GivenShocks:
    """The arguments of `adequacy`, read once and checked against the latest date's `plan`."""

    def __init__(self, plan: Plan, shocks: Any, shock_pnl: Any, with_history: bool) -> None:
        self.with_history = with_history or (shocks is None and shock_pnl is None)
        self.names: list[str] = []
        self._moves = np.zeros((0, len(plan.risk.classes)))
        self._gains: dict[str, Floats] = {}  # [account][shock]
        notes: list[str] = []
        if self.with_history and plan.history is None:
            raise InputError(
                "the scenario has no [history], so there are no past days to try. Add one, or try "
                "only your own shocks (--shocks FILE): a table with a column shock and a column "
                f"of moves for each of {listing(plan.risk.classes)}."
            )
        if shocks is not None:
            if shock_pnl is None:
                cure = "Give each such account's gain on each shock too: shock_pnl (--shock-pnl)."
                refuse_pnl(plan, "shocks", cure)
            self.names, self._moves, _, notices = read_moves(shocks, plan.scenario)
            notes += notices
        if shock_pnl is not None:
            notes += self._read_pnl(plan, shock_pnl)
        if self.names:
            notes += _scaled(plan)
        self.notes = settle(notes, plan.scenario.accept)

    def _read_pnl(self, plan: Plan, given: Any) -> list[str]:
        books = [(ccp, book) for ccp in plan.ccps if (book := book_of(plan.scenario, ccp.spec))]
        # An account that has closed may still be in the table.
        every = (name for ccp, _ in books for name in ccp.spec.accounts["account"].to_pylist())
        accounts = Roster("account", list(dict.fromkeys(every)))
        if not books:
            raise InputError("shock_pnl: no CCP has accounts. Give them, or give only shocks.")
        rows = read_days(given, "shock_pnl", "account", "pnl", in_order=False, known=accounts)
        valued = rows.table.column_names[1:]
        raise_if_any(f"{rows.origin}: {accounts.unknown(x)}" for x in valued if x not in accounts)
        own = rows.table[DAY].to_pylist()
        notes = list(rows.notices)
        moved = Roster("shock", self.names)
        extra = [name for name in own if name not in moved]
        priced = Roster("shock", own)
        if self.names and (lone := extra + [name for name in self.names if name not in priced]):
            text = (
                f"only one of shocks and shock_pnl has {listing(lone)}, so part of the book would "
                "not move. Give both the same shocks, with zeros for what does not move."
            )
            notes.append(Doubt("unmatched-shocks", text))
        if not self.names and any(ccp.sets.notional.nnz for ccp in plan.ccps):
            text = "No shocks are given for positions, so shock_pnl is each account's whole gain."
            notes.append(Note("shock-pnl-alone", text))
        self.names = [*self.names, *extra]
        self._moves = np.pad(self._moves, ((0, len(extra)), (0, 0)))
        gains = np.zeros((len(valued), len(self.names)))
        gains[:, Roster("shock", self.names).rows_of(rows.table[DAY])] = as_matrix(rows.table, 1).T
        self._gains = dict(zip(valued, gains, strict=True))
        return notes + list(self._unvalued(books))

    def _unvalued(self, books: list[tuple[CCPPlan, Any]]) -> Iterator[Doubt]:
        valued = Roster("account", list(self._gains))
        holder: dict[tuple[int, int], str] = {}
        for ccp, book in books:
            has_pnl = [] if book.pnl is None else np.flatnonzero(book.pnl.any(axis=1))
            if left := [book.names[a] for a in has_pnl if book.names[a] not in valued]:
                yield Doubt(
                    "unshocked-pnl",
                    f"shock_pnl has no figures for {listing(left, 3)}, whose pnl would not move "
                    "on any shock. Add them.",
                )
            for name in (name for name in book.names if name in valued):
                other = holder.setdefault((ccp.arrangement, valued.row(name)), ccp.spec.name)
                if other != ccp.spec.name:
                    raise InputError(
                        f"shock_pnl: both {other} and {ccp.spec.name} have an account {name!r}, so "
                        "it is not clear whose gains these are. Give the two different names."
                    )

    def on(self, plan: Plan) -> Tried:
        """A date's margins and funds, which no shock has fed, with what is tried against them."""
        history = plan.history
        if history is not None and not self.names:
            return Tried(plan, history.days, history.moves)
        names = self.names
        moves = self._moves * _to_horizon(plan)
        if history is not None and self.with_history:
            # Told apart from a day of the same name, whose moves may differ.
            days = set(history.days)
            names = [*history.days, *(f"{x} (shock)" if x in days else x for x in names)]
            moves = np.vstack([history.moves, moves])
        shocked = copy(plan)
        shocked.arrangements = tuple(
            replace(each, ccps=tuple(self._shocked(plan, ccp) for ccp in each.ccps))
            for each in plan.arrangements
        )
        return Tried(shocked, names, moves)

    def _shocked(self, plan: Plan, ccp: CCPPlan) -> CCPPlan:
        sets = ccp.sets
        if not self._gains or (book := book_of(plan.scenario, ccp.spec)) is None:
            return ccp
        pnl = np.zeros((sets.count, len(self.names)))
        valued = Roster("account", list(self._gains))
        for name, row in zip(book.names, account_rows(book, len(plan.members)), strict=True):
            if name in valued:
                pnl[row] += self._gains[valued.spelling(name)]
        pnl *= sets.scale * _to_horizon(plan)
        if self.with_history:
            past = np.zeros((sets.count, len(plan.values.days))) if sets.pnl is None else sets.pnl
            pnl = np.hstack([past, pnl])
        return replace(ccp, sets=replace(sets, pnl=pnl))


def _to_horizon(plan: Plan) -> float:
    """Shocks span as many days as the history's moves do."""
    return 1.0 if plan.history is None else plan.risk.to_horizon


def _scaled(plan: Plan) -> Iterator[Note]:
    for arrangement in plan.arrangements:
        for ccp in arrangement.ccps:
            factor = _to_horizon(plan) * ccp.sets.scale
            if abs(factor - 1) > 1e-9:
                yield Note(
                    f"shocks-scaled:{ccp.spec.name}",
                    f"{ccp.spec.name} in {arrangement.name}: each shock is multiplied by "
                    f"{factor:.4g}, the square root of the ratio of days, to span the margin "
                    "period of risk. For the shocks as they are written, use a multiple of "
                    f"{1 / factor:.4g}.",
                )
