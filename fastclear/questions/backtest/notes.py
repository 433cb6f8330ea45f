"""What the reader of a back-test must know in order not to be misled by it."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fastclear.errors import listing
from fastclear.notes import Note
from fastclear.questions.backtest.replay import USUAL_CONFIDENCE, Setting, Venue
from fastclear.questions.losses.networks import is_drawn
from fastclear.wording import counted, days, joined, level


def backtest_notes(setting: Setting, start: object, members: pa.Table) -> Iterator[Note]:
    """`members` is the table `procyclicality`."""
    yield from _timing(setting, start)
    if setting.books.dates:
        yield from _books(setting)
    if not setting.time.is_daily and members["peak_call"].null_count:
        yield _unknown_calls(setting)
    if is_drawn(setting.books.scenario):
        yield Note(
            "generated-network",
            "Positions are those of one random network, so a member's breaches and calls change "
            "with its seed. Give market.positions to test real ones.",
        )
    places: dict[Note, list[str]] = {}
    for venue in setting.venues:
        for remark in _remarks(setting, venue):
            places.setdefault(remark, []).append(venue.name)
    for remark, where in places.items():
        yield Note(remark.code, f"For {joined(where, 3)}, {remark}.")
    if linked := [each.name for each in setting.plan.arrangements if each.links]:
        text = f"In {listing(linked)}, margin between linked CCPs is in no member's call or test."
        yield Note("link-margin", text)


def _timing(setting: Setting, start: object) -> Iterator[Note]:
    time = setting.time
    is_late = start is not None and setting.books.moves.between(start).start < time.first
    if is_late and time.days_held:
        yield Note(
            "late-start",
            f"The back-test starts on {time.days[0]}, not {start}: no earlier day has enough rows "
            "behind it for every margin rule.",
        )
    if not len(time.tested):
        yield Note("untested", "No margin is tested, since no move starts on these days.")
    if time.row_days > 1:
        text = (
            f"The history's rows are about {days(time.row_days)} apart, and a day here is one row."
        )
        yield Note("rows-apart", text)


def _books(setting: Setting) -> Iterator[Note]:
    """Where the books' dates and the history's days do not match."""
    books, time = setting.books, setting.time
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


def _unknown_calls(setting: Setting) -> Note:
    span = days(setting.plan.scenario.market.move_days)
    fault = "overlap" if setting.time.overlap > 1 else "miss the days between the rows"
    given, cure = "moves", "prices in [history], or one-day moves and pnl"
    if setting.daily_moves is not None:
        given, cure = "P&L vectors", "one-day pnl"
    return Note(
        "calls-unknown",
        f"Variation margin, calls and shortfalls are null where they rest on {given} of {span}: "
        f"these {fault}, and do not tell each day's loss. Give {cure} for every day, with "
        "market.volatility_days = 1.",
    )


def _remarks(setting: Setting, venue: Venue) -> Iterator[Note]:
    rule, time = venue.rule, setting.time
    held = "before the first book" if setting.books.dates else "of the history"
    fixed = 0 if venue.given is None else int(np.count_nonzero(venue.given.amount))
    if fixed and time.days_held:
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
        yield Note(
            "assumed-confidence",
            f"{lack}, so the level of {level(USUAL_CONFIDENCE)} is assumed. If margins are meant "
            "to cover more, the lights flatter them: set the CCP's margin.confidence",
        )
    if not venue.follows_rule:
        return
    if rule.measure == "es":
        yield Note(
            "lenient-tests",
            "margin is an expected shortfall, which should be breached less often than its "
            "confidence allows, so the tests are lenient",
        )
    if not time.days_held:
        return
    if rule.lookback is None:
        text = f"each day's margin uses all the rows up to it: at first, {time.first + 1:,}"
        yield Note("no-lookback", text)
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
