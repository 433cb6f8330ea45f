"""Under contagion, later defaults depend on every loss of a path. So the whole market is run."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.engine.settings import MOST_WEIGHTED_PATHS
from fastclear.estimate import Estimate
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import Plan
from fastclear.questions.losses.answer import MOST_WORK, TAIL_COLUMNS, Answer, Figures, Request
from fastclear.questions.losses.columns import CHANCES
from fastclear.questions.losses.expected import Expected, Losses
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


def with_contagion(plan: Plan, request: Request, workers: Workers) -> Answer:
    accounts = sum(ccp.sets.count for each in plan.arrangements for ccp in each.ccps)
    work = 2000 + 8 * (len(plan.risk.size) + accounts)
    # With under two paths there is no standard error.
    cap = max(request.max_paths or int(MOST_WORK // work), 2)
    run = weighted_run(plan.scenario, cap, request, workers)
    figures = figures_of_run(plan, run, request, workers)
    method = (
        "Contagion rules out the exact parts, so every figure comes from "
        f"{counted(run.paths, 'weighted path')} of the whole market."
    )
    no_chances = CHANCES.build([])
    return Answer(plan, figures, run.layers, no_chances, run.paths, run.paths == cap, method)


def figures_of_run(plan: Plan, run: Result, request: Request, workers: Workers) -> list[Figures]:
    """A run does not say who survives where a loss is uncovered, but aimed paths show that."""
    assert run.scenario is not None
    spreads = plan.scenario.contagion is not None
    if spreads:
        without = Plan(plan.scenario.model_copy(update={"contagion": None}))
        rough = request._replace(precision=max(request.precision, _ROUGH), signs_only=True)
        first_round = Expected(without, rough)
    else:
        first_round = Expected(plan, request)
    first_round.sample(workers)
    place = {name: row for row, name in enumerate(run.scenario.market.member_names)}
    order = [place[name] for name in plan.members]

    def cells(table: pa.Table, column: str, a: int, only: Any = True) -> Any:
        rows = table["arrangement"].to_numpy() == plan.arrangements[a].name
        found = table[column].to_numpy()[rows & only]
        return found[order] if "member" in table.column_names else found

    def read(table: pa.Table, column: str, a: int, only: Any = True) -> Estimate:
        value, error = (cells(table, x, a, only) for x in (column, f"{column}_se"))
        return Estimate(value, np.nan_to_num(error))

    figures, torn_up, last = [], [], run.layers["layer"].to_numpy() == UNCOVERED
    first_losses = first_round.losses()
    for a, early in enumerate(first_losses):
        names = "expected_unpaid", "expected_loss", "change"
        totals = {name: read(run.totals, name, a).total() for name in names}
        totals["ccp_capital"] = read(run.layers, "ccp_capital_use", a).total()
        totals["uncovered"] = uncovered = read(run.layers, "expected_use", a, last).total()
        unpaid = totals["expected_unpaid"] - read(run.totals, "expected_unpaid", 0).total()
        totals["unpaid_change"] = unpaid * float(a > 0)
        torn_up.append(early.torn_up + _later(early, uncovered) if spreads else early.torn_up)

        whole, pairs, shared = (read(run.members, x, a) for x in Figures._fields[:3])
        change = read(run.comparison, "change", a)
        more = torn_up[a] - torn_up[0], early.uncovered - first_losses[0].uncovered
        shared_change = if_shared(change, *more) if a else change
        thin = cells(run.members, "effective_paths", a) < HANDFUL
        doubt = thin * (early.members.value + early.doubt) * _LATER_ROUNDS
        tails = {name: cells(run.members, name, a) for name in TAIL_COLUMNS if request.tails}
        parts = whole, pairs, shared, whole * np.nan
        figures.append(Figures(*parts, change, shared_change, doubt, totals, tails))
    return figures


def _later(early: Losses, uncovered: Estimate) -> Estimate:
    """What later rounds leave uncovered falls as the first's does, or else on any one member."""
    shares = early.torn_up.value
    if not shares.any():
        most = float(uncovered.value - early.uncovered.value) / SURE + uncovered.se
        return Estimate(shares, max(most, 0))
    later = max(float(uncovered.value - early.uncovered.value), 0), float(uncovered.se)
    return Estimate(*np.outer(later, shares / shares.sum()))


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
