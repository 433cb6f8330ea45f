"""Spell out each row's terms in the order in which the kernels read them: see `PackedSets`."""

from typing import Any

import numpy as np

from fastclear.engine.pair_rows import PairRows, starts
from fastclear.engine.terms import SetBlocks, Terms
from fastclear.kernels.job import ACCOUNT, ROW_END, SET_BLOCKS, SETS, TOGETHER
from fastclear.kernels.market.laying_out import share_equal_blocks
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, WIDE

# Draws in a batch of rows: with their values, they stay in the first-level cache.
_BATCH = 60
# Bytes that stay in the second-level cache, and the most vectors to fetch with one draw.
_CACHED, _MOST_AHEAD = 2**19, 16


class Recipe:
    """`fields` are those of `PackedSets` that no margin affects.

    By term, `step` is its place in the recipe, and `vector` its row of `vectors`. Those take over
    the memory of the terms' coefficients.
    """

    def __init__(self, blocks: SetBlocks, terms: Terms, rows: PairRows, factors: int) -> None:
        members, counts = len(rows.draw_start) - 1, np.bincount(terms.set_block)
        self.set_block, self.chunk, self.input = terms.set_block, terms.chunk, terms.input
        self.term_start = term_start = starts(counts)
        set_start = starts(np.bincount(blocks.member, minlength=members))
        row_size = np.maximum(np.diff(rows.draw_start), -(-np.diff(set_start) // SET_BLOCKS))
        plane = max(_BATCH, TOGETHER * int(row_size.max()))
        plane += -plane % (WIDE // LANES)

        first, kept = share_equal_blocks(term_start, terms.coefficient.view(np.uint64).ravel())
        self.vectors = terms.coefficient[: kept[-1]]
        within = np.arange(term_start[-1]) - np.repeat(term_start[:-1], counts)
        self.vector = np.repeat(first, counts) + within

        first_term = term_start[:-1] + 2 * np.arange(1, len(counts) + 1) + blocks.member
        row_recipe = term_start[set_start] + 2 * set_start + np.arange(members + 1)
        self.step, recipe = np.repeat(first_term, counts) + within, np.full(row_recipe[-1], ROW_END)
        normal, chunk_draw = terms.input - factors, np.append(rows.draw, 0)[terms.chunk]
        on_pair = (normal & 1) * plane + chunk_draw + (normal >> 1)
        recipe[self.step] = LANES * np.where(normal < 0, 2 * plane + terms.input, on_pair)
        recipe[first_term - 2] = np.where(blocks.chunk < 0, ACCOUNT, SETS)
        recipe[first_term - 1] = LANES * first

        bilateral = np.bincount(blocks.member[blocks.chunk >= 0], minlength=members)
        first_member = np.append(rows.first_member, -1)[blocks.chunk]
        numbers = {
            "row_size": np.maximum(row_size, 1),
            "set_start": set_start,
            "account_start": set_start[:-1] + bilateral,
            "member": blocks.member,
            "target": blocks.target,
            "chunk": blocks.chunk,
            "about": np.column_stack([blocks.member, blocks.target, blocks.chunk, first_member]),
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
    far, draws = 4 * LANES * (vectors + margins) > _CACHED, max(draws, 1)
    return {
        "terms_per_draw": far * min(round(vectors / draws), _MOST_AHEAD),
        "blocks_per_draw": far * int(np.clip(-(-margins // draws), 1, _MOST_AHEAD)),
    }
