"""Each ratio that we quote, measured through the public `simulate` with all its statistics."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import fastclear as fc
from benchmarks import default_losses, peers
from benchmarks.book_peers import as_arrays, numba_book
from benchmarks.contender import streamed
from benchmarks.drawing import draw_only
from benchmarks.markets import book, reference, uneven
from benchmarks.timing import QUICK, Contender, paths_per_second

COVER_2 = fc.Waterfall(cover=2, stress_confidence=0.999)
# With these resources a loss goes uncovered on fewer than one path in a million.
DEEP = fc.Waterfall(cover=2, stress_confidence=0.999, skin_in_the_game=0.01, assessment_multiple=2)


class PeerMissing(Exception):
    """A race against a library that is not installed."""


class Finish(NamedTuple):
    """Paths a second, and how many times faster `ours` gets its answer."""

    ours: float
    theirs: float
    speedup: float


def _simulate(scenario: fc.Scenario, **options: Any) -> Contender:
    return partial(fc.simulate, scenario, **options)


def _peer(peer: Callable[..., Any], **job: Any) -> Contender:
    return partial(peer, peers.Job(**job), seed=1)


def _race(
    ours: Contender, theirs: Contender, variance_ratio: float = 1, paths: int | None = None
) -> Finish:
    mine, other = paths_per_second(ours, theirs, paths=paths)
    return Finish(mine, other, variance_ratio * mine / other)


def _streaming() -> Finish:
    return _race(partial(streamed, reference()), _simulate(reference()))


def _large(paths: int | None = None) -> Finish:
    peer = _peer(peers.numba_defaulters_only, members=200, pd=0.005)
    return _race(_simulate(reference(200, 0.005)), peer, paths=paths)


def _default_losses() -> Finish:
    if default_losses.ABSENT:
        raise PeerMissing(default_losses.ABSENT)
    return _race(_simulate(default_losses.loans(), threads=1), default_losses.peer_losses)


def _book(days: int | None) -> Finish:
    scenario = book(20, 200, 10, days and 200) if QUICK else book(days=days)
    return _race(_simulate(scenario), partial(numba_book, as_arrays(scenario)))


def _equal_error(table: str) -> Finish:
    """Time until the least sure expected loss in the table has a given relative error."""
    scenario, paths = reference(), 10**5 if QUICK else 10**7
    plain, tilted = _simulate(scenario), _simulate(scenario, sampling="importance")

    def variance(result: Any) -> float:
        losses = result.tables[table]
        return np.max(np.divide(losses["sample_loss_se"], losses["sample_loss"])) ** 2

    return _race(tilted, plain, variance(plain(paths)) / variance(tilted(paths)))


def _rare_layer() -> Finish:
    """Plain sampling would hardly see the layer, but its variance is known: p (1 - p) a path."""
    scenario, paths = reference(waterfall=DEEP), 10**5 if QUICK else 10**6
    layer = fc.simulate(scenario, paths, sampling="importance").layers.to_pylist()[-1]
    chance = layer["probability"]
    assert 0 < chance <= 1e-6, chance
    ratio = chance * (1 - chance) / (paths * layer["probability_se"] ** 2)
    return _race(_simulate(scenario, sampling="importance"), _simulate(scenario), ratio)


RACES: dict[str, Callable[[], Finish]] = {
    "reference job / numba_defaulters_only": lambda: _race(
        _simulate(reference()), _peer(peers.numba_defaulters_only)
    ),
    "reference job / numpy_per_contract": lambda: _race(
        _simulate(reference()), _peer(peers.numpy_per_contract)
    ),
    "large job / numba_defaulters_only": _large,
    "the same, 400,000 paths, set-up included": partial(_large, 400_000),
    "exposures / numba_per_pair": lambda: _race(
        _simulate(reference(), exposures=True), _peer(peers.numba_per_pair)
    ),
    "250 names, one thread / creditriskengine": _default_losses,
    "book, factors / numba_book": partial(_book, None),
    "book, history / numba_book": partial(_book, 2500),
    "reference job / drawing alone": lambda: _race(_simulate(reference()), draw_only),
    "two threads / one": lambda: _race(
        _simulate(reference(), threads=2), _simulate(reference(), threads=1)
    ),
    "t copula / Gaussian": lambda: _race(
        _simulate(reference(copula="t", dof=4)), _simulate(reference())
    ),
    "Cover 2 / pro rata": lambda: _race(
        _simulate(reference(waterfall=COVER_2)), _simulate(reference())
    ),
    "large job, uneven members / like ones": lambda: _race(
        _simulate(uneven(200, 0.005)), _simulate(reference(200, 0.005))
    ),
    "streaming / none": _streaming,
    "importance / plain, total losses": partial(_equal_error, "totals"),
    "importance / plain, every member's loss": partial(_equal_error, "members"),
    "importance / plain, rare layer": _rare_layer,
}
