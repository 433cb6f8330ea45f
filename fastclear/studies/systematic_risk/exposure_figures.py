"""Figures 4 to 10, 14 and 15: one member's exposure, from the closed forms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import fastclear as fc
from fastclear.studies.kit import Chart, Curve, Panel
from fastclear.studies.systematic_risk.ladder import Ladder
from fastclear.studies.systematic_risk.measures import (
    always_helps,
    break_even_members,
    break_even_quantile,
    ccp_exposure_per_counterparty,
    exposure_change,
    exposure_floor,
    never_helps,
    set_exposure,
)

forms = fc.formulas.systematic_risk

_MEMBERS = np.arange(2, 201)
_QUANTILES = np.arange(5, 996) / 1000
_CONFIDENCE, _QUANTILE, _CHANGE = "CCP margin confidence", "market quantile", "change in exposure"
_FEWEST = "Fewest members for clearing to help"


def exposure_figures() -> list[Chart]:
    """A gap in a break-even curve means that clearing helps at no size."""
    return [
        _systematic_risk(),
        _extreme_events(),
        _dealers(),
        _cross_netting(),
        _margins(),
        _per_counterparty(),
        _mega_ccp(),
        _margin_adjustment(),
        _default_counts(),
    ]


def _by_size(parameter: str, values: Iterable[float], **fixed: Any) -> list[Curve]:
    return [
        Curve(
            f"{value:g}", _MEMBERS, exposure_change(members=_MEMBERS, **fixed, **{parameter: value})
        )
        for value in values
    ]


def _change(curves: list[Curve], legend: str, **options: Any) -> Panel:
    title = "Cleared against bilateral"
    return Panel(title, "members", _CHANGE, curves, legend, 0, True, log_x=True, **options)


def _fewest(x_label: str, curves: list[Curve], **options: Any) -> Panel:
    return Panel(_FEWEST, x_label, "members", curves, log_y=True, **options)


def _limit(label: str, x: float, members: np.ndarray) -> Curve:
    """A vertical rule as tall as the curve."""
    return Curve(
        f"{label} {x:.4f}", [x, x], [2, members[np.isfinite(members)].max()], style="dotted"
    )


def _systematic_risk() -> Chart:
    correlations = (0, 0.2, 0.43, 0.8)
    grid = {
        "market.classes.market_correlation": correlations,
        "market.members.count": (2, 4, 8, 16),
    }
    unmargined = Ladder(bilateral_confidence=0.5, ccp_confidence=0.5).scenario()
    swept = fc.sweep(unmargined, grid).sweep.to_pylist()
    long = [row for row in swept if row["member"] == swept[0]["member"]]
    engine = Curve(
        "general engine",
        [row["market.members.count"] for row in long[::2]],
        [
            cleared["expected_exposure"] / bilateral["expected_exposure"] - 1
            for bilateral, cleared in zip(long[::2], long[1::2], strict=True)
        ],
        style="points",
        colour=6,
    )
    every = np.arange(100) / 100
    fewest = Curve("break-even", every, break_even_members(market_correlation=every))
    panels = [
        _change([*_by_size("market_correlation", correlations), engine], "market correlation"),
        _fewest("market correlation", [fewest]),
    ]
    return Chart("figure_04", "Figure 4. Systematic risk raises the size that a CCP needs", panels)


def _extreme_events() -> Chart:
    quantiles = _QUANTILES[_QUANTILES <= 0.5]
    fewest = break_even_members(market_quantile=quantiles)
    curves = [
        Curve("break-even", quantiles, fewest),
        _limit("never below", break_even_quantile(), fewest),
    ]
    panels = [
        _change(
            _by_size("market_quantile", (0.5, 0.4, 0.25, 0.1)), _QUANTILE, y_limits=(-0.05, 0.5)
        ),
        _fewest(_QUANTILE, curves, x_limits=(0.25, 0.5)),
    ]
    return Chart(
        "figure_05", "Figure 5. In a bad enough market, clearing one class helps at no size", panels
    )


def _dealers() -> Chart:
    quantiles = _QUANTILES[_QUANTILES <= 0.5]
    books = {
        "hedged": "long in half, short in half (the paper's caption)",
        "hedged_at_ccp": "long in all (the paper's eq. 44)",
    }
    curves = [
        Curve(label, quantiles, break_even_members(market_quantile=quantiles, book=book))
        for book, label in books.items()
    ]
    title = "Figure 6. A dealer who is flat at the CCP: the bilateral book decides"
    return Chart("figure_06", title, [_fewest(_QUANTILE, curves, legend="bilateral sets")])


def _cross_netting() -> Chart:
    quantiles = _QUANTILES[_QUANTILES <= 0.5]
    fewest = [
        Curve(
            str(count),
            quantiles,
            break_even_members(cleared_classes=count, market_quantile=quantiles),
        )
        for count in (1, 3, 5, 7, 9, 10)
    ]
    five = _by_size("market_quantile", (0.5, 0.4, 0.25, 0.1), cleared_classes=5)
    panels = [
        _change(five, _QUANTILE)._replace(title="Five of ten classes cleared, against bilateral"),
        _fewest(_QUANTILE, fewest, legend="classes cleared"),
    ]
    return Chart("figure_07", "Figure 7. Only the Mega CCP helps in every market state", panels)


def _margin_break_even(cleared_classes: int, low: float, high: float) -> Panel:
    levels = np.linspace(low, high, 801)
    fewest = break_even_members(
        cleared_classes=cleared_classes, bilateral_confidence=0.99, ccp_confidence=levels
    )
    curves = [
        Curve("break-even", levels, fewest),
        _limit("never below", never_helps(cleared_classes=cleared_classes), fewest),
        _limit("always above", always_helps(cleared_classes=cleared_classes), fewest),
    ]
    return _fewest(_CONFIDENCE, curves, x_limits=(low, high))


def _margins() -> Chart:
    curves = _by_size("ccp_confidence", (0.98, 0.985, 0.99, 0.995), bilateral_confidence=0.99)
    panels = [_change(curves, _CONFIDENCE), _margin_break_even(1, 0.988, 0.996)]
    return Chart("figure_08", "Figure 8. The CCP's margin, against 99% bilaterally", panels)


def _per_counterparty() -> Chart:
    curves, ends = [], _MEMBERS[[0, -1]]
    for colour, level in enumerate((0.98, 0.99, 0.995)):
        each = ccp_exposure_per_counterparty(_MEMBERS, level)
        curves += [
            Curve(f"CCP at {level:g}", _MEMBERS, each, colour=colour),
            Curve(
                f"its floor at {level:g}", ends, [exposure_floor(level)] * 2, None, "dotted", colour
            ),
        ]
    added = np.diff(set_exposure(trades=[9, 10], confidence=0.99)).repeat(2)
    curves.append(Curve("bilateral at 0.99", ends, added, style="dashed", colour=6))
    panel = Panel("", "members", "exposure per counterparty", curves, log_x=True)
    return Chart(
        "figure_09", "Figure 9. Exposure that the tenth class adds, beyond margin", [panel]
    )


def _mega_ccp() -> Chart:
    levels = np.arange(950, 1000) / 1000
    change = exposure_change(cleared_classes=10, bilateral_confidence=0.99, ccp_confidence=levels)
    title, curves = "Cleared against bilateral, 16 members", [Curve("change", levels, change)]
    panels = [
        Panel(title, _CONFIDENCE, _CHANGE, curves, level=0, percent=True),
        _margin_break_even(10, 0.987, 0.991),
    ]
    return Chart("figure_10", "Figure 10. The Mega CCP's margin, against 99% bilaterally", panels)


def _margin_adjustment() -> Chart:
    curve = Curve("adjustment", _QUANTILES, forms.margin_adjustment(_QUANTILES))
    panel = Panel("", "margin confidence", "exposure per standard deviation", [curve])
    return Chart("figure_14", "Figure 14. Exposure that is left beyond margin", [panel])


def _default_counts() -> Chart:
    counts = np.arange(11)
    curves = [
        Curve(
            f"{correlation:g}",
            counts,
            forms.default_count_probability(counts, members=10, pd=0.5, correlation=correlation),
            style="marked",
        )
        for correlation in (0, 0.25)
    ]
    title = "10 members, each with a pd of 50%"
    panel = Panel(title, "defaults", "probability", curves, "asset correlation", percent=True)
    return Chart("figure_15", "Figure 15. Correlation makes defaults cluster", [panel])
