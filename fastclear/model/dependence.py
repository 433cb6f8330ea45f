"""How market moves and defaults depend on each other."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, ValidationInfo

from fastclear.errors import InputError, listing
from fastclear.model.spec import Name, Number, Positive, Share, Spec, Table
from fastclear.tables.matrix import LABELS, bare_matrix, is_bare, read_matrix
from fastclear.tables.names import name_key, word_key
from fastclear.tables.values.numbers import one_number

CORRELATIONS = ("class_correlation", "pair_correlation")
# Shares of variance that are meant to add up to 1 may pass it by rounding.
WHOLE = 1 + 1e-9


def is_written_number(given: Any) -> bool:
    """Whether a correlation given as text is a number such as "30%", and not a file's name."""
    return isinstance(given, str) and bool(re.fullmatch(r"\s*[-+\u2212]?[\d.,]+\s*%?\s*", given))


def _read_correlation(given: Any, info: ValidationInfo) -> Any:
    if is_written_number(given):
        given = one_number(given)
    if isinstance(given, Real):
        if isinstance(given, bool) or not -1 <= float(given) <= 1:
            raise InputError(f"should be between -1 and 1, but is {given}.")
        return float(given)
    if is_bare(given):
        return tuple(map(tuple, bare_matrix(given).tolist()))
    return read_matrix(given, str(info.field_name))


_Correlation = Annotated[Table, AfterValidator(_read_correlation)]


def _check_factors(shares: dict[str, float]) -> dict[str, float]:
    if len(set(map(word_key, shares))) < len(shares):
        raise InputError(f"two of {listing(shares)} name the same column. Keep one.")
    if (total := sum(shares.values())) > WHOLE:
        raise InputError(
            f"these shares of variance add up to {total:.6g}. Lower them until the sum is at most "
            "1. A loading of 0.4 is a share of 0.16."
        )
    return shares


_Factors = Annotated[dict[Name, Share], AfterValidator(_check_factors)]


class Dependence(Spec):
    """How market moves and defaults depend on each other.

    Each correlation is one number, a table whose header and first column name the classes, or a
    bare square array in the order of the market's classes.

    Args:
        copula: "gaussian", or "t" for fat tails and more joint defaults.
        dof: The t copula's degrees of freedom. The fewer, the fatter the tails.
        applies_to: Whether the t copula drives "both" defaults and values, which needs `dof`
            above 2, or "defaults" alone. Under a history it drives defaults alone.
        market_quantile: Pins the market factor at this quantile. Margins stay as they were.
        class_correlation: Between the classes' common factors.
        pair_correlation: Between one pair's own draws in different classes.
        default_factors: Columns of the members table, each with a share of variance, such as
            {"sector": 0.16}. Members with the same label in one default together more often: the
            share adds to their `default_correlation`. A blank label shares nothing, and a group
            has the labels of its member with the highest `pd`. No `pd` changes.

    Examples:
        >>> import fastclear as fc
        >>> fc.Dependence(copula="t", dof=4, class_correlation="30%").class_correlation
        0.3
    """

    copula: Literal["gaussian", "t"] = "gaussian"
    dof: Positive | None = None
    applies_to: Literal["both", "defaults"] = "both"
    market_quantile: Annotated[Number, Field(gt=0, lt=1)] | None = None
    class_correlation: _Correlation = 0.0
    pair_correlation: _Correlation = 0.0
    default_factors: _Factors = Field(default_factory=dict)

    @property
    def value_dof(self) -> float | None:
        """Degrees of freedom of the changes in value; None where they are Gaussian."""
        return self.dof if self.applies_to == "both" else None

    def _cross_check(self, original: Self | None) -> None:
        # A misspelt key may be the one that would seem to be missing.
        if any(key not in CORRELATIONS for key, _ in self._problems):
            return
        if self.copula == "gaussian" and self.dof is not None:
            self._refuse("dof", 'belongs to the t copula. Add copula = "t", or remove it.')
        elif self.copula == "t" and self.dof is None:
            self._refuse("dof", "the t copula needs its degrees of freedom. Add dof = 4.")
        elif self.value_dof is not None and self.value_dof <= 2:
            cure = 'Raise it, or set applies_to = "defaults".'
            self._refuse("dof", f"must be above 2 for volatilities to exist. {cure}")


def correlation_matrix(given: Any, classes: Sequence[str]) -> NDArray[np.float64]:
    """One of a `Dependence`'s matrices over `classes`, in their order. It may be singular."""
    count = len(classes)
    if isinstance(given, pa.Table):
        known = {name_key(name): row for row, name in enumerate(given[LABELS].to_pylist())}
        if missing := [name for name in classes if name_key(name) not in known]:
            raise InputError(f"the matrix lacks {listing(missing)}. Add a row and a column each.")
        rows = [known[name_key(name)] for name in classes]
        return np.array([given.column(1 + row).to_numpy()[rows] for row in rows])
    if isinstance(given, tuple):
        if len(given) != count:
            raise InputError(
                f"the matrix has {len(given)} rows, for {count} classes. Give a row and a column "
                "for each class, in their order."
            )
        return np.array(given)
    if 1 + (count - 1) * given < -1e-8:
        raise InputError(
            f"{given:g} between all {count} classes cannot be a correlation matrix. Give at least "
            f"{-1 / (count - 1):.6g}."
        )
    matrix = np.full((count, count), float(given))
    np.fill_diagonal(matrix, 1.0)
    return matrix
