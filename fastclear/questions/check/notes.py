"""The sentences of `check`: what it read, and what is legal but more often a mistake."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastclear.errors import listing
from fastclear.model.dates import all_dates, book_dates
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Spec
from fastclear.notes import Note
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.show.assumptions import described
from fastclear.wording import counted, level, quoted

_LOW_COVERAGE = 0.9


def summary(plan: Plan) -> list[str]:
    """The scenario in a few sentences."""
    scenario = plan.scenario
    lines = ["The scenario can be run.", *described(scenario)]
    if blank := scenario.market.members["pd"].null_count:
        lines.append(
            f"There is no pd for {counted(blank, 'member')}: adequacy, stress, backtest, cost and "
            "sizing from a look-back need none, and questions about chances will ask."
        )
    books = ([ccp for ccp in each.ccps if ccp.has_book] for each in plan.arrangements)
    if accounts := max(sum(int(ccp.accounts.listed.sum()) for ccp in ccps) for ccps in books):
        lines.append(f"CCPs hold {counted(accounts, 'account')}.")
    if dates := all_dates(scenario):
        span = f"from {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
        lines.append(
            f"It has the books of {counted(len(dates), 'date')}, {span}, and uses that of "
            f"{book_dates(scenario)[-1]}."
        )
    if len(plan.arrangements) > 1:
        lines.append(f"The baseline is {quoted(plan.arrangements[0].name)}.")
    return lines


def likely_mistakes(plan: Plan, accounts: list[dict[str, Any]]) -> Iterator[Note]:
    """`accounts` has the columns of that table, for each CCP with a book."""
    for name, unused in dict(_unused_columns(plan.scenario)).items():
        text = f"Columns of {name} that are not used: {listing(unused, len(unused))}."
        yield Note(f"unused-columns:{name}", text)
    yield from _market_notes(plan)
    for each in plan.arrangements:
        if len(each.first) and each.spec.margin.confidence is None:
            yield Note("no-margin", f"In {each.name!r}, bilateral trades have no margin.")
        for ccp in each.ccps:
            for code, text in _ccp_notes(plan, ccp):
                yield Note(code, f"In {each.name!r}, {ccp.spec.name!r} {text}.")
    for book in accounts:
        given = np.isin(book["margin_from"], ["given", "both"]) & (book["deviation"] > 0)
        if len(thin := book["account"][given & (book["coverage"] < _LOW_COVERAGE)]):
            yield Note(
                "low-coverage",
                f"In {book['arrangement']!r}, at {book['ccp']!r}, the margin given for "
                f"{listing(thin)} covers the loss less than {level(_LOW_COVERAGE)} of the time.",
            )


def _unused_columns(scenario: Scenario) -> Iterator[tuple[str, tuple[str, ...]]]:
    market = scenario.market
    wholes = (market, market.network, scenario.history, scenario.dependence)
    parts: list[tuple[str, Spec | None]] = [("", part) for part in wholes]
    parts += [(f" at {ccp.name}", part) for ccp in scenario._ccps for part in (ccp, ccp.waterfall)]
    for place, part in parts:
        tables = part._rows if part else {}
        yield from ((name + place, rows.unused) for name, rows in tables.items() if rows.unused)


def _market_notes(plan: Plan) -> Iterator[Note]:
    pairs = plan.risk.positions
    members, classes = np.array(plan.members, object), np.array(plan.risk.classes, object)
    holders = [ccp.accounts.member[_holds_something(ccp)] for ccp in plan.ccps]
    if len(idle := np.delete(members, np.concatenate([pairs.first, pairs.second, *holders]))):
        yield Note("idle:members", f"Members with no positions: {listing(idle)}.")
    held = [ccp.sets.notional.indices for ccp in plan.ccps]
    if len(idle := np.delete(classes, np.concatenate([pairs.asset_class, *held]))):
        yield Note("idle:asset classes", f"Asset classes with no positions: {listing(idle)}.")
    pd = plan.scenario.market.members["pd"].to_numpy()
    if len(raised := members[pd[plan.leader] > pd]):
        text = "A group defaults as one, with the highest pd of its members. That raises the pd of"
        yield Note("group-pd", f"{text} {listing(raised)}.")


def _holds_something(ccp: CCPPlan) -> np.ndarray:
    """For each account."""
    sets = ccp.sets
    holds = (np.diff(sets.notional.indptr) > 0) | (np.diff(sets.start) > 0)
    return holds if sets.pnl is None else holds | sets.pnl.any(axis=1)


def _ccp_notes(plan: Plan, ccp: CCPPlan) -> Iterator[tuple[str, str]]:
    rules = ccp.spec.waterfall
    if not _holds_something(ccp).any():
        keys = "positions and pnl" if ccp.has_book else "members and classes"
        yield "idle-ccp", f"clears nothing. Check its {keys}"
    elif ccp.spec.margin.confidence is None and not ccp.sets.margin.any():
        yield "no-margin", "takes no margin"
    elif rules and rules.cover and not ccp.fund:
        yield "no-fund", f"has no fund, since margin already covers {plan.values.stress_cases}"
    if ccp.fund and not any(layer.fund_multiple for layer in ccp.layers):
        yield "idle-fund", "has no layer with a fund_multiple, so its fund is never used"
