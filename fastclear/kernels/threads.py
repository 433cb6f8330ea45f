"""Run lanes of work in parallel, safely inside other people's programs.

Numba's `workqueue` layer aborts the process when two threads use it at once, and GNU OpenMP
aborts in a forked child. So a `prange` driver runs only where it is known to be safe. Elsewhere
the same serial kernel runs on Python threads, which it frees from the GIL.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
from numba.core.compiler_lock import global_compiler_lock

_imported_in = os.getpid()
_prange_is_safe: bool | None = None
_deciding = threading.Lock()

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for this lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def default_threads() -> int:
    """The CPUs that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _can_prange() -> bool:
    global _prange_is_safe
    if os.getpid() != _imported_in:
        return False
    with _deciding:
        if _prange_is_safe is None:
            try:
                # Someone else started the pool, perhaps in a parent process. Only TBB survives that.
                _prange_is_safe = numba.threading_layer() == "tbb"
            except ValueError:
                numba.get_num_threads()
                _prange_is_safe = numba.threading_layer() != "workqueue"
        return _prange_is_safe


def run_lanes(parallel: Callable[[], object], serial: Callable[[int], object], lanes: int) -> None:
    """Run `lanes` lanes, one thread each: by `parallel()`, or else by `serial(lane)` for each.

    `parallel` calls a driver whose `prange` covers the lanes. Both must do the same work.
    """
    if lanes == 1:
        serial(0)
    elif lanes <= default_threads() and _can_prange():
        before = numba.get_num_threads()
        numba.set_num_threads(lanes)
        try:
            parallel()
        finally:
            numba.set_num_threads(before)
    else:
        with ThreadPoolExecutor(lanes) as pool:
            list(pool.map(serial, range(lanes)))
