"""Where pieces of a run are computed: on this machine's threads, or through an executor."""

import math
import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import starmap

import numpy as np

from fastclear.engine.engine import Engine, Piece
from fastclear.engine.rows import Streamed, keep, row_count
from fastclear.engine.totals import Tails
from fastclear.sampling.importance.mixture import tune_tilts
from fastclear.sampling.workers import Workers

# The path at or before which a piece that starts here must end.
NextStop = Callable[[int], int]
# A scenario this small goes with every task.
_LIGHT_BYTES = 2**20
# Rows in a piece, for each thread and in all. With fewer, threads wait more for its last segment.
_THREAD_ROWS, _MOST_ROWS = 2**20, 2**23
# Likewise for time. A longer piece would be slow to show progress and to heed Ctrl-C.
_PIECE_SECONDS = 0.3
_TASK_SECONDS = 1.0
# An engine that can tune the mixture of importance sampling.
new_engine = partial(Engine, tune=tune_tilts)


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
        _worker.run = _worker.source = None
        _worker.source = PathSource(new_engine(*pickle.loads(task.engine)), Workers())
    # If this task is cut short, the engine's half-filled histograms must not be used again.
    _worker.run = None
    sums = []
    rows: Streamed = {}
    seconds = 0.0
    for piece in _worker.source.pieces(task.start, lambda _: task.stop):
        sums.append(piece.segment_sums.copy())
        keep(rows, piece.rows)
        seconds += piece.seconds
    tails = _worker.source.drain()
    _worker.run = task.run
    return Piece(task.start, task.stop, np.concatenate(sums), rows, seconds, tails)


class PathSource:
    """An engine's paths, in pieces. An executor's workers need no shared files: tasks carry the
    scenario, and return their rows.
    """

    def __init__(self, engine: Engine, workers: Workers, chunk_paths: int | None = None) -> None:
        self.engine = engine
        self._workers = workers
        self._tails: Tails | None = None
        if workers.executor is None:
            rows = min(_THREAD_ROWS * engine.threads, _MOST_ROWS)
            limits = engine.most_paths, _PIECE_SECONDS, rows
        else:
            limits = 4 * engine.most_paths, _TASK_SECONDS, _THREAD_ROWS
            given = engine.scenario, engine.settings, engine.threads, engine.streaming
            self._arguments = pickle.dumps(given)
            self._run = uuid.uuid4().hex
            # How many of the next tasks carry the scenario.
            is_light = len(self._arguments) < _LIGHT_BYTES
            self._carriers = math.inf if is_light else workers.in_flight
        self._pace = _Pace(engine.fewest_paths, *limits, chunk_paths)

    def pieces(self, start: int, next_stop: NextStop) -> Generator[Piece, None, None]:
        spans = self._pace.spans(start, next_stop, self.engine.segment)
        if self._workers.executor is None:
            pieces = (self.engine.run(*span) for span in spans)
        else:
            pieces = self._from_executor(spans)
        with closing(pieces):
            for piece in pieces:
                self._pace.learn(piece)
                yield piece

    def _task(self, start: int, stop: int) -> _Task:
        self._carriers -= 1
        return _Task(self._run, start, stop, self._arguments if self._carriers >= 0 else None)

    def _from_executor(self, spans: Iterator[tuple[int, int]]) -> Generator[Piece, None, None]:
        with closing(self._workers.map(_work, starmap(self._task, spans))) as answers:
            for piece in answers:
                while isinstance(piece, _Task):
                    # A worker has joined. No executor says which, so a round of tasks equips it.
                    self._carriers = self._workers.in_flight + 1
                    (piece,) = self._workers.map(_work, [self._task(piece.start, piece.stop)])
                assert piece.tails is not None
                self._tails = self._tails + piece.tails if self._tails else piece.tails
                yield piece

    def drain(self) -> Tails:
        """The tails of all pieces given since the last call."""
        tails = self._tails or self.engine.drain()
        self._tails = None
        return tails
