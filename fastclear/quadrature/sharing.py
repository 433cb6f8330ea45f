"""What depends on several defaults: shares of a CCP's loss, survivors' losses, the default count.

Each is a `Task`: a function of the groups' chances of default, given the shared draws.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastclear.estimate import Estimate
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.debts import Debts
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.kernels import count_defaults, share_losses, sum_claims
from fastclear.quadrature.states import Nodes, Task, means
from fastclear.runtime.simd import LANES

# The sum of exponentials for 1 / x: its step in log time, and its worst relative error.
_FINE_RULE, _COARSE_RULE = (0.42, 5e-9), (0.8, 2e-4)
# The most work for one integral, in about nanoseconds.
_SIDE_BUDGET = 6e8
_SHARE_BUDGET = 4e9
_MOST_BUDGET = 1e10
# Survivors' losses have a term for each claim at each node, so they get a coarser lattice.
_FOR_CLAIMS = 1e-5


def _by_group(nodes: Nodes, debts: Debts, groups: Indices) -> Floats:
    """[one of `groups`, node]: the expected loss on its debts, should it default."""
    row = np.searchsorted(groups, debts.group)
    summed = np.zeros((len(groups), len(nodes.losses)))
    losses = nodes.losses.T[: len(row)]
    if (np.diff(row) > 0).all():
        summed[row] = losses
    else:
        np.add.at(summed, row, losses)
    return summed.take(nodes.run, axis=1)


def shares_task(debts: Debts, group: Indices, stake: Floats, tolerance: float | None) -> Task:
    """Each member's expected share of `debts`, which survivors bear in proportion to `stake`."""
    by_group = np.bincount(group, stake)
    groups = np.union1d(np.flatnonzero(by_group), debts.group)
    part = by_group[groups] / stake.sum()
    size = len(groups)
    step, rule_error = _COARSE_RULE if (tolerance or 0) > 2 * _COARSE_RULE[1] else _FINE_RULE
    times, weights = reciprocal_rule(part[part > 0].min(), step)
    decay = np.exp(-np.minimum(times[:, None] * part, 100))
    weight = weights[:, None] * part * np.where(decay > 1e-40, decay, 0.0)

    def given(nodes: Nodes) -> Floats:
        loss = _by_group(nodes, debts, groups)
        out = np.empty((size + 1, len(nodes.run)))
        share_losses(nodes.default, nodes.survive, loss, decay, weight, out)
        # The CCP's whole loss leads the pilot to shares that lie in thin slices of it.
        out[size] = np.einsum("gn,gn->n", nodes.default, loss)
        return out

    def by_member(mean: Estimate) -> Estimate:
        mean = Estimate(mean.value, _blurred(mean) + rule_error * mean.value)
        row = np.minimum(np.searchsorted(groups, group), size - 1)
        return mean.at(row) * (stake / np.where(stake > 0, by_group[group], 1.0))

    work = 0.8 * decay.size
    return Task(groups, debts, given, size + 1, work=work, budget=_SHARE_BUDGET, finish=by_member)


def uncovered_task(debts: Debts, group: Indices, stake: Floats) -> Task:
    """The expected loss on paths where nobody with a stake survives."""
    groups = np.union1d(group[stake > 0], debts.group)
    shares = np.isin(groups, group[stake > 0])

    def given(nodes: Nodes) -> Floats:
        loss = _by_group(nodes, debts, groups)
        lost = loss[shares].sum(axis=0) + (loss[~shares] * nodes.default[~shares]).sum(axis=0)
        return (nodes.default[shares].prod(axis=0) * lost)[None]

    work = 10 * len(groups)
    return Task(groups, debts, given, 1, work=work, budget=_SIDE_BUDGET, finish=Estimate.total)


def survivors_task(debts: Debts, group: Indices, creditor: Indices) -> Task:
    """Each member's expected loss on its claims, counting only the paths that it survives."""
    groups = np.arange(group.max() + 1)
    size = len(group)
    # A claim on a member of one's own group is never lost by a survivor.
    claims = np.flatnonzero(group[creditor] != debts.group)
    claims = claims[np.argsort(creditor[claims], kind="stable")]
    starts = np.searchsorted(creditor[claims], np.arange(size + 1))
    debtor = debts.group[claims]

    def given(nodes: Nodes) -> Floats:
        count = len(nodes.run)
        default = np.zeros((len(groups), count + LANES))
        out = np.empty((size, count + LANES))
        default[:, :count] = nodes.default
        runs = np.searchsorted(nodes.run, np.arange(len(nodes.losses) + 1))
        sum_claims(default, nodes.losses, runs, claims, debtor, starts, out)
        return out[:, :count] * nodes.survive[group]

    return Task(groups, debts, given, size, len(claims), _SIDE_BUDGET, tolerance=_FOR_CLAIMS)


def reciprocal_rule(least: float, step: float = _FINE_RULE[0]) -> tuple[Floats, Floats]:
    """Times and weights with `sum(weights * exp(-times * x)) = 1 / x`, for `least <= x <= 1`."""
    u = np.arange(-3.0, np.log(25 / least) + 1.5, step)
    times = np.exp(u - np.exp(-u)) / 2
    return times, step * times * (1 + np.exp(-u))


def default_counts(factors: Factors, members: Indices) -> Estimate:
    """The chance that at least 1, 2, ... members default, given how many each group has."""
    size = int(members.sum())

    def given(nodes: Nodes) -> Floats:
        out = np.empty((size, len(nodes.run)))
        count_defaults(nodes.default, nodes.survive, members, out)
        return out

    # Each count is a narrow ridge if members are many, and a step if correlations are perfect.
    work = 0.08 * size * len(members)
    stepped = (factors.on_own < 0.2).any()
    budget = np.clip(2e5 * work, _SHARE_BUDGET if stepped else _SIDE_BUDGET, _MOST_BUDGET)
    task = Task(np.arange(len(members)), None, given, size, work, budget)
    [mean] = means(factors.rotated(), [task])
    # One count's error can vanish by accident, but not those of all its neighbours.
    reach = min(size // 8, 3)
    nearby = sliding_window_view(np.pad(mean.relative_error(), reach), 2 * reach + 1)
    value = np.minimum.accumulate(np.minimum(mean.value, 1))
    return Estimate(value, np.maximum(mean.error, np.minimum(nearby.max(axis=1), 1) * value))


def _blurred(mean: Estimate) -> Floats:
    """Errors no smaller than the typical one, since a single estimate can vanish by accident."""
    relative = mean.relative_error()[mean.value > 0]
    return np.maximum(mean.error, np.median(relative) * mean.value) if len(relative) else mean.error
