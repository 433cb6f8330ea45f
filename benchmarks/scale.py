"""How time and memory grow with the market and the run, and how long a command takes to start."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import fastclear as fc
from benchmarks.markets import scattered
from benchmarks.timing import best_time, enough_paths

_PD, _CLASSES = 0.005, 2
_PEAK = """
import resource, sys, tempfile, fastclear as fc
{program}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""
_RUN = """
from benchmarks.markets import reference, scattered
with tempfile.TemporaryDirectory() as folder:
    fc.simulate({scenario}, {paths}, out=folder if {save} else None)
"""


def growth(members: int, network: str, pd: float = _PD) -> tuple[float, float]:
    """A path's members plus defaulters' positions, and its nanoseconds on one thread.

    In a sparse network a member has 10 counterparties on average. Set-up is taken off.
    """
    pairs = members * (members - 1) // 2 if network == "dense" else 5 * members
    run = partial(fc.simulate, scattered(members, _CLASSES, pairs, pd), threads=1)
    paths = enough_paths(run)
    short, long = (best_time(partial(run, n), 2)[0] for n in (paths, 3 * paths))
    return members + 2 * pairs * _CLASSES * pd, 1e9 * (long - short) / (2 * paths)


def _python(*arguments: str, **environment: str) -> str:
    root, command = Path(__file__).parents[1], [sys.executable, *arguments]
    options = {"cwd": root, "env": os.environ | environment, "capture_output": True}
    return subprocess.run(command, check=True, text=True, **options).stdout  # type: ignore[call-overload]


def peak_of(program: str) -> float:
    """The peak resident megabytes of a whole process that runs these lines."""
    return float(_python("-c", _PEAK.format(program=program)))


def peak_megabytes(paths: int, scenario: str = "reference()", save: bool = False) -> float:
    return peak_of(_RUN.format(scenario=scenario, paths=paths, save=save))


def command_seconds(*arguments: str, cold: bool = False) -> float:
    """The wall time of a command; if `cold`, with no compiled kernels to load."""
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        _python("-m", "fastclear", *arguments, **({"NUMBA_CACHE_DIR": cache} if cold else {}))
        return time.perf_counter() - began
