"""Prices or returns as changes from day to day, for a history and a calibration alike."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model.days import FirstDay, LastDay
from fastclear.model.spec import Name, Positive, Spec, by_name, listed
from fastclear.notes import Doubt, Note
from fastclear.tables import prices as doubts
from fastclear.tables.names import repeats, word_key
from fastclear.tables.prices import HOLIDAY, beyond_holidays
from fastclear.tables.series import Flags, Floats, Indices, Series, placed_all, read_series

_OF_LEVELS = ("durations", "differences", "skip_non_positive")
_OF_MOVES = ("market", "proxies", "start", "end")
# A weekend with two holidays. Daily rows further apart than this have rows missing between them.
_LONG_WEEKEND = 5


class PriceOptions(Spec):
    """How to read prices. `History` explains each key."""

    market: Name | None = None
    classes: Annotated[dict[Name, Name], by_name(str)] = Field(default_factory=dict)
    values: Literal["prices", "returns", "log_returns"] = "prices"
    durations: dict[Name, Positive] = Field(default_factory=dict)
    differences: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()
    skip_non_positive: bool = False
    start: FirstDay | None = None
    end: LastDay | None = None
    proxies: dict[Name, Name] = Field(default_factory=dict)
    skip_blanks: bool = False

    def _clashes(self, has_prices: bool) -> Iterator[tuple[str, str]]:
        """Keys that would be passed over in silence."""
        for key in PriceOptions.model_fields:
            if key in _OF_MOVES or self._is_default(key, getattr(self, key)):
                continue
            if not has_prices:
                yield key, "applies to prices, and not to moves. Remove it."
            elif self.values != "prices" and key in _OF_LEVELS:
                yield key, f"applies to prices, not to {self.values}. Remove it."
        named = [*self.durations, *self.differences]
        for n, _ in repeats(named):
            yield "differences", f"{named[n]!r} is listed twice, or has a duration too. Keep one."
        if self.proxies and self.skip_blanks:
            yield "proxies", "fill the blanks that skip_blanks leaves out. Keep one."

    def _columns(self, series: Series) -> dict[str, int]:
        """The column of prices behind each column of moves."""
        columns = dict(self.classes) or {name: name for name in series.names}
        if self.market and word_key(self.market) not in map(word_key, columns):
            columns[self.market] = self.market
        return {name: series.column(column) for name, column in columns.items()}

    def _proxies(self) -> dict[str, str]:
        """Each column's proxy, whether `proxies` names the column or its class."""
        column = {word_key(name): header for name, header in self.classes.items()}
        return {column.get(word_key(name), name): other for name, other in self.proxies.items()}

    def _read(self, given: Any) -> Series:
        """The series of a table, or of a list of them."""
        sources = list(given) if isinstance(given, list | tuple) else [given]
        wanted = [*self.classes.values(), *self.proxies.values()]
        if self.market and word_key(self.market) not in map(word_key, self.classes):
            wanted.insert(len(self.classes), self.market)
        series = read_series(sources, wanted, not self.classes, self.durations)
        named = {"durations": self.durations, "differences": self.differences}
        known = set(map(word_key, series.names))
        raise_if_any(
            f"{key}: {name!r} is not a column in use. {suggestion(name, series.names)}"
            for key, names in (*named.items(), ("proxies", self._proxies()))
            for name in names
            if word_key(name) not in known
        )
        return series


class Steps(NamedTuple):
    """`changes[t, c]` runs from `days[t]` to `days[t + 1]`, and is 0 where a price is carried.

    It is a simple return where the column `compounds`, and otherwise adds up. `begins` and `ends`
    are its times, in rows, counting those that are missing. On a `whole` day no series in use is
    blank.
    """

    days: list[str]
    whole: Flags
    changes: Floats
    compounds: Flags
    begins: Indices
    ends: Indices
    notes: list[Note]


