"""Which CCPs are sampled together, and what their accounts owe, as the kernels read it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fastclear.engine.arrays import padded
from fastclear.engine.inputs import plan_inputs
from fastclear.engine.job import signed_seed
from fastclear.kernels.aimed.records import BAND, CLIENT, HOUSE, LINK, PORTED, Matrix, Pool
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan, LinkPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, NettingSets
from fastclear.plan.unpaid import gains_by_day, unpaid_by_day
from fastclear.quadrature.factors import Factors
from fastclear.runtime.records import Array
from fastclear.sampling.search import pair_loadings


class Venues(NamedTuple):
    """The CCPs and links of one pool, under their numbers across all arrangements.

    `twins` has more CCPs, each with the number of the one in `ccps` whose debts it shares.
    """

    ccps: dict[int, CCPPlan]
    links: dict[int, LinkPlan]
    twins: dict[int, int]

    @property
    def sets(self) -> list[NettingSets]:
        return [ccp.sets for ccp in self.ccps.values()] + [x.sets for x in self.links.values()]

    def loadings(self, plan: Plan) -> sparse.csr_array:
        return _loadings(plan, *self.ccps.values(), *self.links.values())


def are_twins(one: CCPPlan, other: CCPPlan) -> bool:
    """Whether they differ in their layers alone, as in a plan made `like` another for a sweep."""
    return (
        one.sets is other.sets
        and np.array_equal(one.contribution, other.contribution)
        and np.array_equal(one.stake, other.stake)
    )


def find_pools(plan: Plan) -> list[Venues]:
    """Linked CCPs need the same paths. So does one CCP under two rules, to show the change."""
    ccps = plan.ccps
    links = []
    first = 0
    for arrangement in plan.arrangements:
        links += [(first + link.near, first + link.far, link) for link in arrangement.links]
        first += len(arrangement.ccps)
    joined = [(near, far) for near, far, _ in links]
    seen = dict[Any, int]()
    for number, ccp in enumerate(ccps):
        risks = (ccp.sets.deviation / ccp.sets.scale).astype(np.float32).tobytes()
        joined += [(number, seen.setdefault(key, number)) for key in (ccp.spec.name, risks)]
    pool = np.arange(len(ccps))
    for one, other in joined:
        pool[pool == max(pool[one], pool[other])] = min(pool[one], pool[other])
    pools = {label: Venues({}, {}, {}) for label in np.unique(pool)}
    for number, ccp in enumerate(ccps):
        venues = pools[pool[number]]
        if twins := [n for n, other in venues.ccps.items() if are_twins(ccp, other)]:
            venues.twins[number] = twins[0]
        else:
            venues.ccps[number] = ccp
    for number, (near, _, link) in enumerate(links, len(ccps)):
        pools[pool[near]].links[number] = link
    return list(pools.values())


@kept
def _loadings(plan: Plan, *venues: CCPPlan | LinkPlan) -> sparse.csr_array:
    """[account, normal]: what each owes on independent normals, the market factor aside.

    Under a history there are none.
    """
    if plan.values.is_discrete:
        return sparse.csr_array((0, 0))
    every = [venue.sets for venue in venues]
    owes = np.where(np.concatenate([sets.residual > 0 for sets in every]), -1.0, 0.0)
    on_classes = plan_inputs(plan).class_moves[:, 2:]
    common = owes[:, None] * np.vstack([sets.notional @ on_classes for sets in every])
    parts = [pair_loadings(plan, venue) for venue in venues]
    on_pairs = sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0]
    shared = _on_fewest_normals(common[:, common.any(axis=0)], on_pairs)
    own = np.concatenate([sets.own_deviation for sets in every])
    if not len(rows := np.flatnonzero(own)):
        return shared
    draw = np.concatenate([x.accounts.draw for x in venues if isinstance(x, CCPPlan)])
    draws, column = np.unique(draw[rows], return_inverse=True)
    alone = sparse.csr_array(((owes * own)[rows], (rows, column)), (len(own), len(draws)))
    return sparse.hstack([shared, alone], format="csr")


def _on_fewest_normals(common: Floats, on_pairs: sparse.csr_array) -> sparse.csr_array:
    """The same joint distribution: 25 accounts need 25 normals, where their pairs have hundreds."""
    live = np.flatnonzero(common.any(axis=1) | (np.diff(on_pairs.indptr) > 0))
    drawn = np.flatnonzero(np.bincount(on_pairs.indices))
    loadings = np.count_nonzero(common) + on_pairs.nnz
    # A draw costs about as much as ten loadings.
    if len(live) * (len(live) / 2 + 10) >= loadings + 10 * (common.shape[1] + len(drawn)):
        return sparse.hstack([sparse.csr_array(common), on_pairs[:, drawn]], format="csr")
    if len(live) < len(common):
        on_pairs = on_pairs[live]
    covariance = common[live] @ common[live].T + (on_pairs @ on_pairs.T).toarray()
    size = np.sqrt(covariance.diagonal())
    correlation = covariance / size / size[:, None]
    # Or rounding, which differs between machines, would choose the first pivot.
    np.fill_diagonal(correlation, 1)
    root, pivots, rank, _ = lapack.dpstrf(correlation, tol=1e-12, lower=True)
    fewer = np.zeros((len(common), rank))
    fewer[live[pivots - 1]] = np.tril(root)[:, :rank] * size[pivots - 1, None]
    return sparse.csr_array(fewer)


def as_matrix(rows: sparse.csr_array) -> Matrix:
    """Rows of about one length share a band: those of a triangle then share nearly all entries."""
    count, width = rows.shape
    order = np.argsort(np.diff(rows.indptr), kind="stable")
    ordered = rows[order]
    ordered.resize(count + -count % BAND, width)
    bands = ordered.tobsr((BAND, 1))
    return Matrix(
        place=np.argsort(order).astype(np.int32),
        start=bands.indptr.astype(np.int32),
        normal=bands.indices.astype(np.int32),
        loading=bands.data.reshape(-1, BAND).astype(np.float32),
    )


def build_pool(plan: Plan, factors: Factors, venues: Venues, seed: int, stream: int) -> Pool:
    members = len(plan.members)
    ccps = list(venues.ccps.values())
    loadings = venues.loadings(plan)
    membership = [venue * members + ccp.accounts.member for venue, ccp in enumerate(ccps)]
    membership.append(members * np.arange(len(ccps), len(venues.sets)))
    kind = [
        np.select([c.accounts.ported, c.accounts.is_client], [PORTED, CLIENT], HOUSE) for c in ccps
    ]
    kind.append(np.full(len(venues.links), LINK))
    held = [ccp.sets.margin - ccp.accounts.liquidation for ccp in ccps]
    held.append(np.zeros(len(venues.links)))
    unpaid, gains = _by_day(plan, venues)
    layers = [layer for ccp in plan.ccps for layer in ccp.layers]
    scaled = factors.value_dof
    numbers = [*venues.ccps, *venues.twins, *venues.links]
    valued = [*venues.ccps, *venues.links]
    places = [valued.index(venues.twins.get(number, number)) for number in numbers]
    settled = [plan.ccps[number] for number in (*venues.ccps, *venues.twins)]
    return Pool(
        seed=signed_seed(seed),
        stream=stream,
        dof=factors.dof or 0.0,
        value_scale=np.sqrt(1 - 2 / scaled) if scaled else 0.0,
        group=plan.group.astype(np.int32),
        **_default_rules(plan, factors),
        normals=loadings.shape[1],
        accounts=as_matrix(loadings),
        on_market=-np.concatenate([sets.market_loading for sets in venues.sets], dtype=np.float32),
        held=np.concatenate(held, dtype=np.float32),
        membership=np.concatenate(membership, dtype=np.int32),
        kind=np.concatenate(kind, dtype=np.int32),
        unpaid=unpaid,
        gains=gains,
        venue=np.array(numbers, np.int32),
        first_membership=members * np.array(places, np.int32),
        contribution=np.array([ccp.contribution for ccp in settled], np.float32),
        risk=padded([ccp.risk for ccp in settled], members, np.float64),
        loss_given_default=plan.loss_given_default.astype(np.float32),
        arrangements=np.unique([ccp.arrangement for ccp in settled]).astype(np.int32),
        prefunded=np.array([layer.prefunded for layer in layers], np.bool_),
    )


def _default_rules(plan: Plan, factors: Factors) -> dict[str, Any]:
    """Where the day is independent of defaults, the market factor is no part of the state."""
    in_state = plan.values.follows_market or factors.pinned is not None
    on_state = np.where(in_state, factors.on_market, 0)
    one = np.unique(plan.group, return_index=True)[1]
    is_random = (factors.pd > 0) & (factors.pd < 1)
    on_own = np.where(is_random, plan.on_own[one], 1.0)
    on_sectors = np.where(is_random, plan.on_sectors[one].T, 0.0)
    free = np.array([factors.on_market - on_state, factors.on_cluster, on_own, *on_sectors])
    spread = np.linalg.norm(free, axis=0)
    free[2, spread == 0] = 1
    steepness = 1 / np.maximum(spread, 1e-12)
    rules = [factors.sign, factors.log_threshold.clip(-1e38, 1e38), on_state]
    free /= np.linalg.norm(free, axis=0)
    return {
        "groups": np.column_stack([*rules, steepness, *free[:3]]).astype(np.float32),
        "sectors": len(plan.sectors.names),
        "sector": np.ascontiguousarray(2 + len(one) + plan.sectors.number[one], np.int32),
        "on_sector": np.ascontiguousarray(free[3:].T, np.float32),
    }


def _by_day(plan: Plan, venues: Venues) -> tuple[Floats, Array]:
    """[day, membership]: what each would leave unpaid, and its gains. A link has only one."""
    members = len(plan.members)
    days = len(plan.values.days)
    shape = days, len(venues.sets) * members
    unpaid, gains = np.zeros(shape), np.zeros(shape, np.float32)
    if plan.history is not None:
        for venue, ccp in enumerate(venues.ccps.values()):
            memberships = slice(venue * members, (venue + 1) * members)
            unpaid[:, memberships] = unpaid_by_day(plan, ccp).T
            gains[:, memberships] = gains_by_day(plan, ccp).T
        for venue, link in enumerate(venues.links.values(), len(venues.ccps)):
            gains[:, venue * members] = plan.history.changes(link.sets)[0]
    return unpaid, gains
