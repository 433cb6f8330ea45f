"""The side-by-side table: each ratio that we quote, measured through the public API."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

import fastclear as fc
from benchmarks import default_losses, numpy_peers, peers, sectors
from benchmarks.book_peers import as_arrays, numba_book
from benchmarks.calls import streamed
from benchmarks.drawing import draw_only
from benchmarks.markets import backtested, book, dated_book, dealers, reference, uneven
from benchmarks.payments import Payments
from benchmarks.timing import QUICK, Contender, in_turns, paths_per_second

COVER_2 = fc.Waterfall(cover=2, stress_confidence=0.999)
# With these resources a loss goes uncovered on fewer than one path in a million.
DEEP = fc.Waterfall(cover=2, stress_confidence=0.999, skin_in_the_game=0.01, assessment_multiple=2)


class PeerMissing(Exception):
    """A race against a library that is not installed."""


class Finish(NamedTuple):
    """Each side's figure, and how many times faster `ours` gets its answer."""

    ours: float
    theirs: float
    speedup: float
    unit: str = "paths/s"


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


def _sectors(skips: bool) -> Finish:
    scenario = sectors.glasserman_li()
    paths = 20_000
    ours = fc.simulate(scenario, paths).totals.to_pylist()[0]
    theirs = sectors.numba_sectors(paths, skips).mean()
    assert abs(ours["sample_loss"] - theirs) < 6 * ours["sample_loss_se"]
    return _race(_simulate(scenario), partial(sectors.numba_sectors, skips=skips))


def _sectors_tail() -> Finish:
    """For the chance of a loss over 40,000, against the figure that they published."""
    ours = sectors.variance_reductions(10_000 if QUICK else 200_000)[-1]
    theirs = sectors.PUBLISHED_REDUCTIONS[-1]
    return Finish(ours, theirs, ours / theirs, "x less variance")


def _book(days: int | None) -> Finish:
    scenario = book(20, 200, 10, days and 200) if QUICK else book(days=days)
    return _race(_simulate(scenario), partial(numba_book, as_arrays(scenario)))


def _equal_error(table: str) -> Finish:
    """Time until the least sure expected loss in the table has a given relative error."""
    scenario = reference()
    paths = 10**5 if QUICK else 10**7
    plain = _simulate(scenario)
    tilted = _simulate(scenario, sampling="importance")

    def variance(result: Any) -> float:
        losses = result.tables[table]
        return np.max(np.divide(losses["sample_loss_se"], losses["sample_loss"])) ** 2

    return _race(tilted, plain, variance(plain(paths)) / variance(tilted(paths)))


def _rare_layer() -> Finish:
    """Plain sampling would hardly see the layer, but its variance is known: p (1 - p) a path."""
    scenario = reference(waterfall=DEEP)
    paths = 10**5 if QUICK else 10**6
    layer = fc.simulate(scenario, paths, sampling="importance").layers.to_pylist()[-1]
    chance = layer["probability"]
    assert 0 < chance <= 1e-6, chance
    ratio = chance * (1 - chance) / (paths * layer["probability_se"] ** 2)
    return _race(_simulate(scenario, sampling="importance"), _simulate(scenario), ratio)


def _timed(ours: Callable[[], object], theirs: Callable[[], object]) -> Finish:
    mine, other = map(min, in_turns(ours, theirs))
    return Finish(mine, other, other / mine, "seconds")


def _compare(**market: Any) -> Finish:
    """Both to a 1% error on every member's expected loss."""
    scenario = dealers(**market)
    precision = 0.2 if QUICK else 0.01
    ours = partial(fc.compare, scenario, precision, networks=1)
    ours()
    fc.simulate(scenario, 1000, sampling="importance")
    return _timed(ours, partial(fc.simulate, scenario, sampling="importance", precision=precision))


def _adequacy(narrowing: bool) -> Finish:
    scenario = book(20, 200, 20, 250) if QUICK else book(days=2500)
    peer = numpy_peers.NumpyAdequacy(scenario, narrowing)
    result = fc.adequacy(scenario)
    worst, reverse = peer()
    np.testing.assert_allclose(result.worst["unpaid"][: len(worst)], worst, 1e-6)
    np.testing.assert_allclose(result.reverse["multiple"][: len(reverse)], reverse, 1e-5)
    return _timed(partial(fc.adequacy, scenario), peer)


def _dated(given_margins: bool) -> Finish:
    """The whole of `adequacy` on 60 dates, against NumPy's Cover 2 losses alone."""
    small = {"dates": 3, "members": 20, "accounts": 200, "instruments": 20, "days": 250}
    scenario = dated_book(given_margins=given_margins, **small if QUICK else {})
    peer = numpy_peers.NumpyCover(scenario)
    np.testing.assert_allclose(fc.adequacy(scenario).cover["over_margin"], peer(), 1e-10)
    return _timed(partial(fc.adequacy, scenario), peer)


def _backtest(decay: float | None) -> Finish:
    """The whole of `backtest`, with its plan and tables, against NumPy's margins alone."""
    scenario = backtested(decay, days=100 if QUICK else 2500)
    peer = partial(numpy_peers.numpy_margins, *numpy_peers.backtest_arrays(scenario), decay)
    margins = fc.backtest(scenario).days["initial_margin"].to_numpy()
    by_day = margins.reshape(-1, len(scenario.market.members)).sum(axis=1)
    np.testing.assert_allclose(by_day, peer().sum(axis=1), rtol=1e-10)
    return _timed(partial(fc.backtest, scenario), peer)


def _payments(part: Callable[[Payments], float]) -> Finish:
    job = Payments(20, 100) if QUICK else Payments(200, 2500)
    np.testing.assert_allclose(part(job), job.numpy(), rtol=1e-7)
    return _timed(partial(part, job), job.numpy)


def _shared(executor: Any) -> Finish:
    """Two workers of one thread, against two threads of one process."""
    scenario = fc.load("dealers")
    fc.simulate(scenario, 300_000, threads=1, executor=executor, chunk_paths=1)
    workers = _simulate(scenario, threads=1, executor=executor)
    return _race(workers, _simulate(scenario, threads=2), paths=10**6 if QUICK else 10**8)


def _processes() -> Finish:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return _shared(pool)


def _dask() -> Finish:
    try:
        from distributed import Client
    except ImportError:
        raise PeerMissing("not installed: pip install -e '.[cluster]'") from None
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **place) as client:
        return _shared(client)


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
    "1,000 names, 21 factors / numba_sectors": partial(_sectors, False),
    "1,000 names, 21 factors / the same, skipping draws": partial(_sectors, True),
    "1,000 names, variance reduction / Glasserman and Li": _sectors_tail,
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
    "process pool / threads": _processes,
    "Dask / threads": _dask,
    "compare / importance, waterfalls": _compare,
    "compare / importance, no waterfall": partial(_compare, waterfalls=False),
    "adequacy / NumPy": partial(_adequacy, False),
    "adequacy / NumPy that drops days": partial(_adequacy, True),
    "Cover 2 on 60 dates, margins by rule / NumPy": partial(_dated, False),
    "Cover 2 on 60 dates, margins given / NumPy": partial(_dated, True),
    "backtest / NumPy": partial(_backtest, None),
    "backtest, filtered / NumPy": partial(_backtest, 0.97),
    "payments / NumPy": partial(_payments, Payments.clearing),
    "payments, whole backtest / NumPy": partial(_payments, Payments.backtest),
}
