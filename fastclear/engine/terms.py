"""What each member owes, as set blocks and their terms. No pd, margin or fund affects them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastclear.engine.inputs import Inputs
from fastclear.engine.pair_rows import PairRows, gather, starts
from fastclear.kernels.job import LEAST_TERMS
from fastclear.kernels.laying_out import gather_terms, net_rows
from fastclear.model.routing import Flow
from fastclear.plan.sets import Flags, Indices, Risk, run_bounds
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


class Held(NamedTuple):
    """The entries of some `Holdings`, and whether each of their sets has any risk."""

    start: Indices
    flow: Flow
    risky: Flags

    def at_risk(self) -> Flow:
        """The entries, with no share for those of riskless sets."""
        if self.risky.all():
            return self.flow
        return self.flow._replace(share=self.flow.share * self.risky.repeat(np.diff(self.start)))


class Account(NamedTuple):
    """A CCP or a link. Where there is a book, `holders` get a block whatever they have in pairs.

    Nothing is `held` where the routed trades are valued with the book.
    """

    held: Held | None
    holders: Indices | None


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
    risk: Risk, inputs: Inputs, rows: PairRows, bilateral: list[Held], accounts: list[Account]
) -> tuple[SetBlocks, Terms]:
    """The blocks in order of member, with their terms. `bilateral` is by arrangement."""
    forms = _Forms(risk, inputs, rows)
    parts = [part for a, held in enumerate(bilateral) for part in forms.bilateral(a, held)]
    parts += [forms.account(*each) for each in enumerate(accounts)]
    before = starts(np.array([len(blocks.member) for blocks, _ in parts]))
    blocks = SetBlocks(*map(np.concatenate, zip(*(part[0] for part in parts), strict=True)))
    numbered = (
        x._replace(set_block=x.set_block + n) for n, (_, x) in zip(before, parts, strict=False)
    )
    terms = Terms(*map(np.concatenate, zip(*numbered, strict=True)))
    parts.clear()
    order = np.argsort(blocks.member, kind="stable")
    blocks = SetBlocks(*(gather(column, order) for column in blocks))
    return blocks, _filled(terms._replace(set_block=np.argsort(order)[terms.set_block]), blocks)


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

    def bilateral(self, a: int, held: Held) -> Iterator[tuple[SetBlocks, Terms]]:
        owed = self._owed(held.start, held.at_risk())
        pair = self.risk.pair.take(held.flow.position.take(held.start[:-1]))
        # Without cross-class netting a pair has several sets, which take a block each.
        rank, bounds = np.zeros_like(pair), run_bounds(pair)
        if len(bounds) <= len(pair):
            rank = np.arange(len(pair)) - np.repeat(bounds[:-1], np.diff(bounds))
        slots, numbers = self.rows.slot.take(pair, 1), np.arange(2 * len(pair), dtype=np.int32)
        for number in range(rank.max(initial=0) + 1):
            slot = np.where((rank == number) & held.risky, slots, -1)
            # A last chunk takes the sets that are left out.
            sides = np.full((len(self.rows.member) + 1, LANES), -1, np.int32)
            sides.reshape(-1)[slot] = numbers.reshape(-1, 2).T
            chunk = np.flatnonzero(_any_lane(sides[:-1] >= 0))
            terms = self._terms(slot, *owed)
            yield (
                SetBlocks(self.rows.member[chunk], chunk, np.full(len(chunk), a), sides[chunk]),
                terms._replace(set_block=np.searchsorted(chunk, terms.chunk)),
            )

    def account(self, target: int, account: Account) -> tuple[SetBlocks, Terms]:
        (held, holder), risk, nothing = account, self.risk, np.zeros(0, np.int64)
        flow = Flow(nothing, np.zeros(0)) if held is None else held.at_risk()
        member = flow.members(risk.positions)
        if (member[1:] < member[:-1]).any():
            order = np.argsort(member, kind="stable")
            member, flow = member[order], Flow(flow.position[order], flow.share[order])
        if holder is None:
            holder = member[flow.share != 0]
            holder = holder.take(run_bounds(holder)[:-1])
        start = np.searchsorted(member, np.arange(len(self.rows.draw_start)))
        member, factor, loading = self._owed(start, flow, on_pair=False)
        in_first_lane = np.outer(loading, np.arange(LANES) == 0).astype(np.float32)
        block, no_chunk = np.searchsorted(holder, member), np.full(len(member), -1)
        on_factors = Terms(block, no_chunk, factor, in_first_lane)

        slots = self.rows.slot
        slot = slots.take(np.signbit(flow.share) * slots.shape[1] + risk.pair.take(flow.position))
        start = run_bounds(slot)
        on_pairs = self._terms(slot.take(start[None, :-1]), *self._owed(start, flow, False))
        block = np.searchsorted(holder, self.rows.member[on_pairs.chunk])
        both = zip(on_factors, on_pairs._replace(set_block=block), strict=True)
        count = len(holder)
        no_sets = np.full((count, LANES), -1, np.int32)
        blocks = SetBlocks(holder, np.full(count, -1), np.full(count, target), no_sets)
        return blocks, Terms(*map(np.concatenate, both))

    def _owed(
        self, start: Indices, flow: Flow, on_factors: bool = True, on_pair: bool = True
    ) -> tuple[Array, Array, Array]:
        """The row, input and value of each coefficient, where rows' entries begin at `start`."""
        inputs, (carries, term_start, normal) = self.inputs, self._on_pair
        # Each pair's terms are owed by at most two rows.
        most = len(flow.position) + 2 * len(normal)
        out = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most)
        found = net_rows(
            (start, flow.position, flow.share),
            (inputs.factor[: None if on_factors else 0], inputs.on_factor),
            (carries[: None if on_pair else 0], term_start, normal, inputs.on_pair.data),
            self._width,
            out,
        )
        return out[0][:found], out[1][:found], out[2][:found]

    def _terms(self, slot: Array, row: Array, input: Array, value: Array) -> Terms:
        """Terms by chunk and input. Their set blocks are yet to be set."""
        term = np.zeros((len(self.rows.member), self._width), np.int32)
        chunk, input, coefficient = gather_terms(slot, row, input, value, term)
        return Terms(chunk, chunk, input, coefficient)


def _any_lane(flags: Flags) -> Flags:
    """`flags.any(axis=1)` of 16 lanes, which NumPy would take row by row."""
    halves = flags.view(np.uint64)
    return np.logical_or(halves[:, 0], halves[:, 1])


def _filled(terms: Terms, blocks: SetBlocks) -> Terms:
    """Terms in order of set block, each block's filled up with zeros on the first factor.

    The CPU predicts a loop whose length seldom changes, so like blocks get a like number of terms.
    """
    set_blocks, kind = len(blocks.member), 2 * blocks.target + (blocks.chunk < 0)
    order = np.argsort(terms.set_block, kind="stable")
    counts = np.bincount(terms.set_block, minlength=set_blocks)
    most = np.full(kind.max(initial=0) + 1, LEAST_TERMS)
    np.maximum.at(most, kind, counts)
    full = np.maximum(counts + (most[kind] - counts) % 3, LEAST_TERMS)
    place = np.empty_like(order)
    place[order] = np.arange(len(order)) + np.repeat(starts(full - counts)[:-1], counts)
    set_block = np.repeat(np.arange(set_blocks, dtype=np.int32), full)
    zeros = aligned((len(set_block), LANES), np.float32)
    filled = Terms(set_block, np.full_like(set_block, -1), np.zeros_like(set_block), zeros)
    for column, given in zip(filled[1:], terms[1:], strict=True):
        column[place] = given
    return filled
