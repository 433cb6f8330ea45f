"""Random splits of net values over classes: Ghamami and Glasserman (2016), section 6.1.

A proposal gives each counterparty and class a weight from -1 to 1. It depends on the seed and its
own number alone, so any thread may evaluate it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastclear.kernels.random.philox import philox
from fastclear.runtime.jit import kernel, stage

Floats = NDArray[np.float64]

# The columns of a proposal's figures. A risk is a sum of netting sets' standard deviations.
NET_TO_GROSS, CLEARED_RISK, BILATERAL_RISK, SIGN_CHANGE = range(COLUMNS := 4)


class History(NamedTuple):
    """One member's values against its counterparties, and the key of its draws."""

    net: Floats  # (counterparties, months)
    gross: Floats  # (counterparties, months, classes)
    bilateral_share: Floats  # (classes,)
    time_scale: Floats  # (months,): one over the root of the months since the first; 0 for that
    seed: int
    stream: int


@stage
def _net_to_gross(net: Floats, gross: Floats, weights: Floats, total: Floats) -> float:
    """The mean over counterparties. Fills `total`, their weighted gross value in each month."""
    ratios = 0.0
    for j in range(len(net)):
        owed = by_class = 0.0
        for t in range(net.shape[1]):
            signed = size = 0.0
            for k in range(weights.shape[1]):
                signed += weights[j, k] * gross[j, t, k]
                size += abs(weights[j, k] * gross[j, t, k])
            total[j, t] = signed
            owed += max(net[j, t], 0.0)
            if signed != 0:
                by_class += (net[j, t] + abs(net[j, t] * (size / signed))) / 2
        # A counterparty that never owes anything counts as 0.
        if owed > 0:
            ratios += owed / by_class
    return ratios / len(net)


@stage
def _deviation(changes: Floats) -> float:
    """The sample standard deviation of all but the first, which is 0."""
    total = squares = 0.0
    for t in range(len(changes)):
        total += changes[t]
    for t in range(1, len(changes)):
        squares += (changes[t] - total / (len(changes) - 1)) ** 2
    return np.sqrt(squares / (len(changes) - 2))


@kernel
def evaluate(
    history: History, band: tuple[float, float], first: int, figures: Floats, deviations: Floats
) -> None:
    """Fill row `n` for proposal `first + n`: outside the band, only its net-to-gross ratio.

    `figures` must start at zero. `deviations` is by counterparty and class.
    """
    net, gross, shares, time_scale, seed, stream = history
    counterparties, months, classes = gross.shape
    drawn = np.empty(counterparties * classes + 3)
    weights = drawn[:-3].reshape(counterparties, classes)
    total = np.empty((counterparties, months))
    at_ccp = np.empty((classes, months))
    multiple = np.empty(months)
    changes = np.empty(months)
    of_pair = np.empty(months)
    for n in range(len(figures)):
        for item in range(len(drawn) // 4):
            words = philox((first + n) & 0xFFFFFFFF, (first + n) >> 32, item, stream, seed)
            for word in range(4):
                drawn[4 * item + word] = (words[word] + 0.5) / 2.0**31 - 1.0
        figures[n, NET_TO_GROSS] = _net_to_gross(net, gross, weights, total)
        if not band[0] <= figures[n, NET_TO_GROSS] <= band[1]:
            continue
        at_ccp.fill(0.0)
        for j in range(counterparties):
            of_pair.fill(0.0)
            for t in range(months):
                multiple[t] = net[j, t] / total[j, t] if total[j, t] != 0 else 0.0
                if total[j, t] * total[j, 0] < 0:
                    figures[n, SIGN_CHANGE] = 1.0
            for k in range(classes):
                start = multiple[0] * gross[j, 0, k]
                scale = weights[j, k] / shares[k]
                for t in range(months):
                    changes[t] = (multiple[t] * gross[j, t, k] - start) * scale * time_scale[t]
                    of_pair[t] += changes[t]
                    at_ccp[k, t] += changes[t]
                deviations[n, j, k] = _deviation(changes)
            figures[n, BILATERAL_RISK] += _deviation(of_pair)
        for k in range(classes):
            figures[n, CLEARED_RISK] += _deviation(at_ccp[k])


@np.errstate(divide="ignore", invalid="ignore")
def imputed_risks(history: History, deviations: Floats) -> tuple[Floats, Floats]:
    """Cleared and fully netted bilateral risk, with correlations imputed from the net values.

    Those need not be possible ones. A negative variance gives NaN.
    """
    changes = (history.net - history.net[:, :1]) * history.time_scale
    covariance = np.atleast_2d(np.cov(changes[:, 1:]))
    variance = np.diag(covariance)
    # A pair's net value shows only the bilateral share of each class.
    shares = np.array([history.bilateral_share, np.ones_like(history.bilateral_share)])
    observed, whole = np.einsum("njk,sk->snj", deviations, shares)
    observed_squares, squares = np.einsum("njk,sk->snj", deviations**2, shares**2)
    cross = observed**2 - observed_squares
    scale = np.where(cross > 0, (whole**2 - squares) / cross, 0)
    bilateral = variance * scale + (squares - observed_squares * scale)
    part = np.nan_to_num(deviations / observed[..., None])
    cleared = np.einsum("njk->nk", deviations**2 + part * ((covariance - np.diag(variance)) @ part))
    return np.sqrt(cleared).sum(axis=1), np.sqrt(bilateral).sum(axis=1)
