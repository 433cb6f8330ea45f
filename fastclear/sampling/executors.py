"""What Dask and process pools need beyond `submit`."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from fastclear.errors import InputError


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads") and hasattr(executor, "scheduler")


def answer_of(executor: Any, future: Any) -> Any:
    """Wait for it, and make a process pool that has lost a worker notice that.

    If the worker died halfway through its answer, the pool waits for the rest for ever, and so
    does its shutdown. It sees the end of the pipe only once every writer has gone.
    """
    is_pool = isinstance(executor, ProcessPoolExecutor)
    while is_pool and not wait([future], timeout=1).done and not future.cancelled():
        workers = list((getattr(executor, "_processes", None) or {}).values())
        answers = getattr(executor, "_result_queue", None)
        if answers is not None and any(worker.exitcode for worker in workers):
            for worker in workers:
                worker.terminate()
            answers._writer.close()
    return future.result()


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
