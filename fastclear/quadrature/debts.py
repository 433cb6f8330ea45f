"""What defaulters can leave unpaid, in the form that the integrals need, by value model."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, NettingSets, sum_by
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


def find_debts(
    plan: Plan, factors: Factors, arrangements: Sequence[ArrangementPlan], tolerance: float | None
) -> list[Debts]:
    """The bilateral debts of these arrangements, and then the debts to each of the plan's CCPs.

    Bilateral ones are each set's debt to its first member, and then each one's to its second.
    """
    if plan.history is not None:
        rule = day_rule(plan, factors, tolerance)
        bilateral = [_bilateral_by_day(plan, rule, each) for each in arrangements]
        return bilateral + [_cleared_by_day(plan, rule, ccp) for ccp in plan.ccps]
    parts = [*map(_bilateral, arrangements), *(_cleared(plan, ccp) for ccp in plan.ccps)]
    debtors, owed = zip(*parts, strict=True)
    # All at once, since they share their curves.
    found = set_losses(factors, plan.group[np.hstack(debtors)], *np.hstack(owed))
    spans = pairwise(np.cumsum([0, *map(len, debtors)]))
    debts = []
    for (debtor, own), span in zip(parts, spans, strict=True):
        unpaid = plan.loss_given_default[debtor]
        expected = found.at(slice(*span)) * unpaid
        debts.append(Debts(debtor, plan.group[debtor], expected, own, unpaid))
    return debts


def _bilateral(arrangement: ArrangementPlan) -> tuple[Indices, Owed]:
    sets = arrangement.bilateral
    loading = np.append(sets.market_loading, -sets.market_loading)
    owed = Owed(loading, np.tile(sets.residual, 2), np.append(sets.counter_margin, sets.margin))
    return np.append(arrangement.second, arrangement.first), owed


def _held(ccp: CCPPlan) -> tuple[Flags, Floats]:
    """The accounts with risk, and what each member holds if nothing moves, such clients aside."""
    risky = (ccp.sets.deviation > 0) & ~ccp.accounts.ported
    still = np.where(risky & ccp.accounts.is_client, -np.inf, 0.0)
    return risky, ccp.contribution - ccp.accounts.beyond_margin(still, ccp.sets.margin)


def has_no_form(plan: Plan, ccp: CCPPlan) -> Flags:
    """The members whose debts to a CCP are not exact, and are left out of its `Debts`.

    A member leaves unpaid `max(house - held + sum of max(client - margin, 0), 0)`. Under the factor
    model that is made of single normal debts only where at most one of its terms is random, or
    where the house account is not and nothing is held.
    """
    accounts = ccp.accounts
    if plan.values.is_discrete:
        return np.zeros(accounts.members, np.bool_)
    risky, held = _held(ccp)
    clients = np.bincount(accounts.member[risky & accounts.is_client], minlength=accounts.members)
    is_mixed = (clients > 0) & risky[: accounts.members]
    return plan.can_cost & (is_mixed | ((clients > 1) & (held > 0)))


def _cleared(plan: Plan, ccp: CCPPlan) -> tuple[Indices, Owed]:
    sets, accounts = ccp.sets, ccp.accounts
    risky, of_member = _held(ccp)
    held = sets.margin - accounts.liquidation + np.maximum(of_member, 0)[accounts.member]
    held[: accounts.members] = of_member
    can_owe = risky | (~accounts.is_client & (held < 0))
    rows = np.flatnonzero(can_owe & ~has_no_form(plan, ccp)[accounts.member])
    return accounts.member[rows], Owed(-sets.market_loading[rows], sets.residual[rows], held[rows])


def _beyond(rule: DayRule, owed: Floats, margin: Floats, sets: NettingSets, rows: slice) -> Floats:
    """[set, node]: what some sets owe beyond margin, from what is `owed` as [set, day]."""
    excess = owed - margin[rows, None]
    return rule.on_nodes(past_ties(excess, margin[rows] + sets.deviation[rows]))


def _bilateral_by_day(plan: Plan, rule: DayRule, arrangement: ArrangementPlan) -> Debts:
    assert plan.history is not None
    sets = arrangement.bilateral
    debtor = np.array([arrangement.second, arrangement.first])
    group = plan.group[debtor]
    value, error = np.zeros((2, *debtor.shape))
    has_room = debtor.size <= MOST_CLAIMS
    kept = np.zeros((rule.spread.shape[1], 2, sets.count if has_room else 0))
    for rows, gains in plan.history.in_blocks(sets):
        for side, (owed, held) in enumerate([(gains, sets.counter_margin), (-gains, sets.margin)]):
            on_nodes = _beyond(rule, owed, held, sets, rows)
            on_nodes *= plan.loss_given_default[debtor[side, rows], None]
            value[side, rows], error[side, rows] = rule.expected(on_nodes, group[side, rows])
            if has_room:
                kept[:, side, rows] = on_nodes.T
    expected = Estimate(value.ravel(), error.ravel())
    flat = kept.reshape(len(kept), -1)
    return Debts(debtor.ravel(), group.ravel(), expected, on_nodes=flat, markets=rule.markets)


def _cleared_by_day(plan: Plan, rule: DayRule, ccp: CCPPlan) -> Debts:
    on_nodes = rule.on_nodes(unpaid_by_day(plan, ccp))
    debtor = np.flatnonzero(on_nodes.any(axis=1))
    group = plan.group[debtor]
    expected = rule.expected(on_nodes[debtor], group)
    return Debts(debtor, group, expected, on_nodes=on_nodes.T[:, debtor], markets=rule.markets)


def beyond_margin(plan: Plan, ccp: CCPPlan) -> Estimate:
    """Each account's expected debt beyond its own margin, if its member defaults and it stays."""
    sets, accounts = ccp.sets, ccp.accounts
    factors = Factors(plan)
    group = plan.group[accounts.member]
    stays = np.where(accounts.ported, 0.0, 1.0)
    if plan.history is None:
        held = sets.margin - accounts.liquidation
        return set_losses(factors, group, -sets.market_loading, sets.residual, held) * stays
    rule = day_rule(plan, factors, None)
    value, error = np.zeros((2, sets.count))
    for rows, gains in plan.history.in_blocks(sets):
        on_nodes = _beyond(rule, accounts.liquidation[rows, None] - gains, sets.margin, sets, rows)
        value[rows], error[rows] = rule.expected(on_nodes, group[rows])
    return Estimate(value, error) * stays


def summed(amounts: Estimate, label: Indices, count: int) -> Estimate:
    """Add up the amounts that share a label, of `count` labels."""
    return Estimate(*(sum_by(label, count, part) for part in amounts))
