"""Tune the mixture that importance sampling draws from, with no pilot run.

There is a component for each direction of each bilateral set, and for joint defaults that could
reach each layer of each CCP. Under history every component is a joint default. Sectors can add
crowds. Tuning decides only how well the sampler works: the weights are exact for any mixture.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fastclear.engine.arrays import starts
from fastclear.engine.layout import Layout
from fastclear.kernels.job import OFFSET, Books, Copula, History, Tilts
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.simd import LANES
from fastclear.sampling.importance.components import Components, for_layers, joined, no_components
from fastclear.sampling.importance.crowds import crowds
from fastclear.sampling.importance.days import DayDebts, Days, day_tables
from fastclear.sampling.importance.factors import (
    Debts,
    bilateral_tilts,
    originals,
    portfolio_tables,
)
from fastclear.sampling.importance.shifts import Defaults

PLAIN_SHARE = 0.1
# Bilateral sets, CCPs' layers and single defaults divide the rest in these proportions, where they
# exist. Crowds first take the shares that they ask for.
_BILATERAL, _CCPS, _DEFAULTS, _CROWDS = range(4)
_SHARES = np.array([0.7, 1 - 0.7, 0.15, 0])
_NEVER = -1e30


def tune_tilts(layout: Layout, copula: Copula, books: Books, history: History) -> Tilts:
    plan = layout.plan
    defaults = Defaults(plan, copula, max(books.normals, copula.loadings.shape[1]))
    by_kind: list[list[Components]] = [[] for _ in _SHARES]
    if plan.sectors.names:
        by_kind[_CROWDS] += crowds(plan, defaults, history)
    with_books: list[Debts] = []
    if history.days or books.accounts or plan.scenario.market.group_by:
        days = Days(plan, defaults, history)
        by_kind[_DEFAULTS] = [days.single_defaults()]
    if history.days:
        set_tilt = Tilts().set_tilt
        set_share = np.zeros((0, LANES))
        original = Tilts().original
        by_kind[_BILATERAL] = [days.bilateral()]
    else:
        original = originals(layout)
        set_tilt, set_share = bilateral_tilts(layout, defaults, original)
    for number, ccp in enumerate(plan.ccps):
        debts: Debts | DayDebts
        if history.days:
            debts = DayDebts(days, number)
        else:
            first = 1 + sum(len(each.member) for each in with_books)
            debts = Debts(layout, defaults, books, number, first)
            if ccp.has_book:
                with_books.append(debts)
        by_kind[_CCPS] += for_layers(ccp, debts.member, debts.score, debts.components)

    none = no_components(defaults, history.days)
    joints = joined([none, *(part for parts in by_kind for part in parts)])
    kind = np.repeat(range(len(_SHARES)), [sum(len(x.share) for x in parts) for parts in by_kind])
    order = np.argsort(joints.leaders[:, 0], kind="stable")
    if not len(order) and not set_share.any():
        return Tilts()
    joints = Components._make(column[order] for column in joints)
    shares = _shares(set_share.ravel(), joints.share, kind[order])
    log_share = np.log(shares, out=np.full(len(shares), _NEVER), where=shares > 0)
    set_tilt[:, OFFSET] += log_share[: set_share.size].reshape(set_share.shape)
    set_tilt[:, OFFSET] += np.log(np.bincount(original)[original, None])
    joints.tilt[:, OFFSET] += log_share[set_share.size :]
    tables = portfolio_tables(with_books, books, joints, copula.members) | day_tables(joints.days)
    tilts = Tilts(set_tilt=set_tilt, original=original, **tables)
    return _packed(layout, joints, shares, tilts)


def _shares(of_sets: Floats, of_joints: Floats, kind: Indices) -> Floats:
    """Each component's chance, once each kind has its part of all that are not plain."""
    sums = np.array([of_joints[kind == each].sum() for each in range(len(_SHARES))])
    sums[_BILATERAL] += of_sets.sum()
    parts = np.where(sums > 0, _SHARES, 0)
    parts *= (1 - PLAIN_SHARE) * (1 - sums[_CROWDS]) / (parts.sum() or 1)
    parts[_CROWDS] = (1 - PLAIN_SHARE) * sums[_CROWDS]
    of_sets = of_sets * (parts[_BILATERAL] / (sums[_BILATERAL] or 1))
    shares = np.concatenate([of_sets, of_joints * parts[kind] / sums[kind]])
    # Whole multiples of 2^-40 sum without rounding, so each share is exactly its chance.
    return np.floor(shares * 2.0**40) / 2.0**40


def _packed(layout: Layout, joints: Components, shares: Floats, tilts: Tilts) -> Tilts:
    """Complete `tilts`, which has its sets, portfolios and days."""
    plan, terms = layout.plan, layout.terms
    members = len(plan.members)
    cumulative = np.append(np.cumsum(shares), 1.0)
    steps = (4 if len(shares) < 2**16 else 1) << len(shares).bit_length()
    slot = np.full((members, members), -1, np.int32)
    slot[layout.ends, layout.ends[::-1]] = layout.slot
    # A position with a leader but no member takes the empty portfolio, which owes nothing.
    is_portfolio = (tilts.joint_portfolios > 0) | (joints.members < 0)
    debts = np.where(
        is_portfolio, len(layout.lane_set) + tilts.joint_portfolios, joints.set_vectors
    )
    debts[(joints.members < 0) & (joints.leaders < 0)] = -1
    bits = np.where(joints.leaders >= 0, 1 << joints.leaders % 64, 0)
    sector_shift = sparse.csr_array(joints.sector_shift)
    return replace(
        tilts,
        active=True,
        smooths=plan.scenario.contagion is None and not plan.values.is_discrete,
        plain_share=1 - cumulative[-2],
        cumulative=cumulative,
        guide=np.searchsorted(cumulative, np.arange(steps) / steps, side="right"),
        slot=slot,
        chunk_draw=layout.chunk_draw,
        term_chunk=layout.by_step(np.where(terms.input < layout.factors, -1, terms.chunk)),
        joint_start=starts(np.bincount(joints.leaders[:, 0], minlength=members)),
        joint_members=joints.members.astype(np.int32),
        joint_leaders=joints.leaders.astype(np.int32),
        joint_bits=np.bitwise_or.reduce(bits, axis=1),
        joint_accounts=joints.set_vectors.astype(np.int32),
        joint_debts=debts.astype(np.int32),
        joint_tilt=joints.tilt,
        joint_shift=joints.shift,
        joint_default_shift=joints.default_shift,
        joint_sector_start=sector_shift.indptr.astype(np.int32),
        joint_sector=sector_shift.indices.astype(np.int32),
        joint_sector_shift=sector_shift.data,
    )
