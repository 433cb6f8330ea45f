"""Doubts that only a whole scenario can raise: its parts are each sound, but odd together."""

from collections.abc import Iterable, Iterator
from math import ceil, sqrt

import numpy as np

from fastclear import wording
from fastclear.errors import listing
from fastclear.model.accounts import Book, book_of, contributions_of
from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.dates import book_dates, on_date
from fastclear.model.days import DAY, are_dates
from fastclear.model.history import (
    History,
    Moves,
    Parts,
    history_rows,
    keyed_ccps,
    keyed_margins,
    moves_of,
    pnl_rows,
)
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.positions import Floats
from fastclear.model.routing import route
from fastclear.notes import Doubt, Note
from fastclear.tables import prices
from fastclear.tables.names import name_key
from fastclear.tables.reader import Rows, as_matrix
from fastclear.tables.series import placed_all

# In `accept`, marks a copy whose figures were scaled on purpose, as in a sweep.
SCALED = "scaled"
# A horizon of more days than this is a span of defaults, and no time to close a position out.
_LONG_HORIZON = 60
_WILDEST_YEAR = 4.0  # A volatility of 400% a year is beyond any cleared product's.
# Totals in standard deviations of their accounts. Beyond these, a factor of 1,000 is likelier.
_MARGINS, _FUNDS = (0.02, 200.0), (0.001, 200.0)
_FEW_ACCOUNTS = 5  # A book of no more is made by hand, and its amounts may have any size.
_SAMPLED_DAYS = 256
_MANY = 60  # Enough rows to tell how far neighbours overlap.
_LAG = 2  # Prices may lag a book by a day, and by one more for a holiday.
_FAR = 10  # A total that changes by this factor between dates may have changed its unit.


def scenario_doubts(scenario: Parts, notices: Iterable[str]) -> Iterator[Note]:
    """Of a scenario without problems. `notices` are those about its tables."""
    moves = moves_of(scenario)
    market = scenario.market
    yield from _mixed_units(notices)
    if scenario.history is not None and market._date is not None:
        yield from _gap_to_book(scenario, scenario.history, market._date)
    if moves is not None:
        yield from _thin_tails(scenario, moves)
    elif market._rows["classes"].is_export and SCALED not in scenario.accept:
        yield from _wild_volatilities(market)
    for name, arrangement in scenario.arrangements.items():
        if market.horizon_days > _LONG_HORIZON:
            yield from _no_margin_period(name, arrangement, market)
        for ccp in arrangement.ccps:
            if ccp.accounts is not None and SCALED not in scenario.accept:
                yield from _book_doubts(scenario, name, ccp._on(market._date), moves)
                for date in _odd_dates(scenario, ccp):
                    then = on_date(scenario, date)
                    found = _book_doubts(then, name, ccp._on(date), moves_of(then))
                    yield from (Doubt(x.code, f"On {date}, {x}") for x in found)


def _odd_dates(scenario: Parts, ccp: CCP) -> Iterator[str]:
    """The earlier dates that lack a margin, or whose amounts are far from the latest date's."""
    dates = book_dates(scenario)
    totals = [_totals(ccp._on(date)) for date in dates]
    for date, total in zip(dates[:-1], totals, strict=False):
        blanks = ccp._on(date).accounts["initial_margin"].null_count
        is_far = (total > _FAR * totals[-1]) | (totals[-1] > _FAR * total)
        if is_far.any() or (blanks and ccp.margin.confidence is None):
            yield date


def _totals(ccp: CCP) -> Floats:
    """Of a date's margins, positions and contributions."""
    fund = ccp.waterfall.contributions if ccp.waterfall else None
    tables = {"initial_margin": ccp.accounts, "notional": ccp.positions, "default_fund": fund}
    return np.array([np.nansum(np.abs(x[key].to_numpy())) if x else 0 for key, x in tables.items()])


def _mixed_units(notices: Iterable[str]) -> Iterator[Doubt]:
    """Headers such as "Notional (USD m)" and "Capital (USD bn)"."""
    codes = [note.code.split(":", 3) for note in notices if isinstance(note, Note)]
    for at, kind in ((1, "currency"), (2, "multiple")):
        places = {code[at]: code[3] for code in codes if code[0] == "header-unit" and code[at]}
        if len(places) > 1:
            units = ", and ".join(f"{place} is in {unit}" for unit, place in places.items())
            yield Doubt(
                f"mixed-units:{kind}",
                f"All amounts count in one unit, but by their headers {units}. Convert them, or "
                "set scale for each that differs.",
            )


