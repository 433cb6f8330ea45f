"""What takes weighted paths of the whole market: contagion, and survivors' losses under sectors."""

import numpy as np

from fastclear.engine.settings import MOST_WEIGHTED_PATHS
from fastclear.estimate import Estimate
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.quadrature.factors import Factors
from fastclear.questions.losses.answer import Answer, Figures, Request
from fastclear.questions.losses.expected import Expected
from fastclear.questions.losses.judged import in_plan_order, total_of, uncovered
from fastclear.questions.losses.pool_losses import Losses
from fastclear.questions.losses.sample import sample_paths
from fastclear.questions.losses.verdicts import SURE, if_shared
from fastclear.runs.notes import HANDFUL
from fastclear.sampling.workers import Workers
from fastclear.show.result import Result
from fastclear.wording import counted

# The first round only shares out what is uncovered, and sizes the doubt where paths are few.
_ROUGH = 0.05
# Where a run saw few losses, the truth may be this many times those of the first round.
_LATER_ROUNDS = 10
# No verdict rests on survivors' losses, so by default they get a small part of the usual cap.
_SURVIVORS_WORK = 0.02


def weighted_run(scenario: Scenario, cap: int, request: Request, workers: Workers) -> Result:
    """To the precision, or the cap."""
    return sample_paths(
        scenario,
        paths=min(cap, MOST_WEIGHTED_PATHS),
        seed=request.settings.seed,
        sampling="importance",
        precision=request.precision,
        tail_confidence=request.settings.tail_confidence,
        threads=workers.threads,
        executor=workers.executor,
        progress=workers.next_stage(),
    )


