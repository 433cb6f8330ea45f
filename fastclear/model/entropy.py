"""The symmetric, zero-diagonal matrix of maximum entropy with given row totals."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Totals that balance on paper may miss by rounding once they are floats.
_ROUNDING = 1e-12


def unmatched(totals: Floats) -> float:
    """How much of the largest total the others cannot take up. Zero if a matrix exists."""
    largest = float(totals.max(initial=0.0))
    excess = 2 * largest - math.fsum(totals)
    return excess if excess > _ROUNDING * largest else 0.0


def maximum_entropy(totals: Floats, first: NDArray[np.int64], second: NDArray[np.int64]) -> Floats:
    """The entries at `(first, second)`, off the diagonal. The totals must be positive and matched.

    Entries have the form `a[i] * a[j]`. In units of the largest total, let `y[i]` be the entry
    between `i` and the largest member. Every other entry is then `spread * y[i] * y[j]`, and row
    `i` gives `y[i] * (1 + spread * (1 - y[i])) = total[i]`. That leaves one monotone equation,
    `sum(y) = 1`, in `spread`. Iterative scaling stalls as the market nears a star; here a star is
    just `spread = 0`.
    """
    hub = int(totals.argmax())
    shares = totals / totals[hub]
    shares[hub] = 0.0

    def with_hub(spread: float) -> Floats:
        return 2 * shares / (1 + spread + np.sqrt((1 - spread) ** 2 + 4 * spread * (1 - shares)))

    low = 0.0
    high = float(len(totals))
    if math.fsum(shares) > 1 + _ROUNDING:
        # fsum is exact, so the root does not depend on the order of the members.
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if math.fsum(with_hub(middle)) > 1 else (low, middle)
    y = with_hub(low)
    y[hub] = 1.0
    return (
        totals[hub] * np.where((first == hub) | (second == hub), 1.0, low) * (y[first] * y[second])
    )