def _wild_volatilities(market: Market) -> Iterator[Doubt]:
    volatility = market.classes["volatility"].to_numpy()
    most = 1.0
    if market.model_fields_set & {"horizon_days", "volatility_days"}:
        most = min(most, _WILDEST_YEAR * sqrt(market.move_days / TRADING_DAYS))
    # Exactly 1 is how papers count amounts in standard deviations.
    wild = np.flatnonzero((volatility > most) & (volatility != 1))
    if len(wild):
        worst = int(volatility.argmax())
        yield Doubt(
            "volatility-size",
            f"{market._rows['classes'].place(worst)}: a volatility of {volatility[worst]:g} moves "
            f"{market.class_names[worst]!r} by {volatility[worst]:.0%} of its notional in "
            f"{wording.days(market.move_days)}. If the column is in per cent, set scale = "
            "{ volatility = 0.01 }; if it spans a year, set volatility_days = 252.",
        )


def _no_margin_period(name: str, arrangement: Arrangement, market: Market) -> Iterator[Doubt]:
    # With no margin to set, volatilities over the whole horizon have one reading.
    is_scaled_up = market.move_days < market.horizon_days
    keys = [
        key
        for key, rule in arrangement.margins()
        if rule.period_days is None and (is_scaled_up or rule.confidence is not None)
    ]
    if "margin" in keys and not len(route(arrangement, market).bilateral.position):
        keys.remove("margin")
    if keys:
        yield Doubt(
            f"margin-period:{name}",
            f"arrangements.{name}: a defaulter's positions would move for all "
            f"{market.horizon_days:g} days of the horizon. If they are closed out sooner, set "
            f"period_days, such as 5, in {listing(keys, 3)}.",
        )


def _book_doubts(scenario: Parts, name: str, ccp: CCP, moves: Moves | None) -> Iterator[Doubt]:
    """About the margins and the contributions that a CCP's tables give."""
    contributions = contributions_of(scenario, ccp)
    if contributions is None and ccp.accounts["initial_margin"].null_count == len(ccp.accounts):
        return
    book = book_of(scenario, ccp)
    assert book is not None
    risk = _rough_deviations(scenario.market, ccp, book, moves)
    given = book.initial_margin >= 0
    where = f"arrangements.{name}, {ccp.name!r}"
    bare = np.flatnonzero(~given & (risk > 0))
    accounts = ccp._rows["accounts"]
    if accounts.is_export and ccp.margin.confidence is None and given.any() and len(bare):
        yield Doubt(
            f"blank-margin:{ccp.name}",
            f"{accounts.place(bare[0])}: initial_margin is blank for "
            f"{listing(book.names[a] for a in bare)}, and no rule sets it, so it would be 0. Fill "
            "it in, even with 0, or give the CCP a rule, such as margin = { confidence = 0.99 }.",
        )
    if len(risk) <= _FEW_ACCOUNTS:
        return
    totals = []
    if accounts.is_export:
        margins = book.initial_margin[given].sum()
        totals.append(("initial_margin", margins, risk[given].sum(), _MARGINS))
    fund = ccp.waterfall._rows.get("contributions") if ccp.waterfall else None
    if contributions is not None and fund and fund.is_export:
        totals.append(("default_fund", np.nansum(contributions), risk.sum(), _FUNDS))
    if ccp.classes and len(scenario.market.book.notional):
        return  # Trades that are routed to it add a risk that its book does not show.
    for column, total, deviation, (low, high) in totals:
        if total and deviation and not low <= total / deviation <= high:
            yield Doubt(
                f"amount-size:{ccp.name}:{column}",
                f"{where}: {column} adds up to {wording.number(total / deviation, 2)} times the "
                "accounts' standard deviations, so it may not be in the unit of positions. If "
                f"so, set scale = {{ {column} = {0.001 if total > deviation else 1000} }} or the "
                "like for its table.",
            )


