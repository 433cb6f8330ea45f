"""`compare`: check the request, and gather the answer's parts."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fastclear.engine.settings import Settings
from fastclear.errors import listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import checked
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Number, Whole
from fastclear.notes import Note
from fastclear.plan.sets import Floats
from fastclear.quadrature.debts import MOST_CLAIMS
from fastclear.questions.losses.answer import Answer, Request
from fastclear.questions.losses.means import find_answer, find_answers
from fastclear.questions.losses.networks import agreement, is_drawn, other_seeds, redrawn
from fastclear.questions.losses.notes import layer_notes, tail_notes
from fastclear.questions.losses.one_member import check_member, with_member
from fastclear.questions.losses.result import CompareResult
from fastclear.questions.losses.tables import compare_tables
from fastclear.runs.notes import scenario_notes
from fastclear.sampling.progress import Report, progress_reports
from fastclear.sampling.workers import Workers
from fastclear.wording import counted, level, percent


@checked
def compare(
    scenario: ScenarioLike,
    precision: Annotated[Number, Field(gt=0, lt=1)] = 0.01,
    seed: int = 1,
    networks: Annotated[Whole, Field(ge=1, le=10_000)] | None = None,
    threads: Annotated[Whole, Field(ge=1, le=4096)] | None = None,
    executor: Any = None,
    *,
    member: str | None = None,
    tail_confidence: float = 0.999,
    tails: bool = True,
    max_paths: Annotated[Whole, Field(ge=1, le=10**10)] | None = None,
    progress: bool | Report = False,
) -> CompareResult:
    """Say who gains and who loses under each arrangement, against the first.

    What has an exact form is worked out. The rest is sampled until it has the precision.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        precision: The relative standard error of every member's expected loss.
        seed: A whole number from 0 to 2**64 - 1. The same seed gives the same result.
        networks: Over how many seeds of a generated network to try the verdicts, the scenario's
            own included. By default 8, or 1 with over 200 members or with contagion.
        threads: By default every CPU. It changes no number.
        executor: A `concurrent.futures` executor or a Dask `Client`, to compute the paths. It
            changes no number.
        member: A member whose yearly loss and capital to give, with how they move when the
            scenario's assumptions do. The precision is then that member's alone.
        tail_confidence: The level of `loss_var`, `loss_es` and `tail_contribution`.
        tails: Whether to estimate those three, which take paths of the whole market.
        max_paths: Stop here if the precision is not yet reached. By default, after about a minute
            of one CPU's work, which is counted and never timed. Each CCP gets at least 8,192.
        progress: Whether to show a bar; or a function to call with the paths done and wanted.

    Returns:
        The tables `totals`, `members`, `comparison`, `layers`, `chances` and `causes`; with a
        `member`, also `member_summary` and `sensitivity`. `reached` is the precision that was
        reached, and `method` says how.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.compare("banks", networks=1)
        >>> result.reached <= 0.01
        True
        >>> result.comparison.select(["arrangement", "member", "verdict"]).to_pylist()[-1]
        {'arrangement': 'single_ccp', 'member': 'Topaz', 'verdict': 'loses'}
    """
    settings = Settings(seed=seed, tail_confidence=tail_confidence)
    scenario = as_scenario(scenario)
    member = None if member is None else check_member(scenario, member)
    request = Request(settings, precision, max_paths, tails, member=member, causes=True)
    with progress_reports(progress) as report:
        workers = Workers(threads, executor, report)
        seeds = other_seeds(scenario, networks)
        positions = len(scenario.market.book.notional)
        with workers.aside(partial(redrawn, scenario, request), seeds, positions) as others:
            answer = find_answer(scenario, request, workers)
            agreeing = agreement(answer, seeds, others, request, workers)
        result = _compared(scenario, answer, request, agreeing, networks)
        return result if member is None else with_member(result, answer, request, workers)


def compare_together(scenarios: Sequence[Scenario], precision: float) -> list[CompareResult]:
    """The expected losses of scenarios that differ in their arrangements alone, on common paths."""
    request = Request(Settings(seed=1), precision, max_paths=None, tails=False)
    workers = Workers()
    answers = zip(scenarios, find_answers(scenarios, request, workers), strict=True)
    return [
        _compared(scenario, answer, request, agreement(answer, [], [], request, workers), 1)
        for scenario, answer in answers
    ]


def _compared(
    scenario: Scenario,
    answer: Answer,
    request: Request,
    agreeing: list[dict[str, Floats]],
    networks: int | None,
) -> CompareResult:
    seeds = other_seeds(scenario, networks)
    settings = request.settings
    tables = compare_tables(scenario, answer, agreeing)
    details = {
        "precision": request.precision,
        "reached": answer.reached(request),
        "paths": answer.paths,
        "seed": settings.seed,
        "networks": 1 + len(seeds),
        "tail_confidence": settings.tail_confidence,
        "method": answer.method,
    }
    notes = [*scenario_notes(scenario), *answer.plan.notes, *_notes(answer, request)]
    if (networks or 1) > 1 and not is_drawn(scenario):
        notes.append(
            Note("one-network", "Only one network was tried: it is not drawn from a seed.")
        )
    if request.tails:
        notes += tail_notes(tables["members"], "That needs more paths, or a lower confidence.")
    return CompareResult("compare", tables, scenario, tuple(dict.fromkeys(notes)), details)


def _notes(answer: Answer, request: Request) -> Iterator[Note]:
    plan = answer.plan
    reached = answer.reached(request)
    if reached > request.precision:
        cure = "That needs more paths." if answer.capped else "That error is the quadrature's own."
        yield Note(
            "precision",
            f"A precision of {level(request.precision)} was not reached: after "
            f"{counted(answer.paths, 'path')}, the largest relative error is "
            f"{percent(reached, 3)}. {cure}",
        )
    if unsure := [
        f"{plan.members[member]} in {arrangement.name}"
        for arrangement, figures in zip(plan.arrangements, answer.figures, strict=True)
        for member in np.flatnonzero(figures.is_thin & request.precise(plan))
    ]:
        yield Note(
            "thin:members",
            f"Few paths, or none, gave a loss to {listing(unsure, 4)}. Such a loss is too rare to "
            "estimate, and a zero is no proof that there is none.",
        )
    # Without a waterfall, a loss is uncovered only if no member survives. That is no news.
    ruled = {(a.name, x.spec.name) for a in plan.arrangements for x in a.ccps if x.spec.waterfall}
    rows = answer.layers.to_pylist()
    yield from layer_notes([row for row in rows if (row["arrangement"], row["ccp"]) in ruled])
    too_many = any(2 * each.bilateral.count > MOST_CLAIMS for each in plan.arrangements)
    if plan.scenario.contagion is not None:
        text = "Under contagion no loss conditional on survival is given, nor members' chances."
        yield Note("survivors:contagion", text)
    elif too_many and not plan.sectors.names:
        yield Note(
            "survivors:too-many-sets",
            "The loss conditional on survival is left blank where an arrangement has over "
            f"{MOST_CLAIMS // 2:,} bilateral netting sets: it would take too long.",
        )
