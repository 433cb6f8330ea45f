"""How time and memory grow with the market and the run, and how long a command takes to start."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import fastclear as fc
from benchmarks.markets import scattered
from benchmarks.timing import QUICK, SECONDS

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


class _EnoughError(Exception):
    """Ends a run once it has been timed for long enough."""


def _path_seconds(scenario: fc.Scenario) -> float:
    """The time of a path on one thread, between reports of progress."""
    seen: list[tuple[float, int]] = []

    def note(done: int, _: int) -> None:
        seen.append((time.perf_counter(), done))
        if len(seen) > 2 and seen[-1][0] - seen[1][0] > SECONDS:
            raise _EnoughError

    with suppress(_EnoughError):
        fc.simulate(scenario, 10**12, threads=1, progress=note)
    # The first pieces are short, and pay for the memory that they are the first to touch.
    (began, before), (ended, after) = seen[1], seen[-1]
    return (ended - began) / (after - before)


def growth(markets: list[tuple[int, str]], pd: float = _PD) -> list[tuple[float, float]]:
    """For each size and network: a path's members plus defaulters' positions, and its nanoseconds.

    In a sparse network a member has 10 counterparties on average. The markets take turns.
    """
    sizes = [(n, n * (n - 1) // 2 if network == "dense" else 5 * n) for n, network in markets]
    scenarios = [scattered(members, _CLASSES, pairs, pd) for members, pairs in sizes]
    rounds = [list(map(_path_seconds, scenarios)) for _ in range(1 if QUICK else 5)]
    return [
        (members + 2 * pairs * _CLASSES * pd, 1e9 * min(seconds))
        for (members, pairs), *seconds in zip(sizes, *rounds, strict=True)
    ]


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
