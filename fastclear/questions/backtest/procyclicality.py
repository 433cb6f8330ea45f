"""How far, and how fast, the margin of a fixed portfolio rose (Murphy, Vasios and Vause, 2014)."""

import numpy as np

from fastclear.plan.sets import Floats

_RISES = {"rise_1_day": 1, "rise_5_days": 5, "rise_30_days": 30}


def procyclicality(margin: Floats) -> dict[str, Floats]:
    """Columns for margins as [member, day]. A margin that touches zero has no ratio."""
    peak, trough = margin.max(axis=1), margin.min(axis=1)
    columns = {
        "mean_margin": margin.mean(axis=1),
        "peak_margin": peak,
        "peak_to_trough": np.divide(peak, trough, np.full_like(peak, np.nan), where=trough > 0),
    }
    # `lowest` is the least margin from `reach` days before each day up to that day.
    lowest = margin.copy()
    reach = 0
    for name, days in _RISES.items():
        while reach < days:
            step = min(reach + 1, days - reach)
            lowest[:, step:] = np.minimum(lowest[:, step:], lowest[:, :-step])
            reach += step
        columns[name] = (margin - lowest).max(axis=1)
    return columns
