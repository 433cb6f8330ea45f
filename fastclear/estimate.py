"""A value with its error, which follows it through sums. It may be integrated, sampled or both."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

_Floats = NDArray[np.float64]

# Below this a float has lost digits to underflow, so no relative accuracy is asked or claimed.
TINY = 1e-280
# Below this many paths in the tail, a VaR or an expected shortfall is not given at all.
FEWEST_IN_TAIL = 5
# What is rarer than this among a CCP's losses can take more defaults than either sampler brings
# about, and its error would not show it. It is treated as if too few paths had reached it.
RAREST_SHARE = 1e-9
_UPPER_CONFIDENCE = 0.95


class Estimate:
    """An array of values. It unpacks as `value, se`.

    `noise` is [..., batch]: how far each batch of paths is from `value`. Figures from the same
    paths add and subtract batch by batch, so their correlation is kept. `error` is any other
    error, such as a quadrature's, and always adds.
    """

    def __init__(self, value: Any, error: Any = 0.0, noise: _Floats | None = None) -> None:
        self.value: _Floats = np.asarray(value, np.float64)
        self.error: _Floats = np.asarray(error, np.float64)
        if self.error.shape != self.value.shape:
            self.error = np.broadcast_to(self.error, self.value.shape)
        self.noise = np.zeros((*self.value.shape, 1)) if noise is None else noise

    @staticmethod
    def sampled(batches: _Floats, control: "tuple[_Floats, Estimate] | None" = None) -> "Estimate":
        """The mean of [batch, ...]. A `control` is another figure's batches and its exact value.

        The mean is then corrected by as much as the same paths got the control wrong.
        """
        mean = batches.mean(axis=0)
        batches = np.moveaxis(batches, 0, -1)
        if control is None:
            return Estimate(mean, noise=batches - mean[..., None])
        drawn, exact = control
        ratio = mean / drawn.mean()
        noise = (batches - ratio[..., None] * drawn) * (exact.value / drawn.mean())
        return Estimate(ratio * exact.value, ratio * exact.error, noise)

    @staticmethod
    def of_sums(sums: NDArray[Any], paths: int) -> "Estimate":
        """The mean over paths, from a sum and a sum of squares along the first axis."""
        unknown = np.full_like(sums[0], np.nan)
        value = sums[0] / paths if paths else unknown
        spread = np.maximum(sums[1] - sums[0] * value, 0)
        return Estimate(value, np.sqrt(spread / (paths * (paths - 1.0))) if paths > 1 else unknown)

    @property
    def sampling_error(self) -> _Floats:
        batches = self.noise.shape[-1]
        return np.linalg.norm(self.noise, axis=-1) / np.sqrt(batches * max(batches - 1, 1))

    @property
    def se(self) -> _Floats:
        is_sampled = self.noise.shape[-1] > 1
        return np.hypot(self.sampling_error, self.error) if is_sampled else self.error

    def relative_error(self) -> _Floats:
        return self.se / np.maximum(np.abs(self.value), TINY)

    def __iter__(self) -> Iterator[_Floats]:
        return iter((self.value, self.se))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value, self.error + other.error, self.noise + other.noise
        )

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    def __mul__(self, factor: _Floats | float) -> "Estimate":
        noise = self.noise * np.asarray(factor)[..., None]
        return Estimate(self.value * factor, self.error * np.abs(factor), noise)

    def at(self, where: Any) -> "Estimate":
        return Estimate(self.value[where], self.error[where], self.noise[where])

    def reshaped(self, shape: tuple[int, ...]) -> "Estimate":
        return self.at(np.arange(self.value.size).reshape(shape))

    def total(self) -> "Estimate":
        """The sum over the first axis."""
        return Estimate(self.value.sum(axis=0), self.error.sum(axis=0), self.noise.sum(axis=0))


class Probability(Estimate):
    """A probability, which also has a one-sided 95% `upper` bound."""

    def __init__(self, value: Any, error: Any, upper: Any) -> None:
        super().__init__(np.minimum(value, 1), error)
        self.upper: _Floats = np.minimum(upper, 1)


def effective_paths(sums: NDArray[Any]) -> _Floats:
    """How many equal contributions would make a sum as sure as this one."""
    return np.divide(sums[0] ** 2, sums[1], np.zeros_like(sums[0]), where=sums[1] > 0)


def poisson_bound(seen: Any) -> _Floats:
    """The upper bound of a mean count. After no sighting it is 3: the rule of three."""
    return special.gammaincinv(seen + 1, _UPPER_CONFIDENCE)


def few_paths_error(mean: _Floats, error: _Floats, few: int) -> _Floats:
    """Under so `few` effective paths, half the way to the 97.5% bound of their Poisson count.

    The sizes of so few losses are unsure too, for which the bound counts two paths more.
    """
    is_few = (mean > 0) & (mean**2 < few * error**2)
    seen = np.maximum(np.divide(mean, error, np.ones_like(mean), where=is_few) ** 2, 1)
    reach = mean * (special.gammaincinv(seen + 3, 0.975) / seen - 1)
    return np.where(is_few, np.maximum(reach / 2, error), error)


def probability(
    sums: NDArray[Any], paths: int, heaviest: float, possible: NDArray[Any] | bool = True
) -> Probability:
    """From the sums of weights and of their squares, where no weight is over `heaviest`.

    An event that is `possible` but was never seen gets the error that one sighting would have had,
    and the bound of the rule of three: never a confident zero.
    """
    value, error = Estimate.of_sums(sums, paths)
    if not paths:
        return Probability(value, error, upper=value)
    seen = effective_paths(sums)
    if heaviest == 1:
        bound = special.betaincinv(seen + 1, paths - seen + 1e-9, _UPPER_CONFIDENCE)
        upper = np.where(seen < paths, bound, 1)
    else:
        weight = np.divide(sums[0], seen, np.full_like(seen, heaviest), where=seen > 0)
        upper = poisson_bound(seen) * weight / paths
    error = np.where((seen == 0) & possible, min(heaviest / paths, 0.5), error)
    return Probability(value, error, np.where((seen > 0) | possible, upper, 0))


def cells(**estimates: Estimate) -> dict[str, Any]:
    """Each estimate as a column and its `_se` column, and a probability's `_upper` too."""
    columns = {}
    for name, each in estimates.items():
        columns[name] = each.value
        columns[f"{name}_se"] = np.asarray(each.se)
        if isinstance(each, Probability):
            columns[f"{name}_upper"] = np.asarray(each.upper)
    return columns
