"""A history of market moves, whose rows take the place of the factor model."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import PrivateAttr

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.model.days import DAY, are_dates, read_days
from fastclear.model.periods import period_named
from fastclear.model.price_moves import PriceOptions, moves_from_prices, read_prices
from fastclear.model.roster import Roster
from fastclear.model.spec import Draft, Table
from fastclear.model.wide import as_matrix
from fastclear.notes import Note, settle
from fastclear.tables import prices as doubts
from fastclear.tables.names import name_key
from fastclear.tables.reader import Rows
from fastclear.tables.series import Series, placed_all

if TYPE_CHECKING:
    from fastclear.model.scenario import Scenario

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
            return self.days.index(labels.spelling(str(day))) + after
        first, last = period_named(day)
        return bisect_right(self.days, last) if after else bisect_left(self.days, first)


class History(PriceOptions):
    """Past market moves. Each path of a run takes one row of them, and margins come from all.

    Give `moves` or `prices`. Only the columns that someone holds, and `market`, are checked.

    Args:
        moves: A table of `day` (a date or any label) and a column for each class: the change in
            value of a unit of notional over the horizon, as a fraction.
        prices: A table of dates and a column for each class, or a list of such tables. Each date
            ends one move: the simple return over the horizon. A price is carried over a holiday.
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

    moves: Table = None
    prices: Table = None

    _rows: dict[str, Rows] = PrivateAttr(default_factory=dict)
    _series: Series | None = PrivateAttr(None)
    _held: frozenset[str] = PrivateAttr(frozenset())
    _derived: dict[float, Rows] = PrivateAttr(default_factory=dict)

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        fields = draft.fields
        has_prices = fields.get("prices") is not None
        if has_prices == (fields.get("moves") is not None):
            draft.problems.append(("", "give one of moves = FILE and prices = FILE."))
            return
        draft.read("moves", lambda given: read_days(given, "moves", *_LONG, blanks=True))
        try:
            options = PriceOptions(
                **{k: fields[k] for k in fields if k in PriceOptions.model_fields}
            )
        except InputError:  # Validation will find the same problems, and list them.
            return
        draft.problems += options._clashes(has_prices)

        def prices(given: Any) -> Rows:
            draft.private["_series"], rows = read_prices(given, options)
            return rows

        if not draft.problems:
            draft.read("prices", prices)

    def _holding(self, classes: Iterable[str]) -> Self:
        """For a scenario in which these classes are held, and no other matters."""
        if (held := frozenset(map(name_key, classes))) == self._held:
            return self
        copy = self.model_copy()
        copy._held, copy._derived = held, {}
        return copy

    def _holds(self, column: str) -> bool:
        return name_key(column) in self._held or name_key(column) == name_key(self.market or "")

    def _moves(self, days: float) -> Rows:
        """Its moves, which span `days`, with any doubts about them."""
        if days in self._derived:
            return self._derived[days]
        if self._series is None:
            rows = self._given_moves(self._rows["moves"])
        else:
            rows = moves_from_prices(self, self._series, self._rows["prices"], days, self._holds)
        self._derived[days] = rows
        return rows

    def _given_moves(self, rows: Rows) -> Rows:
        """From `start` to `end`, with a proxy's move, or else none, for each blank."""
        columns, values = _columns(rows), as_matrix(rows.table, 1)
        raise_if_any(
            f"{rows.origin} has no column {name!r}. {suggestion(name, columns.names)}"
            for name in (self.market, *self.proxies, *self.proxies.values())
            if name and name not in columns
        )
        labels = rows.table[DAY].to_pylist()
        span = Moves(labels, values).between(self.start, self.end)
        days, values, notes = labels[span], values[span], list[Note]()
        if not days:
            raise InputError(
                f"no row lies between start and end, from {labels[0]} to {labels[-1]}."
            )
        for name, other in self.proxies.items():
            blank = np.isnan(values[:, columns.row(name)])
            values[blank, columns.row(name)] = values[blank, columns.row(other)]
            notes.append(doubts.proxy(name, other, blank))
        for name, moves in zip(columns.names, values.T, strict=True):
            if self._holds(name):
                notes += doubts.holes(name, days, np.isnan(moves), holiday=0)
            if self._holds(name) and rows.is_export:
                notes += doubts.units(name, moves, "move")
                notes += doubts.jumps(name, days, moves)
                notes += doubts.stale(name, days, moves)
        table = pa.table([days, *np.nan_to_num(values).T], rows.table.column_names)
        rows = replace(rows, table=table, numbers=rows.numbers[span])
        return rows.noting(*placed_all(rows.origin, notes))


