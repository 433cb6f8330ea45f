"""Ghamami and Glasserman (2016), "Does OTC Derivatives Reform Incentivize Central Clearing?"."""

import os

from fastclear.show.declared import rows_with
from fastclear.studies.clearing_cost.experiments import SAMPLED, recovery, table_5
from fastclear.studies.clearing_cost.measures import MEASURES, TABLES, paper_tables
from fastclear.studies.clearing_cost.netting_ratio.calibrate import calibrate_netting_ratio
from fastclear.studies.clearing_cost.result import ClearingCostResult
from fastclear.studies.clearing_cost.synthetic import BILATERAL_SHARES, stand_in
from fastclear.studies.kit import Checks, Findings, Paper

__all__ = ["BILATERAL_SHARES", "calibrate_netting_ratio", "run", "stand_in"]

PAPER = Paper(__name__, {**MEASURES, **SAMPLED})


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
    return PAPER.publish(out, ClearingCostResult, _findings)


def _findings(checks: Checks) -> Findings:
    in_tables = tuple(f"t{number}_" for number in TABLES)
    cells = [row["status"] for name, row in checks.items() if name.startswith(in_tables)]
    full = rows_with(recovery(), netting="full").to_pydict()
    true, found = full["true"], full["calibrated"]
    summary = [
        f"{cells.count('reproduced')} of the {len(cells)} cells of Tables 7, 8 and 10 to 12 match "
        "as printed.",
        f"In synthetic markets whose true full-netting r1 runs from {min(true):.2f} to "
        f"{max(true):.2f}, the calibration of section 6.1 answers {min(found):.1f} to "
        f"{max(found):.1f}. Where positions by class are known, take r1 from fastclear cost.",
    ]
    sampled = {"table_5_stand_in": table_5(PAPER.claims), "recovery": recovery()}
    inputs = {f"synthetic_{name}": table for name, table in stand_in()._asdict().items()}
    return summary, paper_tables() | sampled | inputs
