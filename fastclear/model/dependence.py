"""How market moves and defaults depend on each other."""

from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from fastclear.errors import InputError, listing
from fastclear.model.spec import KeyedError, Number, Positive, Spec
from fastclear.tables.reader import Column, read_table


class Dependence(Spec):
    """The copula, an optional pinned market state, and correlations across classes.

    Each correlation is one number, or a table whose `asset_class` column and other column names
    label a matrix.
    """

    copula: Literal["gaussian", "t"] = "gaussian"
    dof: Positive | None = None
    applies_to: Literal["both", "defaults"] = "both"
    market_quantile: Annotated[Number, Field(gt=0, lt=1)] | None = None
    class_correlation: Any = 0.0
    pair_correlation: Any = 0.0

    @property
    def value_dof(self) -> float | None:
        """Degrees of freedom of the changes in value; None where they are Gaussian."""
        return self.dof if self.applies_to == "both" else None

    @field_validator("class_correlation", "pair_correlation")
    @classmethod
    def _number_or_matrix(cls, given: Any) -> float | pa.Table:
        if isinstance(given, Real):
            if isinstance(given, bool) or not -1 <= float(given) <= 1:
                raise ValueError(f"should be between -1 and 1, but is {given!r}.")
            return float(given)
        names = pa.table(given).column_names[1:]
        columns = [Column("asset_class", "name"), *(Column(name, "number") for name in names)]
        return read_table(given, columns, "the matrix").table

    @model_validator(mode="after")
    def _dof_fits_copula(self) -> Self:
        if self.copula == "gaussian" and self.dof is not None:
            raise KeyedError(("dof", 'belongs to the t copula. Add copula = "t", or remove it.'))
        if self.copula == "t" and self.dof is None:
            raise KeyedError(("dof", "the t copula needs its degrees of freedom. Add dof = 4."))
        if self.value_dof is not None and self.value_dof <= 2:
            cure = 'Raise it, or set applies_to = "defaults".'
            raise KeyedError(("dof", f"must be above 2 for volatilities to exist. {cure}"))
        return self


def correlation_matrix(given: float | pa.Table, classes: Sequence[str]) -> NDArray[np.float64]:
    """The matrix over `classes`, in their order. It may be singular."""
    if isinstance(given, float):
        matrix = np.full((len(classes), len(classes)), given)
        np.fill_diagonal(matrix, 1.0)
    else:
        labels = given["asset_class"].to_pylist()
        if missing := [name for name in classes if name not in labels]:
            raise InputError(f"the matrix lacks {listing(missing)}. Add a row and a column each.")
        rows = [labels.index(name) for name in classes]
        matrix = np.array([given[name].to_numpy()[rows] for name in classes])
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
        raise InputError(f"cannot be a correlation matrix: it has the eigenvalue {least:.3g}.")
    return matrix
