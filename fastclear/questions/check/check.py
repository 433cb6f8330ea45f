"""What a scenario was understood to say, before anything is simulated."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.market import Market
from fastclear.model.members import TRADING_DAYS
from fastclear.model.routing import route
from fastclear.model.sectors import labels_of
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, sum_by
from fastclear.quadrature.exposure import link_rows, posted_columns
from fastclear.questions.check.accounts import account_blocks, book_positions
from fastclear.questions.check.notes import account_notes, market_notes, rule_notes, summary
from fastclear.questions.check.result import CheckResult
from fastclear.tables.header import matches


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
    declared = CheckResult.declared()
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in declared}
    size = np.abs(market.book.notional)
    between_pairs = sum_by(market.book.asset_class, len(market.classes), size)
    for arrangement in plan.arrangements:
        name = {"arrangement": arrangement.name}
        posted = posted_columns(plan, arrangement)
        amounts = {key: posted[key] for key in ("initial_margin", "default_fund")}
        cleared = _cleared(arrangement, market, size)
        total = _share(cleared.sum(keepdims=True), size.sum(keepdims=True))
        sums = {key: float(values.sum()) for key, values in amounts.items()}
        rows["arrangements"].append(name | {"share_cleared": total} | sums)
        rows["margins"].append(posted)
        rows["ccps"] += _ccps(plan, arrangement)
        rows["layers"] += _layers(arrangement)
        rows["accounts"] += account_blocks(plan, arrangement)
        if market.group_by is not None:
            rows["groups"].append(name | _groups(plan, amounts))
        if arrangement.ccps and len(size):
            shares = _share(cleared, between_pairs)
            rows["clearing"].append(
                name | {"asset_class": market.class_names, "share_cleared": shares}
            )
    by_member, by_class = _positions(plan)
    rows["members"].append(_members(plan) | by_member)
    if len(market.classes):
        rows["classes"].append(plan.values.class_figures(plan.scenario.market) | by_class)
    tables = {name: table.build(rows[name]) for name, table in declared.items()}
    tables["positions"] = _between_pairs(market)
    for column in scenario.dependence.default_factors:
        if not matches(column, tables["members"].column_names):
            labels = pa.array(labels_of(market.members, column), pa.string())
            tables["members"] = tables["members"].append_column(column, labels)
    notes = (
        *market_notes(plan),
        *rule_notes(plan),
        *(note for columns in rows["accounts"] for note in account_notes(columns)),
        *plan.notes,
    )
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


def _groups(plan: Plan, amounts: dict[str, Floats]) -> dict[str, Any]:
    leader = plan.leader[np.unique(plan.group, return_index=True)[1]]
    # A group's pd is its members' highest, which a blank among them leaves unknown.
    pd = np.zeros(len(leader))
    with np.errstate(invalid="ignore"):
        np.maximum.at(pd, plan.group, plan.scenario.market.members["pd"].to_numpy())
    return {
        "group": plan.group_names,
        "members": np.bincount(plan.group),
        "pd": pd,
        "pd_from": [None if np.isnan(pd[g]) else plan.members[m] for g, m in enumerate(leader)],
        **{key: sum_by(plan.group, len(leader), values) for key, values in amounts.items()},
    }


def _positions(plan: Plan) -> tuple[dict[str, Any], dict[str, Any]]:
    """By member and by class: those between pairs, and those of `book_positions`."""
    pairs = plan.risk.positions
    holder, asset_class, notional = book_positions(plan)
    holders = np.concatenate([pairs.first, pairs.second, holder])
    sizes = np.abs(np.concatenate([pairs.notional, pairs.notional, notional]))
    classes = np.concatenate([pairs.asset_class, asset_class])
    return (
        _held(holders, sizes, len(plan.members)),
        _held(classes, sizes[len(pairs.notional) :], len(plan.risk.volatility)),
    )


def _held(owner: np.ndarray, size: Floats, count: int) -> dict[str, Any]:
    return {
        "positions": np.bincount(owner, minlength=count),
        "notional": np.bincount(owner, size, count).astype(np.float64),
    }


def _cleared(arrangement: ArrangementPlan, market: Market, size: Floats) -> Floats:
    """The notional that is cleared in each class."""
    bilateral = route(arrangement.spec, market).bilateral
    share = np.ones(len(size))
    share[bilateral.position] -= bilateral.share
    return sum_by(market.book.asset_class, len(market.classes), share * size)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, np.full(len(whole), np.nan), where=whole > 0).round(12)


def _ccps(plan: Plan, arrangement: ArrangementPlan) -> Iterator[dict[str, Any]]:
    ends = link_rows(plan, arrangement)
    for ccp in arrangement.ccps:
        over_links = sum(end["initial_margin"] for end in ends if end["partner"] == ccp.spec.name)
        multiples = [layer.fund_multiple for layer in ccp.layers if layer.fund_multiple < math.inf]
        yield {
            "arrangement": arrangement.name,
            "ccp": ccp.spec.name,
            "members": int(ccp.is_member.sum()),
            "initial_margin": ccp.sets.margin.sum() + over_links,
            "skin_in_the_game": sum(layer.ccp_capital for layer in ccp.layers),
            "default_fund": ccp.fund,
            "assessments": max(math.fsum([*multiples, -1]), 0) * ccp.fund,
        }


def _layers(arrangement: ArrangementPlan) -> Iterator[dict[str, Any]]:
    for ccp in arrangement.ccps:
        for layer in ccp.layers if ccp.spec.waterfall else ():
            row = {"arrangement": arrangement.name, "ccp": ccp.spec.name, **layer._asdict()}
            row["layer"] = row.pop("name")
            yield row | {"size": layer.size(ccp.fund)}
