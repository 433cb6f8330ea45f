"""Default thresholds: the `pd` quantile of a member's asset value, under either copula."""

import numpy as np
from scipy import special

from fastclear.plan.sets import Floats


def default_thresholds(pd: Floats, dof: float | None) -> tuple[Floats, Floats]:
    """Each quantile as `factor * exp(logarithm)`, for a normal or a t with `dof`.

    The logarithm is 0 unless `dof < 1`. There it carries the size, which can overflow a float:
    with `dof = 0.001` a threshold is about -1e1000.
    """
    if dof is None:
        return special.ndtri(pd), np.zeros_like(pd)
    tail = np.minimum(pd, 1 - pd)
    sign = np.sign(pd - 0.5)
    with np.errstate(divide="ignore", over="ignore"):
        # Far out the tail is a pure power, which stays right after the quantile has overflowed.
        power = np.log(dof) / 2 - (np.log(tail * dof) + special.betaln(dof / 2, 0.5)) / dof
        near = np.log(np.abs(special.stdtrit(dof, tail)))
        size = np.where(power > 20 + np.log1p(dof), power, near)
        return (sign, size) if dof < 1 else (sign * np.exp(size), np.zeros_like(pd))
