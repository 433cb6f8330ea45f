"""What is doubtful about series of prices or moves, and about their dates."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import listing
from fastclear.notes import Doubt, Note
from fastclear.tables.series import Dates, Flags, Floats

# A price is carried over this many trading days.
HOLIDAY = 5
# A series may be stale once it has stood still for this many rows.
_STALE = 10
# A pegged rate seldom moves, and then by less than this.
_PEGGED = 0.002
# No market has holidays on more than this share of its weekdays.
_MOST_HOLIDAYS = 0.15
# Enough rows to tell what a series usually does.
MANY = 20
# No market moves by only this many different amounts.
_FEW_SIZES = 6
# No market usually moves by this share of its value.
WILD = 0.25
# A move is doubted beyond one of these multiples of the usual one, if it also has this size.
# Twenty years of rates, currencies and shares stay within all three, but for oil in April 2020.
_JUMPS = ((30, 0.02), (15, 0.25), (7.5, 1.0))
_YIELD = re.compile(
    r"(?i)yield|yld|spread|libor|euribor|sofr|sonia|estr|\bcds|dgs\d|%|(interest|swap|policy).?rate"
    r"|(?<![a-z\d])\d+[ _-]?(y|yr|year)(?![a-z])"
)


def runs(marked: Flags) -> NDArray[np.int64]:
    """[run, 2]: where each run of marked rows starts and stops."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def is_a_pattern(moves: Floats) -> bool:
    """Whether many moves take so few sizes that they were made up by hand, as for a test."""
    return len(np.unique(np.abs(moves))) <= _FEW_SIZES


