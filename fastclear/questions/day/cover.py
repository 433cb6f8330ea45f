"""Cover 2: the largest loss over margin of two groups on one shock, its trend and its causes."""

from collections.abc import Iterable
from math import isclose

import numpy as np

from fastclear.plan.accounts import Accounts
from fastclear.plan.history import LARGE_BLOCK, blocks
from fastclear.plan.parts import CCPPlan
from fastclear.plan.sets import Flags, Floats, Indices, summing
from fastclear.plan.ties import TIE, past_ties
from fastclear.questions.day.screening import ScreenedValues, can_screen
from fastclear.questions.day.search import groups_at
from fastclear.questions.day.settlement import Row, take
from fastclear.questions.day.shock import Shocks
from fastclear.questions.day.tables import Blocks, closed_accounts, labelled


class Cover:
    """One CCP's losses over margin on some shocks, before contributions and recoveries."""

    def __init__(self, shocks: Shocks, ccp: CCPPlan) -> None:
        self.shocks = shocks
        self.ccp = ccp
        self._present, self._grouping = groups_at(shocks.plan, [ccp])
        self._names = np.array(shocks.plan.group_names, object)[self._present]
        self._prefunded = float(sum(x.holds(ccp.fund) for x in ccp.layers if x.prefunded))
        losses = self._floored(self._beyond_margin())
        self.by_member: Floats = losses.max(axis=1)  # each one's own worst
        self._by_group: Floats = self._grouping @ losses  # [present group, shock]
        self.over_margin, self._shock, self._pair = _worst_two(self._by_group)

    def case(self) -> Row:
        """The worst case. A bare list would be taken for a column."""
        if not self.over_margin:
            return {"as_of": self.shocks.date, "over_margin": 0.0, "groups": [[]]}
        return {
            "as_of": self.shocks.date,
            "over_margin": self.over_margin,
            "shock": self.shocks.names[self._shock],
            "groups": [self._names[self._pair].tolist()],
        }

    def row(self) -> Row:
        """Its row of `cover`, but for the change."""
        payments = self._payments()
        payment, shock, payers = _worst_two(payments)
        return self.case() | {
            "prefunded": self._prefunded,
            "headroom": _difference(self._prefunded, self.over_margin),
            "utilisation": self.over_margin / (self._prefunded or np.nan),
            "largest_payment": payment,
            "payment_shock": self.shocks.names[shock] if payment else None,
            "payment_groups": [self._names[payers[payments[payers, shock] > 0]].tolist()],
        }

    def change(self, before: "Cover") -> Row:
        """Where the date before had no loss, or its shock has gone, all is from a new case."""
        moved = margined = before.over_margin
        if (name := before.case().get("shock")) in self.shocks.names:
            owed = self._owed(self.shocks.names.index(name))
            accounts = self.ccp.accounts
            moved, margined = (
                self._floored(accounts.beyond_margin(owed, margin))[before._defaulters()].sum()
                for margin in (_posted(before.ccp, accounts), self.ccp.sets.margin)
            )
        return {
            "from_positions": _difference(moved, before.over_margin),
            "from_margins": _difference(margined, moved),
            "from_new_case": _difference(self.over_margin, margined),
        }

    def causes(self) -> Blocks:
        """Its rows of `shocks`, `groups`, `accounts` and `drivers`."""
        names = np.array(self.shocks.names, object)
        loss = _largest_two(self._by_group)
        order = np.argsort(-loss, kind="stable")
        pairs = self._names[np.argsort(-self._by_group.T, kind="stable")[:, :2]].tolist()
        share = loss / (self._prefunded or np.nan)
        shocks = take({"shock": names, "over_margin": loss, "utilisation": share}, order)
        yield "shocks", shocks | {"groups": [pairs[s] if loss[s] else [] for s in order.tolist()]}

        loss = self._by_group.max(axis=1)
        worst = names[self._by_group.argmax(axis=1)]
        worst[loss == 0] = None
        groups = {"group": self._names, "shock": worst, "over_margin": loss}
        yield "groups", take(groups, np.argsort(-loss, kind="stable"))
        if self.over_margin:
            yield from self._accounts()

    def _accounts(self) -> Blocks:
        """The two groups' accounts that are closed out, and their losses by class."""
        plan = self.shocks.plan
        accounts, sets = self.ccp.accounts, self.ccp.sets
        is_closed = self._defaulters()[accounts.member] & accounts.listed & ~accounts.ported
        closed = np.flatnonzero(is_closed)
        debts = closed_accounts(plan, self.ccp, self._owed(self._shock))
        spare = sets.margin - debts["owed"] - accounts.liquidation
        yield "accounts", take(debts, closed[np.argsort(spare[closed], kind="stable")])

        held = sets.notional[closed].tocoo()
        row = closed[held.row]
        asset_class = np.array(plan.risk.classes, object)[held.col]
        gain = held.data * self.shocks.moves[self._shock][held.col]
        if sets.pnl is not None:
            valued = closed[sets.pnl[closed].any(axis=1)]
            row = np.append(row, valued)
            asset_class = np.append(asset_class, np.full(len(valued), None))
            gain = np.append(gain, sets.pnl[valued, self._shock])
        drivers = take(debts, row) | {"asset_class": asset_class, "loss": 0.0 - gain}
        yield "drivers", take(drivers, np.argsort(gain, kind="stable"))

    def _defaulters(self) -> Flags:
        """Whether each member is in one of the two groups."""
        return np.isin(self.shocks.plan.group, self._present[self._pair])

    def _owed(self, shock: int) -> Floats:
        """By account. A negative debt is a gain."""
        sets = self.ccp.sets
        gains: Floats = sets.notional @ self.shocks.moves[shock]
        return -gains if sets.pnl is None else -gains - sets.pnl[:, shock]

    def _payments(self) -> Floats:
        """[present group, shock]: the variation margin due. A member nets its accounts, but an
        affiliate's gain meets nothing."""
        accounts, sets = self.ccp.accounts, self.ccp.sets
        netting = summing(accounts.member, accounts.members)
        gains = (netting @ sets.notional).toarray() @ self.shocks.moves.T
        if sets.pnl is not None:
            gains += netting @ sets.pnl
        return np.asarray(self._grouping @ np.maximum(-gains, 0))

    def _beyond_margin(self) -> Floats:
        """[member, shock]."""
        values, moves = self.shocks.plan.values, self.shocks.moves
        accounts, sets = self.ccp.accounts, self.ccp.sets
        if isinstance(values, ScreenedValues) and moves is values.moves and can_screen(sets):
            return values.beyond_margin(accounts, sets)
        parts = blocks(len(moves), sets.count, LARGE_BLOCK)
        gains = (values.changes_on(moves, sets, part) for part in parts)
        return np.hstack([accounts.beyond_margin(each, sets.margin, -1) for each in gains])

    def _floored(self, beyond_margin: Floats) -> Floats:
        ccp = self.ccp
        return past_ties(beyond_margin, ccp.accounts.by_member(ccp.sets.margin) + ccp.risk)


