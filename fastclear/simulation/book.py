"""Lay a plan's netting sets out in rows of 16-lane chunks, as `kernels.job.Book` describes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastclear.kernels.job import Book
from fastclear.kernels.records import Array, aligned
from fastclear.kernels.simd import LANES
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.plan.sets import Indices, NettingSets
from fastclear.simulation.inputs import Inputs, plan_inputs


def starts(counts: Array) -> Array:
    """Offsets that delimit runs of these lengths."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)


def accounts(plan: Plan) -> list[NettingSets]:
    """The sets of every CCP, then of every link."""
    ccps = [ccp.sets for a in plan.arrangements for ccp in a.ccps]
    return ccps + [link.sets for a in plan.arrangements for link in a.links]


class _Legs(NamedTuple):
    """Legs with one target, at most one to a chunk, in order of chunk."""

    chunk: Array
    target: Array
    bilateral: Array
    terms: Array
    margin: Array
    netting_set: Array
    term_chunk: Array
    term_input: Array
    coefficient: Array


class Layout:
    """The kernels' `book`, and the maps that lead from it back to the plan.

    `slot[side, pair]` is 16 * chunk + lane in the row of the pair's first or second member.
    `leg_set[leg, lane]` is a bilateral set of the leg's arrangement, or -1.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, inputs = plan, plan_inputs(plan)
        self.loadings, self.pair_draws = inputs.loadings, inputs.pair_draws
        self.factors = len(inputs.loadings)
        self._width = self.factors + inputs.on_pair.shape[1]
        rows = self._place_pairs()
        every_input = sparse.hstack([inputs.on_factors, inputs.on_pair], format="csr")
        parts = [
            legs
            for a, arrangement in enumerate(plan.arrangements)
            for legs in self._bilateral_legs(a, arrangement, every_input)
        ]
        parts += [self._account_legs(c, sets, inputs) for c, sets in enumerate(accounts(plan))]
        self.book = Book(**rows, **self._merge(parts), **self._holdings(inputs))

    def _place_pairs(self) -> dict[str, Array]:
        risk, members = self.plan.risk, len(self.plan.members)
        leading = np.flatnonzero(np.diff(risk.pair, prepend=-1))
        self.ends = np.stack([risk.book.first[leading], risk.book.second[leading]])
        member, other = self.ends.ravel(), self.ends[::-1].ravel()
        degree = np.bincount(member, minlength=members)
        # A nearly full row keeps every member in its own lane, so losses add as whole vectors.
        # Other rows are packed, with like pairs together so that a chunk has few terms.
        full, packed = -(-members // LANES), -(-degree // LANES)
        dense = full <= 1.25 * packed
        chunk_start = starts(np.where(dense, full, packed))
        likeness = np.tile(self.pair_draws << 10 | risk.book.asset_class[leading], 2)
        order = np.argsort((member << 20 | likeness) << 16 | other)
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.repeat(starts(degree)[:-1], degree)
        slot = LANES * chunk_start[member] + np.where(dense[member], other, rank)
        self.slot = slot.reshape(2, -1)

        self.chunk_member = owner = np.repeat(np.arange(members), np.diff(chunk_start))
        counterparty = np.zeros((len(owner), LANES), np.int32)
        pair_key, draws = aligned(counterparty.shape, np.int32), np.zeros_like(counterparty)
        counterparty.flat[slot], draws.flat[slot] = other, np.tile(self.pair_draws, 2)
        pair_key.flat[slot] = np.tile(self.ends[0] << 16 | self.ends[1], 2)
        draws = (draws.max(axis=1) + 1) // 2 * 2
        before, within = starts(draws), np.arange(len(owner)) - chunk_start[owner]
        return {
            "loss_given_default": self.plan.loss_given_default,
            "row_draws": np.diff(before[chunk_start]),
            "chunk_start": chunk_start,
            "counterparty": counterparty,
            "pair_key": pair_key,
            "first_member": np.where(dense[owner], LANES * within, -1),
            "draws": draws,
            "draw_start": before[:-1] - before[chunk_start[owner]],
        }

    def _owed(self, sets: NettingSets, row: Indices, rows: int) -> sparse.csr_array:
        """Positions summed into rows, as what their holders owe. Riskless sets are left out."""
        first = sets.member == self.plan.risk.book.first[sets.position]
        weight = np.where(first, -sets.weight, sets.weight) * (sets.deviation > 0)[sets.owner]
        shape = rows, len(self.plan.risk.pair)
        return sparse.csr_array((weight, (row, sets.position)), shape=shape)

    def _bilateral_legs(
        self, a: int, arrangement: ArrangementPlan, inputs: sparse.csr_array
    ) -> list[_Legs]:
        sets = arrangement.bilateral
        terms = self._owed(sets, sets.owner, len(sets.margin)) @ inputs
        pair = np.zeros(len(sets.margin), np.int64)
        pair[sets.owner] = self.plan.risk.pair[sets.position]
        # Without cross-class netting a pair has several sets, which take a leg each.
        rank, parts = np.arange(len(pair)) - np.searchsorted(pair, pair), []
        for number in range(rank.max(initial=0) + 1):
            chosen = np.flatnonzero((rank == number) & (sets.deviation > 0))
            entries, slot = terms[chosen].tocoo(), self.slot[:, pair[chosen]]
            weight = np.concatenate([entries.data, -entries.data])
            legs = self._legs(
                a, True, slot[:, entries.row].ravel(), np.tile(entries.col, 2), weight
            )
            place = np.searchsorted(legs.chunk, slot // LANES), slot % LANES
            legs.margin[place], legs.netting_set[place] = sets.margin[chosen], chosen
            parts.append(legs)
        return parts

    def _account_legs(self, account: int, sets: NettingSets, inputs: Inputs) -> _Legs:
        risk = self.plan.risk
        side = (sets.member != risk.book.first[sets.position]).astype(np.int64)
        slot = self.slot[side, risk.pair[sets.position]]
        entries = (self._owed(sets, slot, LANES * len(self.chunk_member)) @ inputs.on_pair).tocoo()
        return self._legs(account, False, entries.row, entries.col + self.factors, entries.data)

    def _legs(
        self, target: int, bilateral: bool, slot: Array, input: Array, weight: Array
    ) -> _Legs:
        key = slot.astype(np.int64) // LANES * self._width + input
        present = np.zeros(len(self.chunk_member) * self._width, np.bool_)
        present[key] = True
        term_chunk, term_input = np.divmod(np.flatnonzero(present), self._width)
        coefficient = np.zeros((len(term_chunk), LANES), np.float32)
        coefficient[np.cumsum(present)[key] - 1, slot % LANES] = weight
        chunk, terms = np.unique(term_chunk, return_counts=True)
        kind = np.full(len(chunk), target), np.full(len(chunk), bilateral)
        shape = len(chunk), LANES
        lanes = np.zeros(shape, np.float32), np.full(shape, -1, np.int32)
        return _Legs(chunk, *kind, terms, *lanes, term_chunk, term_input, coefficient)

    def _merge(self, parts: list[_Legs]) -> dict[str, Array]:
        legs = _Legs(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        parts.clear()
        order, chunks = np.argsort(legs.chunk, kind="stable"), len(self.chunk_member)
        term_order = np.argsort(legs.term_chunk, kind="stable")
        self.leg_chunk, self.leg_set = legs.chunk[order], legs.netting_set[order]
        self.leg_is_bilateral = legs.bilateral[order]
        leg_start = starts(np.bincount(legs.chunk, minlength=chunks))
        split = leg_start[:-1] + np.bincount(legs.chunk[legs.bilateral], minlength=chunks)

        def vectors(values: Array, order: Indices) -> Array:
            return np.take(values, order, 0, aligned(values.shape, np.float32), mode="clip")

        return {
            "leg_start": leg_start,
            "leg_split": split.astype(np.int32),
            "target": legs.target[order].astype(np.int32),
            "margin": vectors(legs.margin, order),
            "term_start": starts(legs.terms[order]),
            "term_input": legs.term_input[term_order].astype(np.int32),
            "coefficient": vectors(legs.coefficient, term_order),
        }

    def _holdings(self, inputs: Inputs) -> dict[str, Array]:
        members, every = len(self.plan.members), accounts(self.plan)
        holds, loadings = np.zeros((members, len(every)), np.bool_), []
        for account, sets in enumerate(every):
            holds[sets.member[sets.deviation[sets.owner] > 0], account] = True
            on_factors = self._owed(sets, sets.member, members) @ inputs.on_factors
            loadings.append(on_factors[np.flatnonzero(holds[:, account])].toarray())
        self.holding = np.where(holds, np.cumsum(holds).reshape(holds.shape) - 1, -1)
        loading = np.zeros((holds.sum(), self.factors))
        for account, values in enumerate(loadings):
            loading[self.holding[holds[:, account], account]] = values
        return {
            "holding_start": starts(holds.sum(axis=1)),
            "account": np.nonzero(holds)[1].astype(np.int32),
            "holding_loading": loading,
        }

    def terms(self, legs: Array) -> tuple[Indices, Indices, Array]:
        """The non-zero terms of the flagged legs: 16 * leg + lane, input and coefficient."""
        leg = np.repeat(np.arange(len(legs)), np.diff(self.book.term_start))
        term, lane = np.nonzero((self.book.coefficient != 0) & legs[leg, None])
        source = self.book.term_input[term].astype(np.int64)
        return LANES * leg[term] + lane, source, self.book.coefficient[term, lane]

    def slot_pairs(self) -> Indices:
        """The pair in each slot."""
        pair = np.zeros(LANES * len(self.chunk_member), np.int64)
        pair[self.slot] = np.arange(self.slot.shape[1])
        return pair