def beyond_holidays(blank: Flags, holiday: int) -> Flags:
    """A series' blanks that are no holiday of up to so many rows."""
    long = blank.copy()
    for start, stop in runs(blank):
        # In a short table, the first few days are much of the history.
        longest = holiday if start else min(holiday, len(blank) // 50)
        long[start:stop] = stop - start > longest
    return long


def holes(name: str, days: Sequence[str], blank: Flags, holiday: int) -> Iterator[Note]:
    """A late start, an early end, a hole, or too many blanks for holidays."""
    cure = f'proxies = {{ "{name}" = "COLUMN" }}, a column whose moves stand in'
    if len(found := runs(beyond_holidays(blank, holiday))):
        spans = listing((f"{days[start]} to {days[stop - 1]}" for start, stop in found), 3)
        start, stop = found[-1]
        if stop < len(days):
            cut = f'start = "{days[stop]}", or '
        else:
            cut = f'end = "{days[start - 1]}", or ' if start else ""
        yield Doubt(
            f"blank:{name}:{'+'.join(days[start] for start, _ in found[:3])}",
            f"{name!r} has no figure on {np.diff(found).sum():,} of {len(days):,} days: {spans}. "
            f"It would carry no risk on them. Set {cut}{cure}.",
        )
    elif len(days) > MANY and blank.mean() > _MOST_HOLIDAYS:
        yield Doubt(
            f"sparse:{name}",
            f"{name!r} has no figure on {blank.mean():.0%} of the days, too many for holidays, so "
            "it would not move with the others. Correct its dates if a time zone shifted them, or "
            "keep only the dates that all series share with skip_blanks = true.",
        )
    elif blank.any():
        yield Note(
            f"holiday:{name}", f"{name!r} keeps its last price on {blank.sum():,} blank days."
        )


def proxy(name: str, other: str, stands_in: Flags) -> Note:
    return Note(f"proxy:{name}", f"{other!r} stands in for {name!r} on {stands_in.sum():,} days.")


def jumps(name: str, days: Sequence[str], moves: Floats, fractions: bool = True) -> Iterator[Doubt]:
    """Moves far beyond a series' others, as a split or a bad tick gives.

    The code names the worst day of each episode, so that accepting one hides no later one.
    """
    size = np.abs(np.nan_to_num(moves))
    ranked = np.sort(size[np.isfinite(moves)])
    if len(ranked) < MANY:
        return
    # A bad tick makes two jumps, and there may be several.
    usual = np.sqrt(np.mean(ranked[: -max(2, len(ranked) // 100)] ** 2))
    if fractions:
        limit = min(max(multiple * usual, least) for multiple, least in _JUMPS)
    else:
        limit = _JUMPS[0][0] * usual
    if not usual or not len(rows := np.flatnonzero(size > limit)) or is_a_pattern(ranked):
        return
    episodes = np.split(rows, np.flatnonzero(np.diff(rows) > MANY) + 1)
    worst = [days[episode[size[episode].argmax()]] for episode in episodes]
    yield Doubt(
        f"jump:{name}:{'+'.join(worst)}",
        f"{name!r} jumps on {listing((days[t] for t in rows.tolist()), 5)}, by up to "
        f"{size.max() / usual:,.0f} times its usual move. If that is a split, a change of unit or "
        "a bad tick, correct it, or leave it out with start or end.",
    )


def stale(name: str, days: Sequence[str], moves: Floats) -> Iterator[Doubt]:
    """A series that usually moves, and stands still for longer than chance would have it."""
    known = np.flatnonzero(np.isfinite(moves))
    still = moves[known] == 0
    if still.sum() < _STALE or (~still).sum() < MANY:
        return
    found = runs(still)
    lengths = np.diff(found)[:, 0]
    chance = (still.sum() - lengths.max()) / (len(still) - lengths.max())
    found = found[(lengths >= _STALE) & (len(still) * chance**lengths < 1e-6)]
    if len(found):
        spans = [(days[known[start]], days[known[stop - 1]]) for start, stop in found]
        yield Doubt(
            f"stale:{name}:{'+'.join(first for first, _ in spans[:3])}",
            f"{name!r} does not move on {np.diff(found).sum():,} days: "
            f"{listing(map(' to '.join, spans), 3)}. If its figures are stale, they hide its risk: "
            "correct them, or leave them blank and set proxies, start or end.",
        )


def seldom_moves(name: str, moves: Floats) -> Iterator[Doubt]:
    """A price that was filled in between weekly or monthly ones, or that never changes."""
    sizes = np.abs(moves[np.isfinite(moves)])
    if len(sizes) <= MANY or (share := np.mean(sizes == 0)) < 0.7:
        return
    # Only a price that was made up by hand moves by whole per cents.
    is_round = np.allclose(sizes, sizes.round(2), rtol=0, atol=1e-9)
    if not sizes.any() or (np.median(sizes[sizes > 0]) > _PEGGED and not is_round):
        yield Doubt(
            f"stale:{name}",
            f"{name!r} does not move on {share:.0%} of the days. If its price was filled in, it "
            "hides its risk: give daily prices, or leave it blank and set proxies.",
        )


def units(name: str, moves: Floats, key: str, typical: bool = True) -> Iterator[Doubt]:
    """Changes in value that look like prices or per cent. `key` is their name in `scale`."""
    given = moves[np.isfinite(moves)]
    many = typical and len(given) > MANY
    if many and (given > 0).all():
        yield Doubt(
            f"never-falls:{name}",
            f"{name!r} is always positive, so it looks like prices. Give the table as prices, or "
            "give changes, such as -0.012 for a fall of 1.2%.",
        )
    elif ((given < -1) | (given > 2)).any() or (many and np.mean(given**2) > WILD**2):
        yield Doubt(
            f"per-cent:{name}",
            f"changes are fractions, so {name!r} moves by as much as "
            f"{given[np.abs(given).argmax()]:+,.0%}. If they are in per cent, set "
            f'scale = {{ "{key}" = 0.01 }}.',
        )


def yields(name: str, values: Floats, years: float | None) -> Iterator[Doubt]:
    """A yield that is read as a price or, with its duration in `years`, in the wrong unit."""
    highest = np.nanmax(np.abs(values), initial=0)
    if years is None:
        # An index of ten-year bonds is a price, and stands far higher than their yield.
        if _YIELD.search(name) and (highest < 30 or re.search("(?i)spread|cds", name)):
            yield Doubt(
                f"yield:{name}",
                f"{name!r} is read as a price, but looks like a yield or a spread. If it is one, "
                f'set durations = {{ "{name}" = YEARS }} (--duration {name}=YEARS).',
            )
    elif highest < 0.25 or highest > 100:
        unit, factor = ("fractions", 100) if highest < 0.25 else ("basis points", 0.01)
        yield Doubt(
            f"yield-unit:{name}",
            f"{name!r} is read as a yield in percent, but peaks at {highest:g}. If it is in "
            f"{unit}, give {factor * years:g} as its duration.",
        )


def calendar(dates: Dates, longest: float) -> Iterator[Note]:
    """Dates that are missing, uneven or stray. Rows may be `longest` weekdays apart."""
    steps = np.busday_count(dates[:-1], dates[1:])
    if not len(steps):
        return
    usual = max(np.median(steps), 1)
    gap = steps > longest
    # Seven days a week make steps of no weekdays.
    odd = (steps > 2.5 * usual) | ((steps < usual / 2) & (usual > 1))
    stretches = [start for start, stop in runs(odd) if stop - start > 3]
    many = len(steps) > MANY
    if stretches or (many and usual / steps[~gap].mean() < 1 - _MOST_HOLIDAYS):
        where = f", from {dates[stretches[0]]} on" if stretches else ""
        yield Doubt(
            "uneven",
            f"the dates are unevenly spaced{where}, yet every row counts as the same time. Give "
            "rows of one frequency, or choose such a span with start and end.",
        )
    elif len(at := np.flatnonzero(gap)):
        yield Doubt(
            f"gap:{'+'.join(dates[at[:3]].astype(str))}",
            f"no row lies between {listing((f'{dates[t]} and {dates[t + 1]}' for t in at), 3)}, so "
            "what happened then is in no margin. Add the rows, correct a mistyped date, or set "
            "start or end.",
        )
    weekend = dates[~np.is_busday(dates)]
    weeks = (dates[-1] - dates[0]).astype(np.int64) / 7
    if many and usual == 1 and len(weekend):
        shown = listing(weekend.astype(str).tolist(), 3)
        text = f"rows on Saturdays or Sundays count as trading days: {shown}."
        if len(weekend) < weeks / 2:
            yield Doubt("weekend", f"{text} If day and month were swapped, correct those dates.")
        else:
            yield Note("weekend", text)
