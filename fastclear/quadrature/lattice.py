"""Means of many non-negative functions over up to three independent standard normal draws.

The trapezoid rule converges geometrically on such integrals. A coarse pilot finds the unit cells
that matter to any of the functions, however far out. The step along each axis is then halved
until shifting the lattice by half a step no longer changes the answers. Where a function turns
sharply, as it does under perfect correlation, nodes crowd around the turn.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from fastclear.estimate import TINY, Estimate
from fastclear.plan.margins import normal_density
from fastclear.plan.sets import Flags, Floats, Indices
from fastclear.quadrature.kernels import invert_stretch

# The normal density underflows just beyond this.
REACH = 37
_FIRST_STEP = 0.7
_NEGLIGIBLE = 1e-9
# Refine to the first error if that is cheap, and to the second if the budget allows.
_WANTED, _NEEDED = 1e-8, 1e-5
_CHEAP_WORK = 2e7
# A thread takes nodes for this many values at a time.
_CHUNK = 200_000


class Axis(NamedTuple):
    """Sharp turns along one draw: `centres(outer)` has a column for each of `widths`.

    `outer` holds the earlier draws, with a row per line of nodes and a column per axis. `rough`
    says that a function may turn, listed here or not, within a small part of a cell.
    """

    centres: Callable[[Floats], Floats]
    widths: Floats
    rough: bool


class Function(NamedTuple):
    """`at(points)` has `size` rows and a column per point. `work` is the cost of one point.

    Work is counted in about nanoseconds, never timed, so that results repeat on any machine.
    """

    at: Callable[[Floats], Floats]
    size: int
    work: float
    threads: int


def normal_mean(
    function: Function, axes: Sequence[Axis], budget: float, tolerance: float | None = None
) -> Estimate:
    """The mean of each row of `function`, spending about `budget` of work at most.

    With a `tolerance`, it stops as soon as every relative error is below that.
    """
    if not axes:
        return Estimate(function.at(np.zeros((1, 0)))[:, 0], np.zeros(function.size))
    lattice = _Lattice(function, axes, tolerance / 1000 if tolerance else _NEGLIGIBLE)
    steps = np.full(len(axes), _FIRST_STEP)
    value = lattice.total(steps)
    shifts = np.array([lattice.total(steps, axis) - value for axis in range(len(axes))]) / 2
    fresh = set(range(len(axes)))
    while True:
        errors = (np.abs(shifts) / np.maximum(value + np.abs(shifts), TINY)).max(axis=1)
        worst = int(errors.argmax())
        cheap = lattice.spent + 2 * lattice.latest < _CHEAP_WORK
        if errors[worst] < (tolerance or (_WANTED if cheap else _NEEDED)):
            break
        if worst in fresh:
            if lattice.spent + 2 * lattice.latest > budget:
                break
            value += shifts[worst]
            steps[worst] /= 2
            fresh.clear()
        shifts[worst] = (lattice.total(steps, worst) - value) / 2
        fresh.add(worst)
    # The shifted lattices improve the value; the error that we report is the one before they did.
    error = np.abs(shifts).sum(axis=0) + lattice.negligible * value
    # A lattice this coarse may have stepped over most of a function, so the estimate is weak too.
    error[error > 0.01 * value] *= 10
    return Estimate(np.maximum(value + shifts.sum(axis=0), 0), error)


class _Lattice:
    """The cells that matter, and trapezoid sums over them."""

    def __init__(self, function: Function, axes: Sequence[Axis], negligible: float) -> None:
        self.function = function
        self.axes = axes
        self.negligible = negligible
        self.spent = self.latest = 0.0
        self._survey()
        self.spent = 0.0

    def total(self, steps: Floats, shifted: int | None = None) -> Floats:
        points, weights = self._nodes(steps, shifted)

        def summed(part: slice) -> Floats:
            return np.einsum("fn,n", self.function.at(points[part]), weights[part])

        parts = list(self._parts(points))
        threads = min(self.function.threads, len(parts))
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            sums = pool.map(summed, parts) if threads > 1 else map(summed, parts)
            return sum(sums, np.zeros(self.function.size))

    def _nodes(self, steps: Floats, shifted: int | None = None) -> tuple[Floats, Floats]:
        points = np.zeros((1, 0))
        weights = np.ones(1)
        for number, step in enumerate(steps):
            row, x, spacing = self._lines(points, step, 0.5 if number == shifted else 0.0)
            points = np.column_stack([points[row], x])
            weights = weights[row] * step * spacing * normal_density(x)
        self.latest = len(points) * self.function.work
        self.spent += self.latest
        return points, weights

    def _parts(self, points: Floats) -> Iterator[slice]:
        size = max(64, _CHUNK // self.function.size // 64 * 64)
        return (slice(start, start + size) for start in range(0, len(points), size))

    def _lines(self, outer: Floats, step: float, offset: float) -> tuple[Indices, Floats, Floats]:
        """Nodes along the next axis for each row of `outer`: their row, place and spacing."""
        number = outer.shape[1]
        axis = self.axes[number]
        cells = self.cells.reshape(*self.cells.shape[: number + 1], -1)
        if cells.shape[-1] > 1:
            cells = np.asarray(cells.any(axis=-1))
        line = cells[tuple(_cell(outer).T)].reshape(len(outer), 2 * REACH + 1)
        low = line.argmax(axis=1) - REACH - 0.5
        high = REACH + 0.5 - line[:, ::-1].argmax(axis=1)
        centres = np.ascontiguousarray(np.clip(axis.centres(outer), -1e3, 1e3))
        first, last = (
            (end + np.arcsinh((end[:, None] - centres) / axis.widths).sum(axis=1)) / step - offset
            for end in (low, high)
        )
        counts = (np.floor(last) - np.floor(first)).astype(np.int64)
        row = np.repeat(np.arange(len(outer)), counts)
        rank = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        x = (np.floor(first)[row] + 1 + rank + offset) * step
        spacing = np.ones(len(row))
        if len(axis.widths):
            invert_stretch(row, x.copy(), centres, axis.widths, x, spacing)
            self.spent += 150 * len(axis.widths) * len(row)
        inside = line[row, _cell(x)]
        return row[inside], x[inside], spacing[inside]

    def _survey(self) -> None:
        """Flood outwards from the centre and along rays, wherever any function has weight.

        Beside a sharp turn weight can lie in slivers, which only a real lattice finds.
        """
        count = len(self.axes)
        is_rough = any(axis.rough for axis in self.axes)
        step, radius, part_of_cell = (_FIRST_STEP, 7, 0.01) if is_rough else (1.0, 5, 1.0)
        cube = _cube(radius, count)
        rays = _cube(1, count)[:, None] * np.array([6, 8, 11, 15, 20, 27, 36])[:, None]
        self.cells = self._holding(np.vstack([cube[(cube**2).sum(axis=1) <= radius**2], *rays]))
        seen = self.cells.copy()
        kept = self._holding(np.zeros((1, count)))
        total = np.zeros((self.function.size, 1))
        while self.cells.any():
            points, weights = self._nodes(np.full(count, step))
            heavy = np.zeros(len(points), np.bool_)
            # The likeliest come first, or far ones would seem heavy beside the total so far.
            for part in sorted(self._parts(points), key=lambda part: -weights[part].max()):
                mass = self.function.at(points[part]) * weights[part]
                total += mass.sum(axis=1, keepdims=True)
                least = self.negligible * part_of_cell * np.abs(total) + TINY
                heavy[part] = (np.abs(mass) > least).any(axis=0)
            cells = np.flatnonzero(self._holding(points[heavy]))
            centres = np.transpose(np.unravel_index(cells, kept.shape)) - REACH
            kept |= self._holding((centres[:, None] + _cube(1, count)).reshape(-1, count))
            self.cells = kept & ~seen
            seen |= kept
        self.cells = kept

    def _holding(self, points: Floats) -> Flags:
        """The cells that hold these points."""
        cells = np.zeros((2 * REACH + 1,) * len(self.axes), np.bool_)
        cells[tuple(_cell(points).T)] = True
        return cells


def _cube(radius: int, count: int) -> Floats:
    return np.indices((2 * radius + 1,) * count, np.float64).reshape(count, -1).T - radius


def _cell(x: Floats) -> Indices:
    return np.clip(np.rint(x), -REACH, REACH).astype(np.int64) + REACH
