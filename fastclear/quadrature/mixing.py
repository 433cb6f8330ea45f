"""The t copula's shared draw, held as `shrink = log(sqrt(chi2 / dof))`.

A path multiplies default thresholds by `exp(shrink)`, and changes in value by `value_scale`.
Logarithms keep everything finite: with `dof = 0.001` a threshold is about -1e1000.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from fastclear.estimate import Estimate
from fastclear.plan.sets import Floats
from fastclear.quadrature.panels import TOLERANCE, Integrand, integrate

# Beyond this a t distribution differs from the normal by less than any error that we report.
_NORMAL_DOF = 1e15
# Beyond this the cube root of a chi-square is closer to normal than SciPy's inverse is accurate.
_CUBE_ROOT_DOF = 2e5
_SCORES = np.array([-37.0, -8.0, -4.0, 0.0, 4.0, 8.0, 37.0])
_AROUND_A_TURN = np.array([-24.0, -7.0, 0.0, 7.0])


class Turn(NamedTuple):
    """Where an integrand changes quickly, and over what distance. NaN centres are ignored."""

    centre: Floats
    width: Floats


def finite_dof(dof: float | None) -> float | None:
    """The degrees of freedom, or None where they are too many to matter."""
    return None if dof is None or dof > _NORMAL_DOF else dof


def value_scale(shrink: Floats, dof: float) -> Floats:
    """The multiple of every change in value on a path."""
    return np.sqrt((dof - 2) / dof) * np.exp(-shrink)


def shrink_at(score: Floats, dof: float) -> Floats:
    """The shrink whose rank is that of a standard normal `score`."""
    shape = dof / 2
    if dof > _CUBE_ROOT_DOF:
        return 1.5 * np.log1p(score / np.sqrt(9 * shape) - 1 / (9 * shape))
    tail = special.ndtr(-np.abs(score))
    draw = np.where(score < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    near_zero = (special.log_ndtr(score) + special.gammaln(shape + 1)) / shape
    return (np.where(near_zero < -40, near_zero, np.log(draw + 1e-300)) - np.log(shape)) / 2


def score_at(shrink: Floats, dof: float) -> Floats:
    """The inverse of `shrink_at`."""
    shape = dof / 2
    log_draw = np.minimum(2 * shrink + np.log(shape), 600)
    near_zero = np.exp(np.minimum(shape * log_draw - special.gammaln(shape + 1), 0))
    below = np.where(log_draw < -40, near_zero, special.gammainc(shape, np.exp(log_draw)))
    return special.ndtri(below)


def log_peak(dof: float) -> float:
    """The logarithm of the density of `shrink` at 0, where it is highest."""
    shape = dof / 2
    if shape > 1e3:
        return float(np.log(2 * shape / np.pi) / 2 - 1 / (12 * shape))
    return float(np.log(2) + shape * (np.log(shape) - 1) - special.gammaln(shape))


def margin_turn(mean: Floats, residual: Floats, held: Floats, dof: float) -> Turn:
    """Where a change in value of N(mean, residual), once scaled, reaches the margin held."""
    sharp = (residual < 0.2 * np.abs(mean)) & (held * mean > 0)
    mean, held = np.where(sharp, mean, np.nan), np.where(sharp, held, np.nan)
    return Turn(np.log(np.sqrt((dof - 2) / dof) * mean / held), residual / np.abs(mean))


def average(
    integrand: Integrand,
    rows: int,
    dof: float | None,
    turns: Iterable[Turn] = (),
    tolerance: float = TOLERANCE,
) -> Estimate:
    """The mean of `integrand(shrink, row)` over the t copula's draw, for each row."""
    if dof is None:
        return Estimate(integrand(np.zeros(rows), np.arange(rows)))
    shape = dof / 2
    fixed = shrink_at(_SCORES, dof)
    if dof < 2:
        # The density is a long slope that ends in a cliff.
        fixed = np.append(fixed, np.array([-30, -10, -3, 0]) - np.log(shape) / 2)
    parts = [np.broadcast_to(fixed, (rows, len(fixed)))]
    parts += [turn.centre[:, None] + turn.width[:, None] * _AROUND_A_TURN for turn in turns]
    edges = np.sort(np.fmax(np.minimum(np.hstack(parts), fixed.max()), fixed.min()))
    peak = log_peak(dof)

    def weighted(shrink: Floats, row: np.ndarray) -> Floats:
        density = np.exp(peak + shape * (2 * shrink - np.expm1(2 * shrink)))
        return density * integrand(shrink, row)

    return integrate(weighted, edges, tolerance)
