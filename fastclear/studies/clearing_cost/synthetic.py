"""Synthetic monthly values in place of the paper's confidential ones.

The moments are from Tables 2, 3 and 4 of Ghamami and Glasserman (2016). The paper does not say
which pairs belong to which bank, or how values move from month to month: those are assumed here.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COUNTERPARTIES = 4
MONTHS = 31
BILATERAL_SHARES = {
    "credit": 0.81,
    "rates": 0.56,
    "commodity": 0.85,
    "equity": 0.95,
    "currency": 0.99,
}
# Table 2: the mean and deviation of each side's receivables, for each pair.
RECEIVABLES = np.array(
    [
        [(1.00, 0.15), (0.44, 0.03)],
        [(0.13, 0.04), (0.21, 0.12)],
        [(0.25, 0.12), (0.47, 0.35)],
        [(0.28, 0.20), (0.50, 0.17)],
        [(0.12, 0.02), (0.98, 0.13)],
        [(0.50, 0.09), (0.19, 0.05)],
        [(0.13, 0.02), (0.61, 0.10)],
        [(0.85, 0.29), (0.13, 0.14)],
        [(0.14, 0.09), (2.76, 0.76)],
    ]
)
# Table 3: the mean and deviation of each class's gross value, for each pair.
GROSS_VALUES = np.array(
    [
        [(1.00, 0.20), (6.90, 0.96), (0.06, 0.02), (0.25, 0.02), (1.26, 0.48)],
        [(1.10, 0.31), (4.29, 0.96), (0.12, 0.04), (0.23, 0.02), (0.59, 0.13)],
        [(1.06, 0.20), (9.10, 1.94), (0.06, 0.03), (0.29, 0.03), (1.03, 0.33)],
        [(1.42, 0.21), (5.11, 0.60), (0.08, 0.04), (0.39, 0.06), (1.12, 0.37)],
        [(0.49, 0.08), (2.07, 0.23), (0.04, 0.02), (0.12, 0.01), (0.44, 0.14)],
        [(0.46, 0.06), (3.69, 0.47), (0.03, 0.01), (0.12, 0.04), (0.71, 0.34)],
        [(0.75, 0.10), (3.70, 0.35), (0.04, 0.01), (0.17, 0.01), (0.67, 0.29)],
        [(0.55, 0.16), (3.08, 0.53), (0.04, 0.01), (0.24, 0.02), (0.27, 0.10)],
        [(0.63, 0.20), (3.32, 0.37), (0.08, 0.02), (0.37, 0.03), (0.28, 0.08)],
        [(0.74, 0.15), (8.05, 0.99), (0.07, 0.03), (0.37, 0.07), (0.53, 0.22)],
    ]
)
_PERSISTENCE = 0.9
_BANK = "Synthetic bank"


class MonthlyTables(NamedTuple):
    """One bank's values, as `calibrate_netting_ratio` takes them."""

    net_values: pa.Table
    gross_values: pa.Table


def stand_in(seed: int = 1) -> MonthlyTables:
    """A synthetic bank with four random pairs of Tables 2 and 3, each in a random direction."""
    rng = np.random.default_rng(seed)
    receivables = _lognormal_paths(rng, rng.permutation(RECEIVABLES)[:COUNTERPARTIES])
    direction = rng.choice([-1.0, 1.0], (COUNTERPARTIES, 1))
    gross = _lognormal_paths(rng, rng.permutation(GROSS_VALUES)[:COUNTERPARTIES])
    return _tables(direction * (receivables[:, 0] - receivables[:, 1]), gross)


def random_walk(
    seed: int, counterparty_correlation: float, hedge: float
) -> tuple[MonthlyTables, Floats, Floats]:
    """A synthetic bank whose true risk is known: Gaussian walks with Table 3's relative sizes.

    `hedge` is the part of each pair's net move that is removed. Returns the tables, the true
    covariance of monthly changes, and the paper's estimate of it from the values by class, which
    the tables hide.
    """
    rng = np.random.default_rng(seed)
    moments = rng.permutation(GROSS_VALUES)[:COUNTERPARTIES]
    size = moments[..., 0]
    shares = np.array(list(BILATERAL_SHARES.values()))
    between = np.full((COUNTERPARTIES, COUNTERPARTIES), counterparty_correlation)
    np.fill_diagonal(between, 1.0)
    loading = np.einsum("jm,kl,jk->jkml", np.linalg.cholesky(between), np.eye(len(shares)), size)
    # Each class gives up its regression on the pair's net move.
    slope = shares * size**2 / ((shares * size) ** 2).sum(axis=1, keepdims=True)
    loading -= hedge * np.einsum("jk,n,jnml->jkml", slope, shares, loading)
    steps = np.einsum("jkml,mlt->jkt", loading, rng.normal(size=(*size.shape, MONTHS)))
    values = steps.cumsum(axis=-1)
    tables = _tables(np.einsum("k,jkt->jt", shares, values), _lognormal_paths(rng, moments))
    changes = (values[..., 1:] - values[..., :1]) / np.sqrt(np.arange(1, MONTHS))
    sampled = np.cov(changes.reshape(-1, MONTHS - 1)).reshape(loading.shape)
    return tables, np.einsum("jkab,mlab->jkml", loading, loading), sampled


def _lognormal_paths(rng: np.random.Generator, moments: Floats) -> Floats:
    """Stationary log-AR(1) paths; the last axis of `moments` is mean and deviation."""
    mean, deviation = moments[..., :1], moments[..., 1:]
    spread = np.sqrt(np.log1p((deviation / mean) ** 2))
    shocks = rng.normal(size=(*moments.shape[:-1], MONTHS))
    for month in range(1, MONTHS):
        shocks[..., month] *= np.sqrt(1 - _PERSISTENCE**2)
        shocks[..., month] += _PERSISTENCE * shocks[..., month - 1]
    return mean * np.exp(spread * shocks - spread**2 / 2)


def _tables(net: Floats, gross: Floats) -> MonthlyTables:
    names = np.array([f"Synthetic counterparty {j + 1}" for j in range(COUNTERPARTIES)])

    def table(values: Floats, name: str) -> pa.Table:
        counterparty, *asset_class, month = np.indices(values.shape).reshape(values.ndim, -1)
        columns = {"member": np.full(values.size, _BANK), "counterparty": names[counterparty]}
        if asset_class:
            columns["asset_class"] = np.array(list(BILATERAL_SHARES))[asset_class[0]]
        return pa.table(columns | {"month": month, name: values.ravel()})

    return MonthlyTables(table(net, "net_value"), table(gross, "gross_value"))
