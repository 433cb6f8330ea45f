"""What defaulters can leave unpaid, in the form that the integrals need, by value model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate
from fastclear.plan.history import HistoryValues
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, sum_by
from fastclear.plan.ties import past_ties
from fastclear.plan.unpaid import unpaid_by_day
from fastclear.quadrature.days import DayRule, day_rule
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.set_losses import set_losses

# With more bilateral claims than this, survivors' losses on them would take too long.
MOST_CLAIMS = 20_000


class Owed(NamedTuple):
    """Debts of N(loading * M, residual), times the path's scale, and what is held against each."""

    loading: Floats
    residual: Floats
    held: Floats

    def given(self, correlation: float) -> "Owed":
        """The same debts, with a factor that has this correlation with M in place of M."""
        rest = self.loading * np.sqrt(1 - correlation**2)
        return Owed(self.loading * correlation, np.hypot(self.residual, rest), self.held)


class Debts(NamedTuple):
    """Debts of `debtor`, who is in `group`, and the `expected` loss on each.

    Under factors, the share `unpaid` of what is `owed` beyond what is held is lost. Under a
    history, `on_nodes[node, debt]` has the losses at the nodes of a `DayRule`, which lie at
    `markets`.
    """

    debtor: Indices
    group: Indices
    expected: Estimate
    owed: Owed = Owed(*np.zeros((3, 0)))
    unpaid: Floats = np.zeros(0)
    on_nodes: Floats | None = None
    markets: Floats | None = None


@dataclass
class FactorDebts:
    """Debts under the factor model. Their `expected` losses are not there until `finish`."""

    plan: Plan
    factors: Factors
    _waiting: list[Debts] = field(default_factory=list)

    def bilateral(self, arrangement: ArrangementPlan) -> Debts:
        """Each set's debt to its first member, and then each one's debt to its second."""
        sets = arrangement.bilateral
        debtor = np.append(arrangement.second, arrangement.first)
        loading = np.append(sets.market_loading, -sets.market_loading)
        held = np.append(sets.counter_margin, sets.margin)
        return self._debts(debtor, Owed(loading, np.tile(sets.residual, 2), held))

    def cleared(self, ccp: CCPPlan) -> tuple[Debts, Flags]:
        """Members' debts to a CCP, and the members whose debt has no exact form.

        A member leaves unpaid `max(house - held + sum of max(client - margin, 0), 0)`. That is
        made of single normal debts only where at most one of its terms is random, or where the
        house account is not and nothing is held.
        """
        sets = ccp.sets
        accounts = ccp.accounts
        count = ccp.accounts.members
        risky = (sets.deviation > 0) & ~accounts.ported
        clients = np.flatnonzero(risky & accounts.is_client)
        holder = accounts.member[clients]
        # Beyond margins when nothing moves, and leaving out the clients who can.
        still = np.where(risky & accounts.is_client, -np.inf, 0.0)
        held = ccp.contribution - accounts.beyond_margin(still, sets.margin)
        several = np.bincount(holder, minlength=count)
        unknown = (several > 0) & (risky[:count] | ((several > 1) & (held > 0)))
        unknown &= self.plan.can_cost
        of_clients = (sets.margin - accounts.liquidation)[clients] + np.maximum(held[holder], 0)
        rows, held = np.append(np.arange(count), clients), np.append(held, of_clients)
        some = (risky[rows] | (held < 0)) & ~unknown[accounts.member[rows]]
        rows = rows[some]
        owed = Owed(-sets.market_loading[rows], sets.residual[rows], held[some])
        return self._debts(accounts.member[rows], owed), unknown

    def by_account(self, ccp: CCPPlan) -> Estimate:
        """Each account's expected debt beyond its own margin, counted if its member defaults."""
        sets = ccp.sets
        held = sets.margin - ccp.accounts.liquidation
        group = self.plan.group[ccp.accounts.member]
        return set_losses(self.factors, group, -sets.market_loading, sets.residual, held)

    def _debts(self, debtor: Indices, owed: Owed) -> Debts:
        group, unpaid = self.plan.group[debtor], self.plan.loss_given_default[debtor]
        debts = Debts(debtor, group, Estimate(*np.empty((2, len(group)))), owed, unpaid)
        self._waiting.append(debts)
        return debts

    def finish(self) -> None:
        """Fill in `expected` for all the debts so far: together, since they share their curves."""
        group = np.hstack([debts.group for debts in self._waiting])
        found = set_losses(self.factors, group, *np.hstack([x.owed for x in self._waiting]))
        start = 0
        for debts in self._waiting:
            own = found.at(slice(start, start + len(debts.group)))
            debts.expected.value[:], debts.expected.error[:] = own * debts.unpaid
            start += len(debts.group)
        self._waiting.clear()


