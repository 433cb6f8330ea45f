"""Each position as a linear form in the kernels' inputs: shared factors, and its pair's normals."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastclear.kernels.market.laying_out import group_positions
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, NettingSets, Risk
from fastclear.plan.ties import SINGLE_TIE


@dataclass(frozen=True, eq=False)
class Inputs:
    """Positions are valued from the first member's side.

    Classes that every arrangement routes alike form a *class group*, and a pair draws one normal
    for each of its groups. One position of the group carries that normal for all of them.
    """

    loadings: Floats  # [factor, independent normal]: M, then each class with a common share
    traded: Indices  # the factors that positions load on; under history, the classes
    drawn: int  # how many of the normals those need
    class_moves: Floats  # [class, normal]: the part of its move that all positions share
    size: Floats  # [position]
    factor: Indices  # [class]: the one of `traded` that its positions load on,
    on_factor: Floats  # and by what multiple of their sizes
    carriers: Indices  # [a pair's class group]: the position that carries it
    on_pair: sparse.csr_array  # [a pair's class group, one of the pair's normals]
    pair_draws: Indices


def is_booked(plan: Plan, ccp: CCPPlan) -> bool:
    """Whether a CCP's accounts are valued apart from the rows of pairs."""
    return ccp.has_book or plan.values.is_discrete


def has_risk(plan: Plan, sets: NettingSets) -> Flags:
    return plan.values.sizes(sets) > 0


def margin_past_ties(plan: Plan, sets: NettingSets, side: int) -> Floats:
    """What the holder (0) or the other side (1) posts, for a kernel in single precision.

    Under a history it is raised by that precision's rounding, so that a tie is no breach.
    """
    margin = sets.counter_margin if side else sets.margin
    return plan.values.past_ties(sets, margin, SINGLE_TIE)


def member_sizes(plan: Plan) -> list[Floats]:
    """The order of size of each member's losses and exposures, for each arrangement."""
    sizes = []
    for a in plan.arrangements:
        by_set = plan.values.sizes(a.bilateral)
        size = a.per_member(by_set, by_set, len(plan.members))
        for ccp in a.ccps:
            own = ccp.accounts.by_member(plan.values.sizes(ccp.sets) + ccp.accounts.liquidation)
            # A member with no positions may still have a contribution to lose.
            size += np.minimum(own.sum(), 1000 * np.where(own > 0, own, ccp.contribution))
        sizes.append(size)
    return sizes


@kept
def plan_inputs(plan: Plan) -> Inputs:
    if plan.history is not None:
        return _history_inputs(plan.risk)
    has_books = any(ccp.has_book for ccp in plan.ccps)
    return _factor_inputs(plan.risk, has_books, _class_groups(plan))


def _in_pairs(risk: Risk) -> Flags:
    """Whether any pair trades each class."""
    return np.bincount(risk.positions.asset_class, minlength=len(risk.volatility)) > 0


def _factor_inputs(risk: Risk, has_books: bool, class_group: Indices) -> Inputs:
    held = risk.positions.asset_class
    # Factor 0 is M. A class with a common share gets a factor of its own, which includes M.
    shared = np.flatnonzero(risk.common_loading)
    # Classes that only books hold are drawn later, and only on paths that need them.
    early = _in_pairs(risk)[shared] if has_books else np.ones(len(shared), np.bool_)
    root, drawn = _staged_root(risk.class_correlation[np.ix_(shared, shared)], early)
    loadings = np.zeros((1 + len(shared), 2 + root.shape[1]))
    loadings[0, 0] = 1
    loadings[1:, 0] = risk.market_correlation[shared]
    loadings[1:, 2:] = risk.common_loading[shared, None] * root
    factor = np.zeros(len(risk.common_loading), np.int64)
    factor[shared] = 1 + np.arange(len(shared))
    on_factor = np.where(factor, 1, risk.market_correlation)
    traded = np.flatnonzero([1, *early])
    class_moves = (risk.volatility * on_factor)[:, None] * loadings[factor]

    carriers, variance = np.empty(len(held), np.int64), np.empty(len(held))
    pair_draws = np.empty(len(risk.pair_start) - 1, np.int64)
    groups = group_positions(
        (risk.pair_start, held, risk.size),
        (class_group, risk.pair_loading),
        class_group.max(initial=0) + 1,
        (carriers, variance, pair_draws),
    )
    carriers = carriers[:groups].copy()
    return Inputs(
        loadings=loadings,
        traded=traded,
        drawn=2 + drawn,
        class_moves=class_moves,
        size=risk.size,
        factor=np.searchsorted(traded, factor),
        on_factor=on_factor,
        carriers=carriers,
        on_pair=_pair_terms(risk, class_group, carriers, variance[:groups], pair_draws),
        pair_draws=pair_draws,
    )


