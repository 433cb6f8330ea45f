"""Everything that the paths so far add up to, merged in a way that no split of the work affects.

Floating-point sums are added one segment at a time, in order of path. Histograms hold whole
numbers, and the worst paths are ranked with ties broken by path, so those merge in any order.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastclear.kernels.job import Job
from fastclear.kernels.tally.draining import drain, merge
from fastclear.kernels.tally.histogram import BINS, TALLY, histogram_rows
from fastclear.kernels.workspace import WORST_PATHS, Workspace
from fastclear.model.limits import check_limit
from fastclear.runtime.records import Array

# Bytes for all threads' own counts, beyond which they have none.
_OWN_BYTES = 2**28
# Zeros of this size come from the system, and cost nothing until they are touched. Most runs touch
# none of the shared histogram.
_FRESH_BYTES = 2**25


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


class Histograms:
    """What an engine's threads count in: each in its `own`, if memory allows, and `shared`."""

    def __init__(self, job: Job, threads: int) -> None:
        rows = histogram_rows(job)
        # Bins are numbered in 32 bits.
        check_limit(rows, 2**31 // BINS, "distributions", "Simulate fewer arrangements at a time.")
        self._width, kind = (2, np.int64) if job.tilts.active else (1, TALLY)
        size = rows * BINS * self._width
        has_own = threads == 1 or kind().nbytes * size * threads <= _OWN_BYTES
        self.own = np.zeros((threads, size if has_own else 0), kind)
        if has_own and job.tilts.active:
            # Unlike a tally, a histogram of weights carries nothing over.
            size = 0
        self.shared = np.zeros(max(size, _FRESH_BYTES // 8), np.int64)[:size]

    def drain(self, workspaces: list[Workspace]) -> Tails:
        """Take what these workspaces, which are the first, have counted and ranked."""
        worst = worst_of([workspace.worst for workspace in workspaces])
        tails = Tails(*drain(self.own[: len(workspaces)], self._width), worst)
        if not self.own.size or any(workspace.counts.carried for workspace in workspaces):
            tails += Tails(*drain(self.shared[None], self._width), np.zeros_like(worst))
        for workspace in workspaces:
            workspace.worst[:] = workspace.counts.carried[0] = 0
        return tails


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
