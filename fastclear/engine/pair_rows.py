"""Give each pair a lane in the row of both its members, and list each row's draws."""

import numpy as np

from fastclear.engine.arrays import gather, places_in_runs, starts
from fastclear.kernels.job import SOLE
from fastclear.kernels.random.philox import pair_item
from fastclear.plan.sets import Indices, Risk
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES


class PairRows:
    """`slot[side, pair]` is 16 * chunk + lane in the row of the pair's first or second member.

    By chunk, `member` owns it, `draw` is its first draw within the row, and `first_member` is its
    `FIRST_MEMBER`. The rest is as in `PackedSets`.
    """

    def __init__(self, risk: Risk, pair_draws: Indices, members: int) -> None:
        member, other = risk.ends.ravel(), risk.ends[::-1].ravel()
        degree = np.bincount(member, minlength=members)
        # A nearly full row keeps every member in its own lane, so losses add as whole vectors.
        # Other rows are packed, with like pairs together so that a chunk has few terms.
        full, packed = -(-members // LANES), -(-degree // LANES)
        dense = full <= 1.25 * packed
        chunks = np.where(dense, full, packed)
        loose = np.flatnonzero(~dense.take(member))
        pair = loose % max(len(pair_draws), 1)
        likeness = pair_draws[pair] << 10 | risk.positions.asset_class[risk.pair_start[pair]]
        order = loose[np.argsort((member[loose] << 20 | likeness) << 16 | other[loose])]
        lane = other.copy()
        lane[order] = places_in_runs(degree[~dense])
        chunk_start = starts(chunks)
        self.slot = (lane + LANES * chunk_start.take(member)).reshape(2, -1)
        self.member = np.repeat(np.arange(members), chunks)
        self.counterparty = self.in_lanes(self.slot, risk.ends[::-1], 0)

        draws = (self.in_lanes(self.slot, pair_draws, 0).max(axis=1) + 1) // 2
        before = starts(draws)
        self.draw_start = before[chunk_start]
        self.draw = before[:-1] - self.draw_start[self.member]
        first_item = self.in_lanes(self.slot, pair_item(risk.ends[0], risk.ends[1], 0), 0)
        self.item = gather(first_item, np.repeat(np.arange(len(draws)), draws))
        self.item += places_in_runs(draws).astype(np.int32)[:, None]

        is_sole = np.bincount(self.slot.ravel() // LANES, minlength=len(draws)) == 1
        if_packed = np.where(is_sole, SOLE - self.counterparty[:, 0], -1)
        self.first_member = np.where(dense[self.member], LANES * places_in_runs(chunks), if_packed)

    def in_lanes(self, slots: Array, values: Array, fill: int) -> Array:
        """[chunk, lane]: the values in their slots."""
        table = np.full(len(self.member) * LANES, fill, np.int32)
        table[slots] = values.astype(np.int32)
        return table.reshape(-1, LANES)