def _most_paths(plan: Plan, request: Request, share_of_work: float = 1.0) -> int:
    accounts = sum(ccp.sets.count for ccp in plan.ccps)
    work = 2000 + 8 * (len(plan.risk.size) + accounts)
    # With under two paths there is no standard error.
    return max(request.max_paths or int(share_of_work * request.most_work // work), 2)


def with_contagion(plan: Plan, request: Request, workers: Workers) -> Answer:
    """Later defaults depend on every loss of a path, so nothing is exact."""
    cap = _most_paths(plan, request)
    scenario = plan.scenario
    if request.causes and scenario.market.group_by is None:
        # Only a run with groups adds up what each leaves unpaid.
        scenario = scenario.replace(market=scenario.market.replace(group_by="member"))
    run = weighted_run(scenario, cap, request, workers)
    answer = answer_of_run(plan, run, request, workers)
    answer.capped = run.paths == cap
    for a, figures in enumerate(answer.figures):
        for name in ("loss_var", "loss_es") if request.tails else ():
            figures.members[name] = in_plan_order(run.members, name, plan)[a]
        if request.causes:
            unpaid = in_plan_order(run.groups, "expected_unpaid", plan)
            figures.groups["expected_unpaid"] = unpaid[a]
    return answer


def answer_of_run(plan: Plan, run: Result, request: Request, workers: Workers) -> Answer:
    """A run does not say who survives where a loss is uncovered, but aimed paths do."""
    spreads = plan.scenario.contagion is not None
    if spreads:
        without = Plan(plan.scenario.model_copy(update={"contagion": None}), like=plan)
        rough = request._replace(precision=max(request.precision, _ROUGH), signs_only=True)
        first_round = Expected(without, rough, workers)
    else:
        first_round = Expected(plan, request, workers)
    first_round.sample(workers)
    columns = {"change": in_plan_order(run.comparison, "change", plan)}
    for name in ("expected_loss", "bilateral_loss", "ccp_loss"):
        columns[name] = in_plan_order(run.members, name, plan)
    effective = in_plan_order(run.members, "effective_paths", plan)
    figures = []
    torn_up = []
    for a, early in enumerate(first_round.losses):
        totals = _totals(run, a)
        torn_up.append(early.torn_up)
        if spreads:
            torn_up[a] += _later(early, totals["uncovered"])
        own = {key: Estimate(x[a].value, np.nan_to_num(x[a].error)) for key, x in columns.items()}
        own["change_if_shared"] = own["change"]
        if a > 0:
            more = early.uncovered - first_round.losses[0].uncovered
            own["change_if_shared"] = if_shared(own["change"], torn_up[a] - torn_up[0], more)
        most = (early.members.value + early.doubt) * _LATER_ROUNDS
        figures.append(Figures(own, totals, {}, np.where(effective[a].value < HANDFUL, most, 0.0)))
    method = f"Contagion rules out the exact parts, so every figure comes from {_paths(run)}."
    return Answer(plan, figures, run.paths, method, run.layers.to_pylist())


def _paths(run: Result) -> str:
    return f"{counted(run.paths, 'weighted path')} of the whole market"


def _totals(run: Result, a: int) -> dict[str, Estimate]:
    names = run.totals["arrangement"].to_pylist()
    columns = ("expected_unpaid", "expected_loss", "change")
    totals = {column: total_of(run.totals, column, names[a]) for column in columns}
    before = total_of(run.totals, "expected_unpaid", names[0])
    return totals | {
        "ccp_capital": total_of(run.layers, "ccp_capital_use", names[a]),
        "uncovered": uncovered(run, a),
        "unpaid_change": totals["expected_unpaid"] - before if a else Estimate(0),
    }


def _later(early: Losses, left: Estimate) -> Estimate:
    """What later rounds leave uncovered falls as the first's does, or else on any one member."""
    shares = early.torn_up.value
    later = float(left.value - early.uncovered.value)
    if not shares.any():
        return Estimate(shares, max(later / SURE + left.se, 0))
    return Estimate(max(later, 0), left.se) * (shares / shares.sum())


def add_survivors(answer: Answer, request: Request, workers: Workers) -> None:
    """With sectors, a survivor's bilateral loss has no exact form."""
    plan = answer.plan
    if not plan.sectors.names or request.signs_only or plan.facing is not None:
        return
    survival = Factors(plan).survival_chance().value[plan.group]
    known = [each.members["loss_if_survives"] for each in answer.figures]
    unknown = [np.isnan(each.value) & (survival > 0) for each in known]
    if not np.any(unknown):
        return
    run = weighted_run(plan.scenario, _most_paths(plan, request, _SURVIVORS_WORK), request, workers)
    whole = in_plan_order(run.members, "sample_loss", plan)
    sampled = in_plan_order(run.members, "loss_if_survives", plan)
    for a, figures in enumerate(answer.figures):
        found = _surer(figures.members["expected_loss"], whole[a], sampled[a], survival, run.paths)
        loss = Estimate(*np.where(unknown[a], [*found], [*known[a]]))
        figures.members["loss_if_survives"] = loss
        figures.totals["loss_if_survives"] = loss.at(np.flatnonzero(survival > 0)).total()
    answer.method += f" Losses conditional on survival come from {_paths(run)}."


def _surer(
    known: Estimate, whole: Estimate, sampled: Estimate, survival: Floats, paths: int
) -> Estimate:
    """The run's own figure or, if surer, the known loss less the run's loss in default."""
    alive = sampled * survival
    in_default = np.maximum(whole.value - alive.value, 0)
    # A path's loss is in one part or the other, so their mean squares add up.
    variance = whole.se**2 - alive.se**2 + 2 * alive.value * in_default / paths
    # One more path may have gone unseen.
    unseen = whole.se**2 / np.where(whole.value > 0, whole.value, np.inf)
    error = np.sqrt(np.maximum(variance, 0) + unseen**2 + known.se**2)
    error = np.where(whole.value > 0, error, known.value)
    rest = Estimate(np.maximum(known.value - in_default, 0), error)
    rest = rest * (1 / np.where(survival > 0, survival, np.nan))
    is_surer = (sampled.se < rest.se) & (sampled.value > 2 * sampled.se)
    return Estimate(*np.where(is_surer, [*sampled], [*rest]))
