"""Spell out each row's terms in the order in which the kernels read them: see `PackedSets`."""

from typing import Any

import numpy as np

from fastclear.engine.pair_rows import PairRows, starts
from fastclear.engine.terms import SetVectors, Terms
from fastclear.kernels.job import ACCOUNT, ROW_END, SET_VECTORS, SETS, TOGETHER
from fastclear.kernels.market.laying_out import keep_distinct
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, WIDE

# Draws in a buffer of rows: with their values, they stay in the first-level cache.
_BUFFER = 60
# Bytes that stay in the second-level cache, and the most vectors to fetch with one draw.
_CACHED = 2**19
_MOST_AHEAD = 16


class Recipe:
    """`fields` are those of `PackedSets` that no margin affects.

    By term, `step` is its place in the recipe, and `vector` its row of `vectors`. Those take over
    the memory of the terms' coefficients.
    """

    def __init__(self, sets: SetVectors, terms: Terms, rows: PairRows, factors: int) -> None:
        members = len(rows.draw_start) - 1
        counts = np.bincount(terms.set_vector)
        self.set_vector, self.chunk, self.input = terms.set_vector, terms.chunk, terms.input
        self.term_start = term_start = starts(counts)
        set_start = starts(np.bincount(sets.member, minlength=members))
        row_size = np.maximum(np.diff(rows.draw_start), -(-np.diff(set_start) // SET_VECTORS))
        plane = max(_BUFFER, TOGETHER * int(row_size.max()))
        plane += -plane % (WIDE // LANES)

        first, kept = keep_distinct(term_start, terms.coefficient.view(np.uint64).ravel())
        self.vectors = terms.coefficient[: kept[-1]]
        within = np.arange(term_start[-1]) - np.repeat(term_start[:-1], counts)
        self.vector = np.repeat(first, counts) + within

        first_term = term_start[:-1] + 2 * np.arange(1, len(counts) + 1) + sets.member
        row_recipe = term_start[set_start] + 2 * set_start + np.arange(members + 1)
        self.step = np.repeat(first_term, counts) + within
        recipe = np.full(row_recipe[-1], ROW_END)
        normal = terms.input - factors
        chunk_draw = np.append(rows.draw, 0)[terms.chunk]
        on_pair = (normal & 1) * plane + chunk_draw + (normal >> 1)
        recipe[self.step] = LANES * np.where(normal < 0, 2 * plane + terms.input, on_pair)
        recipe[first_term - 2] = np.where(sets.chunk < 0, ACCOUNT, SETS)
        recipe[first_term - 1] = LANES * first

        bilateral = np.bincount(sets.member[sets.chunk >= 0], minlength=members)
        first_member = np.append(rows.first_member, -1)[sets.chunk]
        numbers = {
            "row_size": np.maximum(row_size, 1),
            "set_start": set_start,
            "account_start": set_start[:-1] + bilateral,
            "member": sets.member,
            "target": sets.target,
            "chunk": sets.chunk,
            "about": np.column_stack([sets.member, sets.target, sets.chunk, first_member]),
            "recipe": recipe,
            "row_recipe": row_recipe,
            "first_term": first_term,
            "row_coefficient": LANES * kept[set_start[:-1]],
        }
        self.fields: dict[str, Any] = {name: x.astype(np.int32) for name, x in numbers.items()}
        self.fields |= {"plane": plane, "coefficients": self.vectors.ravel()}
        self.fields |= _ahead(len(self.vectors), int(bilateral.sum()), int(rows.draw_start[-1]))

    def by_step(self, values: Array) -> Array:
        """Terms' values at their steps of the recipe, and -1 elsewhere."""
        spread = np.full(len(self.fields["recipe"]), -1, np.int32)
        spread[self.step] = values
        return spread


def _ahead(vectors: int, margins: int, draws: int) -> dict[str, int]:
    if 4 * LANES * (vectors + margins) <= _CACHED:
        return {"terms_per_draw": 0, "margins_per_draw": 0}
    draws = max(draws, 1)
    return {
        "terms_per_draw": min(round(vectors / draws), _MOST_AHEAD),
        "margins_per_draw": int(np.clip(-(-margins // draws), 1, _MOST_AHEAD)),
    }
