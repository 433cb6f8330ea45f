"""Many one-dimensional integrals at once, each to its own relative accuracy."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from fastclear.estimate import TINY, Estimate
from fastclear.plan.sets import Floats, Indices

Integrand = Callable[[Floats, Indices], Floats]

TOLERANCE = 1e-9
_ROUNDS = 45
_MOST_PANELS = 200
_BATCH = 20_000

# The 15-point Kronrod rule: the seven Gauss nodes, and eight more between and around them.
_GAUSS_NODES, _GAUSS = legendre.leggauss(7)
_ADDED = np.array([0.2077849550078985, 0.5860872354676911, 0.8648644233597691, 0.9914553711208126])
_NODES = np.concatenate([_GAUSS_NODES, _ADDED, -_ADDED])
_KRONROD = np.linalg.solve(legendre.legvander(_NODES, 14).T, 2 * np.eye(15)[0])


def integrate(integrand: Integrand, edges: Floats, tolerance: float = TOLERANCE) -> Estimate:
    """Integrate over each sorted row of `edges`, bisecting its panels where that is needed.

    `integrand(x, row)` takes a line of nodes for each panel, and a column with the panels' rows.
    `tolerance` and the errors are those of the Gauss rule; the values are far better.
    """
    value, error = np.zeros((2, len(edges)))
    rows = max(1, _BATCH // edges.shape[1])
    for start in range(0, len(edges), rows):
        batch = slice(start, start + rows)
        value[batch], error[batch] = _bisect(integrand, edges[batch], start, tolerance)
    return Estimate(value, error)


def _bisect(integrand: Integrand, edges: Floats, first_row: int, tolerance: float) -> Estimate:
    count = len(edges)
    row, place = np.nonzero(edges[:, 1:] > edges[:, :-1])
    low, high = edges[row, place], edges[row, place + 1]
    value, error = np.zeros((2, count))
    for rounds_left in reversed(range(_ROUNDS)):
        if not len(row):
            break
        middle, half = (high + low) / 2, (high - low) / 2
        heights = integrand(middle[:, None] + half[:, None] * _NODES, first_row + row[:, None])
        part = half * np.einsum("pn,n", heights, _KRONROD)
        doubt = np.abs(part - half * np.einsum("pn,n", heights[:, :7], _GAUSS))
        allowed = tolerance * np.abs(value + np.bincount(row, part, count)) + TINY
        # Rounding noise would otherwise double a row's panels for ever.
        roomy = np.bincount(row, minlength=count) < _MOST_PANELS
        split = (doubt > allowed[row]) & roomy[row] & (rounds_left > 0)
        value += np.bincount(row[~split], part[~split], count)
        error += np.bincount(row[~split], doubt[~split], count)
        row = np.tile(row[split], 2)
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
    return Estimate(value, error)
