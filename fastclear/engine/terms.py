"""What each member owes, as set vectors and their terms. No pd, margin or fund affects them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastclear.engine.inputs import Inputs
from fastclear.engine.pair_rows import PairRows, gather, starts
from fastclear.kernels.job import LEAST_TERMS
from fastclear.kernels.market.laying_out import copy_terms, gather_terms, net_rows
from fastclear.plan.sets import Flags, Floats, Indices, Risk, run_bounds
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


class Held(NamedTuple):
    """The entries of bilateral sets, or of members' parts of a CCP or link, as in `Holdings`.

    Those of a set without risk have no weight.
    """

    start: Indices
    position: Indices
    weight: Floats


class Account(NamedTuple):
    """A CCP or a link, and the members who get a set vector for it."""

    held: Held
    holders: Indices


class SetVectors(NamedTuple):
    member: Array
    chunk: Array
    target: Array
    # [set vector, lane]: twice the bilateral set, plus 1 where its second member owes; else -1
    side_of_set: Array


class Terms(NamedTuple):
    """Terms, each on a factor or on the number of factors plus one of a pair's normals."""

    set_vector: Array
    chunk: Array  # -1 for an account's factors, and for filling
    input: Array
    coefficient: Array


def lay_out(
    risk: Risk,
    inputs: Inputs,
    rows: PairRows,
    bilateral: list[tuple[Held, Flags]],
    accounts: list[Account],
) -> tuple[SetVectors, Terms]:
    """The set vectors in order of member, with their terms.

    `bilateral` has each arrangement's sets, and whether each of those has any risk.
    """
    forms = _Forms(risk, inputs, rows)
    parts = [part for a, sets in enumerate(bilateral) for part in forms.bilateral(a, *sets)]
    parts += [forms.account(*each) for each in enumerate(accounts)]
    before = starts(np.array([len(set_vectors.member) for set_vectors, _ in parts]))
    set_vectors = SetVectors(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True)))
    order = np.argsort(set_vectors.member, kind="stable")
    set_vectors = SetVectors(*(gather(column, order) for column in set_vectors))
    number = np.argsort(order)
    terms = [
        each._replace(set_vector=number[first:].take(each.set_vector))
        for first, (_, some) in zip(before, parts, strict=False)
        for each in some
    ]
    return set_vectors, _filled(terms, set_vectors)


