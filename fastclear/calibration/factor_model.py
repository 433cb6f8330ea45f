"""The one-factor regression of Kubitza, Pelizzon and Getmansky (2018), equation 3.

Each standard error is that of the mean of the estimate's influence function, with Newey-West
weights. So it allows for heavy tails and, over a few windows, for clustered volatility.
"""

import numpy as np

from fastclear.tables.series import Floats

# A residual with less than this share of the variance is rounding: the series is the market.
_DUST = 1e-12


def standard_error(influence: Floats) -> Floats:
    """Of the mean of each column, whose rows are in time order."""
    count = len(influence)
    lags = int(4 * (count / 100) ** (2 / 9))
    centred = influence - influence.mean(axis=0)
    total = (centred**2).sum(axis=0)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * (centred[lag:] * centred[:-lag]).sum(axis=0)
    return np.sqrt(np.maximum(total, 0) / (count * (count - 1)))


def standardised(changes: Floats) -> Floats:
    """Columns with mean 0 and mean square 1. A constant column becomes zeros."""
    centred = changes - changes.mean(axis=0)
    deviation = centred.std(axis=0)
    return centred / np.where(deviation > 0, deviation, 1.0)


def volatility(changes: Floats) -> tuple[Floats, Floats]:
    """Each column's standard deviation, and its standard error."""
    deviation = changes.std(axis=0, ddof=1)
    return deviation, deviation * standard_error(standardised(changes) ** 2) / 2


def correlation(one: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Of a standardised series with each standardised column, and its standard error."""
    products = one[:, None] * others
    value = np.clip(products.mean(axis=0), -1, 1)
    return value, standard_error(products - value * (one[:, None] ** 2 + others**2) / 2)


def regress(market: Floats, changes: Floats) -> tuple[dict[str, Floats], Floats]:
    """Regress each column on the market. Returns the estimates and the standardised residuals."""
    factor, scores = standardised(market), standardised(changes)
    deviation, deviation_se = volatility(changes)
    rho, rho_se = correlation(factor, scores)
    residuals = scores - factor[:, None] * rho
    is_market = residuals.var(axis=0) < _DUST
    residuals[:, is_market] = 0.0
    rho[is_market] = np.sign(rho[is_market])
    rho_se[is_market] = 0.0
    scale = deviation / market.std(ddof=1)
    estimates = {
        "volatility": deviation,
        "volatility_se": deviation_se,
        "market_correlation": rho,
        "market_correlation_se": rho_se,
        "beta": rho * scale,
        "beta_se": scale * standard_error(factor[:, None] * residuals),
        "r_squared": rho**2,
        "r_squared_se": 2 * np.abs(rho) * rho_se,
    }
    return estimates, standardised(residuals)


def correlation_matrix(scores: Floats) -> Floats:
    """Of standardised columns: exactly symmetric, with ones on the diagonal."""
    matrix = scores.T @ scores / len(scores)
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    return matrix
