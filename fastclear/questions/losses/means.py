"""Answer for one network by the best means that the scenario allows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from fastclear.estimate import Estimate
from fastclear.model.arrangement import Arrangement
from fastclear.model.ordering import in_name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.quadrature.losses import Loss
from fastclear.questions.losses.answer import Answer, Figures, Request
from fastclear.questions.losses.columns import CHANCES, LAYERS
from fastclear.questions.losses.contagion import with_contagion
from fastclear.questions.losses.expected import Expected, Losses
from fastclear.questions.losses.survivors import with_survivors
from fastclear.questions.losses.tails import tail_engine, with_tails
from fastclear.questions.losses.verdicts import if_shared
from fastclear.sampling.workers import Workers
from fastclear.wording import counted


def find_answer(scenario: Scenario, request: Request, workers: Workers) -> Answer:
    if scenario.contagion is not None:
        answer = with_contagion(Plan(in_name_order(scenario)), request, workers)
        if request.tails and request.causes:
            return with_tails(answer, tail_engine(scenario, request, workers), request, workers)
        return answer
    if not request.tails:
        return _by_parts(Plan(in_name_order(scenario)), request, workers)
    engine = tail_engine(scenario, request, workers)
    return with_tails(_by_parts(engine.plan, request, workers), engine, request, workers)


def _by_parts(plan: Plan, request: Request, workers: Workers) -> Answer:
    """Exact where that is possible, and by importance sampling elsewhere."""
    expected = Expected(plan, request)
    answer = answer_of(expected, expected.sample(workers), request)
    return with_survivors(answer, request, workers)


def find_answers(scenarios: Sequence[Scenario], request: Request, workers: Workers) -> list[Answer]:
    """For scenarios that differ in their arrangements alone, all on the same paths. No tails."""
    first = Plan(in_name_order(scenarios[0]))
    plans = [first, *(Plan(in_name_order(each), like=first) for each in scenarios[1:])]
    known: list[tuple[str, Arrangement]] = []
    distinct: list[ArrangementPlan] = []
    for each in (each for plan in plans for each in plan.arrangements):
        if (each.name, each.spec) not in known:
            ccps = tuple(replace(ccp, arrangement=len(distinct)) for ccp in each.ccps)
            known.append((each.name, each.spec))
            distinct.append(replace(each, ccps=ccps))
    whole = copy(first)
    whole.arrangements = tuple(distinct)
    expected = Expected(whole, request)
    capped = expected.sample(workers)
    answers = []
    for plan in plans:
        chosen = [known.index((each.name, each.spec)) for each in plan.arrangements]
        answer = replace(answer_of(expected, capped, request, chosen), plan=plan)
        answers.append(with_survivors(answer, request, workers))
    return answers


def answer_of(
    expected: Expected, capped: bool, request: Request, chosen: Sequence[int] = ()
) -> Answer:
    """What the exact parts and the paths so far say of the `chosen` arrangements, or of all."""
    plan = expected.plan
    chosen = chosen or range(len(plan.arrangements))
    losses = expected.losses()
    layers = []
    chances = []
    pools = {number: pool for pool in expected.pools for number in pool.numbers}
    ccps = [(n, ccp) for a in chosen for n, ccp in enumerate(plan.ccps) if ccp.arrangement == a]
    for number, ccp in [] if request.signs_only else ccps:
        a = ccp.arrangement
        names = {"arrangement": plan.arrangements[a].name, "ccp": ccp.spec.name}
        layers.append(names | pools[number].layer_rows(a, number))
        chances += [names | rows for rows in pools[number].chance_rows(a, number)]
    figures = [_figures(losses[chosen[0]], losses[a], expected.exact[a]) for a in chosen]
    return Answer(
        plan=plan,
        figures=figures,
        layers=LAYERS.build(layers),
        chances=CHANCES.build(chances),
        paths=expected.paths,
        capped=capped,
        method=_method(plan, figures, expected.paths),
        causes=[{"expected_unpaid": expected.left_unpaid(a)} for a in chosen if request.causes],
    )


def _figures(first: Losses, this: Losses, exact: Loss) -> Figures:
    change = this.members - first.members
    shared = if_shared(change, this.torn_up - first.torn_up, this.uncovered - first.uncovered)
    unpaid_change = this.unpaid - first.unpaid
    if this is first:
        change = shared = Estimate(np.zeros_like(change.value))
        unpaid_change = Estimate(0)
    # A CCP charges only survivors.
    survival = np.where(exact.survival.value > 0, exact.survival.value, np.nan)
    if_survives = (exact.on_survival + this.shared) * (1 / survival)
    totals = {
        "loss_if_survives": if_survives.at(np.flatnonzero(survival > 0)).total(),
        "expected_unpaid": this.unpaid,
        "expected_loss": this.members.total(),
        "ccp_capital": this.ccp_capital,
        "uncovered": this.uncovered,
        "unpaid_change": unpaid_change,
        "change": change.total(),
    }
    return Figures(
        expected_loss=this.members,
        bilateral_loss=this.bilateral,
        ccp_loss=this.shared,
        loss_if_survives=if_survives,
        change=change,
        change_if_shared=shared,
        doubt=this.doubt,
        totals=totals,
        tails={},
    )


def _method(plan: Plan, figures: list[Figures], paths: int) -> str:
    if not any(each.expected_loss.sampling_error.any() or each.doubt.any() for each in figures):
        return "Members' expected losses are exact."
    sampled = f"{counted(paths, 'path')} by importance sampling"
    if any(arrangement.links for arrangement in plan.arrangements):
        sampled += ", on which losses can cross the links"
    if any(each.totals["expected_unpaid"].sampling_error for each in figures):
        return f"Losses at CCPs come from {sampled}."
    return f"What is left unpaid is exact. Who bears it at CCPs comes from {sampled}."
