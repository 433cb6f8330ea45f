"""The likeliest ways for a CCP to lose, which both samplers favour.

A client's surplus meets nothing, so a member's debt is the largest, over all choices of its
clients, of what they and the house account owe beyond margin. A *portfolio* is one such choice.
A deep layer takes a *joint default* of a few members. The search for both decides only how well a
sampler works: its weights are exact whatever is found.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastclear.engine.arrays import starts
from fastclear.engine.books import account_loadings
from fastclear.engine.inputs import Inputs
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices

# Each step adds one of the best newcomers to each of the best joint defaults so far.
_BEAM = 12
_NEWCOMERS = 32


class Portfolios(NamedTuple):
    member: Indices  # in order
    accounts: sparse.csr_array  # [portfolio, account]: 1 for each that it has
    margin: Floats  # less the cost of closing out


def likely_portfolios(
    plan: Plan, inputs: Inputs, ccp: CCPPlan, *, clients: int, seeds: int, steps: int
) -> Portfolios:
    """For each member who could leave something unpaid under the factor model, one or a few.

    Only its largest `clients` are tried, in so many `steps` from each of the first `seeds`.
    """
    sets, accounts = ccp.sets, ccp.accounts
    margin = sets.margin - accounts.liquidation
    size = sets.deviation + accounts.liquidation
    counted = np.flatnonzero(accounts.is_client & ~accounts.ported & (size > 0))
    counted = counted[np.lexsort((-size[counted], accounts.member[counted]))]
    first = starts(np.bincount(accounts.member[counted], minlength=accounts.members))
    found = []
    has_clients = np.diff(first) > 0
    for member in np.flatnonzero(plan.can_cost & (has_clients | (size[: accounts.members] != 0))):
        if not has_clients[member]:
            found.append(np.array([member]))
            continue
        held = np.append(member, counted[first[member] : first[member + 1]][:clients])
        loads = account_loadings(plan, inputs, ccp, held)
        covariance = loads @ loads.T
        np.fill_diagonal(covariance, sets.deviation[held] ** 2)
        levels = ccp.contribution[member] + np.array([0, ccp.fund])
        choices = _choices(covariance, margin[held], levels, seeds, steps)
        found += [held[chosen] for chosen in choices if size[held[chosen]].any()]
    rows = selection(found, sets.count)
    return Portfolios(np.array([held[0] for held in found], np.int64), rows, rows @ margin)


def selection(rows: Sequence[Indices], width: int) -> sparse.csr_array:
    """A matrix with ones in these columns of each row."""
    columns = np.concatenate([np.zeros(0, np.int64), *rows])
    entries = np.ones(len(columns)), columns, np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(entries, (len(rows), width))


def _choices(
    covariance: Floats, margin: Floats, levels: Floats, seeds: int, steps: int
) -> list[Flags]:
    """Sets of accounts, each with account 0, whose debts likeliest pass margins by each level.

    Each step goes to the likeliest draws at which the set does, and takes the clients that are
    then beyond their margins. A search keeps the client from which it started.
    """
    kept = np.tile(np.eye(len(margin), dtype=np.bool_)[: 1 + seeds], (len(levels), 1))
    kept[:, 0] = True
    level = np.repeat(levels, len(kept) // len(levels))
    chosen = kept
    for _ in range(steps):
        together = chosen @ covariance
        variance = (together * chosen).sum(axis=1)
        needed = np.maximum(chosen @ margin + level, 0)
        chosen = kept | (together * needed[:, None] > margin * variance[:, None])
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
    member: Indices, depths: Sequence[tuple[float, float]], score: Score, largest: int, kept: int
) -> list[list[Joints]]:
    """For the layer at each depth, and by size: single debtors, and about `kept` of several.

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
    return [_best(sizes, kept) for sizes in tried]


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


def _best(sizes: list[Joints], kept: int) -> list[Joints]:
    """Each size keeps its best two, unless they are far behind."""
    top = max(each.log_loss.max() for each in sizes)
    several = np.sort(np.concatenate([[], *(each.log_loss for each in sizes[1:])]))[-kept:]
    best = []
    for each in sizes:
        order = each.ranked()
        if each is not sizes[0]:
            order = order[: np.clip((each.log_loss >= several[0]).sum(), 2, kept)]
        chosen = each.only(order[each.log_loss[order] > top - 12])
        best.append(chosen._replace(log_loss=chosen.log_loss - top))
    return best
