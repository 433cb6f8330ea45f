"""Where the paths are computed, on this machine's threads or by an executor, and how many are."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fastclear.runtime.threads import default_threads
from fastclear.sampling.executors import Answer, Task, in_flight, ordered_map
from fastclear.sampling.progress import Report


class Workers:
    def __init__(self, threads: int | None, executor: Any, report: Report) -> None:
        self.threads, self.executor, self._report = threads, executor, report
        self._done = self._later = 0

    @property
    def engine_threads(self) -> int:
        """The threads of an engine: this machine's, or those of each of the executor's tasks."""
        return self.threads or (default_threads() if self.executor is None else 1)

    @property
    def count(self) -> int:
        """Into how many tasks to cut a piece of work."""
        return self.engine_threads if self.executor is None else in_flight(self.executor) // 2

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> list[Answer]:
        if self.executor is not None or self.count == 1:
            return list(ordered_map(self.executor, function, tasks))
        with ThreadPoolExecutor(self.count) as pool:
            return list(ordered_map(pool, function, tasks))

    def expect(self, paths: int) -> None:
        """Say how many paths are likely to follow the stages that come next."""
        self._later = paths

    def next_stage(self) -> Report:
        """For one stage to report its own paths, which are shown on top of the earlier stages'."""
        before = self._done

        def report(done: int, wanted: int) -> None:
            self._done = before + done
            self._report(self._done, max(before + wanted + self._later, 1))

        return report
