"""The inner loops of the integrals over shared draws. Nodes run along the last axis, for SIMD."""

import math

import numpy as np

from fastclear.kernels.jit import inline, kernel
from fastclear.plan.sets import Floats

_LANES = 64
# Products of many small chances are cut to zero here, because subnormal arithmetic is slow.
_FLOOR = 1e-290


@inline
def _flushed(value: float) -> float:
    return value if value > _FLOOR else 0.0


@inline
def _stretched(x: float, centres: Floats, widths: Floats) -> tuple[float, float]:
    """A coordinate that runs faster than `x` near each centre, and its derivative."""
    position, speed = x, 1.0
    for k in range(len(centres)):
        gap = x - centres[k]
        position += math.asinh(gap / widths[k])
        speed += 1 / math.sqrt(gap * gap + widths[k] * widths[k])
    return position, speed


@kernel
def invert_stretch(
    row: np.ndarray, target: Floats, centres: Floats, widths: Floats, x: Floats, spacing: Floats
) -> None:
    """Fill in where each row's stretched coordinate meets its rising targets, and 1 / speed."""
    for n in range(len(row)):
        own = centres[row[n]]
        low, high, guess = -50.0, 50.0, 0.0
        if n > 0 and row[n - 1] == row[n]:
            low = x[n - 1]
            guess = low + (target[n] - target[n - 1]) * spacing[n - 1]
        speed, last_miss = 1.0, math.inf
        for _ in range(200):
            position, speed = _stretched(guess, own, widths)
            miss = position - target[n]
            if abs(miss) < 1e-11 or high - low < 1e-14:
                break
            low, high = (guess, high) if miss < 0 else (low, guess)
            guess -= miss / speed
            if not low < guess < high or abs(miss) > 0.7 * last_miss:
                guess = (low + high) / 2
            last_miss = abs(miss)
        x[n], spacing[n] = guess, 1 / speed


@kernel
def split_chances(scores: Floats, default: Floats, survive: Floats) -> None:
    """Fill in the normal distribution function and its complement, each accurate when small."""
    for g in range(scores.shape[0]):
        for n in range(scores.shape[1]):
            score = scores[g, n]
            tail = _flushed(0.5 * math.erfc(abs(score) * math.sqrt(0.5)))
            default[g, n] = tail if score < 0 else 1 - tail
            survive[g, n] = 1 - tail if score < 0 else tail


@kernel
def share_losses(
    default: Floats, survive: Floats, loss: Floats, decay: Floats, weight: Floats, out: Floats
) -> None:
    """Fill in each member's expected share of the others' losses, defaults being independent.

    Term `t` of the sum of exponentials adds, for member `i`, `weight[t, i] * survive[i]` times the
    sum over `j` of `loss[j] * default[j] * prod(default[g] + survive[g] * decay[t, g])`, the
    product being over everyone else. One pass gathers the members before `i` and one those after,
    so nothing is divided or subtracted.
    """
    members, nodes = default.shape
    p, q, owed = (
        np.zeros((members, _LANES)),
        np.zeros((members, _LANES)),
        np.zeros((members, _LANES)),
    )
    products, sums = np.ones((members + 1, _LANES)), np.zeros((members + 1, _LANES))
    share, product, total = np.zeros((members, _LANES)), np.ones(_LANES), np.zeros(_LANES)
    for start in range(0, nodes, _LANES):
        lanes = min(_LANES, nodes - start)
        for g in range(members):
            for n in range(lanes):
                p[g, n], q[g, n] = default[g, start + n], survive[g, start + n]
                owed[g, n], share[g, n] = _flushed(p[g, n] * loss[g, start + n]), 0.0
        for t in range(len(decay)):
            for g in range(members):
                kept = decay[t, g]
                for n in range(lanes):
                    factor = p[g, n] + q[g, n] * kept
                    sums[g + 1, n] = _flushed(sums[g, n] * factor + products[g, n] * owed[g, n])
                    products[g + 1, n] = _flushed(products[g, n] * factor)
            for n in range(lanes):
                product[n], total[n] = 1.0, 0.0
            for g in range(members - 1, -1, -1):
                kept, part = decay[t, g], weight[t, g]
                for n in range(lanes):
                    factor = p[g, n] + q[g, n] * kept
                    share[g, n] += part * (sums[g, n] * product[n] + products[g, n] * total[n])
                    total[n] = _flushed(total[n] * factor + product[n] * owed[g, n])
                    product[n] = _flushed(product[n] * factor)
        for g in range(members):
            for n in range(lanes):
                out[g, start + n] = share[g, n] * q[g, n]


@kernel
def count_defaults(default: Floats, survive: Floats, out: Floats) -> None:
    """Fill row `k` with the chance that more than `k` independent members default."""
    members, nodes = default.shape
    exactly = np.zeros((members + 2, _LANES))
    for start in range(0, nodes, _LANES):
        lanes = min(_LANES, nodes - start)
        exactly[:] = 0.0
        exactly[1] = 1.0
        # Row k + 1 is the chance of k defaults so far. Rows beyond `top` have underflowed.
        top = 1
        for g in range(members):
            p, q = default[g, start:], survive[g, start:]
            for k in range(top + 1, 0, -1):
                same, fewer = exactly[k], exactly[k - 1]
                for n in range(lanes):
                    same[n] = _flushed(same[n] * q[n] + fewer[n] * p[n])
            for n in range(lanes):
                if exactly[top + 1, n] > 0:
                    top += 1
                    break
        for k in range(members, 1, -1):
            for n in range(lanes):
                exactly[k, n] += exactly[k + 1, n]
        for k in range(members):
            for n in range(lanes):
                out[k, start + n] = exactly[k + 2, n]
