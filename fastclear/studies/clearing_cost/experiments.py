"""The calibration of section 6.1 on synthetic markets: Table 5's pattern, and a known r1."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.results.studies import RECOVERY, TABLE_5
from fastclear.results.tables import build_table
from fastclear.studies.clearing_cost.netting_ratio import calibrate_netting_ratio
from fastclear.studies.clearing_cost.synthetic import (
    BILATERAL_SHARES,
    Floats,
    MonthlyTables,
    random_walk,
    stand_in,
)

VARIANTS = ("constrained", "unconstrained", "restricted")
NETTINGS: tuple[Literal["full", "partial"], ...] = ("full", "partial")
DRAWS, MAX_PROPOSALS = 1000, 30_000


def _calibrate(tables: MonthlyTables, seed: int, variants: Any) -> fc.Result | None:
    try:
        return calibrate_netting_ratio(
            *tables,
            bilateral_shares=BILATERAL_SHARES,
            variants=variants,
            draws=DRAWS,
            max_proposals=MAX_PROPOSALS,
            seed=seed,
            # Each call takes milliseconds, too few to share among threads.
            threads=1,
        )
    except fc.InputError as error:
        # Accepting nothing is an outcome of the experiment, and shows in the count of markets.
        if "proposals had a net-to-gross ratio" not in str(error):
            raise
        return None


def _median(name: str, values: Sequence[float] | Floats) -> dict[str, float]:
    """With its standard error, from the order statistics two errors to each side."""
    reach = min(0.5, 1 / np.sqrt(len(values)))
    low, middle, high = np.nanquantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return {name: middle, f"{name}_se": (high - low) / 4}


def pattern(markets: int, printed: list[dict[str, str]]) -> tuple[pa.Table, dict[str, float]]:
    """Table 5 on stand-in markets, and the paper's claims about it, by their ids."""
    results = [_calibrate(stand_in(seed), seed, VARIANTS) for seed in range(markets)]
    kept = [result for result in results if result is not None]
    ratios = np.array([result.ratios["netting_ratio"].to_numpy() for result in kept])
    ratios = ratios.reshape(len(kept), len(VARIANTS), len(NETTINGS))
    rows = []
    for v, variant in enumerate(VARIANTS):
        for n, netting in enumerate(NETTINGS):
            ending = f"_{variant}_{netting}_mean"
            paper = [float(row["printed"]) for row in printed if row["id"].endswith(ending)]
            low, high = np.nanquantile(ratios[:, v, n], [0.05, 0.95])
            rows.append(
                {"variant": variant, "netting": netting, "markets": len(kept)}
                | {"printed_low": min(paper), "printed_high": max(paper)}
                | {"stand_in_low": low, "stand_in_high": high}
                | _median("stand_in", ratios[:, v, n])
            )

    def median(name: str, variant: str) -> float:
        at = VARIANTS.index(variant)
        return float(np.median([result.sampling[name][at].as_py() for result in kept]))

    constrained, unconstrained, restricted = ratios.transpose(1, 0, 2)
    usable = np.isfinite(restricted[:, 0])
    claims = {
        "c_ngr_full": np.mean(constrained[:, 0] > unconstrained[:, 0]),
        "c_ngr_partial": np.mean(constrained[:, 1] > unconstrained[:, 1]),
        "c_ngr_direction": np.mean(constrained[:, 0] < unconstrained[:, 0]),
        "c_restricted_full": np.mean(restricted[usable, 0] < constrained[usable, 0]),
        "c_restricted_partial": np.median(np.abs(restricted - constrained)[usable, 1]),
        "c_sign_change": median("sign_change_rate", "constrained"),
        "c_unconstrained_ngr": median("net_to_gross", "unconstrained"),
    }
    return build_table(TABLE_5, rows), claims


def recovery(markets: int) -> pa.Table:
    """What the calibration answers in markets whose r1 is known.

    A hedged book's net values are a tenth of the plain one's, and r1 does not depend on their
    scale. So the calibration cannot tell the two apart, though their true r1 differs threefold.
    """
    rows: dict[str, list[dict[str, Any]]] = {"full": [], "partial": []}
    for book, hedge in (("plain", 0.0), ("hedged", 0.9)):
        for correlation in (-0.3, 0.0, 0.8):
            true, sample, found = [], [], []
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
    return build_table(RECOVERY, [*rows["full"], *rows["partial"]])


def _sample_covariance(values: Floats) -> Floats:
    """The paper's estimator, given the class-level values that it normally has to guess."""
    counterparties, classes, months = values.shape
    changes = (values[..., 1:] - values[..., :1]) / np.sqrt(np.arange(1, months))
    return np.cov(changes.reshape(-1, months - 1)).reshape((counterparties, classes) * 2)
