"""The likeliest ways for a CCP to lose, which both samplers favour.

A client's surplus meets nothing, so a member's debt is the largest, over all choices of its
clients, of what they and the house account owe beyond margin. A *portfolio* is one such choice.
A deep layer takes a *joint default* of a few members. The search for both decides only how well a
sampler works: its weights are exact whatever is found.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastclear.engine.books import account_loadings
from fastclear.engine.inputs import plan_inputs
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan, LinkPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices

# Each step adds one of the best newcomers to each of the best joint defaults so far.
_BEAM = 12
_NEWCOMERS = 32


@kept
def pair_loadings(plan: Plan, venue: CCPPlan | LinkPlan) -> sparse.csr_array:
    """[set, normal]: what a CCP's accounts, or a link, owe on the normals of the pairs."""
    sets = venue.sets
    # A perfect hedge leaves rounding dust, which the plan has ruled out as risk.
    owed = np.where(sets.residual > 0, -1.0, 0.0).repeat(np.diff(sets.start)) * sets.weight
    positions = sparse.csr_array(
        (owed, sets.position, sets.start), (sets.count, len(plan.risk.pair))
    )
    return positions @ _on_pairs(plan)


@kept
def _on_pairs(plan: Plan) -> sparse.csr_array:
    """[position, normal]: loadings on the normals that pairs draw for themselves."""
    inputs = plan_inputs(plan)
    pair = plan.risk.pair
    on_pair = inputs.on_pair.tocoo()
    before = np.cumsum(inputs.pair_draws) - inputs.pair_draws
    position = inputs.carriers[on_pair.row]
    places = position, before[pair[position]] + on_pair.col
    return sparse.csr_array((on_pair.data, places), (len(pair), inputs.pair_draws.sum()))


class Portfolios(NamedTuple):
    member: Indices  # in order
    accounts: list[list[int]]
    margin: Floats  # less the cost of closing out


def likely_portfolios(
    plan: Plan, ccp: CCPPlan, *, clients: int, seeds: int, steps: int
) -> Portfolios:
    """For each member who could leave something unpaid under the factor model, one or a few.

    Only its largest `clients` are tried, in so many `steps` from each of the first `seeds`.
    """
    sets, accounts = ccp.sets, ccp.accounts
    margin = sets.margin - accounts.liquidation
    size = sets.deviation + accounts.liquidation
    counted = np.flatnonzero(accounts.is_client & ~accounts.ported & (size > 0))
    counted = counted[np.argsort(-size[counted], kind="stable")]
    holder = accounts.member[counted]
    has_clients = np.bincount(holder, minlength=accounts.members) > 0
    alone = plan.can_cost & ~has_clients & (size[: accounts.members] != 0)
    found = np.flatnonzero(alone)[:, None].tolist()
    for member in np.flatnonzero(plan.can_cost & has_clients):
        held = np.append(member, counted[holder == member][:clients])
        loads = account_loadings(plan, plan_inputs(plan), ccp, held)
        covariance = loads @ loads.T
        np.fill_diagonal(covariance, sets.deviation[held] ** 2)
        levels = ccp.contribution[member] + np.array([0, ccp.fund])
        choices = _choices(covariance, margin[held], levels, seeds, steps)
        found += [held[chosen].tolist() for chosen in choices if size[held[chosen]].any()]
    found.sort(key=lambda held: held[0])
    house = np.array([held[0] for held in found], np.int64)
    return Portfolios(house, found, selection(found, sets.count) @ margin)


def selection(rows: Sequence[Sequence[int]], width: int) -> sparse.csr_array:
    """A matrix with ones in these columns of each row."""
    columns = np.fromiter(chain.from_iterable(rows), np.int64)
    entries = np.ones(len(columns)), columns, np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(entries, (len(rows), width))


def _choices(
    covariance: Floats, margin: Floats, levels: Floats, seeds: int, steps: int
) -> list[Flags]:
    """Sets of accounts, each with account 0, whose debts likeliest pass margins by each level.

    Each step goes to the likeliest draws at which the set does, and takes the clients that are
    then beyond their margins. A search keeps the client from which it started.
    """
    own = np.tile(np.eye(len(margin), dtype=np.bool_)[: 1 + seeds], (len(levels), 1))
    own[:, 0] = True
    level = np.repeat(levels, len(own) // len(levels))
    chosen = own
    for _ in range(steps):
        together = chosen @ covariance
        variance = (together * chosen).sum(axis=1)
        needed = np.maximum(chosen @ margin + level, 0)
        chosen = own | (together * needed[:, None] > margin * variance[:, None])
    return list({row.tobytes(): row for row in chosen}.values())


class Joints(NamedTuple):
    """Joint defaults of one size. A *debtor* is one way for a member to leave something unpaid."""

    who: Indices  # [joint default, position]: debtors
    log_loss: Floats  # roughly, of what each is expected to pass to a layer
    details: list[Floats]  # whatever else their score worked out

    def only(self, rows: Indices | Flags) -> "Joints":
        return Joints(self.who[rows], self.log_loss[rows], [x[rows] for x in self.details])

    def ranked(self) -> Indices:
        return np.argsort(-self.log_loss, kind="stable")


# Takes joint defaults of one size, and for each a layer that begins after an amount and a multiple
# of the survivors' contributions.
Score = Callable[[Indices, Floats, Floats], Joints]


def likely_joints(
    member: Indices, depths: Sequence[tuple[float, float]], score: Score, largest: int, most: int
) -> list[list[Joints]]:
    """For the layer at each depth, and by size: single debtors, and about `most` of several.

    `member` is each debtor's. The best that is found has a `log_loss` of 0.
    """
    tried: list[list[Joints]] = [[] for _ in depths]
    who = dict.fromkeys(range(len(depths)), np.arange(len(member))[:, None])
    while who:
        layer = np.repeat(list(who), [len(each) for each in who.values()])
        scored = score(np.concatenate(list(who.values())), *np.array(depths)[layer].T)
        for n in who:
            tried[n].append(scored.only(layer == n))
        # One defaulter is enough for the first layer, and others join of their own accord.
        growing = [n for n in who if any(depths[n]) and len(tried[n]) < largest]
        who = {n: grown for n in growing if len(grown := _grown(member, tried[n]))}
    return [_best(sizes, most) for sizes in tried]


def _grown(member: Indices, sizes: list[Joints]) -> Indices:
    """Each of the best with each newcomer, until larger ones no longer help."""
    last = sizes[-1]
    if last.log_loss.max() < max(each.log_loss.max() for each in sizes) - 5:
        return last.who[:0]
    newcomers = sizes[0].ranked()[:_NEWCOMERS]
    best = last.who[last.ranked()[:_BEAM]]
    old, new = np.nonzero((member[best][..., None] != member[newcomers]).all(axis=1))
    grown = np.sort(np.column_stack([best[old], newcomers[new]]), axis=1)
    grown = grown[np.lexsort(grown.T[::-1])]
    return grown[np.diff(grown, axis=0, prepend=-1).any(axis=1)]


def _best(sizes: list[Joints], most: int) -> list[Joints]:
    """Each size keeps its best two, unless they are far behind."""
    top = max(each.log_loss.max() for each in sizes)
    several = np.sort(np.concatenate([[], *(each.log_loss for each in sizes[1:])]))[-most:]
    best = []
    for each in sizes:
        order = each.ranked()
        if each is not sizes[0]:
            order = order[: np.clip((each.log_loss >= several[0]).sum(), 2, most)]
        chosen = each.only(order[each.log_loss[order] > top - 12])
        best.append(chosen._replace(log_loss=chosen.log_loss - top))
    return best