def _history_inputs(risk: Risk) -> Inputs:
    """The factors are the day's moves, and no pair draws anything."""
    in_pairs = _in_pairs(risk)
    traded = np.flatnonzero(in_pairs) if in_pairs.any() else np.zeros(1, np.int64)
    return Inputs(
        loadings=np.zeros((max(len(in_pairs), 1), 2)),
        traded=traded,
        drawn=2,
        class_moves=np.zeros((0, 2)),
        size=risk.notional,
        factor=np.searchsorted(traded, np.arange(len(in_pairs))),
        on_factor=np.ones(len(in_pairs)),
        carriers=np.zeros(0, np.int64),
        on_pair=sparse.csr_array((0, 1)),
        pair_draws=np.zeros(len(risk.pair_start) - 1, np.int64),
    )


def _staged_root(correlation: Floats, early: Flags) -> tuple[Floats, int]:
    """A root in which the `early` rows need only the first few columns, and their even number."""
    first = _root(correlation[np.ix_(early, early)])
    late = ~early
    drawn = len(first) + len(first) % 2
    root = np.zeros((len(early), drawn + late.sum()))
    root[early, : len(first)] = first
    if late.any():
        known = correlation[np.ix_(late, early)] @ np.linalg.pinv(first, 1e-8)
        root[late, : len(first)] = known
        root[late, drawn:] = _root(correlation[np.ix_(late, late)] - known @ known.T)
    return root, drawn


def _root(correlation: Floats) -> Floats:
    """The symmetric square root: it exists for singular matrices, and has no arbitrary signs."""
    if not len(correlation):
        return correlation
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.where(values > 1e-13, values, 0)) @ vectors.T


def _class_groups(plan: Plan) -> Indices:
    names = plan.scenario.market.class_names
    if not all(a.spec.cross_class_netting for a in plan.arrangements):
        return np.arange(len(names))
    ccps = [ccp.spec for ccp in plan.ccps]
    routes = [tuple(ccp.classes.get(name, 0.0) for ccp in ccps) for name in names]
    return np.array([routes.index(shares) for shares in routes])


def _pair_terms(
    risk: Risk, class_group: Indices, carriers: Indices, variance: Floats, pair_draws: Indices
) -> sparse.csr_array:
    """A triangular root of each pair's covariance of groups. `variance` takes no correlation."""
    classes, groups = len(risk.pair_loading), len(variance)
    first_group = np.cumsum(pair_draws) - pair_draws
    shape = (groups, pair_draws.max(initial=1))
    if np.count_nonzero(risk.pair_correlation) == classes or not groups:
        rank = np.arange(groups) - np.repeat(first_group, pair_draws)
        return sparse.csr_array((np.sqrt(variance), rank, np.arange(groups + 1)), shape)
    held = risk.positions.asset_class
    size = risk.size * risk.pair_loading[held]
    key = risk.pair * classes + class_group[held]
    noisy = np.flatnonzero(size)
    places = np.searchsorted(key[carriers], key[noisy]), held[noisy]
    by_class = sparse.csr_array((size[noisy], places), shape=(groups, classes))
    root = _root(risk.pair_correlation)
    parts = []
    for count in np.unique(pair_draws[pair_draws > 0]):
        starts = first_group[pair_draws == count]
        row, normal = np.tril_indices(count)
        for block in np.array_split(starts, 1 + len(starts) * count * classes // 2**21):
            rows = (block[:, None] + np.arange(count)).ravel()
            loads = (by_class[rows] @ root).reshape(len(block), count, classes)
            # QR, unlike Cholesky, is stable when groups are perfectly correlated.
            upper = np.asarray(np.linalg.qr(loads.transpose(0, 2, 1), mode="r"))
            upper *= np.where(upper.diagonal(0, 1, 2) < 0, -1, 1)[:, :, None]
            entries = block[:, None] + row, np.tile(normal, len(block)), upper[:, normal, row]
            parts.append([part.ravel() for part in entries])
    group, normal, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.csr_array((weight, (group, normal)), shape)
