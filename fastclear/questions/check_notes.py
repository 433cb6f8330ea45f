"""The sentences of `check`: what it read, and what is legal but more often a mistake."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastclear.errors import listing
from fastclear.model.accounts import contributions_of
from fastclear.plan.notes import why_no_fund
from fastclear.plan.plan import CCPPlan, Plan
from fastclear.wording import counted, days, level, number

# A given margin that covers less than this chance, or more standard deviations, is doubted.
_LOW_COVERAGE, _MANY_DEVIATIONS = 0.9, 100


def summary(plan: Plan) -> list[str]:
    """The scenario in a few sentences."""
    market, dependence = plan.scenario.market, plan.scenario.dependence
    books = [[ccp for ccp in each.ccps if ccp.has_book] for each in plan.arrangements]
    accounts = max(sum(int(ccp.accounts.listed.sum()) for ccp in ccps) for ccps in books)
    pairs, origin = len(market.book.notional), "given" if market.network is None else "generated"
    facts = {
        "Members": f"{len(market.members):,}",
        "Groups": market.group_by and f"{len(plan.group_names):,}",
        "Accounts": accounts and f"{accounts:,}",
        "Asset classes": len(market.classes) and f"{len(market.classes):,}",
        f"Positions{' between pairs' * bool(accounts)}, {origin}": pairs and f"{pairs:,}",
        "Horizon in days": f"{market.horizon_days:g}",
        "Copula": "Gaussian" if dependence.dof is None else f"t with dof = {dependence.dof:g}",
        "Baseline": len(plan.arrangements) > 1 and plan.arrangements[0].name,
    }
    lines = ["The scenario can be run.", " ".join(f"{k}: {v}." for k, v in facts.items() if v)]
    if (history := plan.history) is not None:
        tie = "A path's day says nothing about its defaults"
        if history.follows_market:
            assert plan.scenario.history is not None
            tie = f"Days on which {plan.scenario.history.market!r} is low go with defaults"
        lines.append(
            f"Values change as in a history of {counted(len(history.days), 'row')}, from "
            f"{history.days[0]} to {history.days[-1]}, each a move over "
            f"{days(market.move_days)}. {tie}."
        )
    elif market.move_days != market.horizon_days:
        lines.append(f"Volatilities span {days(market.move_days)}.")
    return lines


def market_notes(plan: Plan) -> Iterator[str]:
    """About the tables of members and classes."""
    market, pairs = plan.scenario.market, plan.risk.positions
    for name, unused in market.unused_columns.items():
        yield f"Columns of {name} that are not used: {listing(unused, 20)}."
    members, classes = np.zeros(len(market.members), bool), np.zeros(len(market.classes), bool)
    members[pairs.first] = members[pairs.second] = classes[pairs.asset_class] = True
    for ccp in (ccp for each in plan.arrangements for ccp in each.ccps):
        members[ccp.accounts.member[_holds_something(ccp)]] = True
        classes[ccp.sets.notional.indices] = True
    for what, names, held in (
        ("Members", market.member_names, members),
        ("Asset classes", market.class_names, classes),
    ):
        if idle := [names[n] for n in np.flatnonzero(~held)]:
            yield f"{what} with no positions: {listing(idle)}."
    wild = [
        market.class_names[k] for k in np.flatnonzero(market.classes["volatility"].to_numpy() > 1)
    ]
    if wild and plan.history is None:
        yield (
            f"The volatility of {listing(wild)} is more than the whole notional. If it is in "
            "percent or basis points, write it as 2% or 60bp."
        )
    if len(raised := np.flatnonzero(plan.pd > market.members["pd"].to_numpy())):
        yield (
            "A group defaults as one, with the highest pd of its members. That raises the pd of "
            f"{listing([plan.members[i] for i in raised])}."
        )


def _holds_something(ccp: CCPPlan) -> np.ndarray:
    """For each account."""
    sets = ccp.sets
    holds = (np.diff(sets.notional.indptr) > 0) | (np.diff(sets.start) > 0)
    return holds if sets.pnl is None else holds | sets.pnl.any(axis=1)


def rule_notes(plan: Plan) -> Iterator[str]:
    """About margins and funds."""
    for arrangement in plan.arrangements:
        where = f"In {arrangement.name!r},"
        if len(arrangement.first) and arrangement.spec.margin.confidence is None:
            yield f"{where} bilateral trades have no margin."
        for ccp in arrangement.ccps:
            yield from (f"{where} {text}" for text in _ccp_notes(plan, ccp))


def _ccp_notes(plan: Plan, ccp: CCPPlan) -> Iterator[str]:
    name, rules = repr(ccp.spec.name), ccp.spec.waterfall
    if not _holds_something(ccp).any():
        keys = "positions and pnl" if ccp.has_book else "members and classes"
        yield f"{name} clears nothing. Check its {keys}."
    elif ccp.spec.margin.confidence is None and not ccp.sets.margin.any():
        yield f"{name} takes no margin."
    elif rules and rules.cover and not ccp.fund:
        yield f"the fund of {name} is zero, since {why_no_fund(plan)}."
    if ccp.fund and not any(layer.fund_multiple for layer in ccp.layers):
        yield f"no layer of {name} has a fund_multiple, so survivors' contributions are never used."
    if (given := contributions_of(plan.scenario, ccp.spec)) is not None:
        missing = np.flatnonzero(np.isnan(given) & (ccp.contribution == 0) & (ccp.risk > 0))
        if len(missing):
            yield (
                f"{name} has no contribution from {listing([plan.members[i] for i in missing])}: "
                "none is given, and no rule calls for one."
            )


def account_notes(columns: dict[str, Any]) -> Iterator[str]:
    """About the margins in one CCP's rows of `accounts`."""
    where = f"In {columns['arrangement']!r}, at {columns['ccp']!r},"
    names, margin, deviation = (columns[k] for k in ("account", "initial_margin", "deviation"))
    risky, given = deviation > 0, np.isin(columns["margin_from"], ["given", "both"])
    if margin.any() and (bare := risky & (columns["margin_from"] == "none")).any():
        yield (
            f"{where} there is no margin on {listing(names[bare])}. Fill in initial_margin, or "
            "give the CCP a rule, such as margin = { confidence = 0.99 }."
        )
    cure = "Check that margins and positions are in one unit, and the days that moves span."
    if (thin := risky & given & (columns["coverage"] < _LOW_COVERAGE)).any():
        yield (
            f"{where} the margin given for {listing(names[thin])} covers the loss less than "
            f"{level(_LOW_COVERAGE)} of the time. {cure}"
        )
    # One flat account with a large margin is usual, so only the total is doubted.
    if (risk := deviation[given].sum()) and margin[given].sum() > _MANY_DEVIATIONS * risk:
        yield (
            f"{where} the margins given are {number(margin[given].sum() / risk, 3)} times the "
            f"standard deviations of their accounts, where 2 to 10 is usual. {cure}"
        )
