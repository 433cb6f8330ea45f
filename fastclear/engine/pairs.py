"""The netting sets again, pair by pair, as `kernels.job.Pairs` describes."""

from functools import cache

import numpy as np

from fastclear.engine.by_member import member_sizes, padded
from fastclear.engine.inputs import margin_past_ties, set_sizes
from fastclear.engine.layout import Layout
from fastclear.engine.pair_rows import starts
from fastclear.kernels.job import Pairs
from fastclear.kernels.random.philox import pair_item
from fastclear.kernels.tally.histogram import bin_base
from fastclear.plan.sets import run_numbers
from fastclear.runtime.simd import LANES, WIDE

# About this many draws are made together.
_BATCH = 8


def build_pairs(layout: Layout) -> Pairs:
    plan, packed, members = layout.plan, layout.packed, len(layout.plan.members)
    set_block, slot, input, coefficient = layout.entries(np.ones(len(packed.target), np.bool_))
    # A bilateral set is in both members' rows, and is wanted once.
    pair, cleared = layout.slot_pairs()[slot], packed.chunk[set_block] < 0
    keep = np.flatnonzero(cleared | (layout.slot[0, pair] == slot))
    keep = keep[np.lexsort((set_block[keep], cleared[keep], pair[keep]))]
    leading = np.flatnonzero(np.diff(set_block[keep], prepend=-1) | np.diff(pair[keep], prepend=-1))
    first, of_term = keep[leading], pair[keep]
    set_block, slot, pair, cleared = set_block[first], slot[first], pair[first], cleared[first]
    holdings, first_party = np.flatnonzero(packed.chunk < 0), packed.target[set_block] * members
    debtor = np.where(
        cleared, np.searchsorted(holdings, set_block), first_party + packed.member[set_block]
    )
    count = len(layout.pair_draws)
    set_start = starts(np.bincount(pair, minlength=count))

    ccps = plan.ccps
    links = [link for a in plan.arrangements for link in a.links]
    sizes = np.concatenate(
        [
            *member_sizes(plan),
            [set_sizes(plan, ccp.sets).sum() for ccp in ccps],
            np.repeat([set_sizes(plan, link.sets)[0] for link in links], 2),
        ]
    )
    margin = np.zeros((len(set_block), 2), np.float32)
    for a, arrangement in enumerate(plan.arrangements):
        these = ~cleared & (packed.target[set_block] == a)
        which = layout.lane_set[set_block[these], slot[these] % LANES]
        for side in range(2):
            margin[these, side] = margin_past_ties(plan, arrangement.bilateral, side)[which]
    draws = (layout.pair_draws + 1) // 2
    before, first_item = starts(draws), pair_item(layout.ends[0], layout.ends[1], 0)
    batch = run_numbers(before[:-1] // _BATCH)
    pair_start = starts(np.bincount(batch))
    plane, normal = np.diff(before[pair_start]).max(initial=0), input[keep] - layout.factors
    place = (before[:-1] - before[pair_start[batch]])[of_term] + normal // 2 + normal % 2 * plane
    return Pairs(
        parties=len(sizes),
        plane=int(plane),
        pair_start=pair_start,
        draw_start=before[pair_start],
        item=(np.repeat(first_item - before[:-1], draws) + np.arange(before[-1])).astype(np.int32),
        set_start=set_start,
        account_start=(set_start[:-1] + np.bincount(pair[~cleared], minlength=count)).astype(
            np.int32
        ),
        debtor=debtor.astype(np.int32),
        creditor=(first_party + packed.counterparty.flat[slot]).astype(np.int32),
        margin=margin,
        term_start=np.append(leading, len(keep)).astype(np.int32),
        term_input=(WIDE * np.where(normal < 0, input[keep], layout.factors + place)).astype(
            np.int32
        ),
        coefficient=coefficient[keep],
        holder=packed.member[holdings],
        account=packed.target[holdings],
        loading=layout.account_loadings(holdings),
        margin_to_member=padded(
            [ccp.margin_to_members[:members] for ccp in ccps], members, np.float64
        ),
        bin_base=bin_base(sizes),
    )


@cache
def no_pairs() -> Pairs:
    indices, floats = np.zeros(0, np.int32), np.zeros(0, np.float32)
    return Pairs(
        parties=0,
        plane=0,
        pair_start=indices,
        draw_start=indices,
        item=indices,
        set_start=indices,
        account_start=indices,
        debtor=indices,
        creditor=indices,
        margin=floats.reshape(0, 2),
        term_start=indices,
        term_input=indices,
        coefficient=floats,
        holder=indices,
        account=indices,
        loading=np.zeros((0, 0), np.float32),
        margin_to_member=np.zeros((0, 0)),
        bin_base=indices,
    )
