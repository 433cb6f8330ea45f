"""Find where a falling, noisy probability meets a target, and how sure that place is."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special

# The slope is read between sizes whose log odds are about this far to either side of the target.
_SPAN = 0.4
# A bracket this narrow, relative to its end, holds a jump. The second is for a stepped chance.
_NARROW, _STEP = 1e-5, 1e-3
# A clear step is then found to this share of the size.
_EXACT = 1e-7
_GROWTH = 3.0


class Chance(NamedTuple):
    """An estimate, its standard error and upper bound, and the paths that it rests on."""

    value: float
    error: float
    upper: float
    effective_paths: float

    @property
    def odds(self) -> float:
        """Log odds, in which a tail is nearly a straight line."""
        return float(special.logit(self.value))

    @property
    def odds_error(self) -> float:
        return self.error / (self.value * (1 - self.value)) if 0 < self.value < 1 else 0.0


class Root(NamedTuple):
    size: float
    error: float
    nearest: Chance


class FundSearch:
    """Sizes start near `scale` and go no higher than `limit`. `tried` keeps every estimate.

    Under a history the chance is `stepped`: it drops as the fund passes each day's loss.
    """

    def __init__(
        self, estimate: Callable[[float], Chance], scale: float, limit: float, stepped: bool = False
    ) -> None:
        self._stepped, self._narrow = stepped, _STEP if stepped else _NARROW
        self._estimate, self.scale, self.limit = estimate, scale, limit
        self.tried: dict[float, Chance] = {}

    def at(self, size: float) -> Chance:
        if size not in self.tried:
            self.tried[size] = self._estimate(size)
        return self.tried[size]

    def smallest(self, target: float) -> Root | None:
        """The smallest size whose chance is at most `target`; None if there is none."""
        if self.at(0.0).value <= target:
            return Root(0.0, 0.0, self.at(0.0))
        goal = float(special.logit(target))
        size = self._near(goal, 0 if self._stepped else 0.02)
        centre = self.at(size)
        if size == self.limit and centre.value > target:
            return None
        if self._stepped:
            # No slope can be read, so see how far the size moves over three standard errors.
            noise = min(max(self.at(side).odds_error for side in self._bracket(goal)), _SPAN)
            reach = max(abs(self._near(goal + side * noise, 0) - size) for side in (3, -3))
            if reach:
                return Root(size, math.hypot(reach / 3, self._narrow * size / 2), centre)
            return self._at_step(goal)
        span = max(_SPAN, 5 * centre.odds_error)
        low, high = (self._near(goal + side * span, span / 2) for side in (1, -1))
        fall = self.at(low).odds - self.at(high).odds
        if not math.isfinite(fall + centre.odds) or high <= low or fall <= 0:
            low, high = self._bracket(goal)
            return Root(size, (high - low) / 2, centre)
        per_odds = (high - low) / fall
        # What is left of the gap is small enough for a straight line to close.
        closer = min(max(size + (centre.odds - goal) * per_odds, low), high)
        return Root(closer, centre.odds_error * per_odds, centre)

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
        is_clear = all(abs(side.odds - goal) > 3 * side.odds_error for side in sides)
        return Root(high, high - low if is_clear else self._narrow * high / 2, self.at(high))

    def _bracket(self, goal: float) -> tuple[float, float]:
        """The first size tried that is at or under the goal, or the limit; and the one before."""
        high = min(
            (s for s, chance in self.tried.items() if chance.odds <= goal), default=self.limit
        )
        return max((size for size in self.tried if size < high), default=0.0), high

    def _near(self, goal: float, tolerance: float) -> float:
        """A size whose log odds are the goal, within tolerance or noise; or a jump's end."""

        def miss(size: float) -> float:
            return abs(self.at(size).odds - goal)

        width, growth = math.inf, _GROWTH
        while True:
            best = min(self.tried, key=miss)
            if miss(best) <= tolerance + min(self.at(best).odds_error, _SPAN):
                return best
            low, high = self._bracket(goal)
            if high not in self.tried:
                self.at(min(max(growth * low, self.scale), high))
                growth *= 2
            elif (
                high - low <= self._narrow * max(high, _NARROW / self._narrow * self.scale)
                or self.at(high).odds > goal
            ):
                return high
            else:
                over, under = self.at(low).odds - goal, goal - self.at(high).odds
                # Interpolate, but bisect whenever that has failed to halve the bracket.
                brisk = math.isfinite(over + under) and high - low <= width / 2
                self.at(low + (high - low) * (over / (over + under) if brisk else 0.5))
                width = high - low if brisk else math.inf
