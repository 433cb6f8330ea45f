"""What each member owes, as set blocks and their terms. No pd, margin or fund affects them."""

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
    """A CCP or a link, and the members who get a block for it."""

    held: Held
    holders: Indices


class SetBlocks(NamedTuple):
    member: Array
    chunk: Array
    target: Array
    # [set block, lane]: twice the bilateral set, plus 1 where its second member owes; else -1
    side_of_set: Array


class Terms(NamedTuple):
    """Terms, each on a factor or on the number of factors plus one of a pair's normals."""

    set_block: Array
    chunk: Array  # -1 for an account's factors, and for filling
    input: Array
    coefficient: Array


def lay_out(
    risk: Risk,
    inputs: Inputs,
    rows: PairRows,
    bilateral: list[tuple[Held, Flags]],
    accounts: list[Account],
) -> tuple[SetBlocks, Terms]:
    """The blocks in order of member, with their terms.

    `bilateral` has each arrangement's sets, and whether each of those has any risk.
    """
    forms = _Forms(risk, inputs, rows)
    parts = [part for a, sets in enumerate(bilateral) for part in forms.bilateral(a, *sets)]
    parts += [forms.account(*each) for each in enumerate(accounts)]
    before = starts(np.array([len(blocks.member) for blocks, _ in parts]))
    blocks = SetBlocks(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True)))
    order = np.argsort(blocks.member, kind="stable")
    blocks, number = SetBlocks(*(gather(column, order) for column in blocks)), np.argsort(order)
    terms = [
        each._replace(set_block=number[first:].take(each.set_block))
        for first, (_, some) in zip(before, parts, strict=False)
        for each in some
    ]
    return blocks, _filled(terms, blocks)


class _Forms:
    def __init__(self, risk: Risk, inputs: Inputs, rows: PairRows) -> None:
        self.risk, self.rows, self.inputs = risk, rows, inputs
        factors, on_pair = len(inputs.traded), inputs.on_pair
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
    ) -> Iterator[tuple[SetBlocks, list[Terms]]]:
        owed = self._owed(held)
        pair = self.risk.pair.take(held.position.take(held.start[:-1]))
        # Without cross-class netting a pair has several sets, which take a block each.
        rank, bounds = np.zeros_like(pair), run_bounds(pair)
        if len(bounds) <= len(pair):
            rank = np.arange(len(pair)) - np.repeat(bounds[:-1], np.diff(bounds))
        slots, numbers = self.rows.slot.take(pair, 1), np.arange(2 * len(pair), dtype=np.int32)
        for number in range(rank.max(initial=0) + 1):
            slot = np.where((rank == number) & risky, slots, -1)
            # A last chunk takes the sets that are left out.
            sides = np.full((len(self.rows.member) + 1, LANES), -1, np.int32)
            sides.reshape(-1)[slot] = numbers.reshape(-1, 2).T
            has_sets = _any_lane(sides[:-1] >= 0)
            chunk = np.flatnonzero(has_sets)
            yield (
                SetBlocks(self.rows.member[chunk], chunk, np.full(len(chunk), a), sides[chunk]),
                [self._terms(slot, owed, np.cumsum(has_sets) - 1)],
            )

    def account(self, target: int, account: Account) -> tuple[SetBlocks, list[Terms]]:
        (held, holders), slots = account, self.rows.slot
        member, factor, loading = self._owed(held, on_pair=False)
        in_first_lane = np.zeros((len(loading), LANES), np.float32)
        in_first_lane[:, 0] = loading
        block, no_chunk = np.searchsorted(holders, member), np.full_like(member, -1)
        on_factors = Terms(block, no_chunk, factor, in_first_lane)

        is_second, pair = np.signbit(held.weight), self.risk.pair.take(held.position)
        slot = slots.take(is_second * slots.shape[1] + pair)
        start = run_bounds(slot)
        owed = self._owed(held._replace(start=start), on_factors=False)
        block = np.searchsorted(holders, self.rows.member)
        on_pairs = self._terms(slot.take(start[None, :-1]), owed, block)
        count = len(holders)
        no_sets = np.full((count, LANES), -1, np.int32)
        blocks = SetBlocks(holders, np.full(count, -1), np.full(count, target), no_sets)
        return blocks, [on_factors, on_pairs]

    def _owed(self, held: Held, on_factors: bool = True, on_pair: bool = True) -> list[Array]:
        """The row, input and value of each coefficient."""
        inputs, (carries, term_start, normal) = self.inputs, self._on_pair
        size = inputs.size[: None if on_factors else 0]
        # Each pair's terms are owed by at most two rows.
        most = len(held.position) + 2 * len(normal)
        out = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.float32)
        found = net_rows(
            tuple(held),
            (size, self.risk.positions.asset_class, inputs.factor, inputs.on_factor),
            (carries[: None if on_pair else 0], term_start, normal, inputs.on_pair.data),
            self._width,
            out,
        )
        return [column[:found] for column in out]

    def _terms(self, slot: Array, owed: list[Array], set_block: Array) -> Terms:
        """Terms by chunk and input, given each chunk's set block."""
        term = np.zeros((len(self.rows.member), self._width), np.int32)
        chunk, input, coefficient = gather_terms(slot, *owed, term)
        return Terms(set_block.take(chunk), chunk, input, coefficient)


def _any_lane(flags: Flags) -> Flags:
    """`flags.any(axis=1)` of 16 lanes, which NumPy would take row by row."""
    halves = flags.view(np.uint64)
    return np.logical_or(halves[:, 0], halves[:, 1])


def _filled(parts: list[Terms], blocks: SetBlocks) -> Terms:
    """Terms in order of set block, each block's filled up with zeros on the first factor.

    The CPU predicts a loop whose length seldom changes, so like blocks get a like number of terms.
    """
    set_blocks, kind = len(blocks.member), 2 * blocks.target + (blocks.chunk < 0)
    counts = sum(np.bincount(part.set_block, minlength=set_blocks) for part in parts)
    most = np.full(kind.max(initial=0) + 1, LEAST_TERMS)
    np.maximum.at(most, kind, counts)
    full = np.maximum(counts + (most[kind] - counts) % 3, LEAST_TERMS)
    set_block, free = np.repeat(np.arange(set_blocks, dtype=np.int32), full), starts(full)
    zeros = aligned((len(set_block), LANES), np.float32)
    filled = Terms(set_block, np.full_like(set_block, -1), np.zeros_like(set_block), zeros)
    for part in parts:
        copy_terms(tuple(part), free, tuple(filled))
    return filled