def steps_of(options: PriceOptions, series: Series, held: Sequence[int]) -> Steps:
    """The changes of every series, on the days on which any of the `held` columns has a figure."""
    are_prices = options.values == "prices"
    used = sorted(set(held))
    pairs = ((series.column(c), series.column(other)) for c, other in options._proxies().items())
    proxies = {c: other for c, other in pairs if c in used}
    years = {series.column(name): duration for name, duration in options.durations.items()}
    multiples = {c: -duration / 100 for c, duration in years.items()}
    multiples |= {series.column(name): 1.0 for name in options.differences}
    every = list(range(len(series.names)))
    compounds = np.isin(every, list(multiples), invert=True)
    read = np.isin(every, [*used, *proxies.values()])

    series = series.between(options.start, options.end)
    series, notes = _open_days(series, used or every, are_prices)
    if are_prices:
        series = _positive(series, compounds, read, options.skip_non_positive, notes)
        for c in np.flatnonzero(read).tolist():
            if c in years or compounds[c]:
                found = doubts.yields(series.names[c], series.values[:, c], years.get(c))
                notes += series.about(c, found)
    blank, stands_in = _blanks(series, proxies, notes)
    kept, time = _counted(options, series, blank, used, notes)
    series = series.only(kept)
    blank = blank[kept]
    stands_in = stands_in[kept]

    days = series.days
    whole: Flags = np.logical_not(blank[:, used].any(axis=1))
    if are_prices:
        changes = _price_changes(series.values, compounds, multiples)
        blank = blank[1:]
        # The first price after a hole would bring all the hole's change at once.
        stands_in = stands_in[1:] | stands_in[:-1]
        begins = time[:-1]
        ends = time[1:]
    else:
        changes = _returns(series, read, options.values == "returns", notes)
        days = days[:1] + days
        whole = np.concatenate([[True], whole])
        begins = time - 1
        ends = time
    changes = np.nan_to_num(changes)
    for c, other in proxies.items():
        changes[stands_in[:, c], c] = changes[stands_in[:, c], other]
    for c in used:
        moves = np.where(blank[:, c], np.nan, changes[:, c])
        found = _oddities(series.names[c], days[1:], moves, compounds[c], c in years)
        notes += series.about(c, found)
    if options.skip_blanks:
        changes[~whole[1:]] = np.nan
    return Steps(days, whole, changes, compounds, begins=begins, ends=ends, notes=notes)


def _holiday(series: Series) -> int:
    """The rows over which a price is carried. A blank week or month is no holiday."""
    return HOLIDAY if series.row_days == 1 else 0


def _blanks(series: Series, proxies: dict[int, int], notes: list[Note]) -> tuple[Flags, Flags]:
    """[row, series]: where there is no figure even from a proxy, and where one stands in."""
    blank = np.isnan(series.values)
    stands_in = np.zeros_like(blank)
    for c, other in proxies.items():
        stands_in[:, c] = beyond_holidays(blank[:, c], _holiday(series))
        blank[:, c] = np.where(stands_in[:, c], np.isnan(series.values[:, other]), blank[:, c])
        notes.append(doubts.proxy(series.names[c], series.names[other], stands_in[:, c]))
    return blank, stands_in


def _counted(
    options: PriceOptions, series: Series, blank: Flags, used: list[int], notes: list[Note]
) -> tuple[Flags, Indices]:
    """The rows that count as days, and their times."""
    if options.skip_blanks:
        short = blank[:, used].any(axis=1)
        notes.append(Note("skip-blanks", f"Dates with a blank are left out: {short.sum():,}."))
        # A return, unlike a price, cannot reach across a row that is left out.
        kept = np.logical_not(short) if options.values == "prices" else np.ones_like(short)
        first = 0
        time = _clock(series)[kept]
    else:
        kept = np.logical_not((blank[:, used] if used else blank).all(axis=1))
        first = int(kept.argmax())
        time = _clock(series.only(kept))
        days = series.days[first:]
        for c in used:
            found = doubts.holes(series.names[c], days, blank[first:, c], _holiday(series))
            notes += series.about(c, found)
    if series.dates is not None:
        found = doubts.calendar(series.dates[first:], series.row_days + HOLIDAY)
        notes += placed_all(series.origin, found)
    return kept, time


def _oddities(
    name: str, days: list[str], moves: Floats, compounds: bool, is_yield: bool
) -> Iterator[Doubt]:
    sizes = np.log1p(np.maximum(moves, -1 + 1e-12)) if compounds else moves
    yield from doubts.jumps(name, days, sizes, compounds or is_yield)
    yield from [*doubts.seldom_moves(name, moves)] or doubts.stale(name, days, moves)


