"""A call of each public function, with its defaults, for asv and for `against`.

Each maker takes a `size`, by which it multiplies members or accounts, and returns the call. A
market's positions grow with the square of its members, so it stops at 1,000 of them. A dated book
stops at 6,000 accounts, near the most rows that a table may have.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fastclear as fc
from benchmarks import markets

Call = Callable[[], object]
Maker = Callable[[float], Call]
_LAYER = "arrangements.{}.ccps.{}.waterfall.skin_in_the_game"


def streamed(scenario: fc.Scenario, paths: int, **options: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fc.simulate(scenario, paths, out=folder, **options)


def _banks(members: int) -> Callable[[float], fc.Scenario]:
    return lambda size: markets.banks(int(np.clip(members * size, 12, 1000)))


def _book(days: int | None = None, **margin: Any) -> Callable[[float], fc.Scenario]:
    def make(size: float) -> fc.Scenario:
        rule = fc.Margin(confidence=0.99, **margin)
        members = max(int(120 * min(size, 2)), 12)
        return markets.book(members, int(3000 * size), 150, days, margin=rule)

    return make


def _dated(size: float) -> fc.Scenario:
    members = max(int(100 * min(size, 2)), 12)
    return markets.dated_book(members=members, accounts=int(1000 * min(size, 6)))


def _asking(
    question: Callable[..., object], market: Callable[[float], Any], *given: Any, **options: Any
) -> Maker:
    return lambda size: partial(question, market(size), *given, **options)


def _paths(run: Callable[..., object], scenario: Callable[[], Any], paths: int) -> Maker:
    return lambda size: partial(run, scenario(), int(paths * size))


def _page(scenario: fc.Scenario) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fc.compare(scenario, precision=0.05, networks=1).report(Path(folder, "page.html"))


def _loading(size: float) -> Call:
    folder = tempfile.TemporaryDirectory()
    file = markets.write_book(_book(4000)(size), Path(folder.name))
    return lambda: (fc.load(file), folder)


def _calibrating(size: float) -> Call:
    rng = np.random.default_rng(1)
    series = max(int(10 * size), 2)
    daily = 0.01 * rng.normal(size=(series, 5000)) / np.sqrt(rng.chisquare(4, 5000) / 2)
    returns = {f"series {n}": values for n, values in enumerate(daily)}
    return partial(fc.calibrate, returns, market="series 0", values="log_returns", accept=["jump"])


def _from_disclosure(members: int) -> None:
    scenario = fc.from_disclosure("synthetic", "Synthetic rates", 50e6, members=members)
    fc.compare(scenario, member="You")


def _paying(size: float) -> Call:
    scenario = _banks(100)(size)
    names = scenario.market.member_names
    cash = {"member": names, "liquid_assets": np.ones(len(names))}
    return partial(fc.stress, scenario, quantile=0.001, liquid_assets=cash)


def _explaining(size: float) -> Call:
    run = fc.simulate(_banks(100)(size), 10**6)
    return partial(fc.explain, run, run.worst_paths["path"][0].as_py())


def _reading(size: float) -> Call:
    folder = tempfile.TemporaryDirectory()
    fc.simulate(_banks(100)(size), 10**6, out=folder.name)

    def read_and_export() -> None:
        with tempfile.TemporaryDirectory() as tables:
            fc.read(folder.name).export(tables)

    return read_and_export


# The questions that users wait for. Their geometric mean is the headline of `against`.
QUESTIONS: dict[str, Maker] = {
    "compare, 30 members": _asking(fc.compare, _banks(30)),
    "compare, 100 members": _asking(fc.compare, _banks(100)),
    "compare one of 300 members": _asking(fc.compare, _banks(300), member="B7"),
    "compare one member, book on 4,000 days": _asking(fc.compare, _book(4000), member="M7"),
    "importance sampling, 300 members": _asking(
        fc.simulate, _banks(300), 20_000, sampling="importance"
    ),
    "size_fund, 300 members": _asking(fc.size_fund, _banks(300), 1e-5),
    "sweep a layer, 100 members": _asking(
        fc.sweep, _banks(100), {_LAYER.format("single", "All"): [0, 5, 10, 20, 40]}
    ),
    "sweep a layer, factor book": _asking(
        fc.sweep, _book(), {_LAYER.format("today", "CCP"): [0, 0.5, 1, 2, 4]}
    ),
    "backtest, filtered book": _asking(fc.backtest, _book(4000, lookback=1250, decay=0.97)),
    "stress, 100 members": _asking(fc.stress, _banks(100), ["B1", "B2"], quantile=0.001),
    "rough compare and its page, 30 members": _asking(_page, _banks(30)),
}
OTHERS: dict[str, Maker] = {
    "reference job": _paths(fc.simulate, markets.reference, 40_000_000),
    "reference job, streamed": _paths(streamed, markets.reference, 40_000_000),
    "reference job, streamed with causes": _paths(
        partial(streamed, causes=True), markets.reference, 40_000_000
    ),
    "large job": _paths(fc.simulate, partial(markets.reference, 200, 0.005), 4_000_000),
    "exposures": _paths(partial(fc.simulate, exposures=True), markets.reference, 5_000_000),
    "load, book on 4,000 days": _loading,
    "check, factor book": _asking(fc.check, _book()),
    "exact, 100 members": _asking(fc.exact, _banks(100)),
    "exact, book on 4,000 days": _asking(fc.exact, _book(4000)),
    "cost, 100 members": _asking(fc.cost, _banks(100)),
    "system_exposure, 100 members": _asking(fc.system_exposure, _banks(100)),
    "break_even, reference job": _asking(
        fc.break_even,
        lambda size: markets.reference(max(int(16 * size), 12)),
        "arrangements.cleared.ccps.CCP.margin.confidence",
    ),
    "adequacy, book on 4,000 days": _asking(fc.adequacy, _book(4000)),
    "missed payments, 100 members": _paying,
    "size_fund, look-back of 60 dates": _asking(fc.size_fund, _dated, lookback=60),
    "backtest, 60 dates": _asking(fc.backtest, _dated),
    "explain, 100 members": _explaining,
    "read and export a run, 100 members": _reading,
    "calibrate, 10 series": _calibrating,
    "disclosure to one of 100 members": _asking(
        _from_disclosure, lambda size: max(int(100 * size), 40)
    ),
}
CALLS = QUESTIONS | OTHERS
