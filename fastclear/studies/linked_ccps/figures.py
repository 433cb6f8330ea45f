"""Figures 2 to 7 of the paper, and one that tests its "one third"."""

from collections.abc import Iterable

import numpy as np

import fastclear as fc
from fastclear.studies.kit import Chart, Curve, Panel
from fastclear.studies.linked_ccps.market import ARRANGEMENTS, FOREIGN
from fastclear.studies.linked_ccps.measures import break_even, engine, per_member

_DOMESTIC = np.arange(2, 41)
_X_LABEL = f"domestic members, beside {FOREIGN} foreign"


def exposure_figures() -> list[Chart]:
    """Exposures come from the general engine, and the break-even curves from the closed forms."""
    return [
        Chart("figure_2", "Figure 2. Any clearing beats none", [_system(ARRANGEMENTS, 1)]),
        _cleared(3, 1),
        _ccps(4, 1),
        _break_even_by_weight(),
        _cleared(6, 0.5),
        _ccps(7, 0.5),
        _break_even_by_size(),
    ]


def _system(arrangements: Iterable[str], weight: float) -> Panel:
    curves = [
        Curve(name, _DOMESTIC, per_member(name, _DOMESTIC, weight), colour=ARRANGEMENTS.index(name))
        for name in arrangements
    ]
    return Panel("Each arrangement", _X_LABEL, "system exposure per member", curves)


def _cleared(number: int, weight: float) -> Chart:
    gap = per_member("linked", _DOMESTIC, weight) - per_member("unlinked", _DOMESTIC, weight)
    tie = break_even(ccp_weight=weight)
    curves = [
        Curve("linked less unlinked", _DOMESTIC, gap, colour=6),
        Curve(f"break-even, {tie:.2f}", [tie], [0], style="points"),
    ]
    panels = [
        _system(ARRANGEMENTS[1:], weight),
        Panel("Effect of the link", _X_LABEL, "change in exposure per member", curves, level=0),
    ]
    title = f"Figure {number}. A link helps once the domestic market is large enough"
    return Chart(f"figure_{number}", f"{title} (CCP weight {weight:g})", panels)


def _ccps(number: int, weight: float) -> Chart:
    curves = [
        Curve(
            f"{country} CCP, {name}",
            _DOMESTIC,
            engine(f"{country}_ccp")(arrangement=name, domestic=_DOMESTIC, ccp_weight=weight)
            / (_DOMESTIC + FOREIGN),
            style="solid" if name == "linked" else "dashed",
            colour=colour,
        )
        for colour, country in enumerate(("domestic", "foreign"))
        for name in ("linked", "unlinked")
    ]
    panel = Panel(f"CCP weight {weight:g}", _X_LABEL, "weighted exposure over all members", curves)
    title = f"Figure {number}. A link moves exposure to the domestic CCP"
    return Chart(f"figure_{number}", title, [panel])


def _break_even_by_weight() -> Chart:
    weights = np.arange(301) / 100
    whole = np.arange(2, 11)
    # System exposure is linear in the weight, so two weights give the engine's own tie.
    at_0, at_1 = (per_member("linked", whole, w) - per_member("unlinked", whole, w) for w in (0, 1))
    curves = [
        Curve("closed form, floored at 2", weights, np.maximum(break_even(ccp_weight=weights), 2)),
        Curve("general engine", at_0 / (at_0 - at_1), whole, style="points"),
    ]
    title = f"The link helps above the curve ({FOREIGN} foreign members)"
    panel = Panel(title, "CCP weight", "break-even domestic members", curves)
    return Chart("figure_5", "Figure 5. The more CCPs count, the later a link pays", [panel])


def _break_even_by_size() -> Chart:
    foreign = np.unique(np.geomspace(5, 1000, 80).round()).astype(np.int64)
    share = fc.formulas.linked_ccps.break_even_domestic(foreign=foreign) / foreign
    curves = [
        Curve("break-even", foreign, share),
        Curve("one third", foreign[[0, -1]], [1 / 3] * 2, style="dashed", colour=6),
        Curve("the paper's market", [FOREIGN], [break_even() / FOREIGN], None, "points", 1),
    ]
    y_label = "domestic over foreign members"
    panel = Panel("CCP weight 1", "foreign members", y_label, curves, percent=True, log_x=True)
    return Chart(
        "one_third", f"One third is the break-even only near {FOREIGN} foreign members", [panel]
    )
