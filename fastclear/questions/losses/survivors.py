"""With sectors, a survivor's bilateral loss has no exact form. So the whole market is run."""

from dataclasses import replace

import numpy as np

from fastclear.estimate import Estimate
from fastclear.plan.sets import Floats
from fastclear.quadrature.factors import Factors
from fastclear.questions.losses.answer import Answer, Figures, Request
from fastclear.questions.losses.contagion import most_paths, weighted_run
from fastclear.questions.losses.judged import by_arrangement, places
from fastclear.sampling.workers import Workers
from fastclear.wording import counted

# No verdict rests on these paths, so by default they get a small part of the usual cap.
_SHARE_OF_WORK = 0.02


def with_survivors(answer: Answer, request: Request, workers: Workers) -> Answer:
    """The answer with `loss_if_survives` where sectors left it unknown."""
    plan = answer.plan
    survival = Factors(plan).survival_chance().value[plan.group]
    unknown = [np.isnan(each.loss_if_survives.value) & (survival > 0) for each in answer.figures]
    if not plan.sectors.names or request.signs_only or not np.any(unknown):
        return answer
    cap = most_paths(plan, request._replace(most_work=_SHARE_OF_WORK * request.most_work))
    run = weighted_run(plan.scenario, cap, request, workers)
    order = places(plan.members, run.members["member"].to_pylist()[: len(plan.members)])
    columns = (
        [each.at(order) for each in by_arrangement(run.members, name, len(unknown))]
        for name in ("sample_loss", "loss_if_survives")
    )
    figures = []
    for known, blank, whole, sampled in zip(answer.figures, unknown, *columns, strict=True):
        found = _surer(known, whole, sampled, survival, run.paths)
        loss = known.loss_if_survives
        loss = Estimate(*np.where(blank, [found.value, found.se], [loss.value, loss.se]))
        totals = known.totals | {"loss_if_survives": loss.at(np.flatnonzero(survival > 0)).total()}
        figures.append(known._replace(loss_if_survives=loss, totals=totals))
    method = f"Losses if a member survives come from {counted(run.paths, 'weighted path')}."
    return replace(answer, figures=figures, method=f"{answer.method} {method}")


def _surer(
    known: Figures, whole: Estimate, sampled: Estimate, survival: Floats, paths: int
) -> Estimate:
    """The run's own figure or, if surer, the known loss less the run's loss in default."""
    alive = sampled * survival
    in_default = np.maximum(whole.value - alive.value, 0)
    # A path's loss is in one part or the other, so their mean squares add up.
    variance = whole.se**2 - alive.se**2 + 2 * alive.value * in_default / paths
    # One more path may have gone unseen.
    unseen = whole.se**2 / np.where(whole.value > 0, whole.value, np.inf)
    error = np.sqrt(np.maximum(variance, 0) + unseen**2 + known.expected_loss.se**2)
    error = np.where(whole.value > 0, error, known.expected_loss.value)
    rest = Estimate(np.maximum(known.expected_loss.value - in_default, 0), error)
    rest = rest * (1 / np.where(survival > 0, survival, np.nan))
    is_surer = (sampled.se < rest.se) & (sampled.value > 2 * sampled.se)
    return Estimate(*np.where(is_surer, [sampled.value, sampled.se], [rest.value, rest.se]))
