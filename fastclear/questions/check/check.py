"""What a scenario was understood to say, before anything is simulated."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.accounts import book_of
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.routing import route
from fastclear.model.sectors import labels_of
from fastclear.plan.accounts import account_rows
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.quadrature.exposure import account_columns, link_rows, posted_columns
from fastclear.questions.check.notes import likely_mistakes, summary
from fastclear.questions.check.result import CheckResult
from fastclear.tables.header import matches

# The name of a table, and some of its rows as columns.
_Blocks = Iterator[tuple[str, dict[str, Any]]]
_POSTED = ("initial_margin", "default_fund")


def check(scenario: ScenarioLike) -> CheckResult:
    """Raise every problem of a scenario at once, or show how it was understood.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.

    Returns:
        The tables `members`, `classes`, `arrangements`, `clearing` (the share cleared by class),
        `ccps`, `layers` (of their waterfalls), `margins` (by member), `groups` and `accounts`.
        `positions` has those between members, as generated or netted, and can be a market's own.
        Its `notes` name what is legal but looks like a mistake. Nothing is sampled.

    Examples:
        >>> fc.check("clearing-house").accounts["account"].length()
        44
    """
    scenario = as_scenario(scenario)
    plan = Plan(scenario)
    market = scenario.market
    by_member, by_class = _positions(plan)
    rows = defaultdict(list, members=[_members(plan) | by_member])
    if len(market.classes):
        rows["classes"].append(plan.values.class_figures(market) | by_class)
    for each in plan.arrangements:
        for name, block in (*_whole_market(plan, each), *_ccps(plan, each)):
            rows[name].append({"arrangement": each.name} | block)
    tables = {name: table.build(rows[name]) for name, table in CheckResult.declared().items()}
    tables["positions"] = _between_pairs(market)
    for column in scenario.dependence.default_factors:
        if not matches(column, tables["members"].column_names):
            labels = pa.array(labels_of(market.members, column), pa.string())
            tables["members"] = tables["members"].append_column(column, labels)
    notes = (*likely_mistakes(plan, rows["accounts"]), *plan.notes)
    return CheckResult("check", tables, scenario, notes, {"summary": summary(plan)})


def _between_pairs(market: Market) -> pa.Table:
    """There can be millions, so the names are never Python's."""
    first, second, asset_class, notional = market.book
    members = market.members["member"]
    classes = market.classes["asset_class"].take(asset_class)
    columns = [members.take(first), members.take(second), classes, notional]
    return pa.table(columns, schema=CheckResult.positions.schema)


def _members(plan: Plan) -> dict[str, Any]:
    market = plan.scenario.market
    given = market.members.to_pydict()
    with np.errstate(divide="ignore"):
        hazard = np.log1p(-market.members["pd"].to_numpy()) * TRADING_DAYS / market.horizon_days
    columns = {"annual_pd": 0.0 - np.expm1(hazard)} | given
    columns["group"] = [plan.group_names[g] for g in plan.group] if market.group_by else None
    return {name: columns[name] for name in CheckResult.members.schema.names if name in columns}


def _positions(plan: Plan) -> list[dict[str, Any]]:
    """By member and by class. Arrangements may repeat a book, so only the first with any counts."""

    def held(owner: Indices, notional: Floats, count: int) -> Floats:
        return np.array([np.bincount(owner, None, count), sum_by(owner, count, abs(notional))])

    first, second, asset_class, notional = plan.risk.positions
    members, classes = len(plan.members), len(plan.risk.classes)
    by_member = held(first, notional, members) + held(second, notional, members)
    by_class = held(asset_class, notional, classes)
    for each in plan.arrangements:
        books = [(ccp, ccp.sets.net.tocoo()) for ccp in each.ccps if ccp.sets.net is not None]
        for ccp, net in books:
            by_member += held(ccp.accounts.member[net.row], net.data / ccp.sets.scale, members)
            by_class += held(net.col, net.data / ccp.sets.scale, classes)
        if any(net.nnz for _, net in books):
            break
    return [{"positions": n.astype(int), "notional": size} for n, size in (by_member, by_class)]


