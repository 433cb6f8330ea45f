"""Figures 11 to 13 and 16 to 19: who gains from loss sharing, from `fc.exact`."""

from collections.abc import Iterable
from typing import Any

from fastclear.studies.kit import Chart, Curve, Panel
from fastclear.studies.systematic_risk.measures import loss_change

# Even sizes alone: the hedged member nets +1 in those and 0 in the odd ones, which would zigzag.
_MEMBERS = (4, 6, 8, 12, 16, 20, 30, 50, 80)
_LEGENDS = {
    "market_correlation": "market correlation",
    "member_market_correlation": "members' market correlation",
    "ccp_confidence": "CCP margin confidence",
}


def loss_figures() -> list[Chart]:
    """Each has a panel for the long, the short and the hedged member."""
    correlations = "market_correlation", (0, 0.2, 0.43, 0.6)
    return [
        _figure(11, "Loss sharing and systematic risk", *correlations),
        _figure(12, "Loss sharing and wrong-way risk", "member_market_correlation", (0, 0.1, 0.3)),
        _figure(
            13, "Loss sharing and the CCP's margin", "ccp_confidence", (0.95, 0.98, 0.99, 0.995)
        ),
        _figure(
            16,
            "A tenfold short member at the Mega CCP",
            *correlations,
            cleared_classes=10,
            short_size=10,
        ),
        _figure(
            17,
            "A tenfold long member at the Mega CCP",
            *correlations,
            cleared_classes=10,
            long_size=10,
        ),
        _figure(18, "A tenfold short member, with one class cleared", *correlations, short_size=10),
        _figure(19, "A tenfold long member, with one class cleared", *correlations, long_size=10),
    ]


def _figure(
    number: int, title: str, parameter: str, values: Iterable[float], **fixed: Any
) -> Chart:
    def curve(member: str, value: float) -> Curve:
        changes = [loss_change(member, members=n, **fixed, **{parameter: value}) for n in _MEMBERS]
        return Curve(f"{value:g}", _MEMBERS, changes, style="marked")

    panels = [
        Panel(
            f"{member.capitalize()} member",
            "members",
            "change in expected loss from clearing",
            [curve(member, value) for value in values],
            _LEGENDS[parameter],
            level=0,
            percent=True,
        )
        for member in ("long", "short", "hedged")
    ]
    return Chart(f"figure_{number}", f"Figure {number}. {title}", panels)
