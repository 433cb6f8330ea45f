"""Take one arrangement through the history: every netting set's margin, payments and breaches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.margin import Margin
from fastclear.plan.accounts import GivenMargins
from fastclear.plan.history import HistoryValues
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Holdings, Indices, NettingSets, summing
from fastclear.plan.ties import TIE
from fastclear.questions.backtest.coverage import coverage
from fastclear.questions.backtest.margins import DailyMargins
from fastclear.questions.backtest.result import BacktestResult
from fastclear.questions.backtest.timeline import Timeline
from fastclear.runtime.lazy import cached_property

# Margin with no confidence of its own is tested at the least that EMIR and the CFTC allow.
USUAL_CONFIDENCE = 0.99


@dataclass(frozen=True)
class Venue:
    """Sets under one rule: a CCP's accounts or, where `ccp` is None, all the bilateral sets."""

    ccp: str | None
    rule: Margin
    sets: NettingSets
    posters: tuple[Indices, ...]  # for each side that is a member, who holds it in each set
    accounts: list[str]  # none for bilateral sets
    given: GivenMargins | None = None

    @property
    def name(self) -> str:
        return self.ccp or "the bilateral sets"

    @cached_property
    def has_risk(self) -> Flags:
        held = np.diff(self.sets.notional.indptr) > 0
        return held if self.sets.pnl is None else held | self.sets.pnl.any(axis=1)

    @property
    def is_tested(self) -> bool:
        """Bilateral sets without a rule have no margin to test."""
        return self.ccp is not None or self.rule.confidence is not None

    @property
    def follows_rule(self) -> bool:
        """Whether any margin here moves with the market."""
        ruled = self.has_risk if self.given is None else self.has_risk & ~self.given.whole
        return self.rule.confidence is not None and bool(ruled.any())


def venues(arrangement: ArrangementPlan) -> Iterator[Venue]:
    """Where members post margin. What CCPs post is no call on a member."""
    if arrangement.bilateral.count:
        sides = arrangement.first, arrangement.second
        yield Venue(None, arrangement.spec.margin, arrangement.bilateral, sides, [])
    for ccp in arrangement.ccps:
        spec, accounts = ccp.spec, ccp.accounts
        yield Venue(
            spec.name, spec.margin, ccp.sets, (accounts.member,), accounts.names, accounts.given
        )


@dataclass(frozen=True)
class Setting:
    """What all arrangements share. `advance` is told of each netting set that is done.

    `daily_moves`, as [row, class], are the changes from one row to the next. They are the history's
    if `moves_are_daily`; otherwise only prices tell them.
    """

    plan: Plan
    history: HistoryValues
    time: Timeline
    moves_are_daily: bool
    daily_moves: Floats | None
    funding_days: int
    threads: int
    advance: Callable[[int], None]


