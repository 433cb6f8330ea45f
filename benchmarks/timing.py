"""Time several contenders in one run, so that their ratios mean something on a noisy machine."""

import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

Answer = TypeVar("Answer")
# Something that runs this many paths.
Contender = Callable[[int], object]

# The length of one timed run. Continuous integration shortens it, to check only that all works.
SECONDS = float(os.environ.get("FASTCLEAR_BENCHMARK_SECONDS", "2"))
QUICK = SECONDS < 0.5


def best_time(work: Callable[[], Answer], runs: int = 3) -> tuple[float, Answer]:
    """The seconds of the quickest run, and the answer."""
    seconds = []
    for _ in range(1 if QUICK else runs):
        began, answer = time.perf_counter(), work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), answer


def timed(run: Contender, paths: int) -> float:
    return best_time(lambda: run(paths), 1)[0]


def clocked(work: Callable[..., Any], clock: Callable[[], float], times: list[float]) -> Any:
    """`work`, which now adds the length of each call to `times`."""

    def run(*arguments: Any, **options: Any) -> Any:
        began, answer = clock(), work(*arguments, **options)
        times.append(clock() - began)
        return answer

    return run


def enough_paths(run: Contender) -> int:
    """Warm a contender up, and find how many paths add about `SECONDS` to its fixed cost."""
    paths = 1024
    run(paths)
    fixed, enough = timed(run, paths), False
    while not enough:
        paths *= 4
        # A longer run may load or compile something that a shorter one did not need.
        for _ in range(2):
            took = timed(run, paths) - fixed
            if not (enough := took > max(SECONDS / 8, fixed / 2)):
                break
    return max(int(paths * SECONDS / took), 1024)


def paths_per_second(*contenders: Contender, paths: int | None = None) -> list[float]:
    """The best of three warm runs each, taken in turns. Set-up counts as part of the time."""
    if paths:
        for run in contenders:
            run(paths)
    runs = [(run, paths or enough_paths(run)) for run in contenders]
    rounds = [[n / timed(run, n) for run, n in runs] for _ in range(1 if QUICK else 3)]
    return [max(rates) for rates in zip(*rounds, strict=True)]
