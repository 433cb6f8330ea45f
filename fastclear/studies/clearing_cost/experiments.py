"""The calibration of section 6.1 on synthetic markets: Table 5's pattern, and a known r1."""

from functools import cache
from itertools import product
from typing import Any, Literal

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.notes import codes_of
from fastclear.show.declared import rows_with
from fastclear.studies.claims import Measures
from fastclear.studies.clearing_cost import synthetic
from fastclear.studies.clearing_cost.netting_ratio.calibrate import calibrate_netting_ratio
from fastclear.studies.clearing_cost.result import ClearingCostResult
from fastclear.studies.clearing_cost.synthetic import Floats, MonthlyTables

VARIANTS = ("constrained", "unconstrained", "restricted")
NETTINGS: tuple[Literal["full", "partial"], ...] = ("full", "partial")
MAX_PROPOSALS = 30_000
STAND_IN_MARKETS = 200
KNOWN_MARKETS = 60


def _calibrate(tables: MonthlyTables, seed: int, variants: Any) -> fc.Result | None:
    try:
        return calibrate_netting_ratio(
            *tables,
            bilateral_shares=synthetic.BILATERAL_SHARES,
            variants=variants,
            max_proposals=MAX_PROPOSALS,
            seed=seed,
        )
    except fc.InputError as error:
        # Accepting nothing is an outcome of the experiment, and shows in the count of markets.
        if "none-accepted" not in codes_of(error.problems):
            raise
        return None


def _median(name: str, values: Floats) -> dict[str, float]:
    """With its standard error, from the order statistics two errors to each side."""
    reach = min(0.5, 1 / np.sqrt(len(values)))
    low, middle, high = np.nanquantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return {name: middle, f"{name}_se": (high - low) / 4}


@cache
def _stand_ins() -> dict[str, pa.Table]:
    """The calibration's tables, over synthetic markets with the paper's moments."""
    tried = (_calibrate(synthetic.stand_in(n), n, VARIANTS) for n in range(STAND_IN_MARKETS))
    found = [result.tables for result in tried if result is not None]
    return {name: pa.concat_tables(tables[name] for tables in found) for name in found[0]}


def _by_market(table: str, column: str, **keys: str) -> Floats:
    return rows_with(_stand_ins()[table], **keys)[column].to_numpy()


def _lead(variant: str, netting: str) -> Floats:
    """A variant's r1 less the constrained one, in each market where it has one."""
    own, constrained = (
        _by_market("ratios", "netting_ratio", variant=name, netting=netting)
        for name in (variant, "constrained")
    )
    return (own - constrained)[np.isfinite(own)]


def table_5(claims: list[dict[str, str]]) -> pa.Table:
    """Beside the range that the paper prints."""
    rows = []
    for variant, netting in product(VARIANTS, NETTINGS):
        ending = f"_{variant}_{netting}_mean"
        paper = [float(row["printed"]) for row in claims if row["id"].endswith(ending)]
        ratios = _by_market("ratios", "netting_ratio", variant=variant, netting=netting)
        low, high = np.nanquantile(ratios, [0.05, 0.95])
        rows.append(
            {"variant": variant, "netting": netting, "markets": len(ratios)}
            | {"printed_low": min(paper), "printed_high": max(paper)}
            | {"stand_in_low": low, "stand_in_high": high}
            | _median("stand_in", ratios)
        )
    return ClearingCostResult.table_5_stand_in.build(rows)


@cache
def recovery() -> pa.Table:
    """What the calibration answers in markets whose r1 is known.

    A hedged book's net values are a tenth of the plain one's, and r1 does not depend on their
    scale. So the calibration cannot tell the two apart, though their true r1 differs threefold.
    """
    rows = []
    for (book, hedge), correlation in product([("plain", 0), ("hedged", 0.9)], [-0.3, 0, 0.8]):
        markets = []
        for seed in range(KNOWN_MARKETS):
            tables, true, sampled = synthetic.random_walk(seed, correlation, hedge)
            if (result := _calibrate(tables, seed, "constrained")) is not None:
                markets.append((true, sampled, result.ratios["netting_ratio"].to_numpy()))
        true, sampled, calibrated = map(np.array, zip(*markets, strict=True))
        for netting, found in zip(NETTINGS, calibrated.T, strict=True):
            known, seen = fc.formulas.clearing_cost.netting_ratio([true, sampled], netting=netting)
            rows.append(
                {"netting": netting, "book": book, "markets": len(markets)}
                | {"counterparty_correlation": correlation}
                | _median("true", known)
                | _median("from_class_values", seen)
                | _median("calibrated", found)
            )
    return ClearingCostResult.recovery.build(rows).sort_by("netting")


def _recovered(netting: str, column: str) -> dict[str, Any]:
    """One column of `recovery` against the true r1."""
    rows = rows_with(recovery(), netting=netting).sort_by("true")
    error = {} if column == "true" else {"y_se": rows[f"{column}_se"].to_numpy()}
    return {"x": rows["true"], "y": rows[column]} | error


SAMPLED: Measures = {
    "band_raises": lambda netting: np.mean(_lead("unconstrained", netting) < 0),
    "band_lowers": lambda netting: np.mean(_lead("unconstrained", netting) > 0),
    "restrictions_lower": lambda netting: np.mean(_lead("restricted", netting) < 0),
    "restrictions_move": lambda netting: np.median(abs(_lead("restricted", netting))),
    "median_of_sampling": lambda **keys: np.median(_by_market("sampling", **keys)),
    "recovered": _recovered,
}
