"""Give each pair a lane in the row of both its members, and list each row's draws."""

import numpy as np

from fastclear.kernels.job import SOLE
from fastclear.kernels.random.philox import pair_item
from fastclear.plan.sets import Indices, Risk
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


def starts(counts: Array) -> Array:
    """Offsets that delimit runs of these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int32)
    offsets[1:] = counts.cumsum()
    return offsets


def gather(values: Array, rows: Indices) -> Array:
    """`values[rows]`, starting on a cache line."""
    out = aligned((len(rows), *values.shape[1:]), values.dtype)
    return np.take(values, rows, 0, out, mode="clip")


class PairRows:
    """`slot[side, pair]` is 16 * chunk + lane in the row of the pair's first or second member.

    By chunk, `member` owns it, `draw` is its first draw within the row, and `first_member` is its
    `FIRST_MEMBER`. The rest is as in `PackedSets`.
    """

    def __init__(self, risk: Risk, pair_draws: Indices, members: int) -> None:
        leading = risk.pair_start[:-1]
        book = risk.positions
        ends = risk.ends
        member = ends.ravel()
        other = ends[::-1].ravel()
        degree = np.bincount(member, minlength=members)
        # A nearly full row keeps every member in its own lane, so losses add as whole vectors.
        # Other rows are packed, with like pairs together so that a chunk has few terms.
        full, packed = -(-members // LANES), -(-degree // LANES)
        dense = full <= 1.25 * packed
        chunk_start = starts(np.where(dense, full, packed))
        lane = other.copy()
        loose = np.flatnonzero(~dense.take(member))
        pair = loose % max(len(leading), 1)
        degree = np.where(dense, 0, degree)
        likeness = pair_draws[pair] << 10 | book.asset_class[leading[pair]]
        order = loose[np.argsort((member[loose] << 20 | likeness) << 16 | other[loose])]
        lane[order] = np.arange(len(order)) - np.repeat(starts(degree)[:-1], degree)
        self.slot = slot = (lane + LANES * chunk_start.take(member)).reshape(2, -1)

        self.member = owner = np.repeat(np.arange(members), np.diff(chunk_start))
        by_slot = np.zeros((3, len(owner) * LANES), np.int32)
        given = ends[::-1], pair_item(ends[0], ends[1], 0), pair_draws
        for column, values in zip(by_slot, given, strict=True):
            column[slot] = values.astype(np.int32)
        self.counterparty, item, normals = by_slot.reshape(3, -1, LANES)
        draws = (normals.max(axis=1) + 1) // 2
        before = starts(draws)
        within = np.arange(len(owner)) - chunk_start[owner]
        self.draw_start = before[chunk_start]
        self.draw = before[:-1] - before[chunk_start[owner]]
        is_sole = np.bincount(self.slot.ravel() // LANES, minlength=len(owner)) == 1
        packed = np.where(is_sole, SOLE - self.counterparty[:, 0], -1)
        self.first_member = np.where(dense[owner], LANES * within, packed)
        chunk = np.repeat(np.arange(len(owner)), draws)
        self.item = gather(item, chunk)
        self.item += (np.arange(len(chunk), dtype=np.int32) - before[chunk])[:, None]
