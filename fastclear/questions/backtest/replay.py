"""Take one arrangement through the history: every netting set's margin, payments and breaches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.margin import Margin
from fastclear.plan.accounts import GivenMargins
from fastclear.plan.history import blocks
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, NettingSets, summing
from fastclear.plan.ties import TIE
from fastclear.questions.backtest.books import Books, Span
from fastclear.questions.backtest.coverage import Tally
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
    plan: CCPPlan | None = None

    @property
    def given(self) -> GivenMargins | None:
        return None if self.plan is None else self.plan.accounts.given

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
        yield Venue(spec.name, spec.margin, ccp.sets, (accounts.member,), accounts.names, ccp)


@dataclass(frozen=True)
class Setting:
    """What all arrangements share. `advance` is told of each netting set that is done.

    `daily_moves`, as [row, class], are the changes from one row to the next. They are the history's
    if `moves_are_daily`; otherwise only prices tell them.
    """

    books: Books
    time: Timeline
    moves_are_daily: bool
    daily_moves: Floats | None
    funding_days: int
    threads: int
    advance: Callable[[int], None]

    @property
    def plan(self) -> Plan:
        return self.books.first

    @cached_property
    def moves(self) -> Floats:
        """[row, class], over the horizon."""
        return np.asfortranarray(self.books.moves.values * self.plan.risk.to_horizon)

    @property
    def days_held(self) -> int:
        """How many of the days shown hold a book fixed, for want of their own."""
        return int(np.count_nonzero(~np.isin(self.time.shown, list(self.books.dates))))


def replays(setting: Setting, tested: bool = True) -> list["Replay"]:
    """Every arrangement, through one book after another."""
    each = [Replay(setting, name, tested) for name in setting.plan.scenario.arrangements]
    for span in setting.books.spans(setting.time):
        for replay, arrangement in zip(each, span.plan.arrangements, strict=True):
            replay.hold(span, arrangement)
    for replay in each:
        replay.tally.close()
    return each


class Replay:
    """`margin`, `variation` and `call` are [member, day shown], and positive where it pays.

    The last two are NaN where a member's loss since the day before is not known. `bilateral` has
    each book's trades between members, with the days on which they pay.
    """

    def __init__(self, setting: Setting, name: str, tested: bool) -> None:
        time = setting.time
        self.setting = setting
        self.name = name
        self.tested = tested
        self.tally = Tally(time.overlap)
        self.breaches: list[pa.Table] = []
        self.bilateral: list[tuple[range, ArrangementPlan]] = []
        self._margin = np.zeros((len(setting.plan.members), time.stop - time.origin))
        self._variation = np.zeros_like(self._margin)
        self._shown = time.shown - time.origin
        self._labels = pa.array(time.labels, pa.string())

    @cached_property
    def margin(self) -> Floats:
        return self._margin.take(self._shown, axis=1)

    @cached_property
    def variation(self) -> Floats:
        return self._variation.take(self._shown, axis=1)

    @cached_property
    def calls_from_origin(self) -> Floats:
        """On the first day that has a margin at all, it is taken as posted already."""
        return np.diff(self._margin, prepend=self._margin[:, :1]) + self._variation

    @cached_property
    def call(self) -> Floats:
        return self.calls_from_origin.take(self._shown, axis=1)

    def hold(self, span: Span, arrangement: ArrangementPlan) -> None:
        """Add what members post and pay on one book, and test its margins."""
        time = self.setting.time
        # A day's variation margin is on the positions of the close before.
        first = time.origin if span.days.start == time.origin else span.days.start + 1
        paid = range(first, min(span.days.stop + 1, time.stop))
        self.bilateral.append((paid, replace(arrangement, ccps=(), links=())))
        for venue in venues(arrangement):
            if venue.is_tested or self.setting.daily_moves is None:
                self._hold_at(venue, span, paid)
            else:
                self._pay_on_net(venue, paid)

    def _pay_on_net(self, venue: Venue, paid: range) -> None:
        """Sets without margin need no value of their own, only each member's net position."""
        setting = self.setting
        assert setting.daily_moves is not None
        first, second = (summing(side, len(self._variation)) for side in venue.posters)
        losses = ((second - first) @ venue.sets.notional).toarray() / venue.sets.scale
        moves = setting.daily_moves[_from(0, paid)]
        self._variation[:, _from(setting.time.origin, paid)] += losses @ moves.T
        setting.advance(venue.sets.count)

    def _hold_at(self, venue: Venue, span: Span, paid: range) -> None:
        """A block of sets at a time, which bounds the memory."""
        setting = self.setting
        time = setting.time
        sets = venue.sets
        if venue.plan is not None:
            sets = setting.books.on_every_row(span.plan, venue.plan)
        start = span.days.start
        # They follow one another from the span's first day shown, since a dated book has only one.
        tested = time.tested[np.isin(time.tested, span.days)]
        first = tested[0] - start if len(tested) else 0
        starting = slice(first, first + len(tested))
        margins_of = self._margins(venue, span)
        for rows in blocks(sets.count, len(span.days) + time.overlap):
            changes = sets.changes(setting.moves, rows, slice(start, span.days.stop + time.overlap))
            margins = margins_of(rows)
            gains = self._gains(sets, rows, changes[:, _from(start, paid)], paid)
            for poster, margin, sign in zip(venue.posters, margins, (-1.0, 1.0), strict=False):
                _add(self._margin[:, _from(time.origin, span.days)], poster[rows], margin)
                _add(self._variation[:, _from(time.origin, paid)], poster[rows], gains, sign)
            if self.tested and venue.is_tested:
                losses = -changes[:, time.overlap :][:, starting]
                self._test(venue, rows, tested, margins[..., starting], losses)
            setting.advance(len(changes))

    def _margins(self, venue: Venue, span: Span) -> Callable[[slice], Floats]:
        """A function of some sets, for their margins as [side, set, day]."""
        sets, history = venue.sets, span.plan.history
        sides = len(venue.posters)
        if span.is_called or not venue.follows_rule:
            called = np.array([sets.margin, sets.counter_margin][:sides])
            return lambda rows: called[:, rows, None].repeat(len(span.days), axis=2)
        assert history is not None
        time = replace(self.setting.time, stop=span.days.stop)
        rule = DailyMargins(history, venue.rule, time, self.setting.threads)
        if (given := venue.given) is None:
            return partial(rule, sets, sides=sides)
        return lambda rows: given.total(sets, partial(rule, rows=rows, sides=sides), rows)

    def _gains(self, sets: NettingSets, rows: slice, changes: Floats, days: range) -> Floats:
        """[set, day]: the holder's gain since the row before, unscaled; NaN if it is not known."""
        daily = self.setting.daily_moves
        if self.setting.moves_are_daily:
            return changes / (sets.scale * sets.risk.to_horizon)
        if daily is None:
            gains = np.zeros_like(changes)
            gains[changes.any(axis=1)] = np.nan
            return gains
        gains = sets.changes(daily, rows, _from(0, days), with_pnl=False) / sets.scale
        if sets.pnl is not None:
            gains[sets.pnl[rows].any(axis=1)] = np.nan
        return gains

    def _test(
        self, venue: Venue, rows: slice, days: Indices, margins: Floats, losses: Floats
    ) -> None:
        """Test each side of each set alone, since margin with one counterparty covers no other."""
        kept = np.flatnonzero(venue.has_risk[rows])
        confidence = venue.rule.confidence or USUAL_CONFIDENCE
        for side, margin in enumerate(margins):
            loss = -losses if side else losses
            # A move that repeats the one that set the margin is no breach.
            breached = (loss > margin * (1 + TIE))[kept]
            keys = self._keys(venue, rows.start + kept, side)
            graded = keys | {"confidence": [confidence] * len(kept)}
            if self.setting.books.dates:
                self.tally.add(graded, days, breached, ~np.isnan(loss[kept]))
            else:
                self.tally.grade(graded, days, breached)
            row, day = np.divmod(np.flatnonzero(breached), len(days))
            found = {name: pa.array(key, pa.string()).take(row) for name, key in keys.items()}
            found["day"] = self._labels.take(days[day])
            found["initial_margin"] = margin[kept[row], day]
            found["loss"] = loss[kept[row], day]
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


def _from(origin: int, days: range) -> slice:
    """The places of these days in an array that starts at `origin`."""
    return slice(days.start - origin, days.stop - origin)


def _add(totals: Floats, member: Indices, amounts: Any, sign: float = 1.0) -> None:
    """Add each set's row of `amounts` to its member's."""
    present, at = np.unique(member, return_inverse=True)
    totals[present] += (sign * summing(at, len(present))) @ amounts
