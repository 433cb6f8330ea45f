"""Each group's part in the expected shortfall of what all leave unpaid, from plain paths.

The tail is the worst `1 - confidence` of the paths. Those that tie at its edge share what is left
of it equally (Acerbi and Tasche, 2002). A group's known mean is a control variate, so where the
tail holds every loss, the contributions are as exact as the means.
"""

import math

import numpy as np
import pyarrow as pa

from fastclear.estimate import FEWEST_IN_TAIL, Estimate
from fastclear.plan.sets import Flags, Floats, Indices, sum_by

# Totals that differ by less than this share are the same, but for single precision.
_TIE = 1e-5
# A path is near the tail's edge within so many standard deviations of the count of paths beyond it.
_NEAR = 3
# What a group leaves unpaid on a path, the path's total, and whether this is its first row.
_ROW = np.dtype([("group", np.int64), ("unpaid", float), ("total", float), ("is_first", bool)])


class Contributions:
    """Keeps the worst paths of arrangement `a`, out of `paths` in all. `group` is each member's."""

    def __init__(self, a: int, group: Indices, paths: int, confidence: float) -> None:
        self._a = a
        self._group = group
        self._groups = int(group.max()) + 1
        self._paths = paths
        self._in_tail = round((1 - confidence) * paths, 6)
        self._edge = math.ceil(self._in_tail)
        self._reach = math.ceil(_NEAR * math.sqrt(self._in_tail))
        # Over all paths: how often each group leaves something unpaid, the sum, and of squares.
        self._sums = np.zeros((3, self._groups))
        self._rows = np.zeros(0, _ROW)
        self._floor = 0.0

    def add(self, causes: pa.RecordBatch) -> None:
        """Take the next paths' rows. Where one batch ends and the next begins changes no bit."""
        own = np.flatnonzero(causes["arrangement"].indices.to_numpy() == self._a)
        path = causes["path"].to_numpy()[own]
        unpaid = causes["unpaid"].to_numpy()[own]
        group = self._group[causes["member"].indices.to_numpy()[own]]
        if self._groups < len(self._group):
            keys, row = np.unique(path * self._groups + group, return_inverse=True)
            path, group = np.divmod(keys, self._groups)
            unpaid = np.bincount(row, unpaid)
        self._sums[0] += np.bincount(group, minlength=self._groups)
        np.add.at(self._sums[1], group, unpaid)
        np.add.at(self._sums[2], group, unpaid**2)

        is_first = np.diff(path, prepend=-1) != 0
        place = np.cumsum(is_first) - 1
        total = np.bincount(place, unpaid)[place]
        kept = np.flatnonzero(total >= self._floor)
        more = np.rec.fromarrays([x[kept] for x in (group, unpaid, total, is_first)], dtype=_ROW)
        self._rows = np.concatenate([self._rows, more])
        self._floor = self._ranked(self._edge + self._reach) * (1 - _TIE)
        self._rows = self._rows[self._rows["total"] >= self._floor]

    def _ranked(self, rank: int) -> float:
        """The total of the worst path, at rank 1, or of a later one."""
        totals = self._rows["total"][self._rows["is_first"]]
        return float(np.partition(totals, -rank)[-rank]) if rank <= len(totals) else 0.0

    def _by_group(self, factor: Floats | Flags) -> Floats:
        """The sum of what each group leaves unpaid on the kept paths, times a factor by row."""
        return sum_by(self._rows["group"], self._groups, self._rows["unpaid"] * factor)

    def _weights(self, quantile: float) -> Floats:
        """By row, how much of its path lies in the tail."""
        total, is_first = self._rows["total"], self._rows["is_first"]
        beyond = total > quantile * (1 + _TIE)
        tied = ~beyond & (total >= quantile * (1 - _TIE))
        part = (self._in_tail - beyond[is_first].sum()) / max(tied[is_first].sum(), 1)
        return np.select([beyond, tied], [1.0, part])

    def _at_edge(self) -> Floats:
        """What each group leaves unpaid, on average, on a path at the tail's edge."""
        worst = max(self._edge - self._reach, 1)
        near = self._rows["total"] <= self._ranked(worst) * (1 + _TIE)
        # Paths that leave nothing unpaid have no rows.
        paths = max(near[self._rows["is_first"]].sum(), self._edge + self._reach - worst)
        return self._by_group(near) / paths

    def estimate(self, mean: Estimate) -> Estimate:
        """Given what each group is expected to leave unpaid. NaN if the paths are too few."""
        if self._in_tail < FEWEST_IN_TAIL:
            return mean * np.nan
        paths = self._paths
        seen, sums, squares = self._sums
        quantile = self._ranked(self._edge)
        weight = self._weights(quantile)
        by_path = weight[self._rows["is_first"]]
        unpaid = self._rows["unpaid"]
        in_tail = self._by_group(weight)

        # A path that enters the tail puts out one at its edge, so it adds only the difference.
        edge = self._at_edge()
        excess = in_tail - edge * by_path.sum()
        spread = self._by_group(unpaid * weight**2) - 2 * edge * self._by_group(weight**2)
        spread += edge**2 * (by_path**2).sum() - excess**2 / paths
        joint = self._by_group(unpaid * weight) - edge * in_tail - excess * sums / paths
        control = np.maximum(squares - sums**2 / paths, _TIE * squares)
        slope = np.ones(self._groups)
        np.divide(joint, control, out=slope, where=(seen > 0) & (quantile > 0))
        slope = slope.clip(0, 1)
        variance = np.maximum(spread - 2 * slope * joint + slope**2 * control, 0)
        if not edge.any() and quantile == 0:
            variance[:] = 0

        # Where few paths saw a group, allow for one more: in the tail, and outside it.
        size = np.sqrt(squares / np.maximum(seen, 1))
        smaller = np.where(seen > 0, np.minimum(size, quantile), quantile)
        variance += ((1 - slope) * size) ** 2 + (slope * smaller) ** 2
        most = mean * (paths / self._in_tail)
        value = (in_tail - slope * sums) / self._in_tail + slope * most.value
        error = np.minimum(np.sqrt(variance) / self._in_tail, most.value)
        return Estimate(value.clip(0, most.value), np.hypot(error, slope * most.se))
