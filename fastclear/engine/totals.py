"""Everything that the paths so far add up to, merged in a way that no split of the work affects.

Floating-point sums are added one segment at a time, in order of path. Histograms hold whole
numbers, and the worst paths are ranked with ties broken by path, so those merge in any order.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastclear.kernels.tally.draining import merge
from fastclear.kernels.workspace import WORST_PATHS
from fastclear.runtime.records import Array


def worst_of(rankings: list[Array]) -> Array:
    """Each arrangement's worst paths, among those of several ranges of paths."""
    worst = np.concatenate(rankings, axis=1)
    rank = np.lexsort((worst[..., 1], -worst[..., 0]))[:, :WORST_PATHS, None]
    return np.take_along_axis(worst, rank, 1)


@dataclass(frozen=True)
class Tails:
    """Occupied histogram bins, in order, and each arrangement's worst paths."""

    bins: Array
    counts: Array  # [bin, weight and perhaps its square]
    worst: Array

    def __add__(self, other: "Tails") -> "Tails":
        worst = worst_of([self.worst, other.worst])
        if not len(self.bins) or not len(other.bins):
            either = self if len(self.bins) else other
            return Tails(either.bins, either.counts, worst)
        bins, counts = merge(self.bins, self.counts, other.bins, other.counts)
        return Tails(bins, counts, worst)


@dataclass(frozen=True)
class Totals:
    paths: int
    sums: Array
    # Whoever first needs their sum adds them up, so a run need not wait, and none is added twice.
    drained: list["Tails | Totals"]

    @property
    def tails(self) -> Tails:
        first, *more = (part.tails if isinstance(part, Totals) else part for part in self.drained)
        self.drained[:] = [whole := sum(more, first)]
        return whole

    def with_segments(self, stop: int, segment_sums: Array) -> Self:
        sums = self.sums.copy()
        for segment in segment_sums:
            sums += segment
        return replace(self, paths=stop, sums=sums)

    def with_tails(self, tails: Tails) -> Self:
        return replace(self, drained=[self, tails])