@dataclass
class HistoryDebts:
    """The same under a history, where every debt is known on every day."""

    plan: Plan
    history: HistoryValues
    rule: DayRule

    def bilateral(self, arrangement: ArrangementPlan) -> Debts:
        sets = arrangement.bilateral
        debtor = np.array([arrangement.second, arrangement.first])
        group = self.plan.group[debtor]
        value, error = np.zeros((2, *debtor.shape))
        has_room = debtor.size <= MOST_CLAIMS
        kept = np.zeros((self.rule.spread.shape[1], 2, sets.count if has_room else 0))
        for rows, gains in self.history.in_blocks(sets):
            for side, (owed, held) in enumerate(
                [(gains, sets.counter_margin), (-gains, sets.margin)]
            ):
                on_nodes = self._beyond(owed, held[rows], sets.deviation[rows])
                on_nodes *= self.plan.loss_given_default[debtor[side, rows], None]
                value[side, rows], error[side, rows] = self.rule.expected(
                    on_nodes, group[side, rows]
                )
                if has_room:
                    kept[:, side, rows] = on_nodes.T
        expected = Estimate(value.ravel(), error.ravel())
        flat = kept.reshape(len(kept), -1)
        return Debts(
            debtor.ravel(), group.ravel(), expected, on_nodes=flat, markets=self.rule.markets
        )

    def cleared(self, ccp: CCPPlan) -> tuple[Debts, Flags]:
        plan, rule = self.plan, self.rule
        on_nodes = rule.on_nodes(unpaid_by_day(plan, ccp))
        debtor = np.flatnonzero(on_nodes.any(axis=1))
        group = plan.group[debtor]
        expected = rule.expected(on_nodes[debtor], group)
        debts = Debts(debtor, group, expected, on_nodes=on_nodes.T[:, debtor], markets=rule.markets)
        return debts, np.zeros(len(plan.members), np.bool_)

    def by_account(self, ccp: CCPPlan) -> Estimate:
        sets = ccp.sets
        group = self.plan.group[ccp.accounts.member]
        value, error = np.zeros((2, sets.count))
        for rows, gains in self.history.in_blocks(sets):
            owed = ccp.accounts.liquidation[rows, None] - gains
            on_nodes = self._beyond(owed, sets.margin[rows], sets.deviation[rows])
            value[rows], error[rows] = self.rule.expected(on_nodes, group[rows])
        return Estimate(value, error)

    def finish(self) -> None:
        """Nothing waits."""

    def _beyond(self, owed: Floats, margin: Floats, deviation: Floats) -> Floats:
        """[set, node]: what is owed beyond margin, from what is `owed` as [set, day]."""
        return self.rule.on_nodes(past_ties(owed - margin[:, None], margin + deviation))


def debts_of(
    plan: Plan, factors: Factors, tolerance: float | None = None
) -> FactorDebts | HistoryDebts:
    """The debts under a plan's own value model. `factors` has a row for each group."""
    if plan.history is None:
        return FactorDebts(plan, factors)
    return HistoryDebts(plan, plan.history, day_rule(plan, factors, tolerance))


def summed(amounts: Estimate, label: Indices, count: int) -> Estimate:
    """Add up the amounts that share a label, of `count` labels."""
    return Estimate(*(sum_by(label, count, part) for part in amounts))
