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
from fastclear.show.assumptions import period, sector_words, t_copula
from fastclear.wording import counted, days, joined, level, quoted

_LOW_COVERAGE = 0.9


def summary(plan: Plan) -> list[str]:
    """The scenario in a few sentences."""
    scenario, market = plan.scenario, plan.scenario.market
    dof = scenario.dependence.dof
    copula = "Gaussian copula" if dof is None else t_copula(dof)
    lines = [f"The scenario can be run: it has {joined(list(_counts(plan)))}."]
    if blank := market.members["pd"].null_count:
        lines.append(
            f"There is no pd for {counted(blank, 'member')}: adequacy, stress, backtest, cost and "
            "sizing from a look-back need none, and questions about chances will ask."
        )
    else:
        lines.append(f"Defaults span {period(scenario)}, under a {copula}.")
        lines += sector_words(scenario)
    if dates := all_dates(scenario):
        span = f"from {dates[0]} to {dates[-1]}" if len(dates) > 1 else dates[0]
        lines.append(
            f"It has the books of {counted(len(dates), 'date')}, {span}, and uses that of "
            f"{book_dates(scenario)[-1]}."
        )
    if len(past := plan.values.days):
        tie = "a path's day says nothing about its defaults"
        if scenario.history is not None and scenario.history.market:
            tie = f"days on which {quoted(scenario.history.market)} is low go with defaults"
        lines.append(
            f"Values change as in a history of {counted(len(past), 'row')}, from {past[0]} to "
            f"{past[-1]}, each a move over {days(market.move_days)}; {tie}."
        )
    elif market.move_days != market.horizon_days:
        lines.append(f"Volatilities span {days(market.move_days)}.")
    if len(plan.arrangements) > 1:
        lines.append(f"The baseline is {quoted(plan.arrangements[0].name)}.")
    return lines


def _counts(plan: Plan) -> Iterator[str]:
    market = plan.scenario.market
    members = counted(len(market.members), "member")
    yield f"{members} in {counted(len(plan.group_names), 'group')}" if market.group_by else members
    books = ([ccp for ccp in each.ccps if ccp.has_book] for each in plan.arrangements)
    if accounts := max(sum(int(ccp.accounts.listed.sum()) for ccp in ccps) for ccps in books):
        yield counted(accounts, "account")
    if classes := len(market.classes):
        yield "1 asset class" if classes == 1 else f"{classes:,} asset classes"
    if pairs := len(market.book.notional):
        noun = "position" if market.network is None else "generated position"
        yield f"{counted(pairs, noun)} between pairs"


def market_notes(plan: Plan) -> Iterator[str]:
    """About the tables of members and classes."""
    market = plan.scenario.market
    pairs = plan.risk.positions
    for name, unused in dict(_unused_columns(plan.scenario)).items():
        text = f"Columns of {name} that are not used: {listing(unused, len(unused))}."
        yield Note(f"unused-columns:{name}", text)
    members, classes = np.zeros(len(market.members), bool), np.zeros(len(market.classes), bool)
    members[pairs.first] = members[pairs.second] = classes[pairs.asset_class] = True
    for ccp in plan.ccps:
        members[ccp.accounts.member[_holds_something(ccp)]] = True
        classes[ccp.sets.notional.indices] = True
    for what, names, held in (
        ("Members", market.member_names, members),
        ("Asset classes", market.class_names, classes),
    ):
        if idle := [names[n] for n in np.flatnonzero(~held)]:
            yield Note(f"idle:{what.lower()}", f"{what} with no positions: {listing(idle)}.")
    pd = market.members["pd"].to_numpy()
    if len(raised := np.flatnonzero(pd[plan.leader] > pd)):
        yield Note(
            "group-pd",
            "A group defaults as one, with the highest pd of its members. That raises the pd of "
            f"{listing([plan.members[i] for i in raised])}.",
        )


def _unused_columns(scenario: Scenario) -> Iterator[tuple[str, tuple[str, ...]]]:
    market = scenario.market
    wholes = (market, market.network, scenario.history, scenario.dependence)
    parts: list[tuple[str, Spec | None]] = [("", part) for part in wholes]
    parts += [(f" at {ccp.name}", part) for ccp in scenario._ccps for part in (ccp, ccp.waterfall)]
    for place, part in parts:
        tables = part._rows if part else {}
        yield from ((name + place, rows.unused) for name, rows in tables.items() if rows.unused)


def _holds_something(ccp: CCPPlan) -> np.ndarray:
    """For each account."""
    sets = ccp.sets
    holds = (np.diff(sets.notional.indptr) > 0) | (np.diff(sets.start) > 0)
    return holds if sets.pnl is None else holds | sets.pnl.any(axis=1)


def rule_notes(plan: Plan) -> Iterator[str]:
    """About margins and funds."""
    for arrangement in plan.arrangements:
        where = f"In {arrangement.name!r}"
        if len(arrangement.first) and arrangement.spec.margin.confidence is None:
            yield Note("no-margin", f"{where}, bilateral trades have no margin.")
        for ccp in arrangement.ccps:
            yield from (Note(code, f"{where}, {text}") for code, text in _ccp_notes(plan, ccp))


def _ccp_notes(plan: Plan, ccp: CCPPlan) -> Iterator[tuple[str, str]]:
    name = repr(ccp.spec.name)
    rules = ccp.spec.waterfall
    if not _holds_something(ccp).any():
        keys = "positions and pnl" if ccp.has_book else "members and classes"
        yield "idle-ccp", f"{name} clears nothing. Check its {keys}."
    elif ccp.spec.margin.confidence is None and not ccp.sets.margin.any():
        yield "no-margin", f"{name} takes no margin."
    elif rules and rules.cover and not ccp.fund:
        cases = plan.values.stress_cases
        yield "no-fund", f"the fund of {name} is zero, since margin already covers {cases}."
    if ccp.fund and not any(layer.fund_multiple for layer in ccp.layers):
        yield "idle-fund", f"no layer of {name} has a fund_multiple, so the fund is never used."


def account_notes(columns: dict[str, Any]) -> Iterator[str]:
    """About the margins in one CCP's rows of `accounts`."""
    where = f"In {columns['arrangement']!r}, at {columns['ccp']!r},"
    names = columns["account"]
    risky = columns["deviation"] > 0
    given = np.isin(columns["margin_from"], ["given", "both"])
    if (thin := risky & given & (columns["coverage"] < _LOW_COVERAGE)).any():
        yield Note(
            "low-coverage",
            f"{where} the margin given for {listing(names[thin])} covers the loss less than "
            f"{level(_LOW_COVERAGE)} of the time.",
        )
