"""Run ranges of paths on this machine's threads."""

import time
from copy import copy
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from fastclear.engine.blocks import portion_starts
from fastclear.engine.history import check_days
from fastclear.engine.job import Tune, build_job, most_rows
from fastclear.engine.layout import Layout
from fastclear.engine.rows import Stream, Streamed, as_batch, grown, in_path_order, streams_of
from fastclear.engine.settings import Settings
from fastclear.engine.totals import Histograms, Tails, Totals
from fastclear.kernels.job import Job
from fastclear.kernels.losses import run_paths, run_threads
from fastclear.kernels.tally.histogram import Counts
from fastclear.kernels.workspace import (
    FIRST_PATH,
    NEXT_PATH,
    QUOTA,
    STOP_PATH,
    WORST_PATHS,
    Rows,
    Sums,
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
    rows: Streamed
    seconds: float
    tails: Tails | None = None


class Engine:
    """A scenario, ready to run.

    It works on members and classes in the order of their names, so that the order of rows in the
    input changes no draw. `order[i]` is the engine's number for the scenario's member `i`.
    Importance sampling needs `tune`, which makes its mixture. `streaming` is of the losses: the
    settings say whether the causes are streamed. A `plan` must be in the order of names.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        threads: int = 1,
        streaming: bool = False,
        tracing: bool = False,
        tune: Tune | None = None,
        plan: Plan | None = None,
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.threads = threads
        names = scenario.market.member_names
        rows = len(names) * len(scenario.arrangements)
        cure = "Simulate fewer arrangements at a time: the same seed gives the same defaults."
        check_limit(rows, MEMBERS_BY_ARRANGEMENTS, "members times arrangements", cure)
        if plan is None:
            check_days(scenario)
            check_fit(scenario, TO_SIMULATE)
            plan = Plan(in_name_order(scenario))
        self.plan = plan
        number = {name: i for i, name in enumerate(self.plan.members)}
        self.order = np.array([number[name] for name in names])
        self.layout = Layout(self.plan)
        self._take_on(build_job(self.layout, settings, tune, streaming, tracing))

    def for_rows(self) -> "Engine":
        """Another engine, which streams the same paths' losses, and can run while this one does."""
        other = copy(self)
        block = min(self.job.block, self.segment, 4 * WIDE)
        vars(other).pop("_histograms", None)
        rows = most_rows(self.plan, block)
        job = replace(self.job, most_rows=rows, most_causes=0, block=block, stashed_defaults=0)
        other._take_on(job)
        return other

    def _take_on(self, job: Job) -> None:
        self.job = job
        self.segment = job.segment
        self.streaming = job.most_rows > 0
        self._streams = streams_of(job)
        self._no_sums = sums = Sums(job).flat
        self._block_segments = -(-self.job.block // self.segment)
        # A piece must have several blocks for each thread.
        fewest = 2 if self._block_segments == 1 else 6 * self._block_segments
        segments = max(_SEGMENT_BYTES // sums.nbytes, fewest)
        self._segment_sums = np.empty((self.threads * segments, len(sums)))
        self._portions = np.empty(len(self._segment_sums) + self.threads + 1, np.int64)
        self._unclaimed = aligned(1, np.int64)
        # A thread's spare workspace differs from its other one only in its rows, once they grow.
        self._workspaces: list[Workspace] = []
        self._spares: list[Workspace] = []
        self._undrained = 0
        self._kernel = 0
        self._rows_a_path = dict.fromkeys(self._streams, 0.0)
        self._labels = pa.array(self.scenario.arrangements), pa.array(self.plan.members)
        self._batches = WeakKeyDictionary[Rows, pa.RecordBatch]()

    @property
    def datasets(self) -> list[str]:
        """The names of those that it streams."""
        return [stream.name for stream in self._streams]

    @property
    def fewest_paths(self) -> int:
        """The shortest range that keeps every thread busy with whole blocks and segments."""
        return self.threads * self._block_segments * self.segment

    @property
    def most_paths(self) -> int:
        """The longest range that `run` takes."""
        return len(self._segment_sums) * self.segment

    def empty_totals(self) -> Totals:
        counts = np.zeros((0, 2 if self.job.tilts.active else 1), np.int64)
        worst = np.zeros((len(self.plan.arrangements), WORST_PATHS, 4))
        return Totals(0, self._no_sums.copy(), [Tails(np.zeros(0, np.int32), counts, worst)])

    @cached_property
    def _histograms(self) -> Histograms:
        return Histograms(self.job, self.threads)

    def _new_workspace(self, thread: int) -> Workspace:
        counts = Counts(self.job, self._histograms.shared, self._histograms.own[thread])
        return Workspace(self.job, counts, self._portions, self._unclaimed, self._segment_sums)

    def run(self, start: int, stop: int) -> Piece:
        """Paths from `start`, which begins a segment, up to `stop`. Tails wait for `drain`."""
        began = time.perf_counter()
        segments = -(-(stop - start) // self.segment)
        assert stop - start <= self.most_paths
        threads = min(self.threads, segments)
        for thread in range(len(self._workspaces), threads):
            self._workspaces.append(self._new_workspace(thread))
            self._spares.append(copy(self._workspaces[thread]))
        self._workspaces, self._spares = self._spares, self._workspaces
        workspaces = self._workspaces[:threads]
        self._undrained = max(self._undrained, threads)
        numbers = range(start // self.segment, start // self.segment + segments)
        block = None if self._streams else self._block_segments
        starts = self.segment * portion_starts(numbers, threads, block)
        self._deal(workspaces, starts, stop)
        while self._make_room(workspaces):
            self._run_workspaces(workspaces)
        rows = {}
        for stream in self._streams:
            batches = [self._batch(stream, each) for each in workspaces]
            rows[stream.name] = in_path_order(batches, np.append(starts, stop))
            self._rows_a_path[stream] = sum(map(len, rows[stream.name])) / (stop - start)
        seconds = time.perf_counter() - began
        return Piece(start, stop, self._segment_sums[:segments], rows, seconds)

    def _batch(self, stream: Stream, workspace: Workspace) -> pa.RecordBatch:
        rows = getattr(workspace, stream.field)
        if rows not in self._batches:
            self._batches[rows] = as_batch(stream, rows, self._labels)
        return self._batches[rows].slice(0, rows.count[0])

    def _deal(self, workspaces: list[Workspace], starts: Array, stop: int) -> None:
        """Give each thread one of the portions that begin at `starts`. They claim the rest."""
        threads = len(workspaces)
        paths = stop - starts[0]
        self._portions[:] = stop
        self._portions[: len(starts)] = starts
        self._unclaimed[0] = threads
        # Without a limit, each thread's rows might in turn grow to hold those of all.
        quota = -(-3 * paths // (2 * threads)) if self._streams else paths
        for thread, workspace in enumerate(workspaces):
            counters = workspace.counters
            counters[NEXT_PATH], counters[STOP_PATH] = self._portions[thread : thread + 2]
            counters[QUOTA] = quota - (counters[STOP_PATH] - counters[NEXT_PATH])
            counters[FIRST_PATH] = starts[0] - starts[0] % self.segment
            workspace.rows.count[0] = workspace.causes.count[0] = 0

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

    def _make_room(self, workspaces: list[Workspace]) -> bool:
        """Grow the rows of workspaces that may run out. Returns whether work is left.

        A thread that does run out stops, and finishes its portion only after the others have
        theirs.
        """
        unfinished = False
        for workspace in workspaces:
            counters = workspace.counters
            paths = counters[STOP_PATH] - counters[NEXT_PATH]
            if not paths:
                continue
            unfinished = True
            for stream in self._streams:
                rows = getattr(workspace, stream.field)
                likely = self._rows_a_path[stream] * (paths + max(counters[QUOTA], 0))
                wanted = int(rows.count[0] + stream.most + likely)
                if wanted > len(rows.path):
                    setattr(workspace, stream.field, grown(rows, 2 * wanted))
                    workspace.seal()
        return unfinished

    def drain(self) -> Tails:
        """The histograms and worst paths of all ranges since the last call."""
        workspaces = self._workspaces[: self._undrained]
        self._undrained = 0
        if not workspaces:
            return self.empty_totals().tails
        return self._histograms.drain(workspaces)

    def trace(self, path: int) -> Workspace:
        """A workspace as this one path leaves it. The engine must be `tracing`."""
        workspace = self._new_workspace(0)
        self._deal([workspace], np.array([path]), path + 1)
        self._run_workspaces([workspace])
        return workspace
