"""Do jobs one after another on another thread, while the caller goes on."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Self

_Job = tuple[Callable[[], object], Future[None]]


class Background:
    """Once a job fails, no later one runs, and `wait` raises its error.

    Leaving the `with` block waits for the jobs, so that none outlives what it works on.
    """

    def __init__(self) -> None:
        self._outcomes: list[Future[None]] = []
        self._queue: SimpleQueue[_Job | None] | None = None

    def then(self, job: Callable[[], object]) -> Future[None]:
        if self._queue is None:
            # A pool would refuse work once the program's main thread has ended. One thread serves
            # all jobs, since starting one beside busy cores takes milliseconds.
            queue = SimpleQueue[_Job | None]()
            context = contextvars.copy_context()
            threading.Thread(target=context.run, args=(_serve, queue), daemon=True).start()
            self._queue = queue
        self._outcomes.append(outcome := Future[None]())
        self._queue.put((job, outcome))
        return outcome

    def wait(self) -> None:
        for outcome in self._outcomes:
            outcome.result()
        self._outcomes = []

    def is_idle(self) -> bool:
        """Whether all jobs are done. If so, this too raises the error of one that failed."""
        if idle := all(outcome.done() for outcome in self._outcomes):
            self.wait()
        return idle

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        queue = self._queue
        self._queue = None
        if queue is None:
            return
        # This job, unlike one whose `then` was interrupted, is sure to be in the queue.
        queue.put((lambda: None, last := Future[None]()))
        queue.put(None)
        failure = last.exception()
        self._outcomes = []
        if failure is not None and error is None:
            raise failure


def _serve(queue: SimpleQueue[_Job | None]) -> None:
    failure = None
    for job, outcome in iter(queue.get, None):
        try:
            if failure is None:
                job()
        except BaseException as error:
            failure = error
        if failure is None:
            outcome.set_result(None)
        else:
            outcome.set_exception(failure)
