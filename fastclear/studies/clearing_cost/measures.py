"""The paper's tables, and the quantities that its claims and figures name, which need no data."""

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

import fastclear as fc
from fastclear.studies.claims import Measures, arguments, claims_of, each
from fastclear.studies.clearing_cost.result import ClearingCostResult
from fastclear.studies.clearing_cost.synthetic import BILATERAL_SHARES, RECEIVABLES, Floats

forms = fc.formulas.clearing_cost

CLAIMS = claims_of(__package__)
TABLES = (7, 8, 10, 11, 12)
_LEVELS = ("margin_confidence", "stress_confidence")
# Table 14: shares of credit and of rates derivatives cleared, at five dates.
_CLEARED = {"credit": (0.12, 0.14, 0.19, 0.19, 0.21), "rates": (0.41, 0.42, 0.46, 0.44, 0.48)}


def _ratios(period_ratio: Any = 2.0, **given: Any) -> dict[str, Any]:
    """A row of the paper's tables, from its inputs."""
    rates = fc.CostRates(**{key: x for key, x in given.items() if key.startswith("cost_")})
    levels = {key: given[key] for key in _LEVELS}
    fund = levels | {"concentration": given["concentration"]}
    return fund | {
        "period_ratio": period_ratio,
        "cost_of_collateral": rates.cost_of_collateral,
        "cost_of_capital": rates.cost_of_capital,
        "conditional_confidence": forms.conditional_confidence(**levels),
        "margin_to_fund": forms.margin_to_fund(**fund),
        "break_even_ratio": forms.break_even_ratio(**fund, period_ratio=period_ratio, rates=rates),
    }


def _remark(**levels: Any) -> dict[str, Any]:
    floor = float(forms.floor_concentration(**levels))
    return levels | {"floor_concentration": floor, "most_members": int(2 / floor)}


@cache
def paper_tables() -> dict[str, pa.Table]:
    """Tables 7, 8 and 10 to 12, and Remark 2."""
    tables = {
        f"table_{number}": ClearingCostResult.table_7.build(
            _ratios(**arguments(row["parameters"])) | {"printed": float(row["printed"])}
            for row in CLAIMS
            if row["id"].startswith(f"t{number}_") and row["measure"] == "break_even_ratio"
        )
        for number in TABLES
    }
    cases = (row for row in CLAIMS if row["measure"] == "floor_concentration")
    remark = (_remark(**arguments(row["parameters"])) for row in cases)
    return tables | {"remark_2": ClearingCostResult.remark_2.build(remark)}


def _steps(table: int, along: str, within: str) -> Floats:
    """The changes in r2 along one column, within each value of another."""
    rows = paper_tables()[f"table_{table}"].sort_by([(within, "ascending"), (along, "ascending")])
    return np.diff(rows["break_even_ratio"])[np.diff(rows[within]) == 0]


def _same_order(table: int) -> bool:
    rows = paper_tables()[f"table_{table}"]
    return np.array_equal(np.argsort(rows["break_even_ratio"]), np.argsort(rows["margin_to_fund"]))


def _adequate_ratios() -> Floats:
    """r2 in the rows of Tables 7 and 8 that the paper counts as adequately funded."""
    rows = pa.concat_tables([paper_tables()["table_7"], paper_tables()["table_8"]])
    funded = np.array(rows["conditional_confidence"]) > 0.9 - 1e-9
    return np.array(rows["break_even_ratio"])[funded & (np.array(rows["concentration"]) >= 0.5)]


def _two_ccps_lose_most(netting_ratio: float) -> bool:
    split = netting_ratio * forms.fragmentation_factor(ccps=2)
    return bool((split < _adequate_ratios()).sum() < (netting_ratio < _adequate_ratios()).sum() / 2)


def _flips(netting_ratio: float, **given: Any) -> bool:
    equal, double = forms.break_even_ratio(**given, period_ratio=[1, 2])
    return bool(equal < netting_ratio < double)


def _stress_for(margin_confidence: float, conditional: float) -> Any:
    levels = np.linspace(margin_confidence, 0.9999, 100)
    given = {"margin_confidence": margin_confidence, "stress_confidence": levels}
    return np.interp(conditional, forms.conditional_confidence(**given), levels)


