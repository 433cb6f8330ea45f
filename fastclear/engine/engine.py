"""Run ranges of paths on this machine's threads."""

import time
from copy import copy
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from fastclear.engine.counts import Counts
from fastclear.engine.history import check_days
from fastclear.engine.inputs import compiled_sums
from fastclear.engine.job import build_job
from fastclear.engine.layout import Layout
from fastclear.engine.settings import Settings
from fastclear.engine.shares import as_batch, copy_rows, in_path_order, share_starts
from fastclear.engine.totals import Tails, Totals
from fastclear.engine.workspaces import new_rows, new_sums, new_workspace
from fastclear.kernels.job import Job
from fastclear.kernels.losses import run_paths, run_threads
from fastclear.kernels.workspace import (
    FIRST_PATH,
    NEXT_PATH,
    QUOTA,
    ROWS,
    SHARE,
    START,
    STOP_PATH,
    TAKER,
    THREAD,
    WORST_PATHS,
    Rows,
    Workspace,
)
from fastclear.model.limits import MEMBERS_BY_ARRANGEMENTS, check_limit
from fastclear.model.ordering import in_name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.memory import TO_SIMULATE, check_fit
from fastclear.plan.plan import Plan
from fastclear.runtime.compiling import announcing
from fastclear.runtime.lazy import cached_property
from fastclear.runtime.records import Array, aligned, entry_point
from fastclear.runtime.simd import WIDE
from fastclear.runtime.threads import run_on_threads

# Bytes for the sums of one thread's segments.
_SEGMENT_BYTES = 2**22


@dataclass(frozen=True)
class Piece:
    """A range of paths, in the engine's memory. Its sums last until the engine runs again, and
    its rows for one run more, so that they can be written meanwhile.
    """

    start: int
    stop: int
    segment_sums: Array
    rows: list[pa.RecordBatch]
    seconds: float
    tails: Tails | None = None


