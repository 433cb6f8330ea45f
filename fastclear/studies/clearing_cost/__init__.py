"""Ghamami and Glasserman (2016), "Does OTC Derivatives Reform Incentivize Central Clearing?"."""

import os
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.csv

import fastclear as fc
from fastclear.io.files import csv_bytes
from fastclear.io.output import write_files
from fastclear.studies import kit
from fastclear.studies.clearing_cost import claims, experiments, figures
from fastclear.studies.clearing_cost.netting_ratio import calibrate_netting_ratio
from fastclear.studies.clearing_cost.synthetic import BILATERAL_SHARES, stand_in

__all__ = ["BILATERAL_SHARES", "calibrate_netting_ratio", "run", "stand_in"]

_STAND_IN_MARKETS, _KNOWN_MARKETS = 200, 60


def run(out: str | os.PathLike[str]) -> fc.Result:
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
    folder = kit.output_folder(out)
    rows = kit.bundled_rows("gg2016.csv")
    tables = claims.paper_tables(rows)
    table_5, about_table_5 = experiments.pattern(_STAND_IN_MARKETS, rows)
    recovery = experiments.recovery(_KNOWN_MARKETS)
    checks = list(_checks(rows, claims.computed_values(rows, tables) | about_table_5))
    result = kit.publish(
        folder,
        "The cost of clearing: Ghamami and Glasserman (2016)",
        [figures.where_cheaper(), figures.recovered(recovery)],
        checks,
        summary=list(_summary(checks, recovery)),
        tables=tables | {"table_5_stand_in": table_5, "recovery": recovery},
        notes=[
            "The paper's monthly values are confidential. table_5_stand_in and recovery rest on "
            "synthetic markets built from its Tables 2 and 3; the files synthetic_net_values.csv "
            "and synthetic_gross_values.csv hold one of them."
        ],
    )
    synthetic = stand_in()._asdict().items()
    write_files(folder, {f"synthetic_{name}.csv": csv_bytes(table) for name, table in synthetic})
    return result


def _checks(rows: list[dict[str, str]], values: dict[str, Any]) -> Iterator[kit.Check]:
    """A row is an erratum only if it fails here and is a known one."""
    for row in rows:
        value = float(values[row["id"]]) if row["id"] in values else None
        status: kit.Status = "needs_confidential_data"
        if row["status"] != status:
            # Tolerances are half a printed digit, which rounding can reach exactly.
            tolerance = float(row["tolerance"]) * (1 + 1e-9)
            failure: kit.Status = "erratum" if row["status"] == "erratum" else "not_reproduced"
            agrees = kit.holds(row["printed"], float(values[row["id"]]), tolerance)
            status = "reproduced" if agrees else failure
        described = (row[key] for key in ("id", "where", "quantity", "parameters", "printed"))
        yield kit.Check._make((*described, value, status))


def _summary(checks: list[kit.Check], recovery: pa.Table) -> Iterator[str]:
    cells = [c for c in checks if c.id.split("_")[0] in ("t7", "t8", "t10", "t11", "t12")]
    matched = sum(cell.status == "reproduced" for cell in cells)
    yield f"{matched} of the {len(cells)} cells of Tables 7, 8 and 10 to 12 match as printed."
    rows = [row for row in recovery.to_pylist() if row["netting"] == "full"]
    true, found = ([row[key] for row in rows] for key in ("true", "calibrated"))
    yield (
        f"In synthetic markets whose true full-netting r1 runs from {min(true):.2f} to "
        f"{max(true):.2f}, the calibration of section 6.1 answers {min(found):.1f} to "
        f"{max(found):.1f}. Where positions by class are known, take r1 from fastclear cost."
    )
