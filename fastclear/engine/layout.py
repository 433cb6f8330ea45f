"""Lay a plan's netting sets out in rows of 16-lane chunks, as `PackedSets` describes."""

import numpy as np
from scipy import sparse

from fastclear.engine.arrays import places_in_runs, starts
from fastclear.engine.inputs import plan_inputs
from fastclear.engine.pair_rows import PairRows
from fastclear.engine.terms import SetVectors, Terms, lay_out
from fastclear.kernels.job import ACCOUNT, ROW_END, SET_VECTORS, SETS, TOGETHER, PackedSets
from fastclear.plan.kept import kept
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Indices
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, WIDE

# Draws in a buffer of rows: with their values, they stay in the first-level cache.
_BUFFER = 60
# Bytes that stay in the second-level cache.
_CACHED = 2**20


class Layout:
    """The kernels' `PackedSets`, and the maps that lead from them back to the plan.

    `slot[side, pair]` is 16 * chunk + lane in the row of the pair's first or second member.
    `lane_set[set vector, lane]` is a bilateral set of the set vector's arrangement, or -1.
    `account_vector[member, CCP or link]` is the set vector of that account, or -1.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.inputs = inputs = plan_inputs(plan)
        self.loadings = inputs.loadings[inputs.traded, : inputs.drawn]
        self.factors = len(inputs.traded)
        rows, sets, self.terms, self.packed = _pack(plan)
        self.ends = plan.risk.ends
        self.slot = rows.slot
        self.chunk_draw = rows.draw
        self.lane_set = sets.lane_set
        targets = sum(len(a.ccps) + len(a.links) for a in plan.arrangements)
        accounts = np.flatnonzero(sets.chunk < 0)
        self.account_vector = np.full((len(plan.members), targets), -1, np.int32)
        self.account_vector[sets.member[accounts], sets.target[accounts]] = accounts

    def entries(self, set_vectors: Array) -> tuple[Array, Indices, Indices, Array]:
        """The set vector, slot, input and value of each coefficient on a pair, where flagged."""
        terms = self.terms
        wanted = np.flatnonzero(set_vectors[terms.set_vector] & (terms.chunk >= 0))
        coefficients = terms.vectors[terms.vector[wanted]]
        row, lane = np.nonzero(coefficients)
        term = wanted[row]
        slot = LANES * terms.chunk[term] + lane
        input = terms.input[term].astype(np.int64)
        return terms.set_vector[term], slot, input, coefficients[row, lane]

    def account_loadings(self, set_vectors: Array) -> Array:
        """The factor loadings of these accounts."""
        terms = self.terms
        netted = np.flatnonzero(terms.chunk < 0)
        loading = terms.vectors[terms.vector[netted], 0]
        entries = loading, (terms.set_vector[netted], terms.input[netted])
        return sparse.csr_array(entries, (len(self.lane_set), self.factors))[set_vectors].toarray()

    def slot_pairs(self) -> Indices:
        """The pair in each slot."""
        pair = np.zeros(self.packed.counterparty.size, np.int64)
        pair[self.slot] = np.arange(self.slot.shape[1])
        return pair

    def by_step(self, values: Array) -> Array:
        """Terms' values at their steps of the recipe, and -1 elsewhere."""
        spread = np.full_like(self.packed.recipe, -1)
        spread[_steps(self.packed.first_term, self.terms)] = values
        return spread


def _steps(first_term: Array, terms: Terms) -> Indices:
    return np.repeat(first_term, terms.counts) + places_in_runs(terms.counts)


def _fetched(rows: PairRows, terms: Terms, set_start: Array) -> Array:
    if terms.vectors.nbytes + 4 * LANES * int(set_start[-1]) <= _CACHED:
        return np.zeros((0, 2), np.int32)
    # Coefficients that an earlier row has too are left to that one.
    kept_before = np.maximum.accumulate(np.append(0, terms.vector + 1))
    row_starts = kept_before[terms.start[set_start]], set_start
    draws = np.arange(rows.draw_start[-1] + 1)
    columns = [np.interp(draws, rows.draw_start, each) for each in row_starts]
    return np.column_stack(columns).astype(np.int32)


@kept
def _pack(plan: Plan) -> tuple[PairRows, SetVectors, Terms, PackedSets]:
    members = len(plan.members)
    inputs = plan_inputs(plan)
    rows = PairRows(plan.risk, inputs.pair_draws, members)
    sets, terms = lay_out(plan, inputs, rows)
    set_start = starts(np.bincount(sets.member, minlength=members))
    row_size = np.maximum(np.diff(rows.draw_start), -(-np.diff(set_start) // SET_VECTORS))
    plane = max(_BUFFER, TOGETHER * int(row_size.max()))
    plane += -plane % (WIDE // LANES)

    # Each set vector takes two steps before its terms, and each row one after them.
    first_term = terms.start[:-1] + 2 * np.arange(1, len(sets.member) + 1) + sets.member
    row_recipe = terms.start[set_start] + 2 * set_start + np.arange(members + 1)
    recipe = np.full(row_recipe[-1], ROW_END, np.int32)
    recipe[first_term - 2] = np.where(sets.chunk < 0, ACCOUNT, SETS)
    recipe[first_term - 1] = LANES * terms.vector[terms.start[:-1]]
    normal = terms.input - len(inputs.traded)
    on_pair = (normal & 1) * plane + np.append(rows.draw, 0)[terms.chunk] + (normal >> 1)
    input = np.where(normal < 0, 2 * plane + terms.input, on_pair)
    recipe[_steps(first_term, terms)] = LANES * input

    first_member = np.append(rows.first_member, -1)[sets.chunk]
    member, target, chunk = np.array([sets.member, sets.target, sets.chunk], np.int32)
    bilateral = np.bincount(sets.member[sets.chunk >= 0], minlength=members)
    packed = PackedSets(
        loss_given_default=plan.loss_given_default,
        counterparty=rows.counterparty,
        row_size=np.maximum(row_size, 1),
        draw_start=rows.draw_start,
        item=rows.item,
        set_start=set_start,
        account_start=(set_start[:-1] + bilateral).astype(np.int32),
        member=member,
        target=target,
        chunk=chunk,
        about=np.column_stack([member, target, chunk, first_member.astype(np.int32)]),
        margin=sets.margin,
        resources=sets.resources,
        recipe=recipe,
        row_recipe=row_recipe.astype(np.int32),
        first_term=first_term.astype(np.int32),
        coefficients=terms.vectors.ravel(),
        fetched=_fetched(rows, terms, set_start),
        plane=plane,
    )
    return rows, sets, terms, packed
