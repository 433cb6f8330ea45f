"""The inner loops of the integrals over shared draws.

Nodes run along the last axis. Most loops take nodes or debts `LANES` at a time, so their numbers
must be multiples of that.
"""

import math

import numpy as np
from scipy import special

from fastclear.kernels.random.variates import expected_excess
from fastclear.plan.margins import normal_density, unit_excess
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.jit import inline, kernel
from fastclear.runtime.simd import (
    LANES,
    Vector,
    doubles,
    floats,
    fma,
    lanes_set,
    load,
    store,
    where,
)

# Products of many small chances are cut to zero here, because subnormal arithmetic is slow.
_FLOOR = 1e-290
_TAIL_END, _KNOTS_PER_UNIT = 37, 128
_KNOTS = np.arange(_TAIL_END * _KNOTS_PER_UNIT + 1) / _KNOTS_PER_UNIT


@inline
def _flushed(value: Vector) -> Vector:
    return where(value > _FLOOR, value, 0)


@inline
def _flushed_signed(value: Vector) -> Vector:
    """For losses, which can be negative at a node of a `DayRule`."""
    return where(value < -_FLOOR, value, _flushed(value))


@inline
def _stretched(x: float, centres: Floats, widths: Floats) -> tuple[float, float]:
    """A coordinate that runs faster than `x` near each centre, and its derivative."""
    position = x
    speed = 1.0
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
        low = -50.0
        high = 50.0
        guess = 0.0
        if n > 0 and row[n - 1] == row[n]:
            low = x[n - 1]
            guess = low + (target[n] - target[n - 1]) * spacing[n - 1]
        speed = 1.0
        last_miss = math.inf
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


def _taylor_series() -> tuple[Floats, Floats]:
    """[knot, power]: of the normal tail, and of E[max(X - x, 0)]. They save calls to erfc."""
    slopes = [
        (-1) ** n * special.eval_hermitenorm(n - 1, _KNOTS) / math.factorial(n) for n in range(1, 8)
    ]
    tail = np.column_stack([special.ndtr(-_KNOTS), *(normal_density(_KNOTS) * np.array(slopes))])
    # The derivative of the excess is minus the tail.
    excess = np.column_stack([unit_excess(_KNOTS, None), -tail[:, :-1] / np.arange(1, 8)])
    underflows = tail[:, 0] < _FLOOR
    tail[underflows] = excess[underflows] = 0.0
    return tail, excess


# Kernels take these as arguments: a global would be frozen into their cache, and could go stale.
TAIL_SERIES, EXCESS_SERIES = _taylor_series()


@inline
def _looked_up(series: Floats, x: float) -> float:
    """The function whose Taylor coefficients are `series`, at `x >= 0`."""
    x = min(x, _TAIL_END)
    knot = np.uint64(x * _KNOTS_PER_UNIT + 0.5)
    offset = x - knot / _KNOTS_PER_UNIT
    value = 0.0
    for power in range(7, -1, -1):
        value = value * offset + series[knot, power]
    return value


@kernel
def expected_debts(
    scale: Floats, market: Floats, debts: Floats, series: Floats, out: Floats
) -> None:
    """Fill `out[state, debt]` with `unpaid * E[max(owed - held, 0)]`. `series` is EXCESS_SERIES.

    `debts` has rows for loading, residual, held and unpaid.
    """
    loading, residual, held, unpaid = debts[0], debts[1], debts[2], debts[3]
    steep = 1 / (residual + 1e-200)
    for n in range(len(market)):
        shrunk = 1 / scale[n]
        for d in range(len(loading)):
            gap = loading[d] * market[n] - held[d] * shrunk
            excess = max(gap, 0.0) + residual[d] * _looked_up(series, abs(gap) * steep[d])
            out[n, d] = unpaid[d] * scale[n] * excess


@kernel
def quick_debts(scale: Floats, market: Floats, debts: Floats, out: Floats) -> None:
    """The same to about six digits, and to 1e-24 of a debt's size, ten times as fast."""
    for n in range(len(market)):
        shrunk = 1 / scale[n]
        for d in range(0, debts.shape[1], LANES):
            gap = load(debts, (0, d)) * market[n] - load(debts, (2, d)) * shrunk
            excess = expected_excess(floats(gap), floats(load(debts, (1, d))))
            store(out, (n, d), doubles(excess) * load(debts, (3, d)) * scale[n])