def _rough_deviations(market: Market, ccp: CCP, book: Book, moves: Moves | None) -> Floats:
    """The size of each account's change in value: enough to tell units apart, and quick."""
    if moves is None:
        variance = book.notional.power(2) @ market.classes["volatility"].to_numpy() ** 2
    else:
        rows = slice(None, None, ceil(len(moves.days) / _SAMPLED_DAYS))
        changes = book.notional @ moves.values[rows].T
        if book.pnl is not None:
            changes = changes + book.pnl[:, rows]
        variance = np.square(changes).mean(axis=1)
    period = ccp.margin.period_days or market.horizon_days
    return np.sqrt(variance * period / market.move_days)


def day_notices(scenario: Parts) -> list[str]:
    """The notes and doubts about the days of its history and of its P&L vectors."""
    history = scenario.history
    move_days = scenario.market.move_days
    notes: list[str] = []
    for rows in _pnl_tables(scenario):
        names = rows.table.column_names[1:]
        notes += _given_doubts(rows, names, move_days)
        days = rows.table[DAY].to_pylist()
        for name in names if rows.is_export else ():
            notes += placed_all(rows.origin, prices.stale(name, days, rows.table[name].to_numpy()))
    if history is not None:
        rows = history_rows(scenario)
        notes += rows.notices
        if history.moves is not None:
            names = [n for n in rows.table.column_names[1:] if name_key(n) in scenario._held]
            notes += _given_doubts(rows, names, move_days)
    return notes


def _gap_to_book(scenario: Parts, history: History, date: str) -> Iterator[Note]:
    """A history that cannot be cut at the book's date, or that ends well before it."""
    rows = history_rows(scenario)
    labels = rows.table[DAY].to_pylist()
    if not are_dates(labels):
        text = f"its days are not all dates, so the book of {date} and earlier ones see them all."
        yield Note("undated-history", f"{rows.origin}: {text}")
    elif np.busday_count(labels[-1], date) > _LAG:
        text = f"the history ends on {labels[-1]}, so the book of {date} meets no move since then."
        follows_days = any(rule.lookback or rule.decay for _, rule in keyed_margins(scenario))
        if follows_days and _is_a_record(rows) and history.end is None:
            cure = "Its margins would be out of date: add the days since."
            yield Doubt("old-history", f"{rows.origin}: {text} {cure}")
        else:
            yield Note("old-history", f"{rows.origin}: {text}")


def _pnl_tables(scenario: Parts) -> list[Rows]:
    """Once each, though arrangements may share one."""
    owners = {id(ccp.pnl): ccp for _, ccp in keyed_ccps(scenario) if ccp.pnl is not None}
    return [pnl_rows(scenario, ccp) for ccp in owners.values()]


def _is_a_record(rows: Rows) -> bool:
    """Whether these are days that happened, and not a few that were made up by hand."""
    days = rows.table[DAY]
    return len(days) > prices.MANY and (rows.is_export or are_dates(days.to_pylist()))


def _given_doubts(rows: Rows, names: list[str], move_days: float) -> list[Note]:
    """About these columns of moves or P&L that were given as such, each over `move_days`."""
    days = rows.table[DAY].to_pylist()
    dated = are_dates(days)
    row_days = 1.0
    found: list[Note] = []
    if dated and len(days) > prices.MANY:
        dates = np.array(days, "datetime64[D]")
        row_days = max(np.median(np.busday_count(dates[:-1], dates[1:])), 1)
        # Holidays can close a market for over a week.
        found += prices.calendar(dates, max(3 * row_days, 8))
    if len(days) >= _MANY and _is_a_record(rows):
        found += _overlap(as_matrix(rows.table.select(names[:200]), 0), row_days, move_days, dated)
    return placed_all(rows.origin, found)


def _overlap(moves: Floats, row_days: float, move_days: float, dated: bool) -> Iterator[Note]:
    """Neighbours among moves that span n rows have a correlation of about 1 - 1 / n."""
    moves = moves[:, np.ptp(moves, axis=0) > 0]
    if not moves.size or prices.is_a_pattern(moves[:, 0]):
        return
    seen = np.median(np.square(np.diff(moves, axis=0)).mean(axis=0) / moves.var(axis=0)) / 2
    # The allowance is for months, which differ in length.
    said = max(ceil(move_days / row_days - 0.1), 1)
    found = max(1 / seen, 1)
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


def _thin_tails(scenario: Parts, moves: Moves) -> Iterator[Doubt]:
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
