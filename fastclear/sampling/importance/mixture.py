"""Tune the mixture that importance sampling draws from, with no pilot run.

There is a component for each direction of each bilateral set, and for *cohorts* of defaulters that
could reach each layer of each CCP. Under history every component is a cohort. Tuning decides only
how well the sampler works: the weights are exact for any mixture.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from fastclear.engine.layout import Layout
from fastclear.engine.pair_rows import starts
from fastclear.kernels.job import (
    DEFAULT_SHIFT,
    MIXING_TILT,
    OFFSET,
    SPREAD,
    VALUE_SHIFT,
    Books,
    Copula,
    History,
    Tilts,
)
from fastclear.plan.sets import Floats
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES
from fastclear.sampling.importance.aiming import Debtors
from fastclear.sampling.importance.book_aims import BookAims
from fastclear.sampling.importance.cohorts import LARGEST, Cohorts, joined
from fastclear.sampling.importance.day_cohorts import Days, day_tables
from fastclear.sampling.importance.factor_cohorts import FactorSearch

PLAIN_SHARE = 0.1
# The kinds of component, which divide the rest in these proportions where they exist.
_BILATERAL, _CCPS, _DEFAULTS = range(3)
_SHARES = np.array([0.7, 1 - 0.7, 0.15])
_NEVER = -1e30


@cache
def no_tilts() -> Tilts:
    indices, positions = np.zeros(0, np.int32), np.zeros((0, LARGEST + 1), np.int32)
    return Tilts(
        active=False,
        smooths=False,
        plain_share=1.0,
        cumulative=np.zeros(0),
        guide=np.zeros(0, np.int64),
        slot=np.zeros((0, 0), np.int32),
        chunk_draw=indices,
        term_chunk=indices,
        set_tilt=np.zeros((0, SPREAD + 1, LANES), np.float32),
        cohort_start=indices,
        cohort_members=positions,
        cohort_leaders=positions,
        cohort_bits=np.zeros(0, np.int64),
        cohort_aims=positions,
        cohort_accounts=positions,
        cohort_debts=positions,
        cohort_tilt=np.zeros((0, SPREAD + 1)),
        cohort_shift=np.zeros((0, 0)),
        cohort_default_shift=np.zeros((0, 2)),
        aim_start=indices,
        aims=indices,
        aim_account=np.zeros(1, np.int32),
        aim_loading=np.zeros((1, 0), np.float32),
        aim_block_start=np.zeros(2, np.int32),
        aim_draw=np.zeros((0, LANES), np.int32),
        aim_own=np.zeros((0, LANES), np.float32),
        day_cumulative=np.zeros((0, 0)),
        day_ratio=np.zeros((0, 0), np.float32),
    )


def tune_tilts(
    layout: Layout,
    copula: Copula,
    books: Books,
    history: History,
    threshold: Floats,
    log_threshold: Floats,
) -> Tilts:
    plan, members, tilts = layout.plan, copula.members, no_tilts()
    threshold = threshold * np.exp(np.clip(log_threshold, -700, 27))
    debtors = Debtors(plan, copula, threshold, max(books.normals, copula.loadings.shape[1]))
    ccps, aims = plan.ccps, BookAims(layout, books)
    by_kind: list[list[Cohorts]] = [[], [], []]
    if history.days or books.accounts or plan.scenario.market.group_by:
        days = Days(plan, debtors, history, threshold)
        by_kind[_DEFAULTS] = [days.defaults()]
    if history.days:
        set_tilt, set_share = tilts.set_tilt, np.zeros((0, LANES))
        by_kind[_BILATERAL] = [days.bilateral()]
        searches = (days.search(book, ccp) for book, ccp in enumerate(ccps))
    else:
        set_tilt, set_share = _bilateral(layout, debtors)
        terms = layout.entries(layout.packed.chunk < 0)
        searches = (FactorSearch(layout, debtors, aims, *ccp, terms) for ccp in enumerate(ccps))
    by_kind[_CCPS] = [layer for search in searches for layer in search.layers()]
    cohorts = joined([part for parts in by_kind for part in parts], debtors, history.days)
    kind = np.repeat(range(len(_SHARES)), [sum(len(x.share) for x in parts) for parts in by_kind])
    order = np.argsort(cohorts.leaders[:, 0], kind="stable")
    cohorts, kind = Cohorts._make(column[order] for column in cohorts), kind[order]
    if not len(order) and not set_share.any():
        return tilts

    sums = np.array([cohorts.share[kind == each].sum() for each in range(len(_SHARES))])
    sums[_BILATERAL] += set_share.sum()
    parts = _SHARES * (sums > 0)
    parts *= (1 - PLAIN_SHARE) / parts.sum()
    set_share *= parts[_BILATERAL] / (sums[_BILATERAL] or 1)
    shares = np.concatenate([set_share.ravel(), cohorts.share * parts[kind] / sums[kind]])
    # Whole multiples of 2^-40 sum without rounding, so each share is exactly its chance.
    shares = np.floor(shares * 2.0**40) / 2.0**40
    cumulative = np.append(np.cumsum(shares), 1.0)
    log_share = np.log(shares, out=np.full(len(shares), _NEVER), where=shares > 0)
    set_tilt[:, OFFSET] += log_share[: set_share.size].reshape(set_share.shape)
    cohorts.tilt[:, OFFSET] += log_share[set_share.size :]
    steps = 4 << len(shares).bit_length() if len(shares) < 2**16 else 1 << len(shares).bit_length()
    slot, recipe = np.full((members, members), -1, np.int32), layout.recipe
    slot[layout.ends, layout.ends[::-1]] = layout.slot
    return replace(
        tilts,
        active=True,
        smooths=plan.scenario.contagion is None and not history.days,
        plain_share=1 - cumulative[-2],
        cumulative=cumulative,
        guide=np.searchsorted(cumulative, np.arange(steps) / steps, side="right"),
        slot=slot,
        chunk_draw=layout.chunk_draw,
        term_chunk=recipe.by_step(np.where(recipe.input < layout.factors, -1, recipe.chunk)),
        set_tilt=set_tilt,
        cohort_start=starts(np.bincount(cohorts.leaders[:, 0], minlength=members)),
        cohort_members=cohorts.members.astype(np.int32),
        cohort_leaders=cohorts.leaders.astype(np.int32),
        cohort_bits=np.bitwise_or.reduce(
            np.int64(cohorts.leaders >= 0) << cohorts.leaders % 64, axis=1
        ),
        cohort_accounts=cohorts.set_blocks.astype(np.int32),
        cohort_tilt=cohorts.tilt,
        cohort_shift=cohorts.shift,
        cohort_default_shift=cohorts.default_shift,
        **aims.packed(cohorts),
        **day_tables(cohorts.days),
    )


def _bilateral(layout: Layout, debtors: Debtors) -> tuple[Array, Floats]:
    """Tilts for every lane of every set block, and shares that give each creditor like accuracy."""
    packed, pinned = layout.packed, debtors.copula.pinned
    tilt, terms = aligned((len(packed.target), SPREAD + 1, LANES), np.float32), layout.recipe
    share, own = np.zeros(packed.margin.shape), np.flatnonzero(terms.input >= layout.factors)
    by_set_block = sparse.csr_array(
        (np.ones(len(own)), (terms.set_block[own], own)), (len(tilt), len(terms.set_block))
    )
    tilt[:, SPREAD] = np.sqrt(
        by_set_block @ np.square(terms.vectors[terms.vector], dtype=np.float64)
    )
    for a, arrangement in enumerate(layout.plan.arrangements):
        sets, debtor = arrangement.bilateral, packed.member
        wanted = (packed.target == a) & debtors.possible[debtor]
        set_blocks, lanes = np.nonzero((layout.lane_set >= 0) & wanted[:, None])
        log_loss, side = np.zeros(len(set_blocks)), 2 * debtor[set_blocks]
        for start in range(0, len(set_blocks), 2**16):
            set_block, lane = set_blocks[start : start + 2**16], lanes[start : start + 2**16]
            which, who = layout.lane_set[set_block, lane], debtor[set_block]
            owed = np.zeros((len(set_block), 2))
            owed[:, 0] = (
                np.where(who == arrangement.first[which], -1, 1) * sets.market_loading[which]
            )
            exact = (sets.residual if pinned else sets.deviation)[which]
            spread = np.maximum(exact, 0.01 * sets.deviation[which])
            found = debtors.aim(who[:, None], owed, spread, sets.margin[which])
            value_shift, default_shift, mixing_tilt = (
                x.astype(np.float32).astype(np.float64)
                for x in (
                    found.shifts[:, 0] / spread,
                    -found.shifts[:, 1] / debtors.spread[who],
                    found.mixing_tilt,
                )
            )
            on_market = value_shift * owed[:, 0] + default_shift * debtors.loads[who, 0]
            length = (value_shift * sets.residual[which]) ** 2
            length += (default_shift * debtors.loads[who, 1]) ** 2
            market = on_market * debtors.state if pinned else on_market**2 / 2
            tilt[set_block, VALUE_SHIFT, lane] = value_shift
            tilt[set_block, DEFAULT_SHIFT, lane] = default_shift
            tilt[set_block, MIXING_TILT, lane] = mixing_tilt
            tilt[set_block, OFFSET, lane] = (
                debtors.log_mixing_ratio(mixing_tilt) - length / 2 - market
            )
            size = np.log(spread * debtors.loss_given_default[who])
            log_loss[start : start + 2**16] = found.log_excess + size
            side[start : start + 2**16] += owed[:, 0] > 0
        creditor = packed.counterparty[packed.chunk[set_blocks], lanes]
        largest = np.full(debtors.copula.members, -np.inf)
        np.maximum.at(largest, creditor, log_loss)
        loss = np.exp(log_loss - largest[creditor])
        square = (loss / np.bincount(creditor, loss)[creditor]) ** 2
        # A path serves all whom its debtor owes on that side of the market: they split a share.
        share[set_blocks, lanes] = square / np.sqrt(np.bincount(side, square)[side] + 1e-300)
    return tilt, share
