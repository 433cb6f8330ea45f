"""CCPs' own accounts under the factor model, in vectors of 16, as `kernels.job.Books` describes."""

import numpy as np

from fastclear.engine.inputs import Inputs, has_risk, is_booked
from fastclear.engine.pair_rows import starts
from fastclear.kernels.job import Books
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES

# Terms come in fours, and are worked out for this many vectors at a time.
_TERMS, _VECTORS = 4, 64


def booked(plan: Plan) -> list[CCPPlan]:
    """The CCPs whose accounts are valued apart from the rows of pairs."""
    return [ccp for ccp in plan.ccps if is_booked(plan, ccp)]


def account_loadings(plan: Plan, inputs: Inputs, ccp: CCPPlan, rows: Indices) -> Floats:
    """[account, normal]: what the accounts owe on their net positions, for each shared normal."""
    assert ccp.sets.net is not None
    gains = ccp.sets.net[rows] @ inputs.class_moves
    return np.where(has_risk(plan, ccp.sets)[rows, None], -gains, 0)


def own_loadings(plan: Plan, ccp: CCPPlan) -> Floats:
    """What each account owes for its own normal."""
    return np.where(has_risk(plan, ccp.sets), ccp.sets.own_deviation, 0)


def build_books(plan: Plan, inputs: Inputs) -> Books:
    ccps = booked(plan)
    every = plan.ccps
    number = np.full(len(every) + sum(len(a.links) for a in plan.arrangements), -1, np.int32)
    number[np.flatnonzero([is_booked(plan, ccp) for ccp in every])] = np.arange(len(ccps))
    valued = ccps if plan.history is None else []
    places = [_place(ccp) for ccp in valued]
    first = starts(np.array([ccp.sets.count for ccp in ccps]))
    vector_start = starts(_joined([vectors for _, vectors, _ in places], np.int32))

    def by_lane(values: list[Array], fill: float, dtype: type = np.float32) -> Array:
        rows = [np.append(x, fill)[lanes] for x, (lanes, _, _) in zip(values, places, strict=True)]
        return _joined(rows, dtype, LANES)

    own = [own_loadings(plan, ccp) for ccp in valued]
    drawn = [np.where(x > 0, c.accounts.draw, -1) for x, c in zip(own, valued, strict=True)]
    own_normals = 1 + max((draw.max() for draw in drawn), default=-1)
    resources = [
        np.where(c.accounts.ported, np.inf, c.sets.margin - c.accounts.liquidation) for c in valued
    ]
    terms = [
        _terms(plan, inputs, ccp, lanes[at : at + _VECTORS])
        for ccp, (lanes, _, _) in zip(valued, places, strict=True)
        for at in range(0, len(lanes), _VECTORS)
    ]
    return Books(
        ccps=len(ccps),
        number=number,
        contribution=_joined([ccp.contribution for ccp in ccps], np.float64),
        accounts=first[-1],
        normals=inputs.class_moves.shape[1] if valued else 0,
        own_normals=own_normals,
        vector_start=vector_start,
        ported_start=vector_start[:-1] + _joined([closed for _, _, closed in places], np.int32),
        account=by_lane([np.arange(*first[n : n + 2]) for n in range(len(valued))], -1, np.int32),
        draw=by_lane([np.where(x < 0, own_normals, x) for x in drawn], own_normals, np.int32),
        own=by_lane(own, 0),
        resources=by_lane(resources, np.inf),
        margin=by_lane([ccp.sets.margin for ccp in valued], 0),
        margin_to_member=by_lane([ccp.margin_to_members for ccp in valued], 0),
        term_start=starts(_joined([counts for counts, _, _ in terms], np.int32)),
        term_input=_joined([normal for _, normal, _ in terms], np.int32),
        coefficient=_joined([coefficient for _, _, coefficient in terms], np.float32, LANES),
    )


def _joined(parts: list[Array], dtype: type, *width: int) -> Array:
    out = aligned((sum(map(len, parts)), *width), dtype)
    return np.concatenate(parts, out=out, casting="unsafe") if parts else out


def _place(ccp: CCPPlan) -> tuple[Indices, Indices, Indices]:
    """The account in each [vector, lane], or -1; and each member's vectors, all and not ported."""
    accounts = ccp.accounts
    ported, members = accounts.ported, accounts.members
    present = np.bincount(accounts.member, accounts.listed, members) > 0
    order = np.argsort(2 * accounts.member + ported, kind="stable")
    order = order[present[accounts.member[order]]]
    member = accounts.member[order]
    counts, closed = (np.bincount(x, minlength=members) for x in (member, member[~ported[order]]))
    vectors = -(-counts // LANES)
    lanes = np.full((vectors.sum(), LANES), -1)
    lanes.flat[np.arange(len(order)) + (LANES * starts(vectors) - starts(counts))[member]] = order
    return lanes, vectors, -(-closed // LANES)


def _terms(plan: Plan, inputs: Inputs, ccp: CCPPlan, lanes: Indices) -> tuple[Array, Array, Array]:
    """How many terms each of these vectors has, and each term's normal and coefficients."""
    normals = inputs.class_moves.shape[1]
    dense = np.zeros((*lanes.shape, normals + -normals % _TERMS), np.float32)
    dense[lanes >= 0, :normals] = account_loadings(plan, inputs, ccp, lanes[lanes >= 0])
    used = dense.any(axis=1)
    used |= np.cumsum(~used, axis=1) <= -used.sum(axis=1, keepdims=True) % _TERMS
    return used.sum(axis=1), np.nonzero(used)[1], dense.transpose(0, 2, 1)[used]
