"""The t copula's degrees of freedom, by maximum likelihood on ranks.

Ranks leave the series' own distributions out of it. The search is in 1 / dof, where the Gaussian
copula is the ordinary point 0.

The likelihood's own interval is too narrow: it takes the ranks for known probabilities, and
windows for independent. A jackknife that leaves out one stretch of time after another allows for
both, and removes most of the estimate's bias towards heavy tails.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from fastclear.calibration.factor_model import correlation_matrix, standardised
from fastclear.tables.series import Floats

LEAST_DOF = 1.0
_LIGHTEST = 1 / 500
_HEAVIEST = 1 / LEAST_DOF
_STEP = 0.02
_STRETCHES = 20


class CopulaFit(NamedTuple):
    """`dof` and `dof_upper` are infinite where the Gaussian copula fits best, or well enough."""

    dof: float
    dof_se: float
    dof_lower: float
    dof_upper: float


def fit_dof(changes: Floats, confidence: float) -> CopulaFit | None:
    """The estimate and its interval; None without two distinct columns."""
    changes = changes[:, _distinct(changes)]
    if changes.shape[1] < 2:
        return None
    likelihood = _likelihood(changes)
    found = optimize.minimize_scalar(
        lambda tail: -likelihood(tail), bounds=(_LIGHTEST, _HEAVIEST), options={"xatol": 1e-3}
    )
    near = max(float(found.x), _LIGHTEST + _STEP)
    whole = _peak(likelihood, near)
    parts = np.array(
        [
            _peak(_likelihood(np.delete(changes, stretch, axis=0)), near)
            for stretch in np.array_split(np.arange(len(changes)), _STRETCHES)
        ]
    )
    if not np.isfinite([whole, *parts]).all():
        return CopulaFit(_dof(found.x), np.nan, LEAST_DOF, np.inf)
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


def _likelihood(changes: Floats) -> Callable[[float], float]:
    """The log-likelihood of these columns' ranks, as a function of 1 / dof."""
    ranks = stats.rankdata(changes, axis=0)
    levels, where = np.unique(ranks / (len(ranks) + 1), return_inverse=True)
    where = where.reshape(ranks.shape)
    return lambda tail: _log_likelihood(special.stdtrit(1 / tail, levels)[where], 1 / tail)


def _peak(likelihood: Callable[[float], float], near: float) -> float:
    """The top of the parabola through three points. It may lie beyond the Gaussian, below 0."""
    below, middle, above = (likelihood(near + step) for step in (-_STEP, 0, _STEP))
    bend = 2 * middle - below - above
    return near + _STEP * (above - below) / (2 * bend) if bend > 0 else np.nan


def _distinct(changes: Floats) -> np.ndarray:
    """Which columns neither repeat nor mirror an earlier one: such a pair has no density."""
    ranks = stats.rankdata(changes, axis=0)
    same = np.abs(correlation_matrix(standardised(ranks))) > 1 - 1e-6
    return np.flatnonzero(~np.triu(same, 1).any(axis=0))


def _log_likelihood(scores: Floats, dof: float) -> float:
    """Of the copula, with the correlation matrix fitted to these t scores by reweighting."""
    count, size = scores.shape
    distance = (scores**2).sum(axis=1)
    matrix = np.eye(size)
    for _ in range(100):
        scatter = (scores.T / (dof + distance)) @ scores
        scale = np.sqrt(np.diag(scatter))
        before = matrix
        matrix = scatter / np.outer(scale, scale)
        root = np.linalg.cholesky(matrix + 1e-10 * np.eye(size))
        # A triangular solve wakes BLAS threads, which on a busy machine is ten times slower.
        distance = ((np.linalg.inv(root) @ scores.T) ** 2).sum(axis=0)
        if np.abs(matrix - before).max() < 1e-6:
            break
    constant = (
        special.gammaln((dof + size) / 2)
        + (size - 1) * special.gammaln(dof / 2)
        - size * special.gammaln((dof + 1) / 2)
        - np.log(np.diag(root)).sum()
    )
    joint = (dof + size) / 2 * np.log1p(distance / dof).sum()
    return float(count * constant - joint + (dof + 1) / 2 * np.log1p(scores**2 / dof).sum())