def _columns(rows: Rows) -> Roster:
    return Roster("column", rows.table.column_names[1:])


def class_table(rows: Rows | None) -> pa.Table:
    """Classes for a market that lists none: a history's columns, with their volatilities."""
    names = rows.table.column_names[1:] if rows else []
    volatility = as_matrix(rows.table, 1).std(axis=0) if rows else np.zeros(0)
    return pa.table({"asset_class": pa.array(names, pa.string()), "volatility": volatility})


def _by_class(rows: Rows, classes: list[str], market: str | None = None) -> Moves:
    columns, table = _columns(rows), rows.table
    if missing := [name for name in classes if name not in columns]:
        raise InputError(
            f"{rows.origin}: there is no column of figures for the class {listing(missing)}. Add "
            f"one for each; it has {listing(columns.names)}."
        )
    values = as_matrix(table.select([DAY, *map(columns.spelling, classes)]), 1)
    ranking = None if market is None else table[columns.spelling(market)].to_numpy()
    return Moves(table[DAY].to_pylist(), values, ranking)


def first_pnl(scenario: "Scenario") -> pa.Table | None:
    """The P&L vectors that give a scenario its days if it has no history."""
    ccps = (ccp for each in scenario.arrangements.values() for ccp in each.ccps)
    return next((ccp.pnl for ccp in ccps if ccp.pnl is not None), None)


def moves_of(scenario: "Scenario", days: float | None = None) -> Moves | None:
    """A scenario's history, with its market's classes. None under the factor model.

    From a history of prices, the moves can span other `days` than the market's.
    """
    market, history = scenario.market, scenario.history
    if history is not None:
        rows = history._moves(days or market.move_days)
        return _by_class(rows, market.class_names, history.market)
    if (pnl := first_pnl(scenario)) is None:
        return None
    return Moves(pnl[DAY].to_pylist(), np.zeros((len(pnl), len(market.classes))))


def read_moves(table: Any, scenario: "Scenario") -> Moves:
    """A user's own shocks, in their order: a table like `moves`, with the scenario's classes."""
    rows = read_days(table, "shocks", *_LONG, in_order=False)
    known = Roster("asset class", scenario.market.class_names)
    extra = scenario.history.market if scenario.history else None
    raise_if_any(
        f"{rows.origin}: {known.unknown(name)}"
        for name in _columns(rows).names
        if name not in known and name not in Roster("", [extra])
    )
    table, given = rows.table, _columns(rows)
    for name in known.names:
        if scenario.history and not scenario.history._holds(name) and name not in given:
            table = table.append_column(name, pa.array(np.zeros(len(table))))
    shocks, found = _by_class(replace(rows, table=table), known.names), list[Note]()
    volatilities = scenario.market.classes["volatility"].to_numpy()
    for name, moves, usual in zip(known.names, shocks.values.T, volatilities, strict=True):
        # Shocks are large, and may all go one way. Some markets count in standard deviations.
        if usual < doubts.WILD:
            found += doubts.units(name, moves, "move", typical=False)
    notices = settle([*rows.notices, *placed_all(rows.origin, found)], scenario.accept)
    return shocks._replace(notices=notices)
