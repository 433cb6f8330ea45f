"""A figure that is partly exact and partly sampled, whose error follows it through sums."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.panels import Integral


@dataclass(frozen=True)
class Estimate:
    """`noise` is [..., fold]: how far each fold's own estimate is from `value`.

    Figures from the same paths add and subtract fold by fold, so their correlation is kept.
    `error` is any other error, such as a quadrature's, and always adds.
    """

    value: Floats
    error: Floats
    noise: Floats

    @classmethod
    def known(cls, value: Any, error: Any = 0.0) -> Self:
        value = np.asarray(value, np.float64)
        return cls(value, np.broadcast_to(error, value.shape), np.zeros((*value.shape, 1)))

    @classmethod
    def sampled(cls, folds: Floats, control: tuple[Floats, Integral] | None = None) -> Self:
        """The mean of [fold, ...]. A `control` is another figure's folds and its exact value.

        The mean is then corrected by as much as the same paths got the control wrong.
        """
        folds, mean = np.moveaxis(folds, 0, -1), folds.mean(axis=0)
        if control is None:
            return cls(mean, np.zeros_like(mean), folds - mean[..., None])
        drawn, exact = control
        ratio = mean / drawn.mean()
        noise = (folds - ratio[..., None] * drawn) * (exact.value / drawn.mean())
        return cls(ratio * exact.value, ratio * exact.error, noise)

    @property
    def sampling_error(self) -> Floats:
        folds = self.noise.shape[-1]
        return np.linalg.norm(self.noise, axis=-1) / np.sqrt(folds * max(folds - 1, 1))

    @property
    def se(self) -> Floats:
        return np.hypot(self.sampling_error, self.error)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value, self.error + other.error, self.noise + other.noise
        )

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __mul__(self, factor: Floats | float) -> "Estimate":
        noise = self.noise * np.asarray(factor)[..., None]
        return Estimate(self.value * factor, self.error * np.abs(factor), noise)

    def at(self, where: Indices) -> "Estimate":
        return Estimate(self.value[where], self.error[where], self.noise[where])

    def total(self) -> "Estimate":
        """The sum over the first axis."""
        return Estimate(self.value.sum(axis=0), self.error.sum(axis=0), self.noise.sum(axis=0))


def cells(**estimates: Estimate) -> dict[str, Floats]:
    """Each estimate as a column and its `_se` column."""
    values = {name: np.asarray(each.value) for name, each in estimates.items()}
    return values | {f"{name}_se": np.asarray(each.se) for name, each in estimates.items()}
