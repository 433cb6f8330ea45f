"""Margin rules, as multiples of a netting set's standard deviation."""

import numpy as np
from scipy import special

from fastclear.model.arrangement import Margin


def unit_quantile(confidence: float, dof: float | None) -> float:
    """Quantile of a change in value with variance 1: normal, or scaled t where `dof` is given."""
    if confidence == 0.5:
        return 0.0
    if dof is None:
        return float(special.ndtri(confidence))
    return float(special.stdtrit(dof, confidence) * np.sqrt((dof - 2) / dof))


def unit_excess(level: float, dof: float | None) -> float:
    """E[max(X - level, 0)] for the same change in value X."""
    if dof is None:
        return float(np.exp(-0.5 * level**2) / np.sqrt(2 * np.pi) - level * special.ndtr(-level))
    scale = np.sqrt((dof - 2) / dof)
    t = level / scale
    peak = special.poch(dof / 2, 0.5) / np.sqrt(dof * np.pi)
    density = peak * np.exp(-(dof + 1) / 2 * np.log1p(t * t / dof))
    return float(scale * ((dof + t * t) / (dof - 1) * density - t * special.stdtr(dof, -t)))


def margin_multiple(margin: Margin, dof: float | None) -> float:
    """Margin over standard deviation."""
    if margin.confidence is None:
        return 0.0
    quantile = unit_quantile(margin.confidence, dof)
    if margin.measure == "var":
        return quantile
    return quantile + unit_excess(quantile, dof) / (1 - margin.confidence)


def period_scale(margin: Margin, horizon_days: float) -> float:
    """How much larger a change in value is over the close-out period than over the horizon."""
    return float(np.sqrt((margin.period_days or horizon_days) / horizon_days))
