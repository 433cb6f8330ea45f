"""Hand tasks to a `concurrent.futures` executor or a Dask client, and take results in order."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from fastclear.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads") and hasattr(executor, "scheduler")


def in_flight(executor: Any) -> int:
    """How many tasks keep every worker busy, as far as the executor tells."""
    if _is_dask(executor):
        return 2 * max(sum(executor.nthreads().values()), 1) + 1
    return 2 * (getattr(executor, "_max_workers", None) or os.cpu_count() or 1) + 1


def _release_if_broken(pool: Any) -> None:
    """Make a process pool that has lost a worker notice it.

    If the worker died halfway through its answer, the pool waits for the rest for ever, and so
    does its shutdown. It sees the end of the pipe only once every writer has gone.
    """
    workers = list((getattr(pool, "_processes", None) or {}).values())
    answers = getattr(pool, "_result_queue", None)
    if answers is not None and any(worker.exitcode for worker in workers):
        for worker in workers:
            worker.terminate()
        answers._writer.close()


def _answer(executor: Any, future: Any) -> Any:
    if isinstance(executor, ProcessPoolExecutor):
        while not wait([future], timeout=1).done and not future.cancelled():
            _release_if_broken(executor)
    return future.result()


def ordered_map(
    executor: Any, function: Callable[[Task], Answer], tasks: Iterable[Task]
) -> Generator[Answer, None, None]:
    """Like `map`. Few tasks are in flight at a time."""
    options = {"pure": False} if _is_dask(executor) else {}
    if _is_dask(executor) and not executor.nthreads():
        warnings.warn("the Dask scheduler has no workers yet. Waiting for one.", stacklevel=1)
    waiting = iter(tasks)
    futures = deque[Any]()
    try:
        while True:
            # Counted each time, because a cluster's workers come and go.
            room = max(in_flight(executor) - len(futures), 0)
            futures.extend(executor.submit(function, t, **options) for t in islice(waiting, room))
            if not futures:
                return
            yield _answer(executor, futures[0])
            futures.popleft()
    except BrokenExecutor:
        # The pool fails these itself. Python 3.11's would trip over one that was cancelled.
        futures.clear()
        raise
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`, or None where there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        cure = "Install fastclear with its extra: pip install '.[cluster]'"
        raise InputError(f"--scheduler needs Dask. {cure}") from None
    # It logs tracebacks for the failures that are put in a line below.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Give the address that `dask scheduler` prints."
        raise InputError(f"--scheduler: cannot reach {address}: {error}. {cure}") from None
    with client:
        try:
            yield client
        except KilledWorker:
            text = "one task killed several workers. Check their logs, and their memory."
            raise ConnectionError(f"{address}: {text}") from None
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError)
            if client.status == "running" and not lost:
                raise
            raise ConnectionError(f"lost the scheduler at {address}.") from None
