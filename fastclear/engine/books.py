"""CCPs' own accounts under the factor model, in vectors of 16, as `kernels.job.Books` describes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fastclear.engine.arrays import starts
from fastclear.engine.inputs import Inputs, has_risk, is_booked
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
    number = np.full(sum(len(a.ccps) + len(a.links) for a in plan.arrangements), -1, np.int32)
    number[np.flatnonzero([is_booked(plan, ccp) for ccp in plan.ccps])] = np.arange(len(ccps))
    first = starts([ccp.sets.count for ccp in ccps])
    books = Books(len(ccps), number, np.ravel([ccp.contribution for ccp in ccps]), first[-1])
    if not ccps or plan.values.is_discrete:
        return books
    lanes, vectors, not_ported = zip(*map(_place, ccps), strict=True)
    vector_start = starts(np.concatenate(vectors))

    def by_lane(values: list[Array], fill: float, dtype: type = np.float32) -> Array:
        return _joined([np.append(x, fill)[at] for x, at in zip(values, lanes, strict=True)], dtype)

    own = [own_loadings(plan, ccp) for ccp in ccps]
    drawn = [np.where(x > 0, ccp.accounts.draw, -1) for x, ccp in zip(own, ccps, strict=True)]
    own_normals = 1 + max(draw.max() for draw in drawn)
    resources = [
        np.where(c.accounts.ported, np.inf, c.sets.margin - c.accounts.liquidation) for c in ccps
    ]
    terms = [
        _terms(plan, inputs, ccp, some)
        for ccp, held in zip(ccps, lanes, strict=True)
        for some in np.array_split(held, 1 + len(held) // _VECTORS)
    ]
    counts, normal, coefficient = zip(*terms, strict=True)
    return replace(
        books,
        normals=inputs.class_moves.shape[1],
        own_normals=own_normals,
        vector_start=vector_start,
        ported_start=vector_start[:-1] + _joined(not_ported, np.int32),
        account=by_lane([np.arange(*span) for span in pairwise(first)], -1, np.int32),
        draw=by_lane([np.where(x < 0, own_normals, x) for x in drawn], own_normals, np.int32),
        own=by_lane(own, 0),
        resources=by_lane(resources, np.inf),
        margin=by_lane([ccp.sets.margin for ccp in ccps], 0),
        margin_to_member=by_lane([ccp.margin_to_members for ccp in ccps], 0),
        term_start=starts(np.concatenate(counts)),
        term_input=_joined(normal, np.int32),
        coefficient=_joined(coefficient, np.float32),
    )


def _joined(parts: Sequence[Array], dtype: type) -> Array:
    out = aligned((sum(map(len, parts)), *parts[0].shape[1:]), dtype)
    return np.concatenate(parts, out=out, casting="unsafe")


def _place(ccp: CCPPlan) -> tuple[Indices, Indices, Indices]:
    """The account in each [vector, lane], or -1; and each member's vectors, all and not ported."""
    accounts = ccp.accounts
    ported = accounts.ported
    members = accounts.members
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
