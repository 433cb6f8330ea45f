"""Ghamami and Glasserman (2016), "Does OTC Derivatives Reform Incentivize Central Clearing?"."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from fastclear.studies.clearing_cost.experiments import StandIns, recovered, recovery
from fastclear.studies.clearing_cost.measures import MEASURES, PAPER, TABLES, paper_tables
from fastclear.studies.clearing_cost.netting_ratio.calibrate import calibrate_netting_ratio
from fastclear.studies.clearing_cost.result import ClearingCostResult
from fastclear.studies.clearing_cost.synthetic import BILATERAL_SHARES, stand_in
from fastclear.studies.kit import output_folder

__all__ = ["BILATERAL_SHARES", "calibrate_netting_ratio", "run", "stand_in"]

_STAND_IN_MARKETS = 200
_KNOWN_MARKETS = 60


def run(out: str | os.PathLike[str]) -> ClearingCostResult:
    """Write the paper's tables, two charts and a check of each printed number to `out`.

    Args:
        out: The folder to write to.

    Returns:
        The tables that were written, with a summary.

    Examples:
        >>> from fastclear.studies import clearing_cost
        >>> clearing_cost.run("study").kind  # doctest: +SKIP
        'study'
    """
    folder = output_folder(out)
    stand_ins = StandIns(_STAND_IN_MARKETS)
    known = recovery(_KNOWN_MARKETS)
    measures = {**MEASURES, **stand_ins.measures()}
    measures["recovered"] = partial(recovered, known)
    checks = PAPER.checks(measures)
    sampled = {"table_5_stand_in": stand_ins.table_5(PAPER.claims), "recovery": known}
    return PAPER.publish(
        ClearingCostResult,
        folder,
        measures,
        checks=checks,
        summary=list(_summary(checks, known)),
        tables=paper_tables() | sampled,
        inputs={f"synthetic_{name}": table for name, table in stand_in()._asdict().items()},
    )


def _summary(checks: list[dict[str, Any]], recovery: pa.Table) -> Iterator[str]:
    cells = [row for row in checks if row["id"].startswith(tuple(f"t{n}_" for n in TABLES))]
    matched = sum(cell["status"] == "reproduced" for cell in cells)
    yield f"{matched} of the {len(cells)} cells of Tables 7, 8 and 10 to 12 match as printed."
    rows = [row for row in recovery.to_pylist() if row["netting"] == "full"]
    true, found = ([row[key] for row in rows] for key in ("true", "calibrated"))
    yield (
        f"In synthetic markets whose true full-netting r1 runs from {min(true):.2f} to "
        f"{max(true):.2f}, the calibration of section 6.1 answers {min(found):.1f} to "
        f"{max(found):.1f}. Where positions by class are known, take r1 from fastclear cost."
    )
