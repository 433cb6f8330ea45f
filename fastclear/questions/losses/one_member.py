"""One member's loss and capital, and how far they rest on the scenario's assumptions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from fastclear.errors import InputError
from fastclear.model.members import TRADING_DAYS
from fastclear.model.roster import Roster
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.questions.cost.components import components
from fastclear.questions.cost.notes import capital_notes
from fastclear.questions.losses.assumptions import Case, cases, together
from fastclear.questions.losses.columns import MEMBER_SUMMARY, SENSITIVITY
from fastclear.questions.losses.result import CompareResult
from fastclear.show.result import Result

# The assumptions move a figure severalfold, so an error of a twentieth hides nothing.
_LOOSE = 0.05
_CHANCES = ("any_contribution", "whole_contribution", "assessment")
Row = dict[str, Any]
# `compare` for the same member and seed, given a scenario, a precision and whether to find tails.
Again = Callable[[Scenario, float, bool], Result]


def check_member(scenario: Scenario, name: str) -> str:
    """The member's name as the scenario spells it."""
    members = Roster("member", scenario.market.member_names)
    if name not in members:
        raise InputError(members.unknown(name))
    return members.spelling(str(name))


def with_member(result: CompareResult, member: str, again: Again) -> CompareResult:
    """The result of `compare`, with the tables `member_summary` and `sensitivity`."""
    scenario = result.scenario
    assert scenario is not None
    plan = Plan(scenario)
    summary = list(_figures(result, plan, member))
    varied = []
    notes = list(capital_notes(plan))
    if scenario.contagion is None:
        varied = list(_varied(result, plan, member, summary, again))
    else:
        slow = "Under contagion each run is slow, so no assumption is varied. Use sweep."
        notes.append(Note("not-varied", slow))
    order = list(scenario.arrangements)
    varied.sort(key=lambda row: order.index(row["arrangement"]))
    tables = {
        table.name: table.build({key: row[key] for key in table.schema.names} for row in rows)
        for table, rows in ((MEMBER_SUMMARY, summary), (SENSITIVITY, varied))
    }
    return replace(
        result,
        tables=result.tables | tables,
        notes=tuple(dict.fromkeys([*result.notes, *notes])),
        details=result.details | {"member": member},
    )


def _varied(
    result: Result, plan: Plan, member: str, given: list[Row], again: Again
) -> Iterator[Row]:
    """The rows as given, under each case, and under the costlier case of every assumption."""
    scenario = plan.scenario
    precision = max(result.precision, _LOOSE)
    tails = given[0]["loss_es"] is not None

    def under(case: Case) -> list[Row]:
        moved = case.edit(scenario)
        rows = _figures(again(moved, precision, tails), Plan(moved, like=plan), member)
        return [row | {"assumption": case.assumption, "setting": case.setting} for row in rows]

    def loss(rows: list[Row]) -> float:
        return float(sum(row["expected_loss"] for row in rows))

    yield from (row | {"assumption": "as given", "setting": ""} for row in given)
    worse = dict[str, Case]()
    highest = dict[str, float]()
    for case in cases(scenario, member):
        yield from (rows := under(case))
        if loss(rows) > highest.get(case.assumption, loss(given)):
            worse[case.assumption] = case
            highest[case.assumption] = loss(rows)
    yield from under(together(list(worse.values())))


def _figures(result: Result, plan: Plan, member: str) -> Iterator[Row]:
    """The member's row in each arrangement."""
    market = plan.scenario.market
    at = plan.members.index(member)
    spanned = "horizon_days" in market.model_fields_set
    rows = [row for row in result.members.to_pylist() if row["member"] == member]
    chances = [row for row in result.chances.to_pylist() if row["member"] == member]
    for row, arrangement in zip(rows, plan.arrangements, strict=True):
        held = components(plan, arrangement, plan.scenario.cost).members
        row |= {key: float(held[key][at]) for key in ("fund_capital", "capital")}
        here = [each for each in chances if each["arrangement"] == row["arrangement"]]
        for end in ("", "_se"):
            yearly = row[f"expected_loss{end}"] * TRADING_DAYS / market.horizon_days
            row[f"yearly_loss{end}"] = yearly if spanned else None
            for key, base in (("contribution_bp", "default_fund"), ("margin_bp", "initial_margin")):
                row[key + end] = 1e4 * yearly / row[base] if spanned and row[base] else None
            # Losses at several CCPs overlap, so their chances do not add up.
            row |= {key + end: here[0][key + end] if len(here) == 1 else None for key in _CHANCES}
        yield row
