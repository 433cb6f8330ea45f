"""Who does the work, this machine's threads or an executor, and how far it has got."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from threading import Event
from typing import Any, TypeVar

from fastclear.errors import InputError
from fastclear.runtime.threads import default_threads
from fastclear.sampling.executors import answer_of, is_dask
from fastclear.sampling.progress import Report, no_report
from fastclear.version import __version__

Task = TypeVar("Task")
Answer = TypeVar("Answer")

# More questions than this at once would only wait for the interpreter.
_MOST_ASIDE = 4
# Together they have at most this many positions, which take about a gigabyte.
_ASIDE_POSITIONS = 2**22


class Workers:
    """Every question deals out its tasks through this. No result depends on how it does so."""

    def __init__(
        self, threads: int | None = None, executor: Any = None, report: Report = no_report
    ) -> None:
        submits = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
        if executor is not None and not submits:
            wanted = "a concurrent.futures executor or a Dask Client"
            raise InputError(f"executor: needs {wanted}, not {executor!r:.60}.")
        self.threads = threads
        self.executor = executor
        self.report = report
        self._done = 0

    @property
    def engine_threads(self) -> int:
        """The threads of an engine: this machine's, or those of each of the executor's tasks."""
        return self.threads or (default_threads() if self.executor is None else 1)

    @property
    def _hands(self) -> int:
        """How many tasks can run at once, as far as an executor tells."""
        if self.executor is None:
            return self.engine_threads
        if is_dask(self.executor):
            return max(sum(self.executor.nthreads().values()), 1)
        return getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1

    @property
    def in_flight(self) -> int:
        """How many tasks keep every worker busy."""
        return 2 * self._hands + 1

    def split(self, items: int) -> list[range]:
        """Items in even runs, one for each worker."""
        count = self._hands
        edges = sorted({items * n // count for n in range(count + 1)})
        return [range(*ends) for ends in pairwise(edges)]

    def map(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Generator[Answer, None, None]:
        """The answers, in order. An executor's workers must have the same fastclear as we do."""
        if self.executor is not None:
            yield from self._submit(self.executor, partial(_checked, _build(), function), tasks)
        elif self.engine_threads == 1:
            yield from map(function, tasks)
        else:
            with ThreadPoolExecutor(self.engine_threads) as pool:
                yield from self._submit(pool, function, tasks)

    def _submit(
        self, executor: Any, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[Answer]:
        options = {"pure": False} if is_dask(executor) else {}
        if is_dask(executor) and not executor.nthreads():
            warnings.warn("the Dask scheduler has no workers yet. Waiting for one.", stacklevel=1)
        waiting = iter(tasks)
        futures = deque[Any]()
        try:
            while True:
                # Counted each time, because a cluster's workers come and go.
                for task in islice(waiting, max(self.in_flight - len(futures), 0)):
                    futures.append(executor.submit(function, task, **options))
                if not futures:
                    return
                yield answer_of(executor, futures[0])
                futures.popleft()
        except BrokenExecutor:
            # The pool fails these itself. Python 3.11's would trip over one that was cancelled.
            futures.clear()
            raise
        finally:
            for future in futures:
                future.cancel()

    @contextmanager
    def aside(
        self, work: Callable[[Task, "Workers"], Answer], tasks: Sequence[Task], positions: int
    ) -> Iterator[Iterator[Answer]]:
        """Start whole questions side by side, each with workers of its own. Yields their answers.

        Setting one up keeps only one CPU busy, and takes memory by the market's `positions`. They
        report nothing, and stop with the block.
        """
        room = _ASIDE_POSITIONS // max(positions, 1)
        at_once = max(min(self.engine_threads, len(tasks), _MOST_ASIDE, room), 1)
        stopped = Event()

        def heed(done: int, wanted: int) -> None:
            if stopped.is_set():
                raise CancelledError

        def answer(task: Task) -> Answer:
            threads = -(-self.engine_threads // at_once)
            return work(task, Workers(threads, self.executor, heed))

        if self.engine_threads == 1 or not room:
            yield map(answer, tasks)
            return
        pool = ThreadPoolExecutor(at_once)
        try:
            yield pool.map(answer, tasks)
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)

    def count(self, paths: int, to_come: int) -> None:
        """Report the paths of a question that was answered aside, with so many still to come."""
        self.next_stage()(paths, paths * (1 + to_come))

    def next_stage(self) -> Report:
        """For one stage to report its own paths, which are shown on top of the earlier stages'."""
        before = self._done

        def report(done: int, wanted: int) -> None:
            self._done = before + done
            self.report(self._done, max(before + wanted, 1))

        return report


def _build() -> str:
    """Two commits can share a version. The kernel's name follows its sources."""
    # These load Numba, which exact work on this machine does without.
    from fastclear.kernels.losses import run_paths
    from fastclear.kernels.random.philox import STREAM_VERSION

    return f"{__version__} (random stream {STREAM_VERSION}, {run_paths.py_func.__qualname__})"


def _checked(build: str, function: Callable[[Task], Answer], task: Task) -> Answer:
    if build != _build():
        raise InputError(
            f"a worker has fastclear {_build()}, and the run has {build}. "
            "Install the same on both, and restart the workers."
        )
    return function(task)
