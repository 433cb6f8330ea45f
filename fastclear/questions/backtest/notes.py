"""What the reader of a back-test must know in order not to be misled by it."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fastclear.errors import listing
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.questions.backtest.replay import USUAL_CONFIDENCE, Setting, Venue
from fastclear.questions.backtest.timeline import days_between_rows
from fastclear.questions.losses.networks import is_drawn
from fastclear.wording import counted, days, joined, level


def timing_notes(setting: Setting, start: object) -> Iterator[Note]:
    """How the history's rows were taken to follow one another."""
    time = setting.time
    if (
        start is not None
        and setting.days_held
        and setting.books.moves.between(start).start < time.first
    ):
        yield Note(
            "late-start",
            f"The back-test starts on {time.days[0]}, not {start}: no earlier day has enough rows "
            "behind it for every margin rule.",
        )
    if not len(time.tested):
        yield Note(
            "untested",
            "No margin could be tested, since the history has no move that starts on these days.",
        )
    if (row_days := days_between_rows(time.labels)) > 1:
        yield Note(
            "rows-apart",
            f"The history's rows are about {days(row_days)} apart. A day here is one such row, in "
            "calls and rises alike.",
        )


def book_notes(setting: Setting) -> Iterator[Note]:
    """Where the books' dates and the history's days do not match."""
    books, time = setting.books, setting.time
    if not books.dates:
        return
    if skipped := [date for date in books.all_dates if date not in books.dates.values()]:
        text = f"The history has no row for {joined(skipped, 3)}, so those books are left out."
        yield Note("book-without-row", text)
    between = np.setdiff1d(np.arange(time.first, time.stop), time.shown)
    if gaps := [time.labels[day] for day in between]:
        yield Note(
            "days-without-book",
            f"There is no book for {joined(gaps, 3)}. Such days are neither tested nor listed. The "
            "book before is taken to stand, so the next call has one day's variation margin, and "
            "the whole change in initial margin.",
        )
    if 0 < len(time.tested) < len(time.shown):
        waiting = time.days[len(time.tested) :]
        text = (
            f"Not yet tested, since the move that starts there has not ended: {joined(waiting, 3)}."
        )
        yield Note("move-not-ended", text)
    if any(ccp.pnl is not None for ccp in books.scenario._ccps):
        yield Note(
            "later-pnl",
            "A date's P&L vectors test its margins, and tell the next call, only where they have "
            "rows for the days after that date.",
        )


def call_notes(setting: Setting, members: pa.Table) -> Iterator[Note]:
    """Why some members' calls are null, and the cure."""
    if setting.moves_are_daily or not members["peak_call"].null_count:
        return
    span = days(setting.plan.scenario.market.move_days)
    fault = "overlap" if setting.time.overlap > 1 else "miss the days between the rows"
    given, cure = "moves", "prices in [history], or one-day moves and pnl"
    if setting.daily_moves is not None:
        given, cure = "P&L vectors", "one-day pnl"
    yield Note(
        "calls-unknown",
        f"Variation margin, calls and shortfalls are null where they rest on {given} of {span}: "
        f"these {fault}, and do not tell each day's loss. Give {cure} for every day, with "
        "market.volatility_days = 1.",
    )


def network_notes(scenario: Scenario) -> Iterator[Note]:
    """That what is said of a member may not hold of the real one."""
    if is_drawn(scenario):
        yield Note(
            "generated-network",
            "Positions are those of one random network, so a member's breaches and calls change "
            "with its seed. Give market.positions to test real ones.",
        )


def rule_notes(setting: Setting, venues: dict[str, Venue]) -> Iterator[Note]:
    """Each remark once, with the places to which it applies."""
    places: dict[Note, list[str]] = {}
    for place, venue in venues.items():
        for remark in _remarks(setting, venue):
            places.setdefault(remark, []).append(place)
    for remark, where in places.items():
        yield Note(remark.code, f"For {joined(where, 3)}, {remark}.")
    if linked := [each.name for each in setting.plan.arrangements if each.links]:
        yield Note(
            "link-margin",
            f"In {listing(linked)}, margin between linked CCPs is in no member's call or test.",
        )


def _remarks(setting: Setting, venue: Venue) -> Iterator[Note]:
    rule, time = venue.rule, setting.time
    held = "before the first book" if setting.books.dates else "of the history"
    fixed = 0 if venue.given is None else int(np.count_nonzero(venue.given.amount))
    if fixed and setting.days_held:
        yield Note(
            "given-margin",
            f"the initial_margin given for {counted(fixed, 'account')} stands on every day "
            f"{held}, though it was not known then. To back-test a rule, leave that column blank "
            "and set margin",
        )
    if not venue.is_tested:
        yield Note("no-margin", "there is no margin, so none is tested")
    elif rule.confidence is None:
        lack = "the margin has no confidence" if fixed else "there is no margin"
        text = f"{lack}, so breaches are tested against {level(USUAL_CONFIDENCE)}"
        yield Note("assumed-confidence", text)
    if not venue.follows_rule:
        return
    if rule.measure == "es":
        yield Note(
            "lenient-tests",
            "margin is an expected shortfall, which should be breached less often than its "
            "confidence allows, so the tests are lenient",
        )
    if not setting.days_held:
        return
    if rule.lookback is None:
        yield Note(
            "no-lookback",
            "margin has no lookback, so each day uses all the rows up to it: at first, "
            f"{time.first + 1:,}",
        )
    if rule.buffer:
        effect = "so the last day's may be below today's in full"
        if setting.books.dates:
            effect = "but is full on each book's own date, so margin may jump on the first"
        yield Note("buffer-runs-down", f"the buffer runs down as margin rises, {effect}")
    if stressed := rule.stressed:
        period = setting.books.moves.between(stressed.start, stressed.end)
        if period.stop - 1 > time.first:
            yield Note(
                "stress-starts-late",
                f"the stressed period counts only from {time.labels[period.stop - 1]}, when it was "
                "over, and any jump in margin on that day comes from that. Start later to avoid it",
            )
