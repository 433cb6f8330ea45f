"""Find where a falling, noisy probability meets a target, and how sure that place is."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special

from fastclear.estimate import Probability

# The slope is read between sizes whose log odds are about this far to either side of the target.
_SPAN = 0.4
# A bracket this narrow, relative to its end, holds a jump. The second is for a stepped chance.
_NARROW = 1e-5
_STEP = 1e-3
# A clear step is then found to this share of the size.
_EXACT = 1e-7
_GROWTH = 3.0


def _odds(chance: Probability) -> float:
    """Log odds, in which a tail is nearly a straight line."""
    return float(special.logit(chance.value))


def _odds_error(chance: Probability) -> float:
    value = float(chance.value)
    return float(chance.se) / (value * (1 - value)) if 0 < value < 1 else 0.0


class Root(NamedTuple):
    size: float
    error: float
    nearest: Probability


class FundSearch:
    """Sizes start near `scale` and go no higher than `limit`. `tried` keeps every estimate.

    Under a history the chance is `stepped`: it drops as the fund passes each day's loss.
    """

    def __init__(
        self,
        estimate: Callable[[float], Probability],
        scale: float,
        limit: float,
        stepped: bool = False,
    ) -> None:
        self._estimate = estimate
        self.scale = scale
        self.limit = limit
        self._stepped = stepped
        self._narrow = _STEP if stepped else _NARROW
        self.tried: dict[float, Probability] = {}

    def at(self, size: float) -> Probability:
        if size not in self.tried:
            self.tried[size] = self._estimate(size)
        return self.tried[size]

    def smallest(self, target: float) -> Root | None:
        """The smallest size whose chance is at most `target`; None if there is none."""
        needs_some = any(chance.value > target for chance in self.tried.values())
        if not needs_some and self.at(0.0).value <= target:
            return Root(0.0, 0.0, self.at(0.0))
        goal = float(special.logit(target))
        size = self._near(goal, 0 if self._stepped else 0.02)
        centre = self.at(size)
        if size == self.limit and centre.value > target:
            return None
        if self._stepped:
            # No slope can be read, so see how far the size moves over three standard errors.
            noise = min(max(_odds_error(self.at(side)) for side in self._bracket(goal)), _SPAN)
            reach = max(abs(self._near(goal + side * noise, 0) - size) for side in (3, -3))
            if reach:
                return Root(size, math.hypot(reach / 3, self._narrow * size / 2), centre)
            return self._at_step(goal)
        span = max(_SPAN, 5 * _odds_error(centre))
        low, high = (self._near(goal + side * span, span / 2) for side in (1, -1))
        fall = _odds(self.at(low)) - _odds(self.at(high))
        if not math.isfinite(fall + _odds(centre)) or high <= low or fall <= 0:
            low, high = self._bracket(goal)
            return Root(size, (high - low) / 2, centre)
        per_odds = (high - low) / fall
        # What is left of the gap is small enough for a straight line to close.
        closer = min(max(size + (_odds(centre) - goal) * per_odds, low), high)
        return Root(closer, _odds_error(centre) * per_odds, centre)

    def _at_step(self, goal: float) -> Root:
        """Where the chance drops past the goal by more than any noise, that place is exact."""
        low, high = self._bracket(goal)
        # A fund that was sized on a day's loss is often that very place.
        middle = high * (1 - _EXACT)
        while middle > low and high - low > _EXACT * self.scale:
            self.at(middle)
            low, high = self._bracket(goal)
            middle = (low + high) / 2
        sides = self.at(low), self.at(high)
        is_clear = all(abs(_odds(side) - goal) > 3 * _odds_error(side) for side in sides)
        return Root(high, high - low if is_clear else self._narrow * high / 2, self.at(high))

    def _bracket(self, goal: float) -> tuple[float, float]:
        """The first size tried that is at or under the goal, or the limit; and the one before."""
        high = min(
            (s for s, chance in self.tried.items() if _odds(chance) <= goal), default=self.limit
        )
        return max((size for size in self.tried if size < high), default=0.0), high

    def _is_narrow(self, low: float, high: float) -> bool:
        return high - low <= max(self._narrow * high, _NARROW * self.scale)

    def _near(self, goal: float, tolerance: float) -> float:
        """A size whose log odds are the goal, within tolerance or noise; or a jump's end."""

        def miss(size: float) -> float:
            return abs(_odds(self.at(size)) - goal)

        width = math.inf
        growth = _GROWTH
        while True:
            best = min(self.tried, key=miss)
            if miss(best) <= tolerance + min(_odds_error(self.at(best)), _SPAN):
                return best
            low, high = self._bracket(goal)
            if high not in self.tried:
                self.at(min(max(growth * low, self.scale), high))
                growth *= 2
            elif self._is_narrow(low, high) or _odds(self.at(high)) > goal:
                return high
            else:
                over = _odds(self.at(low)) - goal
                under = goal - _odds(self.at(high))
                # Interpolate, but bisect whenever that has failed to halve the bracket.
                brisk = math.isfinite(over + under) and high - low <= width / 2
                self.at(low + (high - low) * (over / (over + under) if brisk else 0.5))
                width = high - low if brisk else math.inf
