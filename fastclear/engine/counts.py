"""The histograms that an engine's threads fill, and how they are emptied."""

import numpy as np

from fastclear.engine.totals import Tails, worst_of
from fastclear.kernels.job import Job
from fastclear.kernels.tally.draining import drain
from fastclear.kernels.tally.histogram import BINS, TALLY
from fastclear.kernels.workspace import CARRIED, Workspace
from fastclear.model.limits import check_limit

# Bytes for all threads' own counts, beyond which they have none.
_OWN_BYTES = 2**28
# Zeros of this size come from the system, and cost nothing until they are touched. Most runs touch
# none of the shared histogram.
_FRESH_BYTES = 2**25


class Counts:
    """`own[thread]` is a tally, or if paths are weighted a histogram. It is empty if that would
    take too much memory. `shared` takes what those do not.
    """

    def __init__(self, job: Job, threads: int) -> None:
        rows = job.bin_base.size + 2 * job.pairs.parties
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
        if not self.own.size or any(workspace.counters[CARRIED] for workspace in workspaces):
            tails += Tails(*drain(self.shared[None], self._width), np.zeros_like(worst))
        for workspace in workspaces:
            workspace.worst[:] = workspace.counters[CARRIED] = 0
        return tails
