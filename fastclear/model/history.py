"""A history of market moves, whose rows take the place of the factor model."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import PrivateAttr

from fastclear import wording
from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.model import limits
from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.days import DAY, are_dates, period_named, read_days
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.model.roster import Roster
from fastclear.model.spec import Table, read_by
from fastclear.model.steps import PriceOptions, steps_of
from fastclear.notes import Note, settle
from fastclear.tables import prices as doubts
from fastclear.tables.dated import on
from fastclear.tables.names import name_key, word_key
from fastclear.tables.reader import Rows, as_matrix
from fastclear.tables.series import Series, placed_all

# The columns of a long table of moves.
_LONG = "asset_class", "move"


class Moves(NamedTuple):
    """`values[day, class]` is the change in value of a unit of notional, oldest day first.

    `market` is the series whose low rows go with defaults, and `notices` are notes on input
    that the scenario does not already carry.
    """

    days: list[str]
    values: NDArray[np.float64]
    market: NDArray[np.float64] | None = None
    notices: tuple[str, ...] = ()

    def between(self, start: Any = None, end: Any = None) -> slice:
        """The rows from `start` to `end`, both included. Each is a label, a period or None."""
        first = 0 if start is None else self._row(start, False)
        return slice(first, len(self.days) if end is None else self._row(end, True))

    def _row(self, day: Any, after: bool) -> int:
        if not are_dates(self.days):
            labels = Roster("day", self.days)
            if day not in labels:
                raise InputError(labels.unknown(day))
            row = labels.row(str(day))
            return row + 1 if after else row
        first, last = period_named(day)
        return bisect_right(self.days, last) if after else bisect_left(self.days, first)


def _read_moves(given: Any, _: object) -> Rows:
    return read_days(given, "moves", *_LONG, blanks=True)


class History(PriceOptions):
    """Past market moves. Each path of a run takes one row of them, and margins come from all.

    Give `moves` or `prices`. Only the columns that someone holds, and `market`, are checked.

    Args:
        moves: A table of `day` (a date or any label) and a column for each class: the change in
            value of a unit of notional over the horizon, as a fraction.
        prices: A table of dates and a column for each class, or of `date`, `instrument` and
            `price`; or a list of such tables. Each date ends one move: the simple return over the
            horizon. A price is carried over a holiday.
        market: The column whose low rows go with defaults. Without it, the two are independent.
        classes: The columns to use, or each class's column. By default, all.
        values: What the table holds: "prices", or each row's "returns" or "log_returns".
        durations: Columns that are yields in per cent, each with its duration in years. The move
            is minus the duration times the rise in yield.
        differences: Columns whose move is their own change, as for a price that can be negative.
        skip_non_positive: Takes a price at or below zero for a blank, which is else an error.
        start: The first date to use.
        end: The last.
        proxies: For a column with a hole or a late start, another whose moves stand in.
        skip_blanks: Uses only the dates on which every class has a price, and carries none.

    Examples:
        >>> import fastclear as fc
        >>> fc.History(moves={"day": ["calm", "crash"], "equity": [0.01, -0.2]}).moves.shape
        (2, 2)
    """

    moves: Annotated[Table, read_by(_read_moves)] = None
    prices: Table = None

    _series: Series | None = PrivateAttr(None)
    _derived: dict[tuple[float, frozenset[str], str | None], Rows] = PrivateAttr({})

    def _cross_check(self, original: Self | None) -> None:
        has_prices = self.prices is not None
        if has_prices == self._gives("moves"):
            self._refuse("", "give one of moves = FILE and prices = FILE.")
            return
        self._refuse_all(self._clashes(has_prices))
        if has_prices and not self._problems:
            with self._checking("prices"):
                self._read_prices(self._rows.get("prices"))

    def _read_prices(self, kept: Rows | None) -> None:
        """Keep the series in use, and the same as one table, which reads back as them."""
        self._series = series = self._read(self.prices)
        columns = {} if series.dates is None else {"date": pa.array(series.dates)}
        for name, values in zip(series.names, series.values.T, strict=True):
            columns[name] = pa.array(values, mask=np.isnan(values))
        table = pa.table(columns)
        numbers = np.arange(1, len(table) + 1, dtype=np.int32)
        rows = kept or Rows(
            table, series.origin, numbers, series.notices, is_export=series.is_export
        )
        self._keep("prices", replace(rows, table=table, numbers=numbers))

    def _class_names(self) -> list[str]:
        if self._series is None:
            return list(self.moves.column_names[1:])
        return list(self._columns(self._series))

    def _moves(self, days: float, held: frozenset[str], until: str | None = None) -> Rows:
        """Its moves over `days`, with any doubts about those of the `held` classes' name keys.

        No figure after the date `until` is looked at.
        """
        if (days, held, until) not in self._derived:
            seen = self
            if until and self._first_date:
                seen = self._with(end=min(until, self.end or until))
            if self._series is None:
                rows = seen._given_moves(self._rows["moves"], held)
            else:
                rows = seen._price_moves(self._series, days, held)
            self._derived[days, held, until] = rows
        return self._derived[days, held, until]

    @property
    def _first_date(self) -> str | None:
        """None if its days are only labels."""
        if self._series is None:
            days = self.moves[DAY].to_pylist()
            first = days[0] if are_dates(days) else None
        else:
            first = None if self._series.dates is None else str(self._series.dates[0])
        return first and max(first, self.start or "")

    def _price_moves(self, series: Series, days: float, held: frozenset[str]) -> Rows:
        """Each row spans `days`, and is labelled by the last of them."""
        prices = self._rows["prices"]
        length = series.rows_in(days, "market.horizon_days")
        columns = self._columns(series)
        if any(word_key(name) == DAY for name in columns):
            raise InputError(f"{prices.origin}: {DAY!r} heads the days. Rename the class.")
        steps = steps_of(self, series, [c for x, c in columns.items() if name_key(x) in held])
        last = np.arange(length - 1, len(steps.changes))
        if len(last) > 1:
            spans = sliding_window_view(steps.changes, length, axis=0)
            grown = sliding_window_view(1 + steps.changes, length, axis=0).prod(axis=2)
            moves = np.where(steps.compounds, grown - 1, spans.sum(axis=2))
            stretch = (steps.ends[last] - steps.begins[: len(last)] - length) * series.row_days
            kept = (stretch <= doubts.HOLIDAY) & np.isfinite(moves).all(axis=1)
        if len(last) < 2 or kept.sum() < 2:
            text = f"there are too few dates for moves over {wording.days(days)}. Give more."
            raise InputError(f"{prices.origin}: {text}")
        limits.check_limit(kept.sum(), limits.DAYS, f"days in {prices.origin}", "Set start.")
        last, moves = last[kept], moves[kept]
        notices = list(steps.notes)
        if not kept.all():
            text = f"Moves across a gap are left out: {(~kept).sum():,}."
            notices.append(Note("across-gap", text))
        table = pa.table(
            {DAY: pa.array([steps.days[t + 1] for t in last], pa.string())}
            | {name: moves[:, c] for name, c in columns.items()}
        )
        return replace(prices, table=table, numbers=(last + 1).astype(np.int32)).noting(*notices)

    def _given_moves(self, rows: Rows, held: frozenset[str]) -> Rows:
        """From `start` to `end`, with a proxy's move, or else none, for each blank."""
        columns = _columns(rows)
        values = as_matrix(rows.table, 1)
        raise_if_any(
            f"{rows.origin} has no column {name!r}. {suggestion(name, columns.names)}"
            for name in (self.market, *self.proxies, *self.proxies.values())
            if name and name not in columns
        )
        labels = rows.table[DAY].to_pylist()
        span = Moves(labels, values).between(self.start, self.end)
        days, values = labels[span], values[span]
        notes: list[Note] = []
        if not days:
            raise InputError(
                f"no row lies between start and end, from {labels[0]} to {labels[-1]}."
            )
        for name, other in self.proxies.items():
            blank = np.isnan(values[:, columns.row(name)])
            values[blank, columns.row(name)] = values[blank, columns.row(other)]
            notes.append(doubts.proxy(name, other, blank))
        for name, moves in zip(columns.names, values.T, strict=True):
            if name_key(name) in held:
                notes += doubts.holes(name, days, np.isnan(moves), holiday=0)
            if name_key(name) in held and rows.is_export:
                notes += doubts.units(name, moves, "move")
                notes += doubts.jumps(name, days, moves)
                notes += doubts.stale(name, days, moves)
        table = pa.table([days, *np.nan_to_num(values).T], rows.table.column_names)
        rows = replace(rows, table=table, numbers=rows.numbers[span])
        return rows.noting(*placed_all(rows.origin, notes))


