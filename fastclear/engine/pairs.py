"""The netting sets again, pair by pair, as `kernels.job.Pairs` describes."""

import numpy as np

from fastclear.engine.arrays import padded, places_in_runs, starts
from fastclear.engine.inputs import margin_past_ties, member_sizes
from fastclear.engine.layout import Layout
from fastclear.kernels.job import Pairs
from fastclear.kernels.random.philox import pair_item
from fastclear.kernels.tally.histogram import bin_base
from fastclear.plan.sets import run_bounds, run_numbers
from fastclear.runtime.simd import LANES, WIDE

# About this many draws are made together.
_BUFFER = 8


def build_pairs(layout: Layout) -> Pairs:
    plan = layout.plan
    packed = layout.packed
    members = len(layout.plan.members)
    set_vector, slot, input, coefficient = layout.entries(np.ones(len(packed.target), np.bool_))
    # A bilateral set is in both members' rows, and is wanted once.
    pair = layout.slot_pairs()[slot]
    cleared = packed.chunk[set_vector] < 0
    keep = np.flatnonzero(cleared | (layout.slot[0, pair] == slot))
    keep = keep[np.lexsort((set_vector[keep], cleared[keep], pair[keep]))]
    term_start = run_bounds(set_vector[keep], pair[keep])
    first = keep[term_start[:-1]]
    of_term = pair[keep]
    set_vector = set_vector[first]
    slot = slot[first]
    pair = pair[first]
    cleared = cleared[first]
    memberships = np.flatnonzero(packed.chunk < 0)
    first_party = packed.target[set_vector] * members
    debtor = np.where(
        cleared, np.searchsorted(memberships, set_vector), first_party + packed.member[set_vector]
    )
    count = len(layout.inputs.pair_draws)
    set_start = starts(np.bincount(pair, minlength=count))

    ccps = plan.ccps
    links = [link for a in plan.arrangements for link in a.links]
    sizes = np.concatenate(
        [
            *member_sizes(plan),
            [plan.values.sizes(ccp.sets).sum() for ccp in ccps],
            np.repeat([plan.values.sizes(link.sets)[0] for link in links], 2),
        ]
    )
    margin = np.zeros((len(set_vector), 2), np.float32)
    for a, arrangement in enumerate(plan.arrangements):
        these = ~cleared & (packed.target[set_vector] == a)
        which = layout.lane_set[set_vector[these], slot[these] % LANES]
        for side in range(2):
            margin[these, side] = margin_past_ties(plan, arrangement.bilateral, side)[which]
    draws = (layout.inputs.pair_draws + 1) // 2
    before = starts(draws)
    first_item = pair_item(layout.ends[0], layout.ends[1], 0)
    buffer = run_numbers(before[:-1] // _BUFFER)
    pair_start = starts(np.bincount(buffer))
    plane = np.diff(before[pair_start]).max(initial=0)
    normal = input[keep] - layout.factors
    place = (before[:-1] - before[pair_start[buffer]])[of_term] + normal // 2 + normal % 2 * plane
    account_start = set_start[:-1] + np.bincount(pair[~cleared], minlength=count)
    term_input = WIDE * np.where(normal < 0, input[keep], layout.factors + place)
    return Pairs(
        parties=len(sizes),
        plane=int(plane),
        pair_start=pair_start,
        draw_start=before[pair_start],
        item=(np.repeat(first_item, draws) + places_in_runs(draws)).astype(np.int32),
        set_start=set_start,
        account_start=account_start.astype(np.int32),
        debtor=debtor.astype(np.int32),
        creditor=(first_party + packed.counterparty.flat[slot]).astype(np.int32),
        margin=margin,
        term_start=term_start.astype(np.int32),
        term_input=term_input.astype(np.int32),
        coefficient=coefficient[keep],
        holder=packed.member[memberships],
        account=packed.target[memberships],
        loading=layout.account_loadings(memberships),
        margin_to_member=padded(
            [ccp.margin_to_members[:members] for ccp in ccps], members, np.float64
        ),
        bin_base=bin_base(sizes),
    )
