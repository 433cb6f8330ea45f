"""Doubts about a scenario's days that only its positions, horizon and margin rules bring out."""

from collections.abc import Iterator
from math import ceil

import numpy as np
import pyarrow.compute as pc

from fastclear import wording
from fastclear.model.arrangement import CCP
from fastclear.model.dates import book_dates
from fastclear.model.days import DAY, are_dates
from fastclear.model.history import (
    History,
    Moves,
    Parts,
    ccps_of,
    history_rows,
    keyed_ccps,
    keyed_margins,
    pnl_rows,
)
from fastclear.model.members import TRADING_DAYS
from fastclear.model.wide import as_matrix
from fastclear.notes import Doubt, Note
from fastclear.tables import prices as doubts
from fastclear.tables.dated import on
from fastclear.tables.names import name_key
from fastclear.tables.reader import Rows
from fastclear.tables.series import Floats, placed_all

# Enough rows to tell how far neighbours overlap.
_MANY = 60
# Prices may lag a book by a day, and by one more for a holiday.
_LAG = 2


def day_notices(scenario: Parts) -> list[str]:
    """The notes and doubts about the days of its history and of its P&L vectors."""
    history, move_days = scenario.history, scenario.market.move_days
    notes: list[str] = []
    for rows in _pnl_tables(scenario):
        names = rows.table.column_names[1:]
        notes += _given_doubts(rows, names, move_days)
        days = rows.table[DAY].to_pylist()
        for name in names if rows.is_export else ():
            notes += placed_all(rows.origin, doubts.stale(name, days, rows.table[name].to_numpy()))
    if history is not None:
        rows = history_rows(scenario)
        notes += [*rows.notices, *_gap_to_book(scenario, rows)]
        if history.moves is not None:
            names = [n for n in rows.table.column_names[1:] if name_key(n) in scenario._held]
            notes += _given_doubts(rows, names, move_days)
    return notes


def _gap_to_book(scenario: Parts, history: Rows) -> Iterator[Note]:
    """A history that cannot be cut at the book's date, or that ends well before it."""
    date = scenario.market._date
    days = history.table[DAY].to_pylist()
    if date is None or not days:
        return
    if not are_dates(days):
        text = (
            f"its days are not all dates, so the book of {date} and any earlier one see them all."
        )
        yield Note("undated-history", f"{history.origin}: {text}")
    elif np.busday_count(days[-1], date) > _LAG:
        text = f"the history ends on {days[-1]}, so the book of {date} meets no move since then."
        is_cut = scenario.history is not None and scenario.history.end is not None
        follows_days = any(rule.lookback or rule.decay for _, rule in keyed_margins(scenario))
        if follows_days and _is_a_record(history) and not is_cut:
            cure = "Its margins would be out of date: add the days since."
            yield Doubt("old-history", f"{history.origin}: {text} {cure}")
        else:
            yield Note("old-history", f"{history.origin}: {text}")


def _pnl_tables(scenario: Parts) -> list[Rows]:
    """Once each, though arrangements may share one."""
    owners = {id(ccp.pnl): ccp for ccp in ccps_of(scenario.arrangements) if ccp.pnl is not None}
    return [pnl_rows(scenario, ccp) for ccp in owners.values()]


def _is_a_record(rows: Rows) -> bool:
    """Whether these are days that happened, and not a few that were made up by hand."""
    days = rows.table[DAY]
    return len(days) > doubts.MANY and (rows.is_export or are_dates(days.to_pylist()))


def held_columns(scenario: Parts, history: History) -> dict[str, str]:
    """The name keys of the history's columns that matter, each with the date from which it does."""
    market = scenario.market
    names = market.class_names
    always = [*(names if history.skip_blanks else ()), history.market]
    since = {name_key(name): "" for name in always if name}
    books = [x._rows["positions"] for x in ccps_of(scenario.arrangements) if "positions" in x._rows]
    for date in book_dates(scenario) or [""]:
        in_pairs = np.bincount(market._with(_date=date).book.asset_class)
        held = [names[k] for k in np.flatnonzero(in_pairs)]
        for table in (on(rows, date).table for rows in books):
            is_open = pc.not_equal(table["notional"], 0)
            held += table["asset_class"].filter(is_open).unique().to_pylist()
        since = {name_key(name): date for name in held if name} | since
    return since


