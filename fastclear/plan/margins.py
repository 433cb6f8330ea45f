"""Margin rules: how their parts combine, and their multiples under the factor model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastclear.model.margin import Margin
from fastclear.plan.sets import Floats


class Window(NamedTuple):
    """The days of a history from which one part of a rule measures risk: by default, all."""

    decay: float | None = None  # filter them first
    latest: int | None = None  # only this many
    between: tuple[Any, Any] | None = None  # only from the first of these days to the second


def core_margin(rule: Margin, measure: Callable[[Window, bool], Floats]) -> Floats:
    """Margins before any buffer, from a rule's parts in their order.

    `measure(window, alone)` gives each set's VaR or expected shortfall over a window or, if
    `alone`, the sum of those of its classes. A P&L vector counts as one more class.
    """

    def capped(window: Window) -> Floats:
        netted = measure(window, False)
        if rule.offset_cap is None:
            return netted
        return rule.offset_cap * netted + (1 - rule.offset_cap) * measure(window, True)

    margin = capped(Window(rule.decay, rule.lookback))
    if (stressed := rule.stressed) is not None:
        in_stress = capped(Window(between=(stressed.start, stressed.end)))
        margin = (1 - stressed.weight) * margin + stressed.weight * in_stress
    if rule.floor_lookback is not None:
        margin = np.maximum(margin, capped(Window(latest=rule.floor_lookback)))
    return margin


def windows(rule: Margin) -> list[Window]:
    """Every window that a rule looks at."""
    seen: dict[Window, Floats] = {}
    core_margin(rule, lambda window, _: seen.setdefault(window, np.zeros(0)))
    return list(seen)


def unit_quantile(confidence: float, dof: float | None) -> float:
    """Quantile of a change in value with variance 1: normal, or scaled t where `dof` is given."""
    if confidence == 0.5:
        return 0.0
    if dof is None:
        return float(special.ndtri(confidence))
    return float(special.stdtrit(dof, confidence) * np.sqrt((dof - 2) / dof))


def unit_tail(level: Any, dof: float | None) -> Any:
    """The chance that the same change in value exceeds `level`."""
    if dof is None:
        return special.ndtr(-level)
    return special.stdtr(dof, -level * np.sqrt(dof / (dof - 2)))


def normal_excess(mean: Any, deviation: Any) -> Any:
    """E[max(X, 0)] for a normal X, with its relative accuracy kept far into the tail."""
    safe = np.where(deviation > 0, deviation, 1.0)
    z = np.minimum(np.abs(mean), 40 * safe) / safe
    mills = np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))
    return np.maximum(mean, 0) + deviation * normal_density(z) * (1 - z * mills)


def normal_density(x: Any) -> Any:
    """Of the standard normal."""
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def unit_excess(level: Any, dof: float | None) -> Any:
    """E[max(X - level, 0)] for a change X as in `unit_quantile`, at one level or an array."""
    if dof is None:
        return normal_excess(-level, 1.0)
    scale = np.sqrt((dof - 2) / dof)
    t = level / scale
    peak = special.poch(dof / 2, 0.5) / np.sqrt(dof * np.pi)
    density = peak * np.exp(-(dof + 1) / 2 * np.log1p(t * t / dof))
    return scale * ((dof + t * t) / (dof - 1) * density - t * special.stdtr(dof, -t))


def margin_multiple(margin: Margin, dof: float | None) -> float:
    """A normal or t change's VaR or expected shortfall, over its standard deviation."""
    if margin.confidence is None:
        return 0.0
    quantile = unit_quantile(margin.confidence, dof)
    if margin.measure == "var":
        return quantile
    return quantile + float(unit_excess(quantile, dof)) / (1 - margin.confidence)


def period_scale(margin: Margin, horizon_days: float) -> float:
    """How much larger a change in value is over the close-out period than over the horizon."""
    return float(np.sqrt((margin.period_days or horizon_days) / horizon_days))
