"""The expected loss on single netting sets, each of which depends on one member's default.

For a set of unit variance it is `E[default * max(X - level, 0)]`. Unless the market is pinned,
this depends on the set only through the correlation `r` of `X` with the defaulter's assets. Its
derivative in `r` has a closed form (Price's theorem), which we integrate from `r = 1`, where
nothing is lost. Every term is positive, so far tails keep their relative accuracy.
"""

from functools import partial

import numpy as np
from scipy import special

from fastclear.estimate import Estimate
from fastclear.plan.margins import normal_density, normal_excess, unit_excess
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature import mixing
from fastclear.quadrature.curves import alike, along_curves
from fastclear.quadrature.exposure import pinned_t_excess
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.panels import TOLERANCE, integrate


def set_losses(
    factors: Factors, defaulter: Indices, loading: Floats, residual: Floats, held: Floats
) -> Estimate:
    """E[default * max(owed - held, 0)] on each set, where `owed` is N(loading * M, residual).

    `held` is any amount. It is negative where closing the set out costs more than covers it.
    """
    deviation = np.hypot(loading, residual)
    if factors.pinned is not None and factors.value_dof is None:
        excess = normal_excess(loading * factors.pinned - held, residual)
        return factors.default_chance().at(defaulter) * excess
    value, error = np.zeros((2, len(deviation)))
    if len(fixed := np.flatnonzero((deviation == 0) & (held < 0))):
        chance = factors.default_chance().at(defaulter[fixed])
        value[fixed], error[fixed] = chance * -held[fixed]
    if not len(live := np.flatnonzero((deviation > 0) & (factors.pd[defaulter] > 0))):
        return Estimate(value, error)
    member, deviation, loading = defaulter[live], deviation[live], loading[live]
    level = held[live] / deviation
    # A curve for each kind of defaulter and level, on which a set is a point.
    kind = alike(factors.pd, factors.on_market)[1]
    one, number = alike(kind[member], level)
    on_curve = factors.only(member[one]), level[one]
    if factors.pinned is None:
        angle = np.arccos(np.clip(factors.on_market[member] * loading / deviation, -1, 1))
        unit = along_curves(partial(_unpinned, *on_curve), number, angle)
    else:
        angle = np.arctan2(residual[live], loading)
        unit = along_curves(partial(_pinned_t, *on_curve), number, angle)
    value[live], error[live] = unit * deviation
    return Estimate(value, error)


def _unpinned(factors: Factors, level: Floats, curve: Indices, angle: Floats) -> Estimate:
    """The unit loss where the correlation with the defaulter's assets is `cos(angle)`.

    `factors` and `level` have an element for each curve.
    """
    # Without wrong-way risk only the t copula's shared scale ties the two together.
    if factors.value_dof is None and not factors.on_market.any():
        return Estimate(factors.pd[curve] * unit_excess(level[curve], None))
    curves, first, row = np.unique(curve, return_index=True, return_inverse=True)
    place = np.arange(len(curve)) - first[row]
    start = np.where(place > 0, np.roll(angle, 1), 0.0)

    def slope(angle: Floats, point: Indices) -> Floats:
        return _slope(factors, level[curve[point]], curve[point], angle)

    steps = np.zeros((2, len(curves), place.max() + 1))
    steps[:, row, place] = tuple(integrate(slope, np.column_stack([start, angle])))
    rise = Estimate(*steps.cumsum(axis=2)[:, row, place])
    rise = Estimate(rise.value, rise.error + TOLERANCE * rise.value)
    return rise + _at_full_correlation(factors.only(curves), level[curves]).at(row)


def _slope(factors: Factors, level: Floats, member: Indices, angle: Floats) -> Floats:
    """The derivative of the unit loss in the angle."""
    sine = np.sin(angle) + 1e-100
    cosine = np.cos(angle)
    dof = factors.dof
    threshold = factors.threshold(0.0, member)
    if dof is None:
        return sine * normal_density(threshold) * special.ndtr((threshold * cosine - level) / sine)
    # Weighting by the density at the threshold leaves a chi-square draw, divided by `stretch`.
    log_stretch = np.logaddexp(0, 2 * factors.log_threshold[member] - np.log(dof))
    tilted = factors.sign[member] * np.sqrt(-dof * np.expm1(-log_stretch))
    if factors.value_dof is not None:
        density = np.exp(-(dof - 1) / 2 * log_stretch) / special.poch((dof - 1) / 2, 0.5)
        margin = level * np.sqrt(dof / (dof - 2)) * np.exp(-log_stretch / 2)
        chance = special.stdtr(dof - 1, np.sqrt(1 - 1 / dof) * (tilted * cosine - margin) / sine)
        return sine * np.sqrt((dof - 2) / (4 * np.pi)) * density * chance
    gain = (tilted * cosine / sine).ravel()
    bar = (level / sine).ravel()

    def beyond(shrink: Floats, row: Indices) -> Floats:
        return special.ndtr(gain[row] * np.exp(shrink) - bar[row])

    # Where the Gauss rule is within 1e-6, the Kronrod value is within about 1e-10.
    chance = mixing.average(beyond, angle.size, dof, tolerance=1e-6).value.reshape(angle.shape)
    return sine * np.exp(-dof / 2 * log_stretch) / np.sqrt(2 * np.pi) * chance


def _at_full_correlation(factors: Factors, level: Floats) -> Estimate:
    """The unit loss if `X` were the defaulter's asset value: 0 unless the threshold is higher."""
    value, error = np.zeros((2, len(level)))
    dof = factors.value_dof
    some = np.flatnonzero((factors.pd > 0.5) | (level < 0))
    factors = factors.only(some)
    level = level[some]
    whole = unit_excess(level, dof)
    if factors.dof is not None and dof is None:

        def between(shrink: Floats, row: Indices) -> Floats:
            top = np.maximum(factors.threshold(shrink, row), level[row])
            above = unit_excess(top, None) + (top - level[row]) * special.ndtr(-top)
            return np.where(top > level[row], np.maximum(whole[row] - above, 0), 0.0)

        turn = factors.threshold_turn(None)
        kink = mixing.Turn(turn.centre + np.log(np.abs(level) + 1e-10), turn.width)
        value[some], error[some] = mixing.average(between, len(some), factors.dof, [turn, kink])
        return Estimate(value, error)
    top = factors.threshold(0.0) * (1 if dof is None else np.sqrt((dof - 2) / dof))
    above = np.where(factors.pd < 1, unit_excess(top, dof) + (top - level) * (1 - factors.pd), 0.0)
    value[some] = np.where(top > level, np.maximum(whole - above, 0.0), 0.0)
    return Estimate(value, error)


def _pinned_t(factors: Factors, level: Floats, curve: Indices, angle: Floats) -> Estimate:
    """The unit loss on a set whose correlation with the pinned market is `cos(angle)`."""
    assert factors.pinned is not None and factors.dof is not None
    return pinned_t_excess(factors.pinned, factors.dof, level[curve], angle, factors.only(curve))