def _given_doubts(rows: Rows, names: list[str], move_days: float) -> list[Note]:
    """About these columns of moves or P&L that were given as such, each over `move_days`."""
    days = rows.table[DAY].to_pylist()
    dated = are_dates(days)
    row_days = 1.0
    found: list[Note] = []
    if dated and len(days) > doubts.MANY:
        dates = np.array(days, "datetime64[D]")
        row_days = max(np.median(np.busday_count(dates[:-1], dates[1:])), 1)
        # Holidays can close a market for over a week.
        found += doubts.calendar(dates, max(3 * row_days, 8))
    if len(days) >= _MANY and _is_a_record(rows):
        found += _overlap(as_matrix(rows.table.select(names[:200]), 0), row_days, move_days, dated)
    return placed_all(rows.origin, found)


def _overlap(moves: Floats, row_days: float, move_days: float, dated: bool) -> Iterator[Note]:
    """Neighbours among moves that span n rows have a correlation of about 1 - 1 / n."""
    moves = moves[:, np.ptp(moves, axis=0) > 0]
    if not moves.size or doubts.is_a_pattern(moves[:, 0]):
        return
    seen = np.median(np.square(np.diff(moves, axis=0)).mean(axis=0) / moves.var(axis=0)) / 2
    # The allowance is for months, which differ in length.
    said, found = max(ceil(move_days / row_days - 0.1), 1), max(1 / seen, 1)
    if found > 2 * TRADING_DAYS:
        return  # A ladder of shocks, sorted by size.
    # Rows without dates may be drawn independently.
    if not dated and not 2 <= found <= 25:
        if said > 1:
            text = f"each row is taken for a separate move over {wording.days(move_days)}."
            yield Note("separate-moves", f"{text} The key market.volatility_days sets that span.")
        return
    if abs(np.log(found / said)) > np.log(1.6) + 2.2 * np.sqrt(said / len(moves)):
        yield Doubt(
            "overlap",
            f"each row is taken for a move over {wording.days(move_days)}, but neighbours have a "
            f"correlation of {1 - seen:.2f}, like moves over about {round(found) * row_days:g}. "
            "Set market.volatility_days to the days that a move spans.",
        )


def thin_tails(scenario: Parts, moves: Moves) -> Iterator[Doubt]:
    """Margin levels that a sound scenario's `moves` are too few to measure."""
    if not _is_a_record(history_rows(scenario) if scenario.history else _pnl_tables(scenario)[0]):
        return
    idle = {f"{key}.margin" for key, ccp in keyed_ccps(scenario) if _has_every_margin(ccp)}
    for key, rule in keyed_margins(scenario):
        if rule.confidence is None or key in idle:
            continue
        rows = min(filter(None, (len(moves.days), rule.lookback, rule.floor_lookback)))
        if rule.stressed is not None:
            rows = min(rows, len(moves.days[moves.between(rule.stressed.start, rule.stressed.end)]))
        if rows < (needed := ceil(1 / (1 - rule.confidence) - 1e-6)):
            yield Doubt(
                "thin-tail",
                f"A margin at {100 * rule.confidence:g}% needs at least {needed:,} rows and has "
                f"{rows:,}, so it would be just the worst loss seen. Give it more days, or lower "
                "its confidence.",
            )


def _has_every_margin(ccp: CCP) -> bool:
    """Whether its margins are all given, and it takes no other trades."""
    given = ccp.accounts is not None and not ccp.accounts["initial_margin"].null_count
    return given and not ccp.classes
