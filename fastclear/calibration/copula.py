"""The t copula's degrees of freedom, by maximum likelihood on ranks.

Ranks leave the series' own distributions out of it. The search is in 1 / dof, where the Gaussian
copula is the ordinary point 0.

The likelihood's own interval is too narrow: it takes the ranks for known probabilities, and
windows for independent. A jackknife that leaves out one stretch of time after another allows for
both, and removes most of the estimate's bias towards heavy tails.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from fastclear.calibration.factor_model import correlation_matrix, standardised
from fastclear.tables.series import Floats, Indices

_LIGHTEST = 1 / 500
_HEAVIEST = 1.0
_STEP = 0.02
_STRETCHES = 20
# Rows' weights that change by a smaller share move dof by under a hundredth of its standard error.
_SETTLED = 1e-5


class CopulaFit(NamedTuple):
    """`dof` and `dof_upper` are infinite where the Gaussian copula fits best, or well enough."""

    dof: float
    dof_se: float
    dof_lower: float
    dof_upper: float


def fit_dof(changes: Floats, confidence: float) -> CopulaFit | None:
    """The estimate and its interval; None without two distinct columns."""
    places = np.array([np.unique(column, return_inverse=True)[1] for column in changes.T]).T
    places = places[:, _distinct(_double_ranks(places))]
    if places.shape[1] < 2:
        return None
    ranks = _double_ranks(places)
    found = optimize.minimize_scalar(
        lambda tail: -_likelihood(ranks, tail)[0],
        bounds=(_LIGHTEST, _HEAVIEST),
        options={"xatol": 1e-3},
    )
    near = max(float(found.x), _LIGHTEST + _STEP)
    whole, distances = _peak(ranks, near, [None] * 3)
    parts = np.empty(_STRETCHES)
    for n, stretch in enumerate(np.array_split(np.arange(len(changes)), _STRETCHES)):
        rest = _double_ranks(np.delete(places, stretch, axis=0))
        parts[n], _ = _peak(rest, near, np.delete(distances, stretch, axis=1))
    if not np.isfinite([whole, *parts]).all():
        return CopulaFit(_dof(found.x), np.nan, 1 / _HEAVIEST, np.inf)
    tail = whole - (_STRETCHES - 1) * (parts.mean() - whole)
    error = np.sqrt(_STRETCHES - 1) * parts.std()
    reach = special.stdtrit(_STRETCHES - 1, (1 + confidence) / 2) * error
    dof = _dof(tail)
    return CopulaFit(
        dof=dof,
        dof_se=error * dof**2 if np.isfinite(dof) else np.nan,
        dof_lower=min(_dof(tail + reach), 1 / _LIGHTEST),
        dof_upper=_dof(tail - reach),
    )


def _dof(tail: float) -> float:
    return float(1 / min(tail, _HEAVIEST)) if tail > _LIGHTEST else np.inf


def _double_ranks(places: Indices) -> Indices:
    """Twice each row's rank in each column, which is whole even where ties share their ranks.

    `places` are small numbers in the order of the values, so nothing has to be sorted again.
    """
    width = places.max() + 1
    cells = places + width * np.arange(places.shape[1])
    ties = np.bincount(cells.ravel(), minlength=width * places.shape[1]).reshape(-1, width)
    return (2 * ties.cumsum(axis=1) - ties + 1).ravel()[cells]


def _peak(ranks: Indices, near: float, starts: Any) -> tuple[float, Floats]:
    """The top of the parabola through three points, and the distances at each of them.

    The top may lie beyond the Gaussian, below 0.
    """
    tails = near - _STEP, near, near + _STEP
    fits = [_likelihood(ranks, tail, start) for tail, start in zip(tails, starts, strict=True)]
    (below, middle, above), distances = zip(*fits, strict=True)
    bend = 2 * middle - below - above
    top = near + _STEP * (above - below) / (2 * bend) if bend > 0 else np.nan
    return top, np.array(distances)


def _distinct(ranks: Indices) -> np.ndarray:
    """Which columns neither repeat nor mirror an earlier one: such a pair has no density."""
    same = np.abs(correlation_matrix(standardised(ranks / 2))) > 1 - 1e-6
    return np.flatnonzero(~np.triu(same, 1).any(axis=0))


def _likelihood(ranks: Indices, tail: float, start: Floats | None = None) -> tuple[float, Floats]:
    """The copula's log-likelihood at 1 / dof, and each row's squared Mahalanobis distance.

    The correlation matrix is fitted by reweighting. That ends sooner if it can `start` from the
    distances of a like fit.
    """
    count, size = ranks.shape
    dof = 1 / tail
    times = np.bincount(ranks.ravel())
    levels = np.flatnonzero(times)
    quantiles = np.zeros(len(times))
    quantiles[levels] = special.stdtrit(dof, levels / (2 * count + 2))
    scores = quantiles[ranks]
    distance = (scores**2).sum(axis=1) if start is None else start
    for _ in range(100):
        weighted = scores / np.sqrt(dof + distance)[:, None]
        scatter = weighted.T @ weighted
        scale = np.sqrt(np.diag(scatter))
        matrix = scatter / np.outer(scale, scale)
        root = np.linalg.cholesky(matrix + 1e-10 * np.eye(size))
        # A triangular solve wakes BLAS threads, which on a busy machine is ten times slower.
        plain = scores @ np.linalg.inv(root).T
        before = distance
        distance = np.einsum("ij,ij->i", plain, plain)
        if (np.abs(distance - before) < _SETTLED * (dof + distance)).all():
            break
    constant = (
        special.gammaln((dof + size) / 2)
        + (size - 1) * special.gammaln(dof / 2)
        - size * special.gammaln((dof + 1) / 2)
        - np.log(np.diag(root)).sum()
    )
    joint = (dof + size) / 2 * np.log1p(distance / dof).sum()
    margins = (dof + 1) / 2 * times @ np.log1p(quantiles**2 / dof)
    return float(count * constant - joint + margins), distance
