"""Where two curves of one parameter cross."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12
_CLOSER_LOOKS = 6


class Gap(NamedTuple):
    """Two measures at one value of the parameter, and the error of their difference."""

    first: float
    second: float
    error: float

    @property
    def difference(self) -> float:
        return self.second - self.first

    @property
    def relative(self) -> float:
        return self.difference / (abs(self.first) + abs(self.second) or 1.0)


class Crossing(NamedTuple):
    """`rising` says that the second measure is the lower below `value`, and the higher above."""

    value: float
    error: float
    rising: bool


Mapper = Callable[[Callable[[float], Gap], list[float]], Iterable[Gap]]


class Search:
    """Scans a range and narrows down each change of sign. `gaps` keeps the scan and the crossings.

    With `sampled` measures a sign is taken as it comes. Otherwise a difference within its error
    has no sign. `mapper` evaluates the first scan, whose points do not depend on each other.
    """

    def __init__(
        self, measure: Callable[[float], Gap], whole: bool, sampled: bool, mapper: Mapper = map
    ) -> None:
        self.measure = measure
        self.whole = whole
        self.sampled = sampled
        self.mapper = mapper
        self.gaps: dict[float, Gap] = {}

    def _point(self, x: float) -> float:
        return round(x) if self.whole else float(x)

    def gap(self, x: float) -> Gap:
        if (x := self._point(x)) not in self.gaps:
            self.gaps[x] = self.measure(x)
        return self.gaps[x]

    def sign(self, x: float) -> int:
        gap = self.gap(x)
        blurred = not self.sampled and abs(gap.difference) <= gap.error
        return 0 if blurred or abs(gap.relative) <= _ROUNDING else int(np.sign(gap.difference))

    def crossings(self, low: float, high: float, points: int) -> list[Crossing]:
        # Sizes and periods that span decades matter by their ratio.
        spaced = np.geomspace if low > 0 and high > max(20 * low, 1) else np.linspace
        scan = spaced(low, high, points)
        # The ends go first, so that a bad one is refused at once.
        self.gap(low)
        self.gap(high)
        inner = [x for x in dict.fromkeys(map(self._point, scan[1:-1])) if x not in self.gaps]
        self.gaps |= zip(inner, self.mapper(self.measure, inner), strict=True)
        if not self.sampled:
            self._look_closer()
        signed = [x for x in sorted(self.gaps) if self.sign(x)]
        brackets = [(a, b) for a, b in pairwise(signed) if self.sign(a) != self.sign(b)]
        return [self._narrow(a, b) for a, b in brackets]

    def _look_closer(self) -> None:
        """Two crossings may hide between scanned points: where the curves come close, or touch."""
        for _ in range(_CLOSER_LOOKS):
            xs = sorted(self.gaps)
            dips = [
                (abs(self.gap(b).relative), a, b, c)
                for a, b, c in zip(xs, xs[1:], xs[2:], strict=False)
                if self.sign(a) == self.sign(c) != 0 and self.sign(b) != -self.sign(a)
                if abs(self.gap(b).relative) < min(abs(self.gap(x).relative) for x in (a, c))
            ]
            for _, a, b, c in sorted(dips)[:2]:
                self.gap((a + b) / 2)
                self.gap((b + c) / 2)
            # At a cleared share of 0 the two are equal, and either may lead just beyond it.
            for end, inner in ((xs[0], xs[1]), (xs[-1], xs[-2])):
                if not self.sign(end) and self.sign(inner):
                    self.gap(end + (inner - end) / 3)

    def _narrow(self, low: float, high: float) -> Crossing:
        from scipy.optimize import brentq

        slope = abs(self.gap(high).difference - self.gap(low).difference) / (high - low)
        before = self.sign(low)
        if self.whole:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if self.sign(middle) == before else (low, middle)
            value = high
        else:
            # Sampling noise makes further digits meaningless, and each one costs a run.
            noise = min(self.gap(low).error, self.gap(high).error) / slope if self.sampled else 0
            tolerance = max(1e-11 * (high - low), min(0.02 * noise, 0.01 * (high - low)))
            scanned = set(self.gaps)
            value = brentq(lambda x: self.gap(x).relative, low, high, xtol=tolerance, disp=False)
            self.gaps = {x: gap for x, gap in self.gaps.items() if x in scanned or x == value}
        return Crossing(value, self.gap(value).error / slope, before < 0)
