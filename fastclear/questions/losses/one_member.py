"""One member's loss and capital, and how far they rest on the scenario's assumptions."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate, cells
from fastclear.model.members import TRADING_DAYS
from fastclear.model.ordering import in_name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.margins import margin_multiple
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.cost.components import components
from fastclear.questions.evaluate import Point, at_point, edited_at
from fastclear.questions.losses.answer import Answer, Block, Request
from fastclear.questions.losses.means import find_answer
from fastclear.sampling.workers import Workers
from fastclear.wording import number, percent

# A factor of 3 in a default probability is about three notches of a rating.
_PD_FACTOR = 3
_VOLATILITY_FACTOR = 1.25
_FAT_DOF = 4.0
# The assumptions move a figure severalfold, so an error of a twentieth hides nothing.
_LOOSE = 0.05


class Case(NamedTuple):
    """A point, as in a sweep, at which every volatility is also multiplied by `scale`."""

    assumption: str
    setting: str
    point: Point
    scale: float = 1.0

    def edit(self, scenario: Scenario) -> Scenario:
        point = dict(self.point)
        if self.scale != 1:
            volatility = scenario.market.classes["volatility"].to_numpy()
            point["market.classes.volatility"] = volatility * self.scale
        return edited_at(scenario._scaled(), point)


def cases(scenario: Scenario, member: str) -> list[Case]:
    """Those that apply to the scenario."""
    others = np.array(scenario.market.member_names) != member
    found = [*_default_probabilities(scenario, others), *_tails(scenario)]
    if _values_are_assumed(scenario):
        factors = 1 / _VOLATILITY_FACTOR, _VOLATILITY_FACTOR
        found += [Case("volatility", f"{factor - 1:+.0%}", {}, factor) for factor in factors]
    return [*found, *_correlations(scenario, others)]


def together(chosen: list[Case]) -> Case:
    point = {key: value for case in chosen for key, value in case.point.items()}
    return Case("all at once", "worse ends", point, math.prod(case.scale for case in chosen))


def _values_are_assumed(scenario: Scenario) -> bool:
    """Whether all margins are amounts, which stand whatever the factor model of values.

    Margins from a rule would rise with volatility, and so say nothing of their adequacy.
    """
    if scenario._has_days or len(scenario.market.book.notional):
        return False
    tables = (ccp.accounts for ccp in scenario._ccps)
    return all(each is not None and not each["initial_margin"].null_count for each in tables)


def _default_probabilities(scenario: Scenario, others: Flags) -> Iterator[Case]:
    members = scenario.market.members
    name, period = ("annual_pd", " a year") if "annual_pd" in members.column_names else ("pd", "")
    pd = members[name].to_numpy()
    for factor, words in ((1 / _PD_FACTOR, "a third"), (_PD_FACTOR, "tripled")):
        moved = np.where(others, np.minimum(pd * factor, 1), pd)
        if np.ptp(moved[others]) == 0:
            words = percent(moved[others][0], 2) + period
        if (moved != pd).any():
            yield Case("others' PD", words, {f"market.members.{name}": moved})


def _tails(scenario: Scenario) -> Iterator[Case]:
    """Margins stay the quantile that they were, so that only what lies beyond them changes."""
    given = scenario.dependence
    rules = [*{ccp.margin for ccp in scenario._ccps}]
    tried = {"fatter": _FAT_DOF}
    if (dof := given.dof) is not None:
        tried = {"thinner": 2 * dof, "fatter": min(1 + dof / 2 if dof > 2 else dof / 2, _FAT_DOF)}
    for words, each in tried.items():
        scale = 1.0
        if _values_are_assumed(scenario) and len(rules) == 1:
            moved = given.replace(copula="t", dof=each)
            was, now = (margin_multiple(rules[0], x.value_dof) for x in (given, moved))
            scale = was / now if now else 1.0
        point = {"dependence.copula": "t", "dependence.dof": each}
        yield Case("tail", f"{words}, dof {number(each, 3)}", point, scale)


def _correlations(scenario: Scenario, others: Flags) -> Iterator[Case]:
    """Each is halved, and then taken half of the way to its limit."""
    market = scenario.market
    left = 1 - sum(scenario.dependence.default_factors.values())
    room = np.maximum(left, market.members["default_correlation"].to_numpy())
    columns: list[tuple[str, str, str, Flags, Floats | float]] = [
        ("members", "market_correlation", "market", others, 1.0),
        ("members", "default_correlation", "default", others, room),
    ]
    if _values_are_assumed(scenario):
        limit = np.sqrt(1 - market.classes["common_share"].to_numpy())
        columns.append(("classes", "market_correlation", "portfolio", limit >= 0, limit))
    for table, name, label, changed, most in columns:
        given = getattr(market, table)[name].to_numpy()
        stronger = (given + np.where(given < 0, -most, most)) / 2
        for words, values in (("halved", given / 2), ("stronger", stronger)):
            moved = np.where(changed, values, given)
            if (moved != given).any():
                if np.ptp(moved[changed]) == 0:
                    words = f"{moved[changed][0]:.3g}"
                yield Case(f"{label} correlation", words, {f"market.{table}.{name}": moved})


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