class Replay:
    """`margin`, `variation` and `call` are [member, day], and positive where it pays.

    The last two are NaN for a member whose losses from day to day are not known.
    """

    def __init__(self, setting: Setting, arrangement: ArrangementPlan, tested: bool = True) -> None:
        self.setting = setting
        self.arrangement = arrangement
        self.name = arrangement.name
        time = setting.time
        self.coverage: list[dict[str, Any]] = []
        self.breaches: list[pa.Table] = []
        self._members = len(setting.plan.members)
        self._from_origin = np.zeros((self._members, time.stop - time.origin))
        self._variation = np.zeros_like(self._from_origin)
        for venue in venues(arrangement):
            for rows, margins, losses in self._posted(venue):
                if tested and venue.is_tested:
                    self._test(venue, rows, margins, losses)
        skipped = time.first - time.origin
        self.margin = self._from_origin[:, skipped:]
        # On the first day that has a margin at all, it is taken as posted already.
        changes = np.diff(self._from_origin, prepend=self._from_origin[:, :1])
        self.calls_from_origin = changes + self._variation
        self.variation = self._variation[:, skipped:]
        self.call = self.calls_from_origin[:, skipped:]

    def _posted(self, venue: Venue) -> Iterator[tuple[slice, Floats, Floats]]:
        """Add up what members post and pay, a block of sets at a time, which bounds the memory.

        Yields a block's rows, its margins as [side, set, tested day], and its holders' losses.
        """
        setting = self.setting
        sets = venue.sets
        given = venue.given
        history, time = setting.history, setting.time
        by_rule = None
        if venue.follows_rule:
            by_rule = DailyMargins(history, venue.rule, time, setting.threads)
        for rows, changes in history.in_blocks(sets):
            ruled = partial(self._by_rule, venue, by_rule, rows, changes)
            margins = ruled(sets) if given is None else given.total(sets, ruled, rows)
            gains = self._gains(sets, rows, changes)
            for poster, margin, sign in zip(venue.posters, margins, (-1.0, 1.0), strict=False):
                _add(self._from_origin, poster[rows], margin)
                _add(self._variation, poster[rows], gains, sign)
            losses = -changes[:, time.tests]
            skipped = time.first - time.origin
            yield rows, margins[..., skipped : skipped + losses.shape[1]], losses
            setting.advance(len(changes))

    def _by_rule(
        self, venue: Venue, rule: DailyMargins | None, rows: slice, changes: Floats, held: Holdings
    ) -> Floats:
        """[side, set, day]: the margins of the venue's sets, or of a part of what they hold."""
        time = self.setting.time
        sides = len(venue.posters)
        if rule is None:
            return np.zeros((sides, len(changes), time.stop - time.origin))
        if held is not venue.sets:
            changes = self.setting.history.changes(held, rows)
        return rule(held, rows, changes, sides)

    def _gains(self, sets: NettingSets, rows: slice, changes: Floats) -> Floats:
        """[set, day]: the holder's gain since the row before, unscaled; NaN if it is not known."""
        time, daily = self.setting.time, self.setting.daily_moves
        days = slice(time.origin, time.stop)
        if self.setting.moves_are_daily:
            return changes[:, days] / (sets.scale * sets.risk.to_horizon)
        if daily is None:
            gains = np.zeros_like(changes[:, days])
            gains[changes.any(axis=1)] = np.nan
            return gains
        gains = sets.changes(daily, rows, days, with_pnl=False) / sets.scale
        if sets.pnl is not None:
            gains[sets.pnl[rows].any(axis=1)] = np.nan
        return gains

    def _test(self, venue: Venue, rows: slice, margins: Floats, losses: Floats) -> None:
        """Test each side of each set alone, since margin with one counterparty covers no other."""
        time = self.setting.time
        kept = np.flatnonzero(venue.has_risk[rows])
        if not len(kept):
            return
        confidence = venue.rule.confidence or USUAL_CONFIDENCE
        for side, posted in enumerate(margins):
            margin = posted[kept]
            loss = -losses[kept] if side else losses[kept]
            # A move that repeats the one that set the margin is no breach.
            breached = loss > margin * (1 + TIE)
            keys = self._keys(venue, rows.start + kept, side)
            self.coverage.append(keys | coverage(breached, confidence, time.overlap))
            row, day = np.nonzero(breached)
            found = {name: pa.array(key, pa.string()).take(row) for name, key in keys.items()}
            found["day"] = pa.array(time.days, pa.string()).take(day)
            found["initial_margin"] = margin[row, day]
            found["loss"] = loss[row, day]
            self.breaches.append(pa.table(found, BacktestResult.breaches.schema))

    def _keys(self, venue: Venue, at: Indices, side: int) -> dict[str, list[Any]]:
        """The columns that name one side of these sets."""
        plan = self.setting.plan
        members = [plan.members[member] for member in venue.posters[side][at]]
        if venue.ccp is None:
            others = [plan.members[member] for member in venue.posters[1 - side][at]]
            accounts = [f"{one} with {other}" for one, other in zip(members, others, strict=True)]
            if not plan.scenario.arrangements[self.name].cross_class_netting:
                names, held = plan.scenario.market.class_names, venue.sets.notional
                classes = [names[column] for column in held.indices[held.indptr[at]]]
                accounts = [f"{pair} in {of}" for pair, of in zip(accounts, classes, strict=True)]
        else:
            others = [venue.ccp] * len(at)
            accounts = [venue.accounts[row] for row in at]
        return {
            "arrangement": [self.name] * len(at),
            "ccp": [venue.ccp] * len(at),
            "account": accounts,
            "member": members,
            "counterparty": others,
        }


def _add(totals: Floats, member: Indices, amounts: Any, sign: float = 1.0) -> None:
    """Add each set's row of `amounts` to its member's."""
    present, at = np.unique(member, return_inverse=True)
    totals[present] += (sign * summing(at, len(present))) @ amounts
