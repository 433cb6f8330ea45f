"""One member's loss and capital, and how far they rest on the scenario's assumptions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from fastclear.engine.engine import Engine
from fastclear.errors import InputError
from fastclear.model.members import TRADING_DAYS
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster
from fastclear.model.scenario import Scenario
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.questions.cost.components import components
from fastclear.questions.cost.notes import capital_notes
from fastclear.questions.losses.answer import TAIL_COLUMNS, Answer, Request
from fastclear.questions.losses.assumptions import Case, cases, together
from fastclear.questions.losses.columns import MEMBER_SUMMARY, SENSITIVITY
from fastclear.questions.losses.expected import Expected
from fastclear.questions.losses.means import answer_of
from fastclear.questions.losses.result import CompareResult
from fastclear.questions.losses.tables import loss_columns
from fastclear.questions.losses.tails import with_tails
from fastclear.sampling.workers import Workers

# The assumptions move a figure severalfold, so an error of a twentieth hides nothing.
_LOOSE = 0.05
_CHANCES = ("any_contribution", "whole_contribution", "assessment")
_POSTED = ("initial_margin", "default_fund")
_HELD = (*_POSTED, "fund_capital", "capital")
Row = dict[str, Any]


def check_member(scenario: Scenario, name: str) -> str:
    """The member's name as the scenario spells it."""
    members = Roster("member", scenario.market.member_names)
    if name not in members:
        raise InputError(members.unknown(name))
    return members.spelling(str(name))


def with_member(
    result: CompareResult, answer: Answer, request: Request, workers: Workers
) -> CompareResult:
    """The result of `compare`, with the tables `member_summary` and `sensitivity`."""
    scenario = result.scenario
    member = request.member
    assert scenario is not None and member is not None
    summary = list(_figures(answer, member))
    varied = []
    notes = list(capital_notes(answer.plan))
    if scenario.contagion is None:
        varied = list(_varied(scenario, answer.plan, summary, request, workers))
    else:
        slow = "Under contagion each run is slow, so no assumption is varied."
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
    scenario: Scenario, whole: Plan, given: list[Row], request: Request, workers: Workers
) -> Iterator[Row]:
    """The rows as given, under each case, and under the costlier case of every assumption."""
    member = given[0]["member"]
    facing = whole.members.index(member)
    first = Plan(whole.scenario, like=whole, facing=facing)
    precision = max(request.precision, _LOOSE)
    tails = not np.isnan(given[0]["loss_es"])
    rough = request._replace(precision=precision, tails=tails, causes=False)

    def under(case: Case, workers: Workers) -> tuple[list[Row], int]:
        plan = Plan(in_name_order(case.edit(scenario)), like=first, facing=facing)
        answer = _alone(plan, rough, workers)
        labels = {"assumption": case.assumption, "setting": case.setting}
        return [row | labels for row in _figures(answer, member)], answer.paths

    def loss(rows: list[Row]) -> float:
        return float(sum(row["expected_loss"] for row in rows))

    yield from (row | {"assumption": "as given", "setting": ""} for row in given)
    worse = dict[str, Case]()
    highest = dict[str, float]()
    tried = cases(scenario, member)
    with workers.aside(under, tried, len(whole.risk.size)) as answers:
        for number, (case, (rows, paths)) in enumerate(zip(tried, answers, strict=True)):
            workers.count(paths, len(tried) - number)
            yield from rows
            if loss(rows) > highest.get(case.assumption, loss(given)):
                worse[case.assumption] = case
                highest[case.assumption] = loss(rows)
    yield from under(together(list(worse.values())), workers)[0]


def _alone(plan: Plan, request: Request, workers: Workers) -> Answer:
    """The answer for the member that the plan faces."""
    expected = Expected(plan, request)
    answer = answer_of(expected, expected.sample(workers), request)
    if not request.tails:
        return answer
    # An executor's workers would plan the whole market, which takes longer than these few paths.
    here = workers if workers.executor is None else Workers(workers.threads)
    engine = Engine(plan.scenario, request.settings, here.engine_threads, plan=plan)
    return with_tails(answer, engine, request, here)


def _figures(answer: Answer, member: str) -> Iterator[Row]:
    """The member's row in each arrangement."""
    plan = answer.plan
    market = plan.scenario.market
    rates = plan.scenario.cost
    at = plan.members.index(member)
    spanned = "horizon_days" in market.model_fields_set
    chances = answer.chances.filter(pc.equal(answer.chances["member"], member)).to_pylist()
    for figures, arrangement in zip(answer.figures, plan.arrangements, strict=True):
        held = components(plan, arrangement, rates).members
        columns = loss_columns(figures) | figures.tails | {key: held[key] for key in _HELD}
        row: Row = {"arrangement": arrangement.name, "member": member}
        row |= dict.fromkeys(TAIL_COLUMNS, np.nan) | {k: float(x[at]) for k, x in columns.items()}
        row["funding_cost"] = rates.cost_of_collateral * sum(row[key] for key in _POSTED)
        row["capital_cost"] = rates.cost_of_capital * row["capital"]
        here = [each for each in chances if each["arrangement"] == row["arrangement"]]
        for end in ("", "_se"):
            yearly = row[f"expected_loss{end}"] * TRADING_DAYS / market.horizon_days
            row[f"yearly_loss{end}"] = yearly if spanned else None
            for key, base in (("contribution_bp", "default_fund"), ("margin_bp", "initial_margin")):
                row[key + end] = 1e4 * yearly / row[base] if spanned and row[base] else None
            # Losses at several CCPs overlap, so their chances do not add up.
            row |= {key + end: here[0][key + end] if len(here) == 1 else None for key in _CHANCES}
        paid = row["funding_cost"] + row["capital_cost"]
        row["total_cost"] = paid + row["yearly_loss"] if spanned else None
        row["total_cost_se"] = row["yearly_loss_se"]
        yield row
