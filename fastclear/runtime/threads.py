"""Run work in parallel, safely inside other people's programs.

Numba's `workqueue` layer aborts the process when two threads use it at once, and GNU OpenMP
aborts in a forked child. So a `prange` driver runs only where it is known to be safe. Elsewhere
the same serial kernel runs on Python threads, which it frees from the GIL.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock

from fastclear.runtime.shortcuts import SHORTCUTS

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_imported_in = os.getpid()
_prange_is_safe: bool | None = None


def _hold_locks() -> None:
    """A child forked while another thread compiles, or asks LLVM anything, would wait for ever."""
    global_compiler_lock.acquire()
    ffi.lib._lock.__enter__()


def _release_locks() -> None:
    ffi.lib._lock.__exit__()
    global_compiler_lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_locks, after_in_parent=_release_locks, after_in_child=_release_locks
    )


def default_threads() -> int:
    """The CPUs that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _can_prange() -> bool:
    global _prange_is_safe
    # A driver may reach its kernel through `records.call_at`, which is a shortcut.
    if not SHORTCUTS:
        return False
    # A child may have inherited a dead OpenMP pool, even one that another library started.
    if os.getpid() != _imported_in or multiprocessing.parent_process():
        return False
    # TBB cannot be made ready for a fork once another thread has used it.
    if threading.current_thread() is not threading.main_thread():
        return False
    if _prange_is_safe is None:
        try:
            # A pool that someone else started may be a parent's. Only TBB survives that.
            _prange_is_safe = numba.threading_layer() == "tbb"
        except ValueError:
            _prange_is_safe = _start_pool() in ("tbb", "omp")
    return _prange_is_safe


def _start_pool() -> str | None:
    """Start Numba's threads, and return their layer; None if the one asked for is missing."""
    undecided = multiprocessing.get_start_method(allow_none=True) is None
    try:
        numba.get_num_threads()
        return str(numba.threading_layer())
    except ValueError:
        return None
    finally:
        # Numba fixes the start method in passing, after which the program could not choose one.
        if undecided:
            multiprocessing.set_start_method(None, force=True)


def run_on_threads(
    parallel: Callable[[], object], serial: Callable[[int], object], threads: int
) -> None:
    """Work on so many threads: by `parallel()`, or else by `serial(thread)` for each.

    `parallel` calls a driver whose `prange` covers the threads. Both must do the same work.
    """
    if threads == 1:
        serial(0)
    elif threads <= default_threads() and _can_prange():
        before = numba.get_num_threads()
        numba.set_num_threads(threads)
        try:
            parallel()
        finally:
            numba.set_num_threads(before)
    else:
        map_on_threads(serial, range(threads))


def map_on_threads(work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """Work on each item on a Python thread of its own. That pays only if it frees the GIL."""
    if len(items) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))
