"""The calibration of section 6.1 on synthetic markets: Table 5's pattern, and a known r1."""

from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.notes import codes_of
from fastclear.show.declared import rows_with
from fastclear.studies.claims import Measures
from fastclear.studies.clearing_cost.netting_ratio.calibrate import calibrate_netting_ratio
from fastclear.studies.clearing_cost.result import ClearingCostResult
from fastclear.studies.clearing_cost.synthetic import (
    BILATERAL_SHARES,
    Floats,
    MonthlyTables,
    random_walk,
    stand_in,
)
from fastclear.studies.figures import Points

VARIANTS = ("constrained", "unconstrained", "restricted")
NETTINGS: tuple[Literal["full", "partial"], ...] = ("full", "partial")
MAX_PROPOSALS = 30_000


def _calibrate(tables: MonthlyTables, seed: int, variants: Any) -> fc.Result | None:
    try:
        return calibrate_netting_ratio(
            *tables,
            bilateral_shares=BILATERAL_SHARES,
            variants=variants,
            max_proposals=MAX_PROPOSALS,
            seed=seed,
            # Each call takes milliseconds, too few to share among threads.
            threads=1,
        )
    except fc.InputError as error:
        # Accepting nothing is an outcome of the experiment, and shows in the count of markets.
        if "none-accepted" not in codes_of(error.problems):
            raise
        return None


def _median(name: str, values: Sequence[float] | Floats) -> dict[str, float]:
    """With its standard error, from the order statistics two errors to each side."""
    reach = min(0.5, 1 / np.sqrt(len(values)))
    low, middle, high = np.nanquantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return {name: middle, f"{name}_se": (high - low) / 4}


class StandIns:
    """Each variant of the calibration, on synthetic markets with the paper's moments."""

    def __init__(self, markets: int) -> None:
        results = (_calibrate(stand_in(seed), seed, VARIANTS) for seed in range(markets))
        self._results = [result for result in results if result is not None]

    def _column(self, table: str, column: str, **keys: str) -> Floats:
        """A value for each market."""
        rows = pa.concat_tables(result.tables[table] for result in self._results)
        return rows_with(rows, **keys)[column].to_numpy()

    def _ratios(self, variant: str, netting: str) -> Floats:
        return self._column("ratios", "netting_ratio", variant=variant, netting=netting)

    def _lead(self, variant: str, netting: str) -> Floats:
        """A variant's r1 less the constrained one, in each market where it has one."""
        lead = self._ratios(variant, netting) - self._ratios("constrained", netting)
        return lead[np.isfinite(lead)]

    def measures(self) -> Measures:
        """For the paper's claims about Table 5."""
        return {
            "band_raises": lambda netting: np.mean(self._lead("unconstrained", netting) < 0),
            "band_lowers": lambda netting: np.mean(self._lead("unconstrained", netting) > 0),
            "restrictions_lower": lambda netting: np.mean(self._lead("restricted", netting) < 0),
            "restrictions_move": lambda netting: np.median(abs(self._lead("restricted", netting))),
            "median_of_sampling": lambda **keys: np.median(self._column("sampling", **keys)),
        }

    def table_5(self, claims: list[dict[str, str]]) -> pa.Table:
        """Beside the range that the paper prints."""
        rows = []
        for variant, netting in product(VARIANTS, NETTINGS):
            ending = f"_{variant}_{netting}_mean"
            paper = [float(row["printed"]) for row in claims if row["id"].endswith(ending)]
            ratios = self._ratios(variant, netting)
            low, high = np.nanquantile(ratios, [0.05, 0.95])
            rows.append(
                {"variant": variant, "netting": netting, "markets": len(ratios)}
                | {"printed_low": min(paper), "printed_high": max(paper)}
                | {"stand_in_low": low, "stand_in_high": high}
                | _median("stand_in", ratios)
            )
        return ClearingCostResult.table_5_stand_in.build(rows)


def recovery(markets: int) -> pa.Table:
    """What the calibration answers in markets whose r1 is known.

    A hedged book's net values are a tenth of the plain one's, and r1 does not depend on their
    scale. So the calibration cannot tell the two apart, though their true r1 differs threefold.
    """
    rows: dict[str, list[dict[str, Any]]] = {"full": [], "partial": []}
    for book, hedge in (("plain", 0.0), ("hedged", 0.9)):
        for correlation in (-0.3, 0.0, 0.8):
            true = []
            sample = []
            found = []
            for seed in range(markets):
                tables, covariance, values = random_walk(seed, correlation, hedge)
                if (result := _calibrate(tables, seed, ["constrained"])) is not None:
                    true.append(covariance)
                    sample.append(_sample_covariance(values))
                    found.append(result.ratios["netting_ratio"].to_numpy())
            for n, netting in enumerate(NETTINGS):
                known, seen = (
                    fc.formulas.clearing_cost.netting_ratio(matrices, netting=netting)
                    for matrices in (true, sample)
                )
                rows[netting].append(
                    {"netting": netting, "book": book, "markets": len(found)}
                    | {"counterparty_correlation": correlation}
                    | _median("true", known)
                    | _median("from_class_values", seen)
                    | _median("calibrated", np.array(found)[:, n])
                )
    return ClearingCostResult.recovery.build([*rows["full"], *rows["partial"]])


def recovered(recovery: pa.Table, netting: str, column: str) -> Points:
    """One column of `recovery` against the true r1."""
    rows = rows_with(recovery, netting=netting).sort_by("true")
    error = None if column == "true" else rows[f"{column}_se"].to_numpy()
    return Points(rows["true"].to_numpy(), rows[column].to_numpy(), error)


def _sample_covariance(values: Floats) -> Floats:
    """The paper's estimator, given the class-level values that it normally has to guess."""
    counterparties, classes, months = values.shape
    changes = (values[..., 1:] - values[..., :1]) / np.sqrt(np.arange(1, months))
    return np.cov(changes.reshape(-1, months - 1)).reshape((counterparties, classes) * 2)