def equal_banks(banks: int, cleared_days: float = 5) -> fc.Scenario:
    """Wholly bilateral against wholly cleared, with one Cover 2 CCP for each of five classes.

    Every position has a one-day deviation of 1. Classes have a correlation of 0.2, and
    counterparties none.
    """
    classes = list(BILATERAL_SHARES)
    market = fc.Market(
        # Cost does not depend on pd.
        members={"member": [f"Bank {i + 1}" for i in range(banks)], "pd": [0.01] * banks},
        classes={"asset_class": classes, "volatility": [1.0] * len(classes)},
        network=fc.Network(shape="ladder"),
        horizon_days=1,
    )
    margin = fc.Margin(confidence=0.99, period_days=cleared_days)
    fund = fc.Waterfall(cover=2, stress_confidence=0.999)
    ccps = [fc.CCP(name=k, classes={k: 1.0}, margin=margin, waterfall=fund) for k in classes]
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(pair_correlation=0.2),
        arrangements={
            "bilateral": fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=10)),
            "cleared": fc.Arrangement(ccps=tuple(ccps)),
        },
    )


def _hybrid_lies_between(banks: int) -> bool:
    full, hybrid, partial = (
        fc.cost(equal_banks(banks), netting=netting).members["cost"][0].as_py()
        for netting in ("full", "hybrid", "partial")
    )
    return bool(full < hybrid < partial)


def _at_ccp(banks: int, column: str) -> float:
    return float(fc.cost(equal_banks(banks)).ccps[column][0].as_py())


def _cost_ratio(banks: int, days: float, netting: Any) -> float:
    bilateral, cleared = fc.cost(equal_banks(banks, days), netting=netting).totals["cost"]
    return float(cleared.as_py() / bilateral.as_py())


def _covers_conditionally(margin_confidence: Any, conditional: Any, **pair: Any) -> Any:
    stress_confidence = margin_confidence + conditional * (1 - margin_confidence)
    beyond_fund = _breach(margin_confidence, stress_confidence, **pair)
    beyond_margin = _breach(margin_confidence, margin_confidence, **pair)
    return 1 - beyond_fund / beyond_margin >= conditional


def _breach(margin_confidence: Any, stress_confidence: Any, correlation: Any, size: Any) -> Floats:
    """The chance that two members' losses beyond margin exceed their Cover-2 fund.

    The first has deviation 1 and the second `size`. The integral is over the first's change in
    value, in two pieces that meet where its margin runs out.
    """
    level = special.ndtri(margin_confidence)
    fund = (special.ndtri(stress_confidence) - level) * (1 + size)
    total = special.ndtr(-level - fund)
    for node, weight in zip(*special.roots_sh_legendre(200), strict=True):
        for start, width in ((-9, level + 9), (level, fund)):
            first = start + node * width
            needed = level + (fund - np.maximum(first - level, 0)) / size
            given = special.ndtr((correlation * first - needed) / np.sqrt(1 - correlation**2))
            total = total + weight * width * given * np.exp(-(first**2) / 2) / np.sqrt(2 * np.pi)
    return total


MEASURES: Measures = {
    "conditional_confidence": lambda **given: _ratios(**given)["conditional_confidence"],
    "margin_to_fund": lambda **given: _ratios(**given)["margin_to_fund"],
    "break_even_ratio": lambda **given: _ratios(**given)["break_even_ratio"],
    "floor_concentration": forms.floor_concentration,
    "most_members": lambda **levels: _remark(**levels)["most_members"],
    "rises": lambda **given: (_steps(**given) > 0).all(),
    "falls": lambda **given: (_steps(**given) < 0).all(),
    "same_order": _same_order,
    "adequate_ratios": _adequate_ratios,
    "two_ccps_lose_most": _two_ccps_lose_most,
    "flips": _flips,
    "stress_for": _stress_for,
    "fragmentation_factor": forms.fragmentation_factor,
    "correlation_lessens_factor": lambda correlation: (
        correlation * (forms.fragmentation_factor(correlation=correlation) - np.sqrt(2)) < 0
    ),
    "uniform_netting_ratio": forms.uniform_netting_ratio,
    "equal_concentration": lambda members: forms.concentration(np.ones(members)),
    "binding_term": lambda concentration, **levels: (
        1 if forms.floor_concentration(**levels) <= concentration else 2
    ),
    "hybrid_lies_between": _hybrid_lies_between,
    "fund_suffices": lambda banks: _at_ccp(banks, "conditional_confidence"),
    "cleared_variance": lambda banks: (
        (_at_ccp(banks, "initial_margin") / banks / special.ndtri(0.99)) ** 2
    ),
    "cost_ratio": each(_cost_ratio),
    "covers_conditionally": _covers_conditionally,
    "breach": _breach,
    "lowest_correlation": lambda classes: -1 / (classes - 1),
    "pairs": lambda: len(RECEIVABLES),
    "bilateral_share": lambda asset_class: 1 - np.median(_CLEARED[asset_class]),
}
