"""Many points on a few costly curves, such as a loss against the correlation of a netting set."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from fastclear.estimate import TINY, Estimate
from fastclear.plan.sets import Flags, Floats, Indices

# Non-negative heights at (the curve's number, an angle), given rows sorted by both.
Curve = Callable[[Indices, Floats], Estimate]

_KNOTS = 16
_FIT_TOLERANCE = 1e-9
_ROUNDED_BITS = 9
# Points are interpolated this many at a time, within the cache.
_TOGETHER = 4096


def alike(*keys: Floats | Indices) -> tuple[Indices, Indices]:
    """One row of each kind, and each row's kind. Rows that differ by rounding alone are alike.

    A rule makes margin one multiple of every set's risk, so that many sets share one curve.
    """
    kind = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        if key.dtype == np.float64:
            key = _ranks((key.view(np.int64) + 2 ** (_ROUNDED_BITS - 1)) >> _ROUNDED_BITS)
        kind = _ranks(kind * (key.max(initial=0) + 1) + key)
    one = np.empty(kind.max(initial=-1) + 1, np.int64)
    one[kind] = np.arange(len(kind))
    return one, kind


def _ranks(numbers: Indices) -> Indices:
    """Each one's place among the distinct numbers. Small ones need no sorting."""
    if len(numbers) and 0 <= numbers.min() <= numbers.max() < len(numbers):
        return (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
    ordered = np.sort(numbers)
    return np.searchsorted(ordered[:-1][np.diff(ordered) != 0], numbers)


def along_curves(curve: Curve, number: Indices, angle: Floats) -> Estimate:
    """Interpolate where a curve has many points, in as many *runs* as a good fit takes."""
    value, error = np.zeros((2, len(angle)))
    waiting = np.arange(len(angle))
    run = number
    while len(waiting):
        is_crowded = (np.bincount(run) > _KNOTS)[run]
        if len(few := waiting[~is_crowded]):
            few = few[np.lexsort((angle[few], number[few]))]
            value[few], error[few] = curve(number[few], angle[few])
            waiting, run = waiting[is_crowded], run[is_crowded]
        if len(waiting):
            run = _ranks(run)
            fit, place, is_poor = _interpolate(curve, number[waiting], angle[waiting], run)
            value[waiting], error[waiting] = fit
            waiting = waiting[is_poor]
            run = np.where(place > 0, 2 * run + 1, 2 * run)[is_poor]
    return Estimate(value, error)


def _interpolate(
    curve: Curve, number: Indices, angle: Floats, run: Indices
) -> tuple[Estimate, Floats, Flags]:
    """A Chebyshev fit to the curve's logarithm over each run. Runs are in order.

    Also returns each point's place in its run, from -1 to 1, and whether its fit is poor.
    """
    runs = run.max() + 1
    low, high = np.full(runs, np.inf), np.full(runs, -np.inf)
    np.minimum.at(low, run, angle)
    np.maximum.at(high, run, angle)
    of_run = np.empty(runs, np.int64)
    of_run[run] = number
    nodes = chebyshev.chebpts2(_KNOTS)
    knots = low[:, None] + (high - low)[:, None] * (nodes + 1) / 2
    known = curve(of_run.repeat(_KNOTS), knots.ravel()).reshaped(knots.shape)
    terms = np.linalg.solve(chebyshev.chebvander(nodes, _KNOTS - 1), np.log(known.value + 1e-300).T)
    misfit = np.abs(terms[-2:]).sum(axis=0)
    doubt = misfit + known.relative_error().max(axis=1)
    place = (angle - low[run]) * (2 / (high - low + 1e-300))[run] - 1
    parts = (slice(start, start + _TOGETHER) for start in range(0, len(run), _TOGETHER))
    logs = [chebyshev.chebval(place[x], terms.take(run[x], axis=1), tensor=False) for x in parts]
    value = np.exp(np.minimum(np.concatenate(logs), 100))
    value[value < TINY] = 0.0
    return Estimate(value, value * doubt[run]), place, (misfit > _FIT_TOLERANCE)[run]
