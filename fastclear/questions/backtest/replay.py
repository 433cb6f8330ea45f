"""Take each arrangement through the history: every netting set's margin, payments and breaches."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.scenario import Scenario
from fastclear.plan.history import blocks
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.sets import Flags, Floats, Holdings, Indices, NettingSets, summing
from fastclear.plan.ties import TIE
from fastclear.questions.backtest.books import Books, Span
from fastclear.questions.backtest.coverage import Tally
from fastclear.questions.backtest.margins import DailyMargins
from fastclear.questions.backtest.result import BacktestResult
from fastclear.questions.backtest.timeline import Day, Timeline
from fastclear.questions.day.screening import in_turn
from fastclear.wording import quoted

# Margin with no confidence of its own is tested at the least that EMIR and the CFTC allow.
USUAL_CONFIDENCE = 0.99


class Venue:
    """Sets under one rule: a CCP's accounts or, where `ccp` is None, all the bilateral sets."""

    def __init__(self, arrangement: ArrangementPlan, ccp: CCPPlan | None) -> None:
        self.arrangement = arrangement
        self.ccp = ccp
        self.name = (
            f"{ccp.spec.name if ccp else 'the bilateral sets'} in {quoted(arrangement.name)}"
        )
        self.sets = sets = ccp.sets if ccp else arrangement.bilateral
        self.rule = sets.rule
        self.given = ccp.accounts.given if ccp else None
        # For each side that is a member, who holds it in each set. What CCPs post is no call.
        self.posters = [ccp.accounts.member] if ccp else [arrangement.first, arrangement.second]
        self.has_risk: Flags = np.diff(sets.notional.indptr) > 0
        if sets.pnl is not None:
            self.has_risk |= sets.pnl.any(axis=1)
        ruled = self.has_risk if self.given is None else self.has_risk & ~self.given.whole
        self.follows_rule = self.rule.confidence is not None and ruled.any()
        # Bilateral sets without a rule have no margin to test.
        self.is_tested = ccp is not None or self.rule.confidence is not None

    def called(self, rows: slice) -> Floats:
        """[side, set, 1]: the margins of the book's own date."""
        sides = [self.sets.margin] if self.ccp else [self.sets.margin, self.sets.counter_margin]
        return np.array([side[rows, None] for side in sides])

    def by_rule(self, rule: DailyMargins, rows: slice, changes: Floats | None) -> Floats:
        """[side, set, day], with any that are given. `changes` are these sets', if known."""

        def ruled(held: Holdings) -> Floats:
            return rule(held, rows, changes if held is self.sets else None)

        return ruled(self.sets) if self.given is None else self.given.total(self.sets, ruled, rows)

    def keys(self, at: Indices, side: int) -> dict[str, list[Any]]:
        """The columns that name one side of these sets."""
        risk = self.sets.risk
        members = [risk.members[member] for member in self.posters[side][at]]
        if self.ccp:
            others = [self.ccp.spec.name] * len(at)
            accounts = [self.ccp.accounts.names[row] for row in at]
        else:
            others = [risk.members[member] for member in self.posters[1 - side][at]]
            accounts = [f"{one} with {other}" for one, other in zip(members, others, strict=True)]
            if not self.arrangement.spec.cross_class_netting:
                held = risk.positions.asset_class[self.sets.position[at]]
                accounts = [
                    f"{x} in {risk.classes[k]}" for x, k in zip(accounts, held, strict=True)
                ]
        return {
            "arrangement": [self.arrangement.name] * len(at),
            "ccp": others if self.ccp else [None] * len(at),
            "account": accounts,
            "member": members,
            "counterparty": others,
        }


def venues(arrangement: ArrangementPlan) -> list[Venue]:
    each = (Venue(arrangement, ccp) for ccp in (None, *arrangement.ccps))
    return [venue for venue in each if venue.sets.count]


class Setting:
    """What all arrangements share.

    `daily_moves`, as [row, class], are the changes from one row to the next. They are the history's
    if its moves are daily, and otherwise only prices tell them.
    """

    def __init__(
        self,
        scenario: Scenario,
        start: Day | None,
        end: Day | None,
        funding_days: int,
        threads: int,
    ) -> None:
        self.books = books = Books(scenario, end)
        self.plan = books.first
        self.funding_days = funding_days
        self.threads = threads
        self.venues = [venue for each in self.plan.arrangements for venue in venues(each)]
        rules = {venue.name: venue.rule for venue in self.venues if venue.follows_rule}
        self.time = Timeline(books, rules, start, end, lead=funding_days)
        self.moves: Floats = np.asfortranarray(books.moves.values * self.plan.risk.to_horizon)
        self.daily_moves = books.moves.values if self.time.is_daily else books.daily_moves()

    def replays(self, advance: Callable[[int], None], tested: bool = True) -> list["Replay"]:
        """Every arrangement, through one book after another. `advance` is told of the sets done."""
        each = [Replay(self, name, advance, tested) for name in self.plan.scenario.arrangements]
        with closing(self.books.spans(self.time.origin, self.time.stop, self.threads)) as spans:
            for span in spans:
                for replay, arrangement in zip(each, span.plan.arrangements, strict=True):
                    replay.hold(span, arrangement)
        return each