def cover_rows(dates: Iterable[Shocks]) -> Blocks:
    """Each CCP's Cover 2 on these dates, which come oldest first, and its causes on the last."""
    trends: dict[tuple[str, str], list[Row]] = {}
    latest: dict[tuple[str, str], Cover] = {}
    for shocks in dates:
        for ccp in shocks.plan.ccps:
            place = shocks.plan.arrangements[ccp.arrangement].name, ccp.spec.name
            cover = Cover(shocks, ccp)
            change = cover.change(latest[place]) if place in latest else {}
            trends.setdefault(place, []).append(cover.row() | change)
            latest[place] = cover
    for (arrangement, name), cover in latest.items():
        trend = (("cover", row) for row in trends[arrangement, name])
        yield from labelled([*trend, *cover.causes()], arrangement=arrangement, ccp=name)


def _largest_two(by_group: Floats) -> Floats:
    """The sum of the two largest along the first axis, of amounts that are not negative."""
    first, second = np.zeros((2, by_group.shape[1]))
    for amounts in by_group:
        np.maximum(second, np.minimum(first, amounts), out=second)
        np.maximum(first, amounts, out=first)
    return np.asarray(first + second)


def _worst_two(by_group: Floats) -> tuple[float, int, Indices]:
    """The largest sum of two groups on one shock, that shock, and the groups, the larger first."""
    by_shock = _largest_two(by_group)
    shock = int(by_shock.argmax())
    return float(by_shock[shock]), shock, np.argsort(-by_group[:, shock], kind="stable")[:2]


def _difference(this: float, that: float) -> float:
    """Without the rounding dust of two ways to one figure."""
    return 0.0 if isclose(this, that, rel_tol=TIE) else this - that


def _posted(before: CCPPlan, accounts: Accounts) -> Floats:
    """The margins that these accounts had before. One that has opened since had none."""
    margin = before.sets.margin
    if before.accounts.names == accounts.names:
        return margin
    houses = accounts.members
    posted = dict(zip(before.accounts.names[houses:], margin[houses:].tolist(), strict=True))
    return np.append(margin[:houses], [posted.get(name, 0.0) for name in accounts.names[houses:]])
