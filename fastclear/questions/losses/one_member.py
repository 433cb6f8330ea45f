"""One member's loss and capital, and how far they rest on the scenario's assumptions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fastclear.estimate import Estimate, cells
from fastclear.model.members import TRADING_DAYS
from fastclear.model.ordering import in_name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.questions.cost.components import components
from fastclear.questions.evaluate import at_point
from fastclear.questions.losses.answer import Answer, Block, Request
from fastclear.questions.losses.assumptions import Case, cases, together
from fastclear.questions.losses.means import find_answer
from fastclear.sampling.workers import Workers

# The assumptions move a figure severalfold, so an error of a twentieth hides nothing.
_LOOSE = 0.05


class OneMember:
    """`jobs` answer the cases. They do not need the answer as given, and so can run beside it."""

    def __init__(self, scenario: Scenario, plan: Plan, request: Request, member: str) -> None:
        self.scenario = scenario
        self.member = member
        self.rough = request._replace(precision=max(request.precision, _LOOSE), causes=False)
        self.like = Plan(plan.scenario, like=plan, facing=plan.members.index(member))
        self.cases = cases(scenario, member) if scenario.contagion is None else []
        self.jobs = [partial(self._under, case) for case in self.cases]

    def _under(self, case: Case, workers: Workers) -> tuple[list[Block], int]:
        """The member's rows, and the paths that they took."""
        scenario = in_name_order(case.edit(self.scenario))
        with at_point(case.point):
            plan = Plan(scenario, like=self.like, facing=self.like.facing)
            answer = find_answer(plan, self.rough, workers)
        labels = {"assumption": case.assumption, "setting": case.setting}
        return [row | labels for row in _rows(answer, self.member)], answer.paths

    def tables(
        self, answer: Answer, found: list[list[Block]], workers: Workers
    ) -> dict[str, list[Block]]:
        """From the answer as given, and the rows that the jobs `found`."""
        summary = list(_rows(answer, self.member))
        if self.scenario.contagion is not None:
            return {"member_summary": summary, "sensitivity": []}
        worse = {}
        for rows, case in sorted(zip(found, self.cases, strict=True), key=lambda x: _loss(x[0])):
            if _loss(rows) > _loss(summary):
                worse[case.assumption] = case
        given = [row | {"assumption": "as given", "setting": ""} for row in summary]
        worst, _ = self._under(together(list(worse.values())), workers)
        by_arrangement = zip(given, *found, worst, strict=True)
        return {"member_summary": summary, "sensitivity": [x for xs in by_arrangement for x in xs]}


def _loss(rows: list[Block]) -> float:
    return float(sum(row["expected_loss"] for row in rows))


def _rows(answer: Answer, member: str) -> Iterator[Block]:
    """The member's row in each arrangement."""
    plan = answer.plan
    market = plan.scenario.market
    rates = plan.scenario.cost
    is_spanned = "horizon_days" in market.model_fields_set
    periods = TRADING_DAYS / market.horizon_days if is_spanned else np.nan
    for arrangement, block in zip(plan.arrangements, answer.blocks()["members"], strict=True):
        row = _row_of(components(plan, arrangement, rates).members | block, member)
        own = [x for x in answer.chances if x["arrangement"] == arrangement.name]
        own = [x for x in own if member in x["member"]]
        if len(own) == 1:
            # Losses at several CCPs overlap, so their chances do not add up.
            row |= _row_of(own[0], member)
        yearly = Estimate(row["expected_loss"], row["expected_loss_se"]) * periods
        added = Estimate(0) * periods
        if row["basis"] == "change_if_shared" and row["change_if_shared"] > row["change"]:
            rise = row["change_if_shared"] - row["change"]
            added = Estimate(rise, row["change_if_shared_se"]) * periods
        funding = rates.cost_of_collateral * (row["initial_margin"] + row["default_fund"])
        capital = rates.cost_of_capital * row["capital"]
        # The error of the shared change includes that of the loss here.
        total = Estimate(funding + capital + yearly.value + added.value, max(yearly.se, added.se))
        row |= {"funding_cost": funding, "capital_cost": capital}
        yield row | cells(
            yearly_loss=yearly,
            contribution_bp=yearly * (1e4 / (row["default_fund"] or np.nan)),
            margin_bp=yearly * (1e4 / (row["initial_margin"] or np.nan)),
            added_uncovered=added,
            total_cost=total,
        )


def _row_of(block: Block, member: str) -> Block:
    at = block["member"].index(member)
    return {key: x if isinstance(x, str) else x[at] for key, x in block.items()}
