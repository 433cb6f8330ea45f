"""Doubts about a scenario's days that only its positions, horizon and margin rules bring out."""

from collections.abc import Iterable, Iterator
from math import ceil

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear import wording
from fastclear.errors import InputError
from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.dates import book_dates
from fastclear.model.days import DAY, are_dates
from fastclear.model.history import History, Moves, Parts, history_rows, pnl_rows
from fastclear.model.margin import Margin
from fastclear.model.market import Market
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
        notes += _pnl_doubts(rows, move_days)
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
        if _is_a_record(history) and _needs_recent_days(scenario):
            cure = "Its margins would be out of date: add the days since."
            yield Doubt("old-history", f"{history.origin}: {text} {cure}")
        else:
            yield Note("old-history", f"{history.origin}: {text}")


def _needs_recent_days(scenario: Parts) -> bool:
    """Whether a margin follows the latest days, and the history was not cut short on purpose."""
    rules = (rule for each in _sound_arrangements(scenario) for _, rule in each.margins())
    is_cut = scenario.history is not None and scenario.history.end is not None
    return not is_cut and any(rule.lookback or rule.decay for rule in rules)


def _sound_arrangements(scenario: Parts) -> list[Arrangement]:
    return [each for each in scenario.arrangements.values() if not each._problems]


def _pnl_tables(scenario: Parts) -> list[Rows]:
    """Once each, though arrangements may share one."""
    ccps = (ccp for each in _sound_arrangements(scenario) for ccp in each.ccps)
    owners = {id(ccp.pnl): ccp for ccp in ccps if ccp.pnl is not None}
    return [pnl_rows(scenario, ccp) for ccp in owners.values()]


def _pnl_doubts(rows: Rows, move_days: float) -> list[Note]:
    found = _given_doubts(rows, rows.table.column_names[1:], move_days)
    return [*found, *placed_all(rows.origin, _stale_pnl(rows.table))] if rows.is_export else found


def _is_a_record(rows: Rows) -> bool:
    """Whether these are days that happened, and not a few that were made up by hand."""
    days = rows.table[DAY]
    return len(days) > doubts.MANY and (rows.is_export or are_dates(days.to_pylist()))


def held_columns(scenario: Parts, history: History) -> dict[str, str]:
    """The name keys of the history's columns that matter, each with the date from which it does."""
    market = scenario.market
    arrangements = _sound_arrangements(scenario)
    always = [*(market.class_names if history.skip_blanks else ()), history.market]
    since = {name_key(name): "" for name in always if name}
    for date in book_dates(scenario) or [""]:
        for name in filter(None, _held_classes(market._dated(date, None), arrangements)):
            since.setdefault(name_key(name), date)
    return since


def _held_classes(market: Market, arrangements: Iterable[Arrangement]) -> set[str]:
    """The classes in which anyone has a position."""
    names = market.class_names
    held = {names[k] for k in np.flatnonzero(np.bincount(market.book.asset_class))}
    for ccp in (ccp for each in arrangements for ccp in each.ccps if ccp.positions is not None):
        positions = on(ccp._rows["positions"], market._date).table
        is_open = pc.not_equal(positions["notional"], 0)
        held.update(positions["asset_class"].filter(is_open).unique().drop_null().to_pylist())
    return held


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


def _stale_pnl(table: pa.Table) -> Iterator[Doubt]:
    days = table[DAY].to_pylist()
    for name, column in zip(table.column_names[1:], table.columns[1:], strict=True):
        yield from doubts.stale(name, days, column.to_numpy())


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


def thin_tails(scenario: Parts) -> Iterator[Doubt]:
    """Margin levels that the scenario's days are too few to measure."""
    tables = _pnl_tables(scenario)
    if scenario.history is not None:
        tables = [history_rows(scenario)]
    if not tables or not _is_a_record(tables[0]):
        return
    days = tables[0].table[DAY].to_pylist()
    moves = Moves(days, np.zeros((len(days), 0)))
    for each in _sound_arrangements(scenario):
        idle = [ccp.margin for ccp in each.ccps if _has_every_margin(ccp)]
        for _, rule in each.margins():
            if rule.confidence is None or any(rule is other for other in idle):
                continue
            rows = _fewest_rows(rule, moves)
            needed = ceil(1 / (1 - rule.confidence) - 1e-6)
            if 0 < rows < needed:
                yield Doubt(
                    "thin-tail",
                    f"A margin at {100 * rule.confidence:g}% needs at least {needed:,} rows and "
                    f"has {rows:,}, so it would be just the worst loss seen. Give it more days, "
                    "or lower its confidence.",
                )


def _has_every_margin(ccp: CCP) -> bool:
    """Whether its margins are all given, and it takes no other trades."""
    given = ccp.accounts is not None and not ccp.accounts["initial_margin"].null_count
    return given and not ccp.classes


def _fewest_rows(rule: Margin, moves: Moves) -> int:
    """In any of the windows from which a rule measures."""
    counts = [len(moves.days), *filter(None, (rule.lookback, rule.floor_lookback))]
    if rule.stressed is not None:
        try:
            counts.append(len(moves.days[moves.between(rule.stressed.start, rule.stressed.end)]))
        except InputError:  # The scenario's own check says why.
            return 0
    return min(counts)