class Engine:
    """A scenario, ready to run.

    It works on members and classes in the order of their names, so that the order of rows in the
    input changes no draw. `order[i]` is the engine's number for the scenario's member `i`.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        threads: int = 1,
        streaming: bool = False,
        tracing: bool = False,
    ) -> None:
        self.scenario, self.settings, self.threads = scenario, settings, threads
        names = scenario.market.member_names
        rows = len(names) * len(scenario.arrangements)
        cure = "Simulate fewer arrangements at a time: the same seed gives the same defaults."
        check_limit(rows, MEMBERS_BY_ARRANGEMENTS, "members times arrangements", cure)
        check_days(scenario)
        check_fit(scenario, TO_SIMULATE)
        self.plan = Plan(in_name_order(scenario), compiled_sums)
        number = {name: i for i, name in enumerate(self.plan.members)}
        self.order = np.array([number[name] for name in names])
        self.layout = Layout(self.plan)
        self._take_on(build_job(self.layout, settings, streaming, tracing))

    def for_rows(self) -> "Engine":
        """Another engine, which streams the same paths, and can run while this one does."""
        other, block = copy(self), min(self.job.block, self.segment, 4 * WIDE)
        vars(other).pop("_counts", None)
        other._take_on(replace(self.job, streaming=True, block=block, stashed_defaults=0))
        return other

    def _take_on(self, job: Job) -> None:
        self.job, threads = job, self.threads
        self.segment = job.segment
        self._no_sums = sums = new_sums(self.job).flat
        # Segments in a block. A piece must have several blocks for each thread.
        self._block = -(-self.job.block // self.segment)
        segments = max(_SEGMENT_BYTES // sums.nbytes, 2 if self._block == 1 else 6 * self._block)
        self._segment_sums = np.empty((threads * segments, len(sums)))
        self._shares = np.empty((len(self._segment_sums) + threads + 1, 3), np.int64)
        self._unclaimed = aligned(1, np.int64)
        # A thread's spare workspace differs from its other one only in its rows.
        self._workspaces: list[Workspace] = []
        self._spares: list[Workspace] = []
        self._undrained = self._kernel = 0
        self._rows_a_path = 0.0
        self._labels = pa.array(self.scenario.arrangements), pa.array(self.plan.members)
        self._batches = WeakKeyDictionary[Rows, pa.RecordBatch]()

    @property
    def fewest_paths(self) -> int:
        """The shortest range that keeps every thread busy with whole blocks and segments."""
        return self.threads * self._block * self.segment

    @property
    def most_paths(self) -> int:
        """The longest range that `run` takes."""
        return len(self._segment_sums) * self.segment

    def empty_totals(self) -> Totals:
        counts = np.zeros((0, 1 + self.job.tilts.active), np.int64)
        worst = np.zeros((len(self.plan.arrangements), WORST_PATHS, 4))
        return Totals(0, self._no_sums.copy(), [Tails(np.zeros(0, np.int32), counts, worst)])

    def _open_workspaces(self, count: int) -> None:
        while len(self._workspaces) < count:
            self._workspaces.append(self._new_workspace(len(self._workspaces)))
            self._spares.append(self._workspaces[-1])
            if self.job.streaming:
                self._spares[-1] = replace(self._spares[-1], rows=new_rows(0))

    def _new_workspace(self, thread: int) -> Workspace:
        common = self._shares, self._unclaimed, self._segment_sums
        return new_workspace(self.job, *common, self._counts.shared, self._counts.own[thread])

    @cached_property
    def _counts(self) -> Counts:
        return Counts(self.job, self.threads)

    def run(self, start: int, stop: int) -> Piece:
        """Paths from `start`, which begins a segment, up to `stop`. Tails wait for `drain`."""
        began, segments = time.perf_counter(), -(-(stop - start) // self.segment)
        assert stop - start <= self.most_paths
        threads, streaming = min(self.threads, segments), bool(self.job.streaming)
        self._open_workspaces(threads)
        self._workspaces, self._spares = self._spares, self._workspaces
        self._undrained = max(self._undrained, threads)
        numbers = range(start // self.segment, start // self.segment + segments)
        starts = self.segment * share_starts(numbers, threads, None if streaming else self._block)
        self._deal(self._workspaces[:threads], starts, stop)
        while self._make_room(threads):
            self._run_workspaces(self._workspaces[:threads])
        rows = []
        if streaming:
            batches = [self._batch(workspace.rows) for workspace in self._workspaces[:threads]]
            rows = in_path_order(batches, self._shares[: len(starts), TAKER:])
            self._rows_a_path = sum(map(len, rows)) / (stop - start)
        return Piece(start, stop, self._segment_sums[:segments], rows, time.perf_counter() - began)

    def _batch(self, rows: Rows) -> pa.RecordBatch:
        if rows not in self._batches:
            self._batches[rows] = as_batch(rows, self._labels)
        return self._batches[rows]

    def _deal(self, workspaces: list[Workspace], starts: Array, stop: int) -> None:
        """Give each thread one of the shares that begin at `starts`. They claim the rest."""
        edges, threads, paths = self._shares[:, START], len(workspaces), stop - starts[0]
        edges[: len(starts)], edges[len(starts) : len(starts) + threads + 1] = starts, stop
        self._unclaimed[0] = threads
        # Without a limit, each thread's rows might in turn grow to hold those of all.
        quota = -(-3 * paths // (2 * threads)) if self.job.streaming else paths
        for thread, workspace in enumerate(workspaces):
            counters = workspace.counters
            counters[THREAD], counters[SHARE], counters[QUOTA] = thread, thread, quota
            counters[NEXT_PATH], counters[STOP_PATH] = edges[thread], edges[thread + 1]
            counters[FIRST_PATH], counters[ROWS] = starts[0] - starts[0] % self.segment, 0

    def _run_workspaces(self, workspaces: list[Workspace]) -> None:
        addresses = np.array([workspace.address for workspace in workspaces], np.int64)
        if not self._kernel:
            with announcing(run_paths):
                self._kernel = entry_point(run_paths, self.job, workspaces[0])
        run_on_threads(
            lambda: run_threads(self._kernel, self.job.address, addresses),
            lambda thread: run_paths(self.job, workspaces[thread]),
            len(workspaces),
        )

    def _make_room(self, threads: int) -> bool:
        """Grow the rows of workspaces that may run out. Returns whether work is left.

        A thread that does run out stops, and finishes its share only after the others have theirs.
        """
        job, unfinished = self.job, False
        block_rows = job.streaming * job.block * job.copula.members * len(job.bin_base)
        for thread, workspace in enumerate(self._workspaces[:threads]):
            counters = workspace.counters
            if counters[NEXT_PATH] == counters[STOP_PATH]:
                continue
            unfinished, used = True, int(counters[ROWS])
            wanted = used + block_rows + int(self._rows_a_path * counters[QUOTA])
            if wanted > len(workspace.rows.path):
                rows = new_rows(2 * wanted)
                copy_rows(workspace.rows, rows, used)
                self._workspaces[thread] = replace(workspace, rows=rows)
        return unfinished

    def drain(self) -> Tails:
        """The histograms and worst paths of all ranges since the last call."""
        workspaces, self._undrained = self._workspaces[: self._undrained], 0
        if not workspaces:
            return self.empty_totals().tails
        return self._counts.drain(workspaces)

    def trace(self, path: int) -> Workspace:
        """A workspace as this one path leaves it. The engine must be `tracing`."""
        workspace = self._new_workspace(0)
        self._deal([workspace], np.array([path]), path + 1)
        self._run_workspaces([workspace])
        return workspace
