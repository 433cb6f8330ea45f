"""How the time of a path grows with the market."""

import time
from contextlib import suppress

import fastclear as fc
from benchmarks.markets import scattered
from benchmarks.timing import QUICK, SECONDS

_CLASSES = 2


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
    began, before = seen[1]
    ended, after = seen[-1]
    return (ended - began) / (after - before)


def growth(markets: list[tuple[int, str]], pd: float = 0.005) -> list[tuple[float, float]]:
    """For each size and network: a path's members plus defaulters' positions, and its nanoseconds.

    In a sparse network a member has 10 counterparties on average. The markets take turns.
    """
    sizes = [(n, n * (n - 1) // 2 if network == "dense" else 5 * n) for n, network in markets]
    scenarios = [scattered(members, _CLASSES, pairs, pd) for members, pairs in sizes]
    rounds = [list(map(_path_seconds, scenarios)) for _ in range(1 if QUICK else 3)]
    return [
        (members + 2 * pairs * _CLASSES * pd, 1e9 * min(seconds))
        for (members, pairs), *seconds in zip(sizes, *rounds, strict=True)
    ]
