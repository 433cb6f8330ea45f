"""Verdicts from the tables of a run or an exact answer, which do not say who would share a loss."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fastclear.estimate import Estimate
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Indices
from fastclear.questions.losses.verdicts import Standing, if_shared, verdict_columns
from fastclear.runs.notes import HANDFUL
from fastclear.show.declared import rows_with
from fastclear.show.result import Result

R = TypeVar("R", bound=Result)


def estimates(table: pa.Table, column: str) -> Estimate:
    """A column with its errors, if it has any. Null is NaN."""
    error = table[f"{column}_se"].to_numpy() if f"{column}_se" in table.column_names else 0.0
    return Estimate(table[column].to_numpy(), error)


def by_arrangement(table: pa.Table, column: str, count: int) -> list[Estimate]:
    """A column of a table that has the same rows for each of `count` arrangements."""
    whole = estimates(table, column)
    return [whole.at(rows) for rows in np.arange(len(table)).reshape(count, -1)]


def places(names: Sequence[Hashable], among: Sequence[Hashable]) -> Indices:
    """Where each name stands in another list: the plan has its own order of members."""
    place = {name: number for number, name in enumerate(among)}
    return np.array([place[name] for name in names], np.intp)


def in_plan_order(table: pa.Table, column: str, plan: Plan) -> list[Estimate]:
    """For each arrangement, a column of a table by member or by group."""
    is_grouped = "group" in table.column_names
    key, names = ("group", plan.group_names) if is_grouped else ("member", plan.members)
    order = places(names, table[key].to_pylist()[: len(names)])
    return [each.at(order) for each in by_arrangement(table, column, len(plan.arrangements))]


def total_of(table: pa.Table, column: str, arrangement: str) -> Estimate:
    """The sum over an arrangement's rows. An error that no path showed counts as 0."""
    value, error = estimates(rows_with(table, arrangement=arrangement), column)
    return Estimate(value, np.nan_to_num(error)).total()


def uncovered(result: Result, a: int, *, only_waterfalls: bool = False) -> Estimate:
    """What passes every layer at an arrangement's CCPs."""
    assert result.scenario is not None
    name, arrangement = list(result.scenario.arrangements.items())[a]
    ccps = {ccp.name for ccp in arrangement.ccps if ccp.waterfall or not only_waterfalls}
    ends = rows_with(result.layers, layer=UNCOVERED)
    chosen = pa.array([ccp in ccps for ccp in ends["ccp"].to_pylist()], pa.bool_())
    return total_of(ends.filter(chosen), "expected_use", name)


def with_verdicts(result: R) -> R:
    """The result with every verdict that holds however survivors share what is uncovered."""
    count = len(result.totals)
    members = result.members
    losses = by_arrangement(members, "expected_loss", count)
    changes = by_arrangement(result.comparison, "change", count)
    few = members["effective_paths"].to_numpy() < HANDFUL
    thin = (few & (members["expected_exposure"].to_numpy() > 0)).reshape(count, -1)
    # No change can dwarf a doubt of this size.
    doubts = np.where(thin, np.nansum(members["expected_loss"].to_numpy()) + 1, 0.0)
    first = Standing(losses[0], doubts[0], change=changes[0], change_if_shared=changes[0])
    blocks = [verdict_columns(first, first)]
    for a in range(1, count):
        unshared = _unshared(result, a) - _unshared(result, 0)
        shared = if_shared(changes[a], changes[a] * 0.0, unshared)
        this = Standing(losses[a], doubts[a], change=changes[a], change_if_shared=shared)
        blocks.append(_within_bounds(first, this, _at_stake(result, a)))
    assert result.scenario is not None
    keys = {"member": result.scenario.market.member_names}
    named = zip(result.scenario.arrangements, blocks, strict=True)
    table = result.declared()["comparison"].build({"arrangement": x} | keys | y for x, y in named)
    return replace(result, tables=result.tables | {"comparison": table})


def hangs_on_sharing(result: Result) -> bool:
    """Whether some verdict is open because of what is uncovered."""
    return "uncovered" in result.comparison["reason"].to_pylist()


def _unshared(result: Result, a: int) -> Estimate:
    """Without a waterfall, a loss is uncovered only if no member survives to share it."""
    whole = uncovered(result, a)
    shareable = uncovered(result, a, only_waterfalls=True)
    return Estimate(whole.value - shareable.value, whole.error - shareable.error)


def _at_stake(result: Result, a: int) -> Estimate:
    """The most that sharing could add to one member's change: it may be the last one left."""
    before, after = (uncovered(result, n, only_waterfalls=True) for n in (0, a))
    if np.isnan(after.value):
        unpaid, borne = (estimates(result.totals, x) for x in ("expected_unpaid", "expected_loss"))
        after = (unpaid - borne).at(np.array(a))
    return Estimate(0) if after.value == before.value else after


def _within_bounds(first: Standing, this: Standing, most: Estimate) -> dict[str, Any]:
    columns = verdict_columns(first, this)
    if most.value == 0:
        return columns
    worst = verdict_columns(first, this._replace(change_if_shared=this.change_if_shared + most))
    is_open = columns["verdict"] != worst["verdict"]
    return columns | {
        "change_if_shared": None,
        "change_if_shared_se": None,
        "verdict": np.where(is_open, "undecided", columns["verdict"]),
        "reason": np.where(is_open, "uncovered", columns["reason"]),
        "basis": np.where(np.isnan(this.change.value), np.array(None), "change"),
    }
