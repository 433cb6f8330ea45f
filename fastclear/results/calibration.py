"""The tables of `calibrate`."""

import pyarrow as pa

from fastclear.results.tables import column, estimate

_CLASS = column("asset_class", "name of the class", pa.string())

REGRESSION = pa.schema(
    [
        _CLASS,
        *estimate("volatility", "standard deviation of the change over the horizon"),
        *estimate("market_correlation", "correlation with the market's change"),
        *estimate("beta", "slope of the change on the market's"),
        *estimate("r_squared", "share of the variance that the market explains"),
    ]
)
COPULA = pa.schema(
    [
        *estimate("dof", "the t copula's degrees of freedom; null where the Gaussian fits best"),
        column("dof_lower", "lower end of the confidence interval"),
        column("dof_upper", "its upper end; null where the Gaussian copula is not ruled out"),
        column("confidence", "level of the interval"),
    ]
)
CORRELATIONS = pa.schema(
    [
        _CLASS,
        column("other_class", "name of the other class", pa.string()),
        *estimate("correlation", "of the two classes' changes"),
        *estimate("residual_correlation", "the same with the market taken out"),
    ]
)
CLASSES = pa.schema(
    [
        _CLASS,
        column("volatility", "standard deviation of the change over the horizon"),
        column("market_correlation", "correlation with the market factor"),
        column("common_share", "common_fraction of the variance that the market leaves; assumed"),
    ]
)


def class_correlation(names: list[str]) -> pa.Schema:
    """A matrix, with a column for each class."""
    return pa.schema([_CLASS, *(column(name, "residual correlation") for name in names)])