@kernel
def default_chances(
    thresholds: Floats, run: Indices, draws: Floats, loadings: Floats, series: Floats, out: Floats
) -> None:
    """Fill `out[0]` with each member's chance of default and `out[1]` with that of survival.

    `thresholds` has a column for each `run` of nodes. `draws` has rows for the two factors, and
    `loadings` a third for the member's own draw. With no draw of its own a member's chance is a
    step, and a tie is no default. `series` is TAIL_SERIES.
    """
    for g in range(thresholds.shape[0]):
        on_market = loadings[0, g]
        on_cluster = loadings[1, g]
        steep = 1 / (loadings[2, g] + 1e-100)
        for n in range(len(run)):
            gap = thresholds[g, run[n]] - on_market * draws[0, n] - on_cluster * draws[1, n]
            tail = _looked_up(series, abs(gap - 1e-50) * steep)
            out[0, g, n] = 1 - tail if gap > 0 else tail
            out[1, g, n] = tail if gap > 0 else 1 - tail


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
    # One block of nodes for each member: its chances, its loss, the two prefixes and its share.
    work = np.empty((members, 6, LANES))
    for at in range(0, nodes, LANES):
        for g in range(members):
            p = load(default, (g, at))
            store(work, (g, 0), p)
            store(work, (g, 1), load(survive, (g, at)))
            store(work, (g, 2), _flushed_signed(p * load(loss, (g, at))))
            store(work, (g, 5), 0.0)
        for t in range(len(decay)):
            product, total = doubles(1), doubles(0)
            for g in range(members):
                store(work, (g, 3), product)
                store(work, (g, 4), total)
                product, total = _taking_in(work, g, decay[t, g], product, total)
            product, total = doubles(1), doubles(0)
            for g in range(members - 1, -1, -1):
                others = fma(load(work, (g, 4)), product, load(work, (g, 3)) * total)
                store(work, (g, 5), fma(others, weight[t, g], load(work, (g, 5))))
                product, total = _taking_in(work, g, decay[t, g], product, total)
        for g in range(members):
            store(out, (g, at), load(work, (g, 5)) * load(work, (g, 1)))


@inline
def _taking_in(
    work: Floats, member: int, decay: float, product: Vector, total: Vector
) -> tuple[Vector, Vector]:
    factor = fma(load(work, (member, 1)), decay, load(work, (member, 0)))
    total = fma(total, factor, product * load(work, (member, 2)))
    return _flushed(product * factor), _flushed_signed(total)


@kernel
def sum_claims(
    default: Floats,
    loss: Floats,
    run_start: Indices,
    claim: Indices,
    debtor: Indices,
    claim_start: Indices,
    out: Floats,
) -> None:
    """Fill `out[member, node]` with the sum of `loss[run, claim] * default[debtor, node]`.

    A run's last vector spills into the next run, which overwrites it, so `default` and `out` need
    `LANES` spare columns.
    """
    for run in range(len(loss)):
        for at in range(run_start[run], run_start[run + 1], LANES):
            for member in range(len(out)):
                total = doubles(0)
                for c in range(claim_start[member], claim_start[member + 1]):
                    amount = loss[run, claim[c]]
                    total = fma(load(default, (debtor[c], at)), amount, total)
                store(out, (member, at), total)


@kernel
def count_defaults(default: Floats, survive: Floats, sizes: Indices, out: Floats) -> None:
    """Fill row `k` with the chance that more than `k` members default, in groups of `sizes`."""
    members, nodes = out.shape
    exactly = np.empty((members + 1, LANES))
    for at in range(0, nodes, LANES):
        exactly[:] = 0.0
        exactly[0] = 1.0
        # The chances of counts below `least` and above `most` have underflowed.
        least = most = 0
        for g, size in enumerate(sizes):
            p, q = load(default, (g, at)), load(survive, (g, at))
            for k in range(most + size, least + size - 1, -1):
                more = fma(load(exactly, k), q, load(exactly, k - size) * p)
                store(exactly, k, _flushed(more))
            for k in range(least, least + size):
                store(exactly, k, _flushed(load(exactly, k) * q))
            most += size
            while most > least and lanes_set(load(exactly, most) > 0) == 0:
                most -= 1
            while least < most and lanes_set(load(exactly, least) > 0) == 0:
                least += 1
        beyond = doubles(0)
        for k in range(members, 0, -1):
            beyond += load(exactly, k)
            store(out, (k - 1, at), beyond)
