"""The one timer. Contenders take turns, so that their ratios mean something on a noisy machine."""

import os
import time
from collections.abc import Callable
from functools import partial

# Something that runs this many paths.
Contender = Callable[[int], object]

# The length of one timed run. Continuous integration shortens it, to check only that all works.
SECONDS = float(os.environ.get("FASTCLEAR_BENCHMARK_SECONDS", "2"))
QUICK = SECONDS < 0.5


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(*works: Callable[[], object], rounds: int = 3) -> list[list[float]]:
    """Each one's seconds in each round. The order alternates, so that a drift favours none."""
    times: list[list[float]] = [[] for _ in works]
    turns = list(zip(works, times, strict=True))
    for _ in range(1 if QUICK else rounds):
        for work, taken in turns:
            taken.append(seconds(work))
        turns.reverse()
    return times


def enough_paths(run: Contender) -> int:
    """Warm a contender up, and find how many paths take about `SECONDS`."""
    paths = 1024
    while True:
        took = seconds(partial(run, paths))
        if took > SECONDS / 2:
            # It may have loaded or compiled something that a shorter run did not need.
            took = seconds(partial(run, paths))
        if took > SECONDS / 2:
            return max(int(paths * SECONDS / took), 1024)
        paths *= 4


def paths_per_second(*contenders: Contender, paths: int | None = None) -> list[float]:
    """The best of three warm runs each. Set-up counts as part of the time."""
    if paths:
        for run in contenders:
            run(paths)
    counts = [paths or enough_paths(run) for run in contenders]
    times = in_turns(*map(partial, contenders, counts))
    return [count / min(taken) for count, taken in zip(counts, times, strict=True)]
