"""Rejection sampling of the netting ratio: Ghamami and Glasserman (2016), section 6.1.

A proposal splits each counterparty's net value over the classes at random. It depends on the seed
and its own number alone, so any thread may evaluate it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from fastclear.kernels.random.philox import philox
from fastclear.runtime.jit import driver, inline, kernel, stage

Floats = NDArray[np.float64]

# The columns of the output. All but the first are NaN for a proposal that is rejected.
NET_TO_GROSS, FULL, PARTIAL, RESTRICTED_FULL, RESTRICTED_PARTIAL, SIGN_CHANGE = range(6)
COLUMNS = 6


class History(NamedTuple):
    """One member's values against its counterparties."""

    net: Floats  # (counterparties, months)
    gross: Floats  # (counterparties, months, classes)
    bilateral_share: Floats  # (classes,)
    time_scale: Floats  # (months - 1,): one over the root of the months since the first
    net_covariance: Floats  # (counterparties, counterparties), of scaled changes in `net`


class Sampler(NamedTuple):
    """The random stream, and the band in which the net-to-gross ratio must lie."""

    seed: int
    stream: int
    low: float
    high: float


@stage
def _draw_signs(seed: int, stream: int, proposal: int, signs: Floats) -> None:
    classes = signs.shape[1]
    for item in range((signs.size + 3) // 4):
        words = philox(proposal & 0xFFFFFFFF, proposal >> 32, item, stream, seed)
        for word in range(min(4, signs.size - 4 * item)):
            j, k = divmod(4 * item + word, classes)
            signs[j, k] = (words[word] + 0.5) / 2.0**31 - 1.0


@inline
def _signed_parts(gross: Floats, signs: Floats, j: int, month: int) -> Any:
    """The sums of the positive and of the negative signed gross values."""
    positive = negative = 0.0
    for k in range(signs.shape[1]):
        part = signs[j, k] * gross[j, month, k]
        positive += max(part, 0.0)
        negative += min(part, 0.0)
    return positive, negative


@stage
def _net_to_gross(net: Floats, gross: Floats, signs: Floats) -> float:
    counterparties, months = net.shape
    total = 0.0
    for j in range(counterparties):
        owed_net = owed_gross = 0.0
        for month in range(months):
            positive, negative = _signed_parts(gross, signs, j, month)
            if positive + negative != 0:
                multiple = net[j, month] / (positive + negative)
                owed_gross += max(multiple * positive, multiple * negative)
            owed_net += max(net[j, month], 0.0)
        # A counterparty that never owes anything counts as 0.
        if owed_gross > 0:
            total += owed_net / owed_gross
    return total / counterparties


@stage
def _split(
    net: Floats, gross: Floats, shares: Floats, time_scale: Floats, signs: Floats, changes: Floats
) -> bool:
    """Fill `changes`, scaled so that sums of products over months are sample covariances.

    Returns whether the weights' denominator changes sign for any counterparty.
    """
    counterparties, classes, steps = changes.shape
    crossed = False
    for j in range(counterparties):
        positive, negative = _signed_parts(gross, signs, j, 0)
        first = positive + negative
        start = net[j, 0] / first if first != 0 else 0.0
        for step in range(steps):
            positive, negative = _signed_parts(gross, signs, j, step + 1)
            total = positive + negative
            crossed |= total * first < 0
            now = net[j, step + 1] / total if total != 0 else 0.0
            for k in range(classes):
                change = now * gross[j, step + 1, k] - start * gross[j, 0, k]
                changes[j, k, step] = change * time_scale[step]
        for k in range(classes):
            mean = 0.0
            for step in range(steps):
                mean += changes[j, k, step] / steps
            scale = signs[j, k] / (shares[k] * np.sqrt(steps - 1))
            for step in range(steps):
                changes[j, k, step] = (changes[j, k, step] - mean) * scale
    return crossed


@stage
def _deviation_of_sum(changes: Floats) -> float:
    """The standard deviation of the sum of the rows."""
    variance = 0.0
    for step in range(changes.shape[1]):
        total = 0.0
        for row in range(changes.shape[0]):
            total += changes[row, step]
        variance += total * total
    return np.sqrt(variance)


@stage
def _restricted(shares: Floats, net_covariance: Floats, deviation: Floats, observed: Floats) -> Any:
    """Cleared and fully netted bilateral risk, with correlations imputed from the net values.

    Imputed correlations need not be possible ones. A negative variance makes the result NaN.
    """
    counterparties, classes = deviation.shape
    cleared = bilateral = 0.0
    for j in range(counterparties):
        total = squares = observed[j] = observed_squares = 0.0
        for k in range(classes):
            seen = shares[k] * deviation[j, k]
            total += deviation[j, k]
            squares += deviation[j, k] ** 2
            observed[j] += seen
            observed_squares += seen**2
        cross = observed[j] ** 2 - observed_squares
        across = (net_covariance[j, j] - observed_squares) / cross if cross > 0 else 0.0
        bilateral += np.sqrt(squares + across * (total**2 - squares))
    for k in range(classes):
        variance = 0.0
        for j in range(counterparties):
            variance += deviation[j, k] ** 2
            for m in range(j):
                if observed[j] * observed[m] > 0:
                    between = net_covariance[j, m] / (observed[j] * observed[m])
                    variance += 2 * between * deviation[j, k] * deviation[m, k]
        cleared += np.sqrt(variance)
    return cleared, bilateral


@kernel
def evaluate_lane(
    history: History, sampler: Sampler, first: int, out: Floats, lane: int, lanes: int
) -> None:
    """Fill this lane's part of `out`, whose row `n` is proposal `first + n`."""
    net, gross, shares, time_scale, net_covariance = history
    counterparties, months, classes = gross.shape
    signs, deviation = np.empty((counterparties, classes)), np.empty((counterparties, classes))
    changes, observed = np.empty((counterparties, classes, months - 1)), np.empty(counterparties)
    for n in range(len(out) * lane // lanes, len(out) * (lane + 1) // lanes):
        _draw_signs(sampler.seed, sampler.stream, first + n, signs)
        out[n, :] = np.nan
        out[n, NET_TO_GROSS] = _net_to_gross(net, gross, signs)
        if not sampler.low <= out[n, NET_TO_GROSS] <= sampler.high:
            continue
        out[n, SIGN_CHANGE] = _split(net, gross, shares, time_scale, signs, changes)
        cleared = full = partial = 0.0
        for k in range(classes):
            cleared += _deviation_of_sum(changes[:, k, :])
        for j in range(counterparties):
            full += _deviation_of_sum(changes[j, :, :])
            for k in range(classes):
                deviation[j, k] = _deviation_of_sum(changes[j, k : k + 1, :])
                partial += deviation[j, k]
        out[n, FULL], out[n, PARTIAL] = cleared / full, cleared / partial
        cleared, full = _restricted(shares, net_covariance, deviation, observed)
        if np.isfinite(cleared / full):
            out[n, RESTRICTED_FULL], out[n, RESTRICTED_PARTIAL] = cleared / full, cleared / partial


@driver
def evaluate_lanes(history: History, sampler: Sampler, first: int, out: Floats, lanes: int) -> None:
    """Fill all of `out`."""
    for lane in prange(lanes):
        evaluate_lane(history, sampler, first, out, np.int64(lane), lanes)