class Parts(Protocol):
    """A `Scenario`, as seen by the functions that help to check one."""

    market: Market
    arrangements: dict[str, Arrangement]
    history: History | None
    accept: tuple[str, ...]
    # The name keys of the history's columns that matter: only they decide which days count.
    # Each has the date from which it is held, or "".
    _held: dict[str, str]
    # Its date when it was checked, which a copy for an earlier date keeps.
    _checked_to: str | None


def ccps_of(arrangements: Mapping[str, Arrangement]) -> Iterator[CCP]:
    return (ccp for arrangement in arrangements.values() for ccp in arrangement.ccps)


def keyed_ccps(scenario: Parts) -> Iterator[tuple[str, CCP]]:
    """Every CCP, under its key."""
    for name, arrangement in scenario.arrangements.items():
        for c, ccp in enumerate(arrangement.ccps):
            yield f"arrangements.{name}.ccps[{c}]", ccp


def keyed_margins(scenario: Parts) -> Iterator[tuple[str, Margin]]:
    """Every margin rule, under its key."""
    for name, arrangement in scenario.arrangements.items():
        yield from ((f"arrangements.{name}.{key}", rule) for key, rule in arrangement.margins())


def up_to(rows: Rows, date: str | None) -> Rows:
    """The rows of a table of days that a book of this date sees: all, if they are only labels."""
    if date is None or not are_dates(days := rows.table[DAY].to_pylist()):
        return rows
    count = bisect_right(days, date)
    return replace(rows, table=rows.table.slice(0, count), numbers=rows.numbers[:count])