def _open_days(series: Series, columns: list[int], are_prices: bool) -> tuple[Series, list[Note]]:
    """Daily rows without the Saturdays and Sundays that were only filled in."""
    if series.dates is None or series.row_days > 1 or len(series.dates) < 2:
        return series, []
    values = series.values[:, columns]
    changes = np.diff(values, axis=0, prepend=values[:1]) if are_prices else values
    still = np.isnan(values) | (changes == 0)
    weekday = np.is_busday(series.dates)
    # A series that seldom moves at all says nothing of when its market is open.
    lively = still[weekday].sum(axis=0) < weekday.sum() / 2
    closed = np.zeros(len(values), np.bool_)
    for mask in ("Sat", "Sun"):
        day = np.is_busday(series.dates, mask)
        shut = still[day][:, lively if lively.any() else slice(None)].sum(axis=0) >= 0.9 * day.sum()
        # Monday's price holds another series' move over the weekend, but Monday's return does not.
        closed |= day & (shut.any() if are_prices else shut.all())
    if not closed.any():
        return series, []
    text = (
        f"Rows on Saturdays and Sundays are left out, {closed.sum():,} in all, as a market is "
        "closed then: its series is blank or does not move."
    )
    return series.only(~closed), [Note("closed", text)]


def _positive(series: Series, priced: Flags, read: Flags, skip: bool, notes: list[Note]) -> Series:
    """With a blank for each price at or below zero, which has no return."""
    unusable = priced & (series.values <= 0)
    if (wrong := unusable & read).any():
        found = series.place(wrong)
        if wrong.sum() > 1:
            found += f", and {wrong.sum() - 1:,} more prices are not positive"
        if (wrong.mean(axis=0) > 0.2).any():
            raise InputError(
                f"{found}. If these are returns, say so with values (--values returns, or "
                "log_returns). If the series can be negative, list it in differences "
                "(--difference). If it is a yield, give it a duration (--duration)."
            )
        if not skip:
            raise InputError(
                f"{found}, so it has no return. Take such prices for blanks with "
                "skip_non_positive (--skip-non-positive), or use changes in level by listing the "
                "series in differences (--difference)."
            )
        notes.append(Note("non-positive", f"{found}, and counts as blank."))
    return replace(series, values=np.where(unusable, np.nan, series.values))


def _price_changes(values: Floats, compounds: Flags, multiples: dict[int, float]) -> Floats:
    """Each row's change from the last price that was given."""
    given = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
    carried = np.take_along_axis(values, np.maximum.accumulate(given, axis=0), axis=0)
    changes = np.diff(carried, axis=0) * [multiples.get(c, 1.0) for c in range(len(compounds))]
    changes[:, compounds] = carried[1:, compounds] / carried[:-1, compounds] - 1
    return changes


def _returns(series: Series, read: Flags, simple: bool, notes: list[Note]) -> Floats:
    """Simple returns, from these or from log returns."""
    if (beyond := read & (series.values <= (-1 if simple else -5))).any():
        raise InputError(
            f"{series.place(beyond)}, a loss of everything. Give returns as fractions: -0.012 for "
            "a fall of 1.2%."
        )
    # No return is this large, but a price that is taken for one would overflow.
    returns = series.values if simple else np.expm1(np.minimum(series.values, 10))
    for c in np.flatnonzero(read).tolist():
        name = series.names[c]
        notes += series.about(c, doubts.units(name, returns[:, c], name))
    return returns


def _clock(series: Series) -> Indices:
    """Each row's time, in rows, counting those that are missing from the table."""
    if series.dates is None or not len(series.dates):
        return np.arange(len(series.values))
    gaps = np.diff(series.dates).astype(np.int64)
    if series.row_days == 1:
        weekdays = np.busday_count(series.dates[:-1], series.dates[1:])
        steps = np.where(gaps > _LONG_WEEKEND, weekdays, 1)
    else:
        steps = np.rint(gaps / (7 if series.spacing == "weekly" else 30.44)).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])
