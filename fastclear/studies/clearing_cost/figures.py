"""Where clearing is cheaper, and what the calibration recovers."""

from typing import Literal

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.formulas import clearing_cost as formulas
from fastclear.studies.clearing_cost.experiments import NETTINGS
from fastclear.studies.clearing_cost.markets import equal_banks
from fastclear.studies.kit import Chart, Curve, Panel


def where_cheaper() -> Chart:
    """The paper's market as banks are added, and the frontier r1 = r2 for any market."""
    banks, costs = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20]), []
    for colour, netting in enumerate(NETTINGS):
        for days in (5, 10):
            style: Literal["solid", "dashed"] = "solid" if days == 5 else "dashed"
            totals = np.array(
                [fc.cost(equal_banks(n, days), netting=netting).totals["cost"] for n in banks]
            )
            label = f"{netting}, {days} days"
            costs.append(Curve(label, banks, totals[:, 1] / totals[:, 0], None, style, colour))

    concentration = np.linspace(0, 1, 51)

    def frontier(period_ratio: float, title: str) -> Panel:
        curves = [
            Curve(
                f"{stress:.2%}",
                concentration,
                formulas.break_even_ratio(
                    margin_confidence=0.99,
                    stress_confidence=stress,
                    concentration=concentration,
                    period_ratio=period_ratio,
                ),
            )
            for stress in (0.995, 0.999, 0.9999)
        ]
        # The middle one of Table 5's three banks.
        paper = Curve("paper's r1, partial netting", [0, 1], [0.87] * 2, None, "dotted", 6)
        return Panel(
            f"{title}:\nclearing is cheaper below a curve",
            "concentration of the CCP",
            "netting ratio r1",
            [*curves, paper],
            legend="fund confidence",
            y_limits=(0.3, 1.45),
        )

    by_banks = Panel(
        "Equal banks, five classes:\nclearing is cheaper below 1",
        "banks",
        "cleared cost / bilateral cost",
        costs,
        legend="bilateral netting, CCP's period",
        level=1,
    )
    panels = [
        by_banks,
        frontier(2, "Margin periods of 10 days bilateral, 5 cleared"),
        frontier(1, "Equal margin periods"),
    ]
    return Chart("where_clearing_is_cheaper", "Where clearing is cheaper, at 99% margin", panels)


def recovered(recovery: pa.Table) -> Chart:
    """Estimated against true r1."""
    panels = []
    for netting in NETTINGS:
        rows = [row for row in recovery.to_pylist() if row["netting"] == netting]
        true = [row["true"] for row in rows]
        curves = [
            Curve(label, true, [r[key] for r in rows], [r[f"{key}_se"] for r in rows], "points")
            for key, label in (
                ("calibrated", "section 6.1 calibration"),
                ("from_class_values", "from class-level values"),
            )
        ]
        ends = [0, 1.05 * max(true)]
        curves.append(Curve("the truth", ends, ends, None, "dotted", 6))
        panels.append(Panel(f"{netting.capitalize()} netting", "true r1", "estimated r1", curves))
    title = "Estimated against true netting ratio: medians over synthetic markets"
    return Chart("calibration_recovery", title, panels)