class Replay:
    """`margin` and `variation` are [member, day from the origin], and positive where it pays.

    The second is NaN where a member's loss since the day before is not known. `bilateral` has
    each book's trades between members, with the days on which they pay.
    """

    def __init__(
        self, setting: Setting, name: str, advance: Callable[[int], None], tested: bool
    ) -> None:
        self.setting = setting
        self.time = time = setting.time
        self.name = name
        self.tally = Tally(time.overlap, is_dated=bool(setting.books.dates))
        self.breaches = [BacktestResult.breaches.schema.empty_table()]
        self.bilateral: list[tuple[range, ArrangementPlan]] = []
        self.margin = np.zeros((len(setting.plan.members), time.stop - time.origin))
        self.variation = np.zeros_like(self.margin)
        self._advance = advance
        self._is_tested = tested
        self._labels = pa.array(time.labels, pa.string())

    def calls(self) -> Floats:
        """On the first day that has a margin at all, it is taken as posted already."""
        return np.diff(self.margin, prepend=self.margin[:, :1]) + self.variation

    def hold(self, span: Span, arrangement: ArrangementPlan) -> None:
        """Add what members post and pay on one book, and test its margins."""
        time = self.time
        # A day's variation margin is on the positions of the close before.
        first = time.origin if span.days.start == time.origin else span.days.start + 1
        paid = range(first, min(span.days.stop + 1, time.stop))
        self.bilateral.append((paid, replace(arrangement, ccps=(), links=())))
        for venue in venues(arrangement):
            sets = (
                self.setting.books.on_every_row(span.plan, venue.ccp) if venue.ccp else venue.sets
            )
            self.variation[:, time.places(paid)] += self._losses(venue, sets, paid)
            if venue.is_tested:
                self._post(venue, sets, span)
            else:
                self._advance(sets.count)

    def _losses(self, venue: Venue, sets: NettingSets, days: range) -> Floats:
        """[member, day]: the loss since the row before, on the move itself and not a scaled one."""
        daily = self.setting.daily_moves
        holder, *other = (summing(side, len(self.margin)) for side in venue.posters)
        netting = (sum(other) - holder) / sets.scale
        if daily is None:
            losses = np.zeros((len(self.margin), len(days)))
            losses[abs(netting) @ venue.has_risk > 0] = np.nan
            return losses
        losses = (netting @ sets.notional).toarray() @ daily[days].T
        if sets.pnl is not None and self.time.is_daily:
            losses += netting @ sets.pnl[:, days] / sets.risk.to_horizon
        elif sets.pnl is not None:
            losses[holder @ sets.pnl.any(axis=1) > 0] = np.nan
        return np.asarray(losses)

    def _post(self, venue: Venue, sets: NettingSets, span: Span) -> None:
        """A block of sets at a time, which bounds the memory."""
        time = self.time
        # They follow one another, since a dated book has only one day shown.
        tested = np.intersect1d(time.tested, span.days) if self._is_tested else time.tested[:0]
        first = tested[0] if len(tested) else span.days.start
        ends = slice(first + time.overlap, first + time.overlap + len(tested))
        rule = None
        if venue.follows_rule and not span.is_called:
            assert span.plan.history is not None
            rule = DailyMargins(span.plan.history, venue.rule, span.days, venue.ccp is None)
        # An unfiltered rule needs the changes on every row, and those serve the tests too.
        values_once = rule is not None and venue.rule.decay is None and sets is venue.sets

        def valued(rows: slice) -> tuple[slice, Floats, Floats]:
            moves = self.setting.moves
            changes = sets.changes(moves, rows) if values_once else None
            gains = sets.changes(moves, rows, ends) if changes is None else changes[:, ends]
            if rule is None:
                return rows, venue.called(rows).repeat(len(span.days), axis=2), gains
            return rows, venue.by_rule(rule, rows, changes), gains

        # However few the days, a rule values each set on every row of the history.
        width = len(span.days) if rule is None else max(len(span.days), len(time.labels) // 4)
        parts = list(blocks(sets.count, width))
        with closing(in_turn(valued, parts, self.setting.threads)) as done:
            for rows, margins, gains in done:
                for side, (poster, margin) in enumerate(zip(venue.posters, margins, strict=True)):
                    present, at = np.unique(poster[rows], return_inverse=True)
                    self.margin[present, time.places(span.days)] += (
                        summing(at, len(present)) @ margin
                    )
                    if self._is_tested:
                        held = margin[:, first - span.days.start :][:, : len(tested)]
                        self._test(venue, rows, side, tested, held, gains if side else -gains)
                self._advance(len(gains))

    def _test(
        self, venue: Venue, rows: slice, side: int, days: Indices, margin: Floats, loss: Floats
    ) -> None:
        """Test each side of each set alone, since margin with one counterparty covers no other."""
        kept = np.flatnonzero(venue.has_risk[rows])
        # A move that repeats the one that set the margin is no breach.
        breached = (loss > margin * (1 + TIE))[kept]
        keys = venue.keys(rows.start + kept, side)
        confidence = venue.rule.confidence or USUAL_CONFIDENCE
        self.tally.add(keys, confidence, days, breached, ~np.isnan(loss)[kept])
        row, day = np.divmod(np.flatnonzero(breached), len(days))
        found = {name: pa.array(key, pa.string()).take(row) for name, key in keys.items()}
        found["day"] = self._labels.take(days[day])
        found["initial_margin"] = margin[kept[row], day]
        found["loss"] = loss[kept[row], day]
        self.breaches.append(pa.table(found, BacktestResult.breaches.schema))
