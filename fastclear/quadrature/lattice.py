"""Means of many non-negative functions over up to three independent standard normal draws.

The trapezoid rule converges geometrically on such integrals. A coarse pilot finds the unit cells
that matter to any of the functions, however far out. The step along each axis is then halved
until shifting the lattice by half a step no longer changes the answers. Where a function turns
sharply, as it does under perfect correlation, nodes crowd around the turn.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastclear.estimate import TINY, Estimate
from fastclear.plan.margins import normal_density
from fastclear.plan.sets import Flags, Floats, Indices
from fastclear.quadrature.kernels import invert_stretch

# The normal density underflows just beyond this.
REACH = 37
_FIRST_STEP, _NEGLIGIBLE = 0.7, 1e-9
# Refine to the first error if that is cheap, and to the second if the budget allows.
_WANTED, _NEEDED = 1e-8, 1e-5
_CHEAP_WORK, _CHUNK = 2e7, 200_000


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
        self.cells = self._survey()
        if any(axis.rough for axis in axes):
            self._survey_closely()

    def total(self, steps: Floats, shifted: int | None = None) -> Floats:
        points, weights = self._nodes(steps, shifted)
        total = np.zeros(self.function.size)
        for part, values in self._values(points):
            total += np.einsum("fn,n", values, weights[part])
        return total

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

    def _values(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        size = max(64, _CHUNK // self.function.size // 64 * 64)
        for start in range(0, len(points), size):
            part = slice(start, start + size)
            yield part, self.function.at(points[part])

    def _lines(self, outer: Floats, step: float, offset: float) -> tuple[Indices, Floats, Floats]:
        """Nodes along the next axis for each row of `outer`: their row, place and spacing."""
        number = outer.shape[1]
        axis = self.axes[number]
        cells = np.asarray(self.cells.any(axis=tuple(range(number + 1, len(self.axes)))))
        line = cells[tuple(_cell(outer).T)].reshape(len(outer), 2 * REACH + 1)
        low, high = line.argmax(axis=1) - REACH - 0.5, REACH + 0.5 - line[:, ::-1].argmax(axis=1)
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

    def _survey(self) -> Flags:
        """Flood outwards from the centre and the axes, wherever any function has weight."""
        count = len(self.axes)
        shape = (2 * REACH + 1,) * count
        rays = _cube(1, count)[:, None] * np.array([6, 8, 11, 15, 20, 27, 36])[:, None]
        seen, total = np.zeros(np.prod(shape), np.bool_), np.zeros(self.function.size)
        waiting = _numbered(np.vstack([_ball(5, count), *rays]))
        found = []
        while len(waiting):
            seen[waiting] = True
            points = _centres(waiting, count)
            density = np.exp(-(points**2).sum(axis=1) / 2)
            mass = np.hstack([part for _, part in self._values(points)]) * density
            total += mass.sum(axis=1)
            heavy = self._matters(mass, total)
            found.append((points[heavy], mass[:, heavy]))
            waiting = _neighbours(points[heavy])
            waiting = waiting[~seen[waiting]]
        heavy_points = [points[self._matters(mass, total)] for points, mass in found]
        cells = np.zeros(shape, np.bool_)
        cells.flat[_neighbours(np.vstack(heavy_points))] = cells[(REACH,) * count] = True
        return cells

    def _survey_closely(self) -> None:
        """Weight can lie in slivers between the pilot's points. Follow them on a real lattice."""
        count = len(self.axes)
        kept = self.cells.copy()
        self.cells.flat[_numbered(_ball(7, count))] = True
        seen = self.cells.copy()
        total = np.zeros(self.function.size)
        while self.cells.any():
            points, weights = self._nodes(np.full(count, _FIRST_STEP))
            for part, values in self._values(points):
                mass = values * weights[part]
                total += mass.sum(axis=1)
                # A crowded node holds only a small part of its cell's weight.
                kept.flat[_neighbours(points[part][self._matters(mass, 0.01 * total)])] = True
            self.cells = kept & ~seen
            seen |= kept
        self.cells = kept

    def _matters(self, mass: Floats, total: Floats) -> Any:
        return (np.abs(mass) > self.negligible * np.abs(total[:, None]) + TINY).any(axis=0)


def _cube(radius: int, count: int) -> Floats:
    return np.indices((2 * radius + 1,) * count, np.float64).reshape(count, -1).T - radius


def _ball(radius: int, count: int) -> Floats:
    cube = _cube(radius, count)
    return cube[(cube**2).sum(axis=1) <= radius**2]


def _numbered(points: Floats) -> Indices:
    """The distinct cells that hold these points."""
    shape = (2 * REACH + 1,) * points.shape[1]
    return np.unique(np.ravel_multi_index(tuple(_cell(points).T), shape))


def _centres(cells: Indices, count: int) -> Floats:
    return np.array(np.unravel_index(cells, (2 * REACH + 1,) * count), np.float64).T - REACH


def _neighbours(points: Floats) -> Indices:
    """The cells that hold these points, and those that touch them."""
    count = points.shape[1]
    around = _centres(_numbered(points), count)[:, None] + _cube(1, count)
    return _numbered(around.reshape(-1, count))


def _cell(x: Floats) -> Indices:
    return np.clip(np.rint(x), -REACH, REACH).astype(np.int64) + REACH