class _Forms:
    def __init__(self, risk: Risk, inputs: Inputs, rows: PairRows) -> None:
        self.risk = risk
        self.rows = rows
        self.inputs = inputs
        factors = len(inputs.traded)
        on_pair = inputs.on_pair
        self._width = factors + on_pair.shape[1]
        carries = np.full(len(risk.pair), -1, np.int32)
        carries[inputs.carriers] = np.arange(len(inputs.carriers), dtype=np.int32)
        self._on_pair = (
            carries,
            on_pair.indptr.astype(np.int64),
            on_pair.indices + np.int64(factors),
        )

    def bilateral(
        self, a: int, held: Held, risky: Flags
    ) -> Iterator[tuple[SetVectors, list[Terms]]]:
        owed = self._owed(held)
        pair = self.risk.pair.take(held.position.take(held.start[:-1]))
        # Without cross-class netting a pair has several sets, which take a set vector each.
        rank = np.zeros_like(pair)
        bounds = run_bounds(pair)
        if len(bounds) <= len(pair):
            rank = np.arange(len(pair)) - np.repeat(bounds[:-1], np.diff(bounds))
        slots = self.rows.slot.take(pair, 1)
        numbers = np.arange(2 * len(pair), dtype=np.int32)
        for number in range(rank.max(initial=0) + 1):
            slot = np.where((rank == number) & risky, slots, -1)
            # A last chunk takes the sets that are left out.
            sides = np.full((len(self.rows.member) + 1, LANES), -1, np.int32)
            sides.reshape(-1)[slot] = numbers.reshape(-1, 2).T
            has_sets = _any_lane(sides[:-1] >= 0)
            chunk = np.flatnonzero(has_sets)
            yield (
                SetVectors(self.rows.member[chunk], chunk, np.full(len(chunk), a), sides[chunk]),
                [self._terms(slot, owed, np.cumsum(has_sets) - 1)],
            )

    def account(self, target: int, account: Account) -> tuple[SetVectors, list[Terms]]:
        held, holders = account
        slots = self.rows.slot
        member, factor, loading = self._owed(held, on_pair=False)
        in_first_lane = np.zeros((len(loading), LANES), np.float32)
        in_first_lane[:, 0] = loading
        set_vector = np.searchsorted(holders, member)
        no_chunk = np.full_like(member, -1)
        on_factors = Terms(set_vector, no_chunk, factor, in_first_lane)

        is_second = np.signbit(held.weight)
        pair = self.risk.pair.take(held.position)
        slot = slots.take(np.where(is_second, slots.shape[1] + pair, pair))
        start = run_bounds(slot)
        owed = self._owed(held._replace(start=start), on_factors=False)
        set_vector = np.searchsorted(holders, self.rows.member)
        on_pairs = self._terms(slot.take(start[None, :-1]), owed, set_vector)
        count = len(holders)
        no_sets = np.full((count, LANES), -1, np.int32)
        set_vectors = SetVectors(holders, np.full(count, -1), np.full(count, target), no_sets)
        return set_vectors, [on_factors, on_pairs]

    def _owed(self, held: Held, on_factors: bool = True, on_pair: bool = True) -> list[Array]:
        """The row, input and value of each coefficient."""
        inputs, (carries, term_start, normal) = self.inputs, self._on_pair
        size = inputs.size if on_factors else inputs.size[:0]
        # Each pair's terms are owed by at most two rows.
        most = len(held.position) + 2 * len(normal)
        out = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.float32)
        found = net_rows(
            tuple(held),
            (size, self.risk.positions.asset_class, inputs.factor, inputs.on_factor),
            (carries if on_pair else carries[:0], term_start, normal, inputs.on_pair.data),
            self._width,
            out,
        )
        return [column[:found] for column in out]

    def _terms(self, slot: Array, owed: list[Array], set_vector: Array) -> Terms:
        """Terms by chunk and input, given each chunk's set vector."""
        term = np.zeros((len(self.rows.member), self._width), np.int32)
        chunk, input, coefficient = gather_terms(slot, *owed, term)
        return Terms(set_vector.take(chunk), chunk, input, coefficient)


def _any_lane(flags: Flags) -> Flags:
    """`flags.any(axis=1)` of 16 lanes, which NumPy would take row by row."""
    halves = flags.view(np.uint64)
    return np.logical_or(halves[:, 0], halves[:, 1])


def _filled(parts: list[Terms], set_vectors: SetVectors) -> Terms:
    """Terms in order of set vector, each one's filled up with zeros on the first factor.

    The CPU predicts a loop whose length seldom changes, so like ones get a like number of terms.
    """
    count = len(set_vectors.member)
    kind = 2 * set_vectors.target + (set_vectors.chunk < 0)
    counts = sum(np.bincount(part.set_vector, minlength=count) for part in parts)
    most = np.full(kind.max(initial=0) + 1, LEAST_TERMS)
    np.maximum.at(most, kind, counts)
    full = np.maximum(counts + (most[kind] - counts) % 3, LEAST_TERMS)
    set_vector = np.repeat(np.arange(count, dtype=np.int32), full)
    free = starts(full)
    zeros = aligned((len(set_vector), LANES), np.float32)
    filled = Terms(set_vector, np.full_like(set_vector, -1), np.zeros_like(set_vector), zeros)
    for part in parts:
        copy_terms(tuple(part), free, tuple(filled))
    return filled
