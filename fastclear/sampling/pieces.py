"""Where pieces of a run are computed: on this machine's threads, or through an executor."""

import math
import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from fastclear.engine.engine import Engine, Piece
from fastclear.engine.rows import Streamed, keep, row_count
from fastclear.engine.totals import Tails
from fastclear.sampling.engines import new_engine
from fastclear.sampling.executors import in_flight
from fastclear.sampling.workers import Workers

# The path at or before which a piece that starts here must end.
NextStop = Callable[[int], int]
# A scenario this small goes with every task.
_LIGHT_BYTES = 2**20
# Rows in a piece, for each thread and in all. With fewer, threads wait more for its last segment.
_THREAD_ROWS, _MOST_ROWS = 2**20, 2**23
# Likewise for time. A longer piece would be slow to show progress and to heed Ctrl-C.
_PIECE_SECONDS = 0.3


@dataclass
class _Pace:
    """Sizes pieces by how long the last took and how many rows it gave. No result depends on it."""

    unit: int
    most: int
    seconds: float
    rows: int
    fixed: int | None

    def __post_init__(self) -> None:
        self.paths = self.unit
        self._rows_a_path = 0.0

    def spans(self, start: int, next_stop: NextStop, segment: int) -> Iterator[tuple[int, int]]:
        while start < (stop := next_stop(start)):
            end = min(start + self._next(start, stop, segment), stop)
            yield start, end
            start = end

    def _next(self, start: int, stop: int, segment: int) -> int:
        if self.fixed:
            return min(-(-self.fixed // segment) * segment, self.most)
        # Nothing is computed while the last piece is written, so the pieces taper off: gently, or
        # each would wait for the longer one before it. A short run would spend more on the memory
        # for long pieces than they save.
        wanted = min((stop - start) / 4, stop / 32)
        shortest = self.rows / 16 / max(self._rows_a_path, 1e-9)
        return min(self.paths, max(int(max(wanted, shortest)) // self.unit, 1) * self.unit)

    def learn(self, piece: Piece) -> None:
        paths = piece.stop - piece.start
        rows = row_count(piece.rows)
        fits = paths * min(self.seconds / max(piece.seconds, 1e-6), self.rows / max(rows, 1))
        fits = min(fits, 32 * max(paths, self.paths // 32), self.most)
        self.paths = max(int(fits) // self.unit, 1) * self.unit
        self._rows_a_path = rows / paths


class Local:
    def __init__(self, engine: Engine, chunk_paths: int | None = None) -> None:
        self.engine = engine
        rows = min(_THREAD_ROWS * engine.threads, _MOST_ROWS)
        self._pace = _Pace(
            engine.fewest_paths, engine.most_paths, _PIECE_SECONDS, rows, chunk_paths
        )

    def pieces(self, start: int, next_stop: NextStop) -> Generator[Piece, None, None]:
        for span in self._pace.spans(start, next_stop, self.engine.segment):
            piece = self.engine.run(*span)
            self._pace.learn(piece)
            yield piece

    def drain(self) -> Tails:
        """The tails of all pieces given since the last call."""
        return self.engine.drain()


@dataclass(frozen=True)
class _Task:
    run: str
    start: int
    stop: int
    # The pickled arguments of `Engine`, unless the worker is likely to have the engine already.
    engine: bytes | None


_worker = threading.local()


def _work(task: _Task) -> Piece | _Task:
    """One task, on a worker, which keeps its engine for the run's next. Without one it declines."""
    if getattr(_worker, "run", None) != task.run:
        if task.engine is None:
            return task
        _worker.run = _worker.local = None
        _worker.local = Local(new_engine(*pickle.loads(task.engine)))
    # If this task is cut short, the engine's half-filled histograms must not be used again.
    _worker.run = None
    sums = []
    rows: Streamed = {}
    seconds = 0.0
    for piece in _worker.local.pieces(task.start, lambda _: task.stop):
        sums.append(piece.segment_sums.copy())
        keep(rows, piece.rows)
        seconds += piece.seconds
    tails = _worker.local.drain()
    _worker.run = task.run
    return Piece(task.start, task.stop, np.concatenate(sums), rows, seconds, tails)


class Cluster:
    """Workers need no shared files: tasks carry the scenario, and return their rows."""

    def __init__(self, engine: Engine, workers: Workers, chunk_paths: int | None) -> None:
        self.engine = engine
        self._workers = workers
        self._run = uuid.uuid4().hex
        given = engine.scenario, engine.settings, engine.threads, engine.streaming
        self._arguments = pickle.dumps(given)
        # How many of the next tasks carry the scenario.
        is_light = len(self._arguments) < _LIGHT_BYTES
        self._carriers = math.inf if is_light else in_flight(workers.executor)
        self._pace = _Pace(engine.fewest_paths, 4 * engine.most_paths, 1.0, 2**20, chunk_paths)
        self._tails = engine.empty_totals().tails

    def _task(self, start: int, stop: int) -> _Task:
        self._carriers -= 1
        arguments = self._arguments if self._carriers >= 0 else None
        return _Task(self._run, start, stop, arguments)

    def pieces(self, start: int, next_stop: NextStop) -> Generator[Piece, None, None]:
        tasks = starmap(self._task, self._pace.spans(start, next_stop, self.engine.segment))
        with closing(self._workers.map(_work, tasks)) as answers:
            for piece in answers:
                while isinstance(piece, _Task):
                    # A worker has joined. No executor says which, so a round of tasks equips it.
                    self._carriers = in_flight(self._workers.executor) + 1
                    again = self._task(piece.start, piece.stop)
                    (piece,) = self._workers.map(_work, [again])
                assert piece.tails is not None
                self._pace.learn(piece)
                self._tails += piece.tails
                yield piece

    def drain(self) -> Tails:
        """The tails of all pieces given since the last call."""
        tails = self._tails
        self._tails = self.engine.empty_totals().tails
        return tails


def path_source(
    engine: Engine, workers: Workers, chunk_paths: int | None = None
) -> Local | Cluster:
    """Where the engine's pieces come from."""
    if workers.executor is None:
        return Local(engine, chunk_paths)
    return Cluster(engine, workers, chunk_paths)
