"""A thread that writes while the next paths are computed."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

_MOST_BYTES = 2**25


class Background:
    """Does jobs in order. Once one fails, no later one is done, and the caller gets the error."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "fastclear-writer")
        self._waiting: deque[tuple[Future[None], int]] = deque()
        self._failed = False

    def add(self, job: Callable[[], object], size: int = 0) -> None:
        """Queue a job that holds `size` bytes, waiting while too many are held."""
        waiting = self._waiting
        while waiting and (waiting[0][0].done() or sum(held for _, held in waiting) > _MOST_BYTES):
            waiting.popleft()[0].result()
        waiting.append((self._thread.submit(self._do, job), size))

    def _do(self, job: Callable[[], object]) -> None:
        if not self._failed:
            self._failed = True
            job()
            self._failed = False

    def wait(self) -> None:
        while self._waiting:
            self._waiting.popleft()[0].result()

    def close(self) -> None:
        """Let the queued jobs end, since a checkpoint may be among them."""
        self._thread.shutdown()
