"""Which CCPs are sampled together, and what their accounts owe, as the kernels read it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from fastclear.engine.by_member import padded
from fastclear.engine.inputs import Inputs
from fastclear.kernels.aimed.records import CLIENT, HOUSE, LINK, PORTED, Matrix, Pool
from fastclear.plan.plan import CCPPlan, LinkPlan, Plan
from fastclear.plan.sets import Floats, NettingSets
from fastclear.plan.unpaid import unpaid_by_day
from fastclear.quadrature.factors import Factors
from fastclear.runtime.records import Array


class Slots(NamedTuple):
    """The CCPs and links of one pool, under their numbers across all arrangements."""

    ccps: dict[int, CCPPlan]
    links: dict[int, LinkPlan]

    @property
    def sets(self) -> list[NettingSets]:
        return [ccp.sets for ccp in self.ccps.values()] + [x.sets for x in self.links.values()]


def find_pools(plan: Plan) -> list[Slots]:
    """Linked CCPs need the same paths. So does one CCP under two rules, to show the change."""
    ccps = plan.ccps
    links, first = [], 0
    for arrangement in plan.arrangements:
        links += [(first + link.near, first + link.far, link) for link in arrangement.links]
        first += len(arrangement.ccps)
    joined, seen = [(near, far) for near, far, _ in links], dict[Any, int]()
    for number, ccp in enumerate(ccps):
        holdings = (ccp.sets.deviation / ccp.sets.scale).astype(np.float32).tobytes()
        joined += [(number, seen.setdefault(key, number)) for key in (ccp.spec.name, holdings)]
    pool = np.arange(len(ccps))
    for one, other in joined:
        pool[pool == max(pool[one], pool[other])] = min(pool[one], pool[other])
    return [
        Slots(
            {number: ccp for number, ccp in enumerate(ccps) if pool[number] == label},
            {n: link for n, (near, _, link) in enumerate(links, len(ccps)) if pool[near] == label},
        )
        for label in np.unique(pool)
    ]


def account_loadings(plan: Plan, inputs: Inputs, slots: Slots) -> sparse.csr_array:
    """[account, normal]: what each owes on independent normals, the market factor aside."""
    risk, on_classes = plan.risk, inputs.class_moves[:, 2:]
    on_pair, before = inputs.on_pair.tocoo(), np.cumsum(inputs.pair_draws) - inputs.pair_draws
    position = inputs.carriers[on_pair.row]
    places = position, before[risk.pair[position]] + on_pair.col
    by_position = sparse.csr_array(
        (on_pair.data, places), (len(risk.pair), inputs.pair_draws.sum())
    )
    shared = []
    for sets in slots.sets:
        entries = sets.weight, (sets.owner, sets.position)
        positions = sparse.csr_array(entries, (sets.count, len(risk.pair)))
        common = sparse.csr_array(sets.notional @ on_classes)
        shared.append(sparse.hstack([common, positions @ by_position], format="csr"))
    own = np.concatenate([sets.own_deviation for sets in slots.sets])
    draw = np.concatenate([ccp.accounts.draw for ccp in slots.ccps.values()])
    rows = np.flatnonzero(own)
    draws, column = np.unique(draw[rows], return_inverse=True)
    alone = sparse.csr_array((own[rows], (rows, column)), (len(own), len(draws)))
    # A perfect hedge leaves rounding dust, which the plan has ruled out as risk.
    owes = sparse.diags_array(-1.0 * np.concatenate([sets.residual > 0 for sets in slots.sets]))
    fewest = _on_fewest_normals(sparse.csr_array(owes @ sparse.vstack(shared, format="csr")))
    return sparse.hstack([fewest, owes @ alone], format="csr")


def _on_fewest_normals(loadings: sparse.csr_array) -> sparse.csr_array:
    """The same joint distribution: 25 accounts need 25 normals, where their pairs have hundreds."""
    loadings.eliminate_zeros()
    loadings = loadings[:, np.unique(loadings.indices)]
    live = np.flatnonzero(np.diff(loadings.indptr))
    # A draw costs about as much as ten loadings.
    if len(live) * (len(live) / 2 + 10) >= loadings.nnz + 10 * loadings.shape[1]:
        return loadings
    covariance = (loadings[live] @ loadings[live].T).toarray()
    size = np.sqrt(covariance.diagonal())
    root, pivots, rank, _ = lapack.dpstrf(covariance / size / size[:, None], tol=1e-12, lower=True)
    fewer = np.zeros((loadings.shape[0], rank))
    fewer[live[pivots - 1]] = np.tril(root)[:, :rank] * size[pivots - 1, None]
    return sparse.csr_array(fewer)


def as_matrix(rows: sparse.csr_array) -> Matrix:
    rows.sort_indices()
    start, normal = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
    return Matrix(start, normal, rows.data.astype(np.float32))


def build_pool(
    plan: Plan, slots: Slots, loadings: sparse.csr_array, seed: int, stream: int
) -> Pool:
    """`loadings` are those of `account_loadings`, and empty under a history."""
    members, ccps, factors = len(plan.members), list(slots.ccps.values()), Factors(plan)
    holder = [slot * members + ccp.accounts.member for slot, ccp in enumerate(ccps)]
    holder.append(members * np.arange(len(ccps), len(slots.sets)))
    kind = [
        np.select([c.accounts.ported, c.accounts.is_client], [PORTED, CLIENT], HOUSE) for c in ccps
    ]
    kind.append(np.full(len(slots.links), LINK))
    held = [ccp.sets.margin - ccp.accounts.liquidation for ccp in ccps]
    held.append(np.zeros(len(slots.links)))
    unpaid, gains = _by_day(plan, slots)
    arrangement = [a for a, each in enumerate(plan.arrangements) for _ in each.ccps]
    layers = [layer for ccp in plan.ccps for layer in ccp.layers]
    scaled = factors.value_dof if plan.history is None else None
    return Pool(
        seed=seed - (seed >> 63 << 64),
        stream=stream,
        dof=factors.dof or 0.0,
        value_scale=np.sqrt(1 - 2 / scaled) if scaled else 0.0,
        group=plan.group.astype(np.int32),
        groups=_default_rules(plan, factors),
        normals=loadings.shape[1],
        accounts=as_matrix(loadings),
        on_market=-np.concatenate([sets.market_loading for sets in slots.sets], dtype=np.float32),
        held=np.concatenate(held, dtype=np.float32),
        holder=np.concatenate(holder, dtype=np.int32),
        kind=np.concatenate(kind, dtype=np.int32),
        unpaid=unpaid,
        gains=gains,
        slot=np.array([*slots.ccps, *slots.links], np.int32),
        contribution=np.array([ccp.contribution for ccp in ccps], np.float32),
        risk=padded([ccp.risk for ccp in ccps], members, np.float64),
        loss_given_default=plan.loss_given_default.astype(np.float32),
        arrangements=np.unique([arrangement[number] for number in slots.ccps]).astype(np.int32),
        prefunded=np.array([layer.prefunded for layer in layers], np.bool_),
    )


def _default_rules(plan: Plan, factors: Factors) -> Floats:
    """Where the day is independent of defaults, the market factor is no part of the state."""
    in_state = plan.history is None or plan.history.follows_market or factors.pinned is not None
    free = np.array([factors.on_market * (not in_state), factors.on_cluster, factors.on_own])
    spread = np.linalg.norm(free, axis=0)
    free[2, spread == 0] = 1
    steepness = 1 / np.maximum(spread, 1e-12)
    rules = [factors.sign, factors.log_threshold.clip(-1e38, 1e38), factors.on_market * in_state]
    return np.column_stack([*rules, steepness, *free / np.linalg.norm(free, axis=0)]).astype(
        np.float32
    )


def _by_day(plan: Plan, slots: Slots) -> tuple[Floats, Array]:
    """What each holder would leave unpaid, and its gains, as [day, holder]. A link is one."""
    members, days = len(plan.members), 0 if plan.history is None else len(plan.history.days)
    shape = days, len(slots.sets) * members
    unpaid, gains = np.zeros(shape), np.zeros(shape, np.float32)
    if plan.history is not None:
        for slot, ccp in enumerate(slots.ccps.values()):
            holders = slice(slot * members, (slot + 1) * members)
            for some, changes, left in unpaid_by_day(plan, ccp):
                unpaid[some, holders] = left.T
                gains[some, holders] = ccp.accounts.gains(-changes).T
        for slot, link in enumerate(slots.links.values(), len(slots.ccps)):
            gains[:, slot * members] = plan.history.changes(link.sets)[0]
    return unpaid, gains
