"""What each member owes, as set vectors and their terms: see `kernels.job.PackedSets`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastclear.engine.arrays import gather, places_in_runs, starts
from fastclear.engine.inputs import Inputs, has_risk, is_booked, margin_past_ties
from fastclear.engine.pair_rows import PairRows
from fastclear.kernels.job import LEAST_TERMS
from fastclear.kernels.market.laying_out import Forms, keep_distinct, list_terms, net_sets
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Holdings, Indices, NettingSets, run_bounds
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


class SetVectors(NamedTuple):
    member: Array
    target: Array
    chunk: Array
    resources: Array
    margin: Array
    lane_set: Array  # [set vector, lane]: a bilateral set of its arrangement, or -1


class _Some(NamedTuple):
    """Some terms. Those of one set vector are neighbours."""

    set_vector: Array
    chunk: Array
    input: Array
    coefficient: Array


_Part = tuple[SetVectors, list[_Some]]
# Where each set starts, and its loadings' inputs and values.
_Netted = tuple[Array, Array, Array]


class Terms:
    """All terms, in order of set vector. Each one's coefficients are `vectors[vector]`.

    An `input` is a factor, or the number of factors plus one of a pair's normals. The `chunk` is -1
    for an account's factors, and for the zeros that fill a set vector up.
    """

    def __init__(self, parts: list[_Some], sets: SetVectors) -> None:
        counts = [np.bincount(part.set_vector, minlength=len(sets.member)) for part in parts]
        self.counts = _filled(np.sum(counts, axis=0), kind=2 * sets.target + (sets.chunk < 0))
        self.start = starts(self.counts)
        self.set_vector = np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)
        self.chunk = np.full_like(self.set_vector, -1)
        self.input = np.zeros_like(self.set_vector)
        coefficient = aligned((len(self.input), LANES), np.float32)
        free = self.start[:-1].copy()
        for part, count in zip(parts, counts, strict=True):
            runs = np.diff(run_bounds(part.set_vector))
            place = free.take(part.set_vector) + places_in_runs(runs)
            self.chunk[place] = part.chunk
            self.input[place] = part.input
            coefficient[place] = part.coefficient
            free += count
        first = np.empty_like(free)
        words = coefficient.view(np.uint64).ravel()
        self.vectors = coefficient[: keep_distinct(self.start, words, first, np.full(2**16, -1))]
        self.vector = np.repeat(first, self.counts) + places_in_runs(self.counts)


def _filled(counts: Array, kind: Array) -> Array:
    """The CPU predicts a loop whose length seldom changes, so like ones get a like length."""
    most = np.full(kind.max(initial=0) + 1, LEAST_TERMS)
    np.maximum.at(most, kind, counts)
    return np.maximum(counts + (most[kind] - counts) % 3, LEAST_TERMS)


def lay_out(plan: Plan, inputs: Inputs, rows: PairRows) -> tuple[SetVectors, Terms]:
    """The set vectors in order of member, with their terms."""
    packer = _Packer(plan, inputs, rows)
    parts = [part for a in range(len(plan.arrangements)) for part in packer.bilateral(a)]
    parts += [packer.ccp(target, ccp) for target, ccp in enumerate(plan.ccps)]
    links = [link.sets for a in plan.arrangements for link in a.links]
    parts += [packer.link(target, sets) for target, sets in enumerate(links, len(plan.ccps))]
    joined = SetVectors(*map(np.concatenate, zip(*(sets for sets, _ in parts), strict=True)))
    order = np.argsort(joined.member, kind="stable")
    sets = SetVectors(*(gather(column, order) for column in joined))
    numbers = np.split(np.argsort(order), np.cumsum([len(each.member) for each, _ in parts[:-1]]))
    terms = [
        each._replace(set_vector=number.take(each.set_vector))
        for number, (_, some) in zip(numbers, parts, strict=True)
        for each in some
    ]
    return sets, Terms(terms, sets)


class _Packer:
    def __init__(self, plan: Plan, inputs: Inputs, rows: PairRows) -> None:
        self.plan = plan
        self.inputs = inputs
        self.rows = rows
        carries = np.full(len(plan.risk.pair), -1, np.int32)
        carries[inputs.carriers] = np.arange(len(inputs.carriers), dtype=np.int32)
        self._forms = Forms(
            size=inputs.size,
            asset_class=plan.risk.positions.asset_class,
            factor=inputs.factor,
            on_factor=inputs.on_factor,
            carries=carries,
            group_start=inputs.on_pair.indptr.astype(np.int32, copy=False),
            group_input=np.add(inputs.on_pair.indices, len(inputs.traded), dtype=np.int32),
            group_loading=inputs.on_pair.data,
        )

    def bilateral(self, a: int) -> Iterator[_Part]:
        sets = self.plan.arrangements[a].bilateral
        posted = np.column_stack([margin_past_ties(self.plan, sets, side) for side in range(2)])
        # The last is for lanes without a set.
        margins = np.append(posted, 0).astype(np.float32)
        risky = has_risk(self.plan, sets)
        pair = sets.pairs
        netted = self._net(sets)
        # Without cross-class netting a pair has several sets, which take a set vector each.
        rank = places_in_runs(np.diff(run_bounds(pair)))
        for number in range(rank.max(initial=0) + 1):
            which = np.flatnonzero((rank == number) & risky)
            slots = self.rows.slot.take(pair.take(which), 1)
            sides = self.rows.in_lanes(slots, np.stack([2 * which, 2 * which + 1]), -1)
            chunk = np.flatnonzero(np.bincount(slots.ravel() // LANES))
            sides = sides[chunk]
            vector, input, coefficient = self._terms(netted, sides)
            set_vectors = SetVectors(
                member=self.rows.member[chunk],
                target=np.full(len(chunk), a),
                chunk=chunk,
                resources=np.full(len(chunk), np.inf),
                margin=margins.take(sides),
                lane_set=sides >> 1,
            )
            yield set_vectors, [_Some(vector, chunk.take(vector), input, coefficient)]

    def ccp(self, target: int, ccp: CCPPlan) -> _Part:
        valued = has_risk(self.plan, ccp.sets)[: len(self.plan.members)]
        if not is_booked(self.plan, ccp):
            holders = np.flatnonzero(valued)
            resources = (ccp.sets.margin + ccp.contribution)[holders]
            return self._account(target, ccp.sets, valued, holders, resources)
        if self.plan.values.is_discrete:
            # The routed trades are valued with the book.
            valued = np.zeros_like(valued)
        holders = np.unique(ccp.accounts.member[ccp.accounts.listed])
        return self._account(target, ccp.sets, valued, holders, -np.inf)

    def link(self, target: int, sets: NettingSets) -> _Part:
        """Its one set is split by member."""
        risk = self.plan.risk
        held = risk.hold(sets.flow, sets.flow.members(risk.positions), len(self.plan.members), 1)
        valued = (np.diff(held.start) > 0) & has_risk(self.plan, sets)
        return self._account(target, held, valued, np.flatnonzero(valued), np.inf)

    def _account(
        self, target: int, held: Holdings, valued: Flags, holders: Indices, resources: Array | float
    ) -> _Part:
        """A set vector for each of the `holders`. Those of the `valued` members have terms."""
        rows = self.rows
        count = len(holders)
        no_sets = np.full((count, LANES), -1, np.int32)
        sides = no_sets.copy()
        sides[:, 0] = np.where(valued[holders], 2 * holders, -1)
        vector, input, coefficient = self._terms(self._net(held, on_pairs=False), sides)
        on_factors = _Some(vector, np.full_like(vector, -1), input, coefficient)

        # What a member holds of one pair is a set of its own, in that pair's slot.
        pair = self.plan.risk.pair.take(held.position)
        slot = rows.slot.take(np.where(np.signbit(held.weight), rows.slot.shape[1] + pair, pair))
        start = run_bounds(slot)
        sides = rows.in_lanes(slot.take(start[:-1]), 2 * np.arange(len(start) - 1), -1)
        sides[~valued[rows.member]] = -1
        netted = self._net(replace(held, start=start), on_factors=False)
        chunk, input, coefficient = self._terms(netted, sides)
        vector = np.searchsorted(holders, rows.member).take(chunk)
        on_pairs = _Some(vector, chunk, input, coefficient)
        set_vectors = SetVectors(
            member=holders,
            target=np.full(count, target),
            chunk=np.full(count, -1),
            resources=np.full(count, resources),
            margin=np.zeros((count, LANES), np.float32),
            lane_set=no_sets,
        )
        return set_vectors, [on_factors, on_pairs]

    def _net(self, held: Holdings, on_factors: bool = True, on_pairs: bool = True) -> _Netted:
        # Each loading of a pair is held by at most two sides.
        most = len(held.position) + 2 * self.inputs.on_pair.nnz
        netted = np.empty(held.count + 1, np.int64), np.empty(most, np.int32), np.empty(most)
        entries = held.start, held.position, held.weight
        net_sets(self._forms, entries, on_factors, on_pairs, netted)
        return netted

    def _terms(self, netted: _Netted, sides: Array) -> list[Array]:
        """Each term's row of `sides`, its input and its coefficients."""
        inputs = self.inputs
        sums = aligned((len(inputs.traded) + inputs.on_pair.shape[1], LANES), np.float64)
        most = min(len(sides) * len(sums), 2 * netted[0][-1])
        out = *np.empty((2, most), np.int32), np.empty((most, LANES), np.float32)
        found = list_terms(netted, sides, sums, out)
        return [column[:found] for column in out]
