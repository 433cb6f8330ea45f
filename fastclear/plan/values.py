"""What any model of values can be asked, so that its callers need not know which one it is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.notes import Note
from fastclear.plan.sets import EVERY, Floats, Holdings, Indices, NettingSets, Risk


class Spread(NamedTuple):
    """How widely each set's change in value varies; see `NettingSets`."""

    deviation: Floats
    market_loading: Floats
    residual: Floats
    own_deviation: Floats


class ValueModel(ABC):
    """How values change over the horizon: by factors, or as on the days of a history."""

    risk: Risk
    days: Sequence[str]  # of the history: none under factors
    order: Indices  # its rows, from the market's worst to its best
    follows_market: bool  # whether the market factor moves values
    symmetric: bool  # whether a change is as likely as its opposite, while the market is free
    is_discrete: bool  # whether changes take few enough values that chances fall in steps
    shock_scale: float  # takes a user's shocks, which span what its own moves do, to the horizon
    stress_cases: str  # in words, what a fund must cover

    @property
    @abstractmethod
    def volatility(self) -> Floats:
        """The standard deviation of each class's move over the horizon."""

    @abstractmethod
    def is_of(self, risk: Risk, moves: Moves | None) -> bool:
        """Whether these would make the same model."""

    @abstractmethod
    def spread(self, held: Holdings) -> Spread:
        """The standard deviation of each set's change in value, and its parts."""

    @abstractmethod
    def sizes(self, sets: NettingSets) -> Floats:
        """The root mean square of each set's change in value: 0 only where it never changes."""

    @abstractmethod
    def core_margins(self, held: Holdings, spread: Spread, rule: Margin) -> Floats:
        """[holder or other side, set]: margins by a rule with a confidence, before its buffer."""

    @abstractmethod
    def class_figures(self, market: Market) -> dict[str, Any]:
        """Columns that describe each class's moves, over the days that they span as given."""

    @abstractmethod
    def coverage(self, sets: NettingSets) -> Floats:
        """The chance that each holder owes no more than its margin, with the market free."""

    @abstractmethod
    def stressed_gains(self, sets: NettingSets, confidence: float) -> Iterator[Floats]:
        """Blocks of [set, case]: each set's gain in the cases that a default fund must cover."""

    def changes_on(self, moves: Floats, held: Holdings, days: Any = EVERY) -> Floats:
        """[set, day], read-only: the holders' gains on some of `moves`, which is [day, class]."""
        return held.changes(moves, days=days)

    def rounding(self, sets: NettingSets, margin: Floats, share: float) -> Floats:
        """The most by which each set's loss can pass `margin` and tie with it; see `plan.ties`."""
        return share * (margin + sets.deviation) if self.is_discrete else np.zeros(sets.count)

    def past_ties(self, sets: NettingSets, margin: Floats, share: float) -> Floats:
        """The most that each set can owe without a breach of `margin`."""
        return margin + self.rounding(sets, margin, share) if self.is_discrete else margin

    def notes(self, rule: Margin) -> Iterator[Note]:
        """What a user should know about margins by this rule."""
        return iter(())

    def days_in_play(self, market_quantile: float | None) -> Indices:
        """All of `order`, or the one row that a pinned market picks."""
        if market_quantile is None or not self.follows_market:
            return self.order
        rank = int(len(self.days) * market_quantile)
        return self.order[rank : rank + 1]

    def sets(self, held: Holdings, rule: Margin) -> NettingSets:
        """The holdings with their risk, and their margins by a rule. What they have is kept."""
        if not isinstance(held, NettingSets):
            spread = self.spread(held)
        elif held.rule == rule:
            return held
        else:
            spread = Spread(*(getattr(held, name) for name in Spread._fields))
        margins = np.zeros((2, held.count))
        if rule.confidence is not None:
            margins = self.core_margins(held, spread, rule) * (1 + (rule.buffer or 0.0))
        parts = {field.name: getattr(held, field.name) for field in fields(Holdings)}
        return NettingSets(
            **parts, **spread._asdict(), rule=rule, margin=margins[0], counter_margin=margins[1]
        )
