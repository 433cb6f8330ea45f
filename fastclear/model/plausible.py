"""Doubts that only a whole scenario can raise: its parts are each sound, but odd together."""

from collections.abc import Iterable, Iterator
from math import ceil, sqrt

import numpy as np

from fastclear.errors import listing
from fastclear.model.accounts import Book, book_of, contributions_of
from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.dates import book_dates, on_date
from fastclear.model.history import Moves, Parts, moves_of
from fastclear.model.history_doubts import thin_tails
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.positions import Floats
from fastclear.model.routing import route
from fastclear.notes import Doubt, Note
from fastclear.wording import days, number

# In `accept`, marks a copy whose figures were scaled on purpose, as in a sweep.
SCALED = "scaled"
# A horizon of more days than this is a span of defaults, and no time to close a position out.
_LONG_HORIZON = 60
_WILDEST_YEAR = 4.0  # A volatility of 400% a year is beyond any cleared product's.
# Totals in standard deviations of their accounts. Beyond these, a factor of 1,000 is likelier.
_MARGINS, _FUNDS = (0.02, 200.0), (0.001, 200.0)
_FEW_ACCOUNTS = 5  # A book of no more is made by hand, and its amounts may have any size.
_SAMPLED_DAYS = 256
_FAR = 10  # A total that changes by this factor between dates may have changed its unit.


def scenario_doubts(scenario: Parts, notices: Iterable[str]) -> Iterator[Doubt]:
    """`notices` are those about its tables."""
    moves = moves_of(scenario)
    market = scenario.market
    yield from _mixed_units(notices)
    if moves is not None:
        yield from thin_tails(scenario, moves)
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
            f"{days(market.move_days)}. If the column is in per cent, set scale = "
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
                f"{where}: {column} adds up to {number(total / deviation, 2)} times the standard "
                "deviations of the accounts, so it may not be in the unit of their positions. If "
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