def history_rows(scenario: Parts, days: float | None = None, whole: bool = False) -> Rows:
    """The table of its history's moves, up to its date unless `whole`."""
    market, history = scenario.market, scenario.history
    assert history is not None
    date = market._date or ""
    held = frozenset(key for key, since in scenario._held.items() if since <= date)
    days = days or market.move_days
    if whole:
        return history._moves(days, held)
    # Only a proxy looks ahead, to tell a hole from a holiday. Else each date's rows are a prefix.
    until = market._date if history.proxies else scenario._checked_to
    return up_to(history._moves(days, held, until), market._date)


def pnl_rows(scenario: Parts, ccp: CCP, whole: bool = False) -> Rows:
    """A CCP's P&L vectors of the scenario's date, without the days after it unless `whole`."""
    date = scenario.market._date
    return up_to(on(ccp._rows["pnl"], date), None if whole else date)


def _columns(rows: Rows) -> Roster:
    return Roster("column", rows.table.column_names[1:])


def _by_class(rows: Rows, classes: list[str], market: str | None = None) -> Moves:
    columns = _columns(rows)
    if missing := [name for name in classes if name not in columns]:
        raise InputError(
            f"{rows.origin}: there is no column of figures for the class {listing(missing)}. Add "
            f"one for each; it has {listing(columns.names)}."
        )
    values = as_matrix(rows.table.select([DAY, *map(columns.spelling, classes)]), 1)
    ranking = None if market is None else rows.table[columns.spelling(market)].to_numpy()
    return Moves(rows.table[DAY].to_pylist(), values, ranking)


def first_pnl(scenario: Parts, whole: bool = False) -> pa.Table | None:
    """The P&L vectors that give a scenario its days if it has no history."""
    ccps = (ccp for ccp in ccps_of(scenario.arrangements) if ccp.pnl is not None)
    return next((pnl_rows(scenario, ccp, whole).table for ccp in ccps), None)


def moves_of(scenario: Parts, days: float | None = None, whole: bool = False) -> Moves | None:
    """A scenario's history, with its market's classes. None under the factor model.

    From a history of prices, the moves can span other `days` than the market's. They end on the
    book's date, unless the `whole` is asked for.
    """
    market, history = scenario.market, scenario.history
    if history is not None:
        return _by_class(history_rows(scenario, days, whole), market.class_names, history.market)
    if (pnl := first_pnl(scenario, whole)) is None:
        return None
    return Moves(pnl[DAY].to_pylist(), np.zeros((len(pnl), len(market.classes))))


def read_moves(table: Any, scenario: Parts) -> Moves:
    """A user's own shocks, in their order: a table like `moves`, with the scenario's classes."""
    rows = read_days(table, "shocks", *_LONG, in_order=False)
    known = Roster("asset class", scenario.market.class_names)
    extra = scenario.history.market if scenario.history else None
    raise_if_any(
        f"{rows.origin}: {known.unknown(name)}"
        for name in _columns(rows).names
        if name not in known and name not in Roster("", [extra])
    )
    table = rows.table
    given = _columns(rows)
    for name in known.names:
        if scenario.history and name_key(name) not in scenario._held and name not in given:
            table = table.append_column(name, pa.array(np.zeros(len(table))))
    shocks = _by_class(replace(rows, table=table), known.names)
    found = list[Note]()
    volatilities = scenario.market.classes["volatility"].to_numpy()
    for name, moves, usual in zip(known.names, shocks.values.T, volatilities, strict=True):
        # Shocks are large, and may all go one way. Some markets count in standard deviations.
        if usual < doubts.WILD:
            found += doubts.units(name, moves, "move", typical=False)
    notices = settle([*rows.notices, *placed_all(rows.origin, found)], scenario.accept)
    return shocks._replace(notices=notices)
