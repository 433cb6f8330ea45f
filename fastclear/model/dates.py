"""The dates of a scenario's books, and the scenario as it stood on one of them."""

from typing import TypeVar

import numpy as np
import pyarrow.compute as pc

from fastclear.errors import listing
from fastclear.model.history import History, Parts, ccps_of, keyed_ccps
from fastclear.model.problems import Problems
from fastclear.tables.dated import Dated, on
from fastclear.tables.names import name_key

Scenario = TypeVar("Scenario", bound=Parts)
EARLIER_DAYS = "Give earlier days, or leave out the early books with where = { as_of = [DATES] }."


def dated_tables(scenario: Parts) -> dict[str, Dated]:
    """Each table that has dates, under its key."""
    tables = {f"market.{name}": rows for name, rows in scenario.market._rows.items()}
    for key, ccp in keyed_ccps(scenario):
        tables |= {f"{key}.{name}": rows for name, rows in ccp._tables.items()}
    return {key: rows for key, rows in tables.items() if isinstance(rows, Dated)}


def all_dates(scenario: Parts) -> list[str]:
    """Every date that its tables have, oldest first."""
    return sorted({date for rows in dated_tables(scenario).values() for date in rows.by_date})


def book_dates(scenario: Parts) -> list[str]:
    """Those up to `market.as_of`. Every question takes the last. Empty if no table has dates."""
    last = scenario.market.as_of
    return [date for date in all_dates(scenario) if last is None or date <= last]


def on_date(scenario: Scenario, date: str) -> Scenario:
    """The scenario as of one of its `book_dates`. Nothing is read or checked again."""
    market = scenario.market._with(as_of=date, _date=date)
    return scenario._with(market=market)  # type: ignore[attr-defined]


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


def date_problems(scenario: Parts) -> Problems:
    """An `as_of` that is no book's date, and the dates that only some tables have."""
    dates = all_dates(scenario)
    as_of = scenario.market.as_of
    if dates and as_of and as_of not in dates:
        before = [date for date in dates if date < as_of]
        nearest = " or ".join([*before[-1:], *dates[len(before) :][:1]])
        text = f"there is no book of {as_of}. They run from {dates[0]} to {dates[-1]}"
        yield "market.as_of", f"{text}: choose one, such as {nearest}."
        return
    tables = dated_tables(scenario)
    wanted = book_dates(scenario)
    history = scenario.history
    start = history._first_date if history and not history._problems else None
    if (first := next(iter(wanted), as_of)) and start and first < start:
        yield "history", f"starts on {start}, after the book of {first}. {EARLIER_DAYS}"
    for key, rows in tables.items():
        if missing := [date for date in wanted if date not in rows.by_date]:
            other = next(each for each in tables.values() if missing[0] in each.by_date)
            text = (
                f"{rows.origin} has no rows for {listing(missing, 3)}, though "
                f"{other.by_date[missing[0]].origin} has. Add them, or choose the same dates in "
                "both with where = { as_of = [DATES] }. With where = { as_of = DATE }, one date's "
                "rows hold on every date."
            )
            yield key, text
