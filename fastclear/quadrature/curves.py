"""Many points on a few costly curves, such as a loss against the correlation of a netting set."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from fastclear.estimate import TINY, Estimate
from fastclear.plan.sets import Floats, Indices, run_numbers

# Non-negative heights at (the curve's number, an angle), given rows sorted by both.
Curve = Callable[[Indices, Floats], Estimate]

_KNOTS, _FIT_TOLERANCE = 16, 1e-9


def alike(*keys: Floats | Indices) -> tuple[Indices, Indices]:
    """One row of each kind, and each row's kind. Rows that differ by rounding alone are alike.

    A rule makes margin one multiple of every set's risk, so that many sets share one curve.
    """
    rounded = [np.ldexp(part.round(13), power) for part, power in map(np.frexp, keys)]
    order = np.lexsort(rounded[::-1])
    kind = np.empty_like(order)
    kind[order] = run_numbers(*(key[order] for key in rounded))
    return order[np.flatnonzero(np.diff(kind[order], prepend=-1))], kind


def along_curves(curve: Curve, number: Indices, angle: Floats) -> Estimate:
    """Evaluate each distinct point once, and interpolate where a curve has many."""
    # Several times as fast as `lexsort`: short whole numbers are sorted by radix.
    order = np.argsort(angle)
    short = number.astype(np.min_scalar_type(number.max(initial=0)))
    order = order[np.argsort(short[order], kind="stable")]
    number, angle = number[order], angle[order]
    new = np.append(True, (np.diff(number) != 0) | (np.diff(angle) != 0))
    number, angle = number[new], angle[new]
    value, error = np.zeros((2, len(angle)))
    waiting = np.arange(len(angle))
    run = number
    while len(waiting):
        _, run, sizes = np.unique(run, return_inverse=True, return_counts=True)
        crowded = sizes[run] > _KNOTS
        if len(few := waiting[~crowded]):
            value[few], error[few] = curve(number[few], angle[few])
        if not len(waiting := waiting[crowded]):
            break
        fit, place = _interpolate(curve, number[waiting], angle[waiting], run[crowded])
        value[waiting], error[waiting] = fit
        # A run that no polynomial fits is cut in two.
        poor = np.isnan(fit.error)
        waiting, run = waiting[poor], (2 * run[crowded] + (place > 0))[poor]
    source = np.empty_like(order)
    source[order] = np.cumsum(new) - 1
    return Estimate(value[source], error[source])


def _interpolate(
    curve: Curve, number: Indices, angle: Floats, run: Indices
) -> tuple[Estimate, Floats]:
    """A Chebyshev fit to the curve's logarithm over each run; its error is NaN if it is poor.

    Also returns each point's place in its run, from -1 to 1.
    """
    _, first, run, sizes = np.unique(run, True, True, True)
    low = angle[first]
    span = angle[first + sizes - 1] - angle[first]
    nodes = chebyshev.chebpts2(_KNOTS)
    knots = low[:, None] + span[:, None] * (nodes + 1) / 2
    known = curve(np.repeat(number[first], _KNOTS), knots.ravel())
    heights = known.value.reshape(knots.shape)
    terms = np.linalg.solve(chebyshev.chebvander(nodes, _KNOTS - 1), np.log(heights + 1e-300).T)
    misfit = np.abs(terms[-2:]).sum(axis=0)
    doubt = misfit + known.relative_error().reshape(knots.shape).max(axis=1)
    doubt[misfit > _FIT_TOLERANCE] = np.nan
    place = 2 * (angle - low[run]) / span[run] - 1
    latest, earlier = np.zeros((2, len(place)))
    for term in terms[:0:-1]:
        latest, earlier = term[run] + 2 * place * latest - earlier, latest
    value = np.exp(np.minimum(terms[0][run] + place * latest - earlier, 100))
    value[value < TINY] = 0.0
    return Estimate(value, value * doubt[run]), place
