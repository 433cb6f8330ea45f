"""Under contagion, later defaults depend on every loss of a path. So the whole market is run."""

import numpy as np
import pyarrow as pa

from fastclear.engine.settings import MOST_WEIGHTED_PATHS
from fastclear.estimate import Estimate
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.questions.losses.answer import TAIL_COLUMNS, Answer, Figures, Request
from fastclear.questions.losses.columns import CHANCES
from fastclear.questions.losses.expected import Expected, Losses
from fastclear.questions.losses.judged import by_arrangement, estimates, places, uncovered
from fastclear.questions.losses.sample import sample_paths
from fastclear.questions.losses.verdicts import SURE, if_shared
from fastclear.runs.notes import HANDFUL
from fastclear.sampling.workers import Workers
from fastclear.show.declared import rows_with
from fastclear.show.result import Result
from fastclear.wording import counted

# The first round only shares out what is uncovered, and sizes the doubt where paths are few.
_ROUGH = 0.05
# Where a run saw few losses, the truth may be this many times those of the first round.
_LATER_ROUNDS = 10


def most_paths(plan: Plan, request: Request) -> int:
    """The cap on weighted paths of the whole market."""
    accounts = sum(ccp.sets.count for ccp in plan.ccps)
    work = 2000 + 8 * (len(plan.risk.size) + accounts)
    # With under two paths there is no standard error.
    return max(request.max_paths or int(request.most_work // work), 2)


def with_contagion(plan: Plan, request: Request, workers: Workers) -> Answer:
    cap = most_paths(plan, request)
    scenario = plan.scenario
    if request.causes and scenario.market.group_by is None:
        # Only a run with groups adds up what each leaves unpaid.
        scenario = scenario.replace(market=scenario.market.replace(group_by="member"))
    run = weighted_run(scenario, cap, request, workers)
    figures = figures_of_run(plan, run, request, workers)
    method = (
        "Contagion rules out the exact parts, so every figure comes from "
        f"{counted(run.paths, 'weighted path')} of the whole market."
    )
    return Answer(
        plan=plan,
        figures=figures,
        layers=run.layers,
        chances=CHANCES.build([]),
        paths=run.paths,
        capped=run.paths == cap,
        method=method,
        causes=_causes(plan, run) if request.causes else [],
    )


def _causes(plan: Plan, run: Result) -> list[dict[str, Estimate]]:
    unpaid = by_arrangement(run.groups, "expected_unpaid", len(plan.arrangements))
    return [{"expected_unpaid": each} for each in unpaid]


def figures_of_run(plan: Plan, run: Result, request: Request, workers: Workers) -> list[Figures]:
    """A run does not say who survives where a loss is uncovered, but the paths of `compare` do."""
    assert run.scenario is not None
    spreads = plan.scenario.contagion is not None
    if spreads:
        without = Plan(plan.scenario.model_copy(update={"contagion": None}), like=plan)
        rough = request._replace(precision=max(request.precision, _ROUGH), signs_only=True)
        first_round = Expected(without, rough)
    else:
        first_round = Expected(plan, request)
    first_round.sample(workers)
    count = len(plan.arrangements)
    order = places(plan.members, run.scenario.market.member_names)

    def by_member(table: pa.Table, column: str, a: int) -> Estimate:
        value, error = by_arrangement(table, column, count)[a].at(order)
        return Estimate(value, np.nan_to_num(error))

    figures = []
    torn_up = []
    first_losses = first_round.losses()
    for a, early in enumerate(first_losses):
        totals = _totals(run, a)
        torn_up.append(early.torn_up)
        if spreads:
            torn_up[a] += _later(early, totals["uncovered"])
        change = shared_change = by_member(run.comparison, "change", a)
        if a > 0:
            more_uncovered = early.uncovered - first_losses[0].uncovered
            shared_change = if_shared(change, torn_up[a] - torn_up[0], more_uncovered)
        loss = by_member(run.members, "expected_loss", a)
        thin = by_member(run.members, "effective_paths", a).value < HANDFUL
        tails = TAIL_COLUMNS if request.tails else ()
        figures.append(
            Figures(
                expected_loss=loss,
                bilateral_loss=by_member(run.members, "bilateral_loss", a),
                ccp_loss=by_member(run.members, "ccp_loss", a),
                loss_if_survives=loss * np.nan,
                change=change,
                change_if_shared=shared_change,
                doubt=np.where(thin, (early.members.value + early.doubt) * _LATER_ROUNDS, 0.0),
                totals=totals,
                tails={name: by_member(run.members, name, a).value for name in tails},
            )
        )
    return figures


def _totals(run: Result, a: int) -> dict[str, Estimate]:
    names = run.totals["arrangement"].to_pylist()

    def total(table: pa.Table, column: str, number: int = a) -> Estimate:
        value, error = estimates(rows_with(table, arrangement=names[number]), column)
        return Estimate(value, np.nan_to_num(error)).total()

    unpaid = total(run.totals, "expected_unpaid")
    return {
        "expected_unpaid": unpaid,
        "expected_loss": total(run.totals, "expected_loss"),
        "change": total(run.totals, "change"),
        "ccp_capital": total(run.layers, "ccp_capital_use"),
        "uncovered": uncovered(run, a),
        "unpaid_change": unpaid - total(run.totals, "expected_unpaid", 0) if a else Estimate(0),
    }


def _later(early: Losses, left: Estimate) -> Estimate:
    """What later rounds leave uncovered falls as the first's does, or else on any one member."""
    shares = early.torn_up.value
    if not shares.any():
        most = float(left.value - early.uncovered.value) / SURE + left.se
        return Estimate(shares, max(most, 0))
    later = max(float(left.value - early.uncovered.value), 0)
    return Estimate(later * shares / shares.sum(), left.se * shares / shares.sum())


def weighted_run(scenario: Scenario, cap: int, request: Request, workers: Workers) -> Result:
    """Weighted paths of the whole market, to the precision."""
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