def _whole_market(plan: Plan, arrangement: ArrangementPlan) -> _Blocks:
    market = plan.scenario.market
    posted = posted_columns(plan, arrangement)
    yield "margins", posted
    if market.group_by is not None:
        sums = {key: sum_by(plan.group, len(plan.group_names), posted[key]) for key in _POSTED}
        yield "groups", _groups(plan) | sums

    size = np.abs(market.book.notional)
    bilateral = route(arrangement.spec, market).bilateral
    share = np.ones(len(size))
    share[bilateral.position] -= bilateral.share
    cleared = sum_by(market.book.asset_class, len(market.classes), share * size)
    whole = sum_by(market.book.asset_class, len(market.classes), size)
    totals = {key: posted[key].sum() for key in _POSTED}
    yield "arrangements", totals | _share_cleared(cleared.sum(), whole.sum())
    if arrangement.ccps and len(size):
        yield "clearing", {"asset_class": market.class_names} | _share_cleared(cleared, whole)


@np.errstate(invalid="ignore")
def _share_cleared(cleared: Any, whole: Any) -> dict[str, Any]:
    return {"share_cleared": np.round(cleared / whole, 12)}


@np.errstate(invalid="ignore")
def _groups(plan: Plan) -> dict[str, Any]:
    leader = plan.leader[np.unique(plan.group, return_index=True)[1]]
    # A group's pd is its members' highest, which a blank among them leaves unknown.
    pd = np.zeros(len(leader))
    np.maximum.at(pd, plan.group, plan.scenario.market.members["pd"].to_numpy())
    return {
        "group": plan.group_names,
        "members": np.bincount(plan.group),
        "pd": pd,
        "pd_from": [None if np.isnan(pd[g]) else plan.members[m] for g, m in enumerate(leader)],
    }


def _ccps(plan: Plan, arrangement: ArrangementPlan) -> _Blocks:
    ends = link_rows(plan, arrangement)
    for ccp in arrangement.ccps:
        name = ccp.spec.name
        over_links = sum(end["initial_margin"] for end in ends if end["partner"] == name)
        multiples = [layer.fund_multiple for layer in ccp.layers if layer.fund_multiple < math.inf]
        row = {
            "ccp": name,
            "members": int(ccp.is_member.sum()),
            "initial_margin": ccp.sets.margin.sum() + over_links,
            "skin_in_the_game": sum(layer.ccp_capital for layer in ccp.layers),
            "default_fund": ccp.fund,
            "assessments": max(math.fsum([*multiples, -1]), 0) * ccp.fund,
        }
        yield "ccps", row
        for layer in ccp.layers if ccp.spec.waterfall else ():
            row = {"ccp": name, "size": layer.size(ccp.fund), **layer._asdict()}
            row["layer"] = row.pop("name")
            yield "layers", row
        if ccp.has_book and ccp.accounts.listed.any():
            yield "accounts", account_columns(plan, arrangement, ccp, **_accounts(plan, ccp))


def _accounts(plan: Plan, ccp: CCPPlan) -> dict[str, Any]:
    book = book_of(plan.scenario, ccp.spec)
    assert book is not None
    row = account_rows(book, ccp.accounts.members)
    blank = np.isnan(book.initial_margin)
    given, left = (np.isin(np.arange(ccp.sets.count), row[x]) for x in (~blank, blank))
    by_rule = (left | ~given) & (ccp.spec.margin.confidence is not None)
    source = np.select([given & by_rule, given, by_rule], ["both", "given", "rule"], "none")
    sizes = abs(ccp.sets.by_class(plan.risk.positions.notional)) / ccp.sets.scale
    columns = {
        "positions": np.diff(sizes.indptr),
        "notional": sizes.sum(axis=1),
        "deviation": ccp.sets.deviation,
        "margin_from": source,
        "coverage": plan.values.coverage(ccp.sets),
    }
    if plan.scenario.market.group_by is not None:
        columns["group"] = np.array(plan.group_names, object)[plan.group[ccp.accounts.member]]
    return columns
