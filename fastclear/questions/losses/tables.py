"""An answer laid out as the tables of a result."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.estimate import Estimate, cells
from fastclear.model.scenario import Scenario
from fastclear.questions.cost.components import components
from fastclear.questions.losses.answer import Answer, Figures
from fastclear.questions.losses.columns import (
    CAUSES,
    COMPARED_MEMBERS,
    COMPARED_TOTALS,
    COMPARED_VERDICTS,
)
from fastclear.questions.losses.judged import places
from fastclear.questions.losses.verdicts import SURE, verdict_columns

Columns = dict[str, Any]
_POSTED = ("initial_margin", "default_fund", "cost")


def compare_tables(
    scenario: Scenario, answer: Answer, agreeing: list[Columns]
) -> dict[str, pa.Table]:
    """The plan has members in the order of their names, and the tables in the `scenario`'s."""
    plan = answer.plan
    names = scenario.market.member_names
    first = answer.figures[0]
    order = places(names, plan.members)

    def by_member(name: str, block: Columns) -> Columns:
        return {key: x[order] for key, x in block.items()} | {"arrangement": name, "member": names}

    totals = []
    members = []
    comparison = []
    for a, figures in enumerate(answer.figures):
        name = plan.arrangements[a].name
        tied_up = components(plan, plan.arrangements[a], plan.scenario.cost)
        block = {key: tied_up.members[key] for key in _POSTED}
        block |= loss_columns(figures) | figures.tails
        posted = {key: tied_up.totals[key] for key in _POSTED}
        totals.append({"arrangement": name} | posted | total_columns(first, figures))
        members.append(by_member(name, block))
        comparison.append(by_member(name, comparison_columns(first, figures) | agreeing[a]))
    return {
        "totals": COMPARED_TOTALS.build(totals),
        "members": COMPARED_MEMBERS.build(members),
        "comparison": COMPARED_VERDICTS.build(comparison),
        "layers": answer.layers,
        "chances": _in_order(answer.chances, names),
        "causes": _causes(scenario, answer),
    }


def _causes(scenario: Scenario, answer: Answer) -> pa.Table:
    groups = scenario.market.groups[0]
    order = places(groups, answer.plan.group_names)
    return CAUSES.build(
        {"arrangement": name, "group": groups}
        | cells(**{key: figure.at(order) for key, figure in figures.items()})
        for name, figures in zip(scenario.arrangements, answer.causes, strict=False)
    )


def unseen(figures: Figures) -> Estimate:
    """By member, the error of a loss that no path showed. It is not known to be zero."""
    error = np.where(figures.ccp_loss.value == 0, figures.doubt / SURE, 0)
    return Estimate(np.zeros(len(error)), error)


def _unseen_change(first: Figures, this: Figures) -> Estimate:
    return unseen(this) * 0.0 if this is first else unseen(this) - unseen(first)


def loss_columns(figures: Figures) -> Columns:
    missed = unseen(figures)
    return cells(
        expected_loss=figures.expected_loss + missed,
        bilateral_loss=figures.bilateral_loss,
        ccp_loss=figures.ccp_loss + missed,
        loss_if_survives=figures.loss_if_survives + missed,
    )


def total_columns(first: Figures, this: Figures) -> Columns:
    totals = dict(this.totals)
    for name in totals.keys() & {"expected_loss", "loss_if_survives"}:
        totals[name] += unseen(this).total()
    totals["change"] += _unseen_change(first, this).total()
    return cells(**totals)


def comparison_columns(first: Figures, this: Figures) -> Columns:
    before = first.standing
    missed = _unseen_change(first, this)
    columns = verdict_columns(before, before if this is first else this.standing)
    return columns | cells(
        change=this.change + missed, change_if_shared=this.change_if_shared + missed
    )


def _in_order(chances: pa.Table, names: list[str]) -> pa.Table:
    """Each CCP's rows, with its members in the order of `names`."""
    ccps = list(zip(chances["arrangement"].to_pylist(), chances["ccp"].to_pylist(), strict=True))
    if not ccps:
        return chances
    by_ccp = places(ccps, list(dict.fromkeys(ccps)))
    return chances.take(np.lexsort([places(chances["member"].to_pylist(), names), by_ccp]))
