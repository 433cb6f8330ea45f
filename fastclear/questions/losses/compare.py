"""`compare`: check the request, and gather the answer's parts."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.engine.history import check_days
from fastclear.engine.settings import Settings
from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import checked
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Number, Whole
from fastclear.notes import Note
from fastclear.plan.memory import TO_SIMULATE, check_fit
from fastclear.plan.plan import Plan
from fastclear.questions.cost.components import capital_notes, components
from fastclear.questions.losses.answer import Answer, Block, Request
from fastclear.questions.losses.judged import places
from fastclear.questions.losses.means import find_answer, find_answers
from fastclear.questions.losses.networks import add_agreement, is_drawn, other_seeds, redrawn
from fastclear.questions.losses.notes import integral_notes, layer_notes, tail_notes
from fastclear.questions.losses.one_member import OneMember
from fastclear.questions.losses.result import CompareResult, tables_of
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
    if member is not None:
        members = Roster("member", scenario.market.member_names)
        if member not in members:
            raise InputError(members.unknown(member))
        member = members.spelling(member)
    if tails:
        check_days(scenario)
        check_fit(scenario, TO_SIMULATE)
    request = Request(settings, precision, max_paths, tails=tails, causes=True, member=member)
    with progress_reports(progress) as report:
        workers = Workers(threads, executor, report)
        plan = Plan(in_name_order(scenario))
        seeds = other_seeds(scenario, networks)
        # Each gives what it found, and the paths that it took.
        jobs: list[Callable[[Workers], Any]] = [partial(redrawn, plan, request, x) for x in seeds]
        if member is not None:
            own = OneMember(scenario, plan, request, member)
            jobs += own.jobs
        found = []
        with workers.aside(operator.call, jobs, len(plan.risk.size)) as aside:
            answer = find_answer(plan, request, workers)
            for each, paths in aside:
                found.append(each)
                workers.count(paths, len(jobs) - len(found))
        more = {} if member is None else own.tables(answer, found[len(seeds) :], workers)
    if is_drawn(scenario):
        add_agreement(answer, found[: len(seeds)])
    return _compared(scenario, answer, request, networks, more)


def compare_together(scenarios: Sequence[Scenario], precision: float) -> list[CompareResult]:
    """The expected losses of scenarios that differ in their arrangements alone, on common paths."""
    request = Request(Settings(seed=1), precision)
    first = Plan(in_name_order(scenarios[0]))
    plans = [first]
    for each in scenarios[1:]:
        ordered = first.scenario.model_copy(update={"arrangements": each.arrangements})
        plans.append(Plan(ordered, like=first))
    answers = zip(scenarios, find_answers(plans, request, Workers()), strict=True)
    return [_compared(scenario, answer, request, 1, {}) for scenario, answer in answers]


def _compared(
    scenario: Scenario,
    answer: Answer,
    request: Request,
    networks: int | None,
    more: dict[str, list[Block]],
) -> CompareResult:
    plan = answer.plan
    blocks = answer.blocks()
    for a, arrangement in enumerate(plan.arrangements):
        tied_up = components(plan, arrangement, plan.scenario.cost)
        blocks["members"][a] |= tied_up.members
        blocks["totals"][a] |= tied_up.totals
    blocks |= more | {"comparison": blocks["members"], "causes": blocks["groups"]}
    blocks |= {"layers": answer.layers, "chances": list(answer.chances)}
    tables = tables_of(CompareResult, blocks)
    for name in ("members", "comparison", "chances"):
        tables[name] = _in_order(tables[name], "member", scenario.market.member_names)
    tables["causes"] = _in_order(tables["causes"], "group", scenario.market.groups[0])
    details = {
        "precision": request.precision,
        "reached": answer.reached(request),
        "paths": answer.paths,
        "seed": request.settings.seed,
        "networks": 1 + len(other_seeds(scenario, networks)),
        "tail_confidence": request.settings.tail_confidence,
        "method": answer.method,
    }
    notes = [*scenario_notes(scenario), *plan.notes, *_notes(answer, request, tables)]
    if (networks or 1) > 1 and not is_drawn(scenario):
        text = "Only one network was tried: it is not drawn from a seed."
        notes.append(Note("one-network", text))
    if request.member is not None:
        details["member"] = request.member
    return CompareResult("compare", tables, scenario, tuple(notes), details)


def _in_order(table: pa.Table, key: str, names: list[str]) -> pa.Table:
    """The rows of each arrangement, or CCP, in the scenario's order of names and not the plan's."""
    owners = [table[x].to_pylist() for x in ("arrangement", "ccp") if x in table.column_names]
    runs = list(zip(*owners, strict=True))
    by_run = places(runs, list(dict.fromkeys(runs)))
    return table.take(np.lexsort([places(table[key].to_pylist(), names), by_run]))


def _notes(answer: Answer, request: Request, tables: dict[str, pa.Table]) -> Iterator[str]:
    plan = answer.plan
    reached = answer.reached(request)
    if reached > request.precision:
        cure = "That error is the quadrature's own."
        if answer.capped:
            cure = "That needs more paths."
        elif any(figures.doubt.any() for figures in answer.figures):
            cure = "Some losses are too rare to estimate."
        yield Note(
            "precision",
            f"A precision of {level(request.precision)} was not reached: after "
            f"{counted(answer.paths, 'path')}, the largest relative error is "
            f"{percent(reached, 3) if reached < 1 else 'over 100%'}. {cure}",
        )
    if unsure := [
        f"{plan.members[member]} in {arrangement.name}"
        for arrangement, figures in zip(plan.arrangements, answer.figures, strict=True)
        for member in np.flatnonzero(figures.standing.is_thin & request.precise(plan))
    ]:
        yield Note(
            "thin:members",
            f"Few paths, or none, gave a loss to {listing(unsure, 4)}. Such a loss is too rare to "
            "estimate, and a zero is no proof that there is none.",
        )
    # Without a waterfall, a loss is uncovered only if no member survives. That is no news.
    ruled = {(a.name, x.spec.name) for a in plan.arrangements for x in a.ccps if x.spec.waterfall}
    rows = tables["layers"].to_pylist()
    yield from layer_notes([row for row in rows if (row["arrangement"], row["ccp"]) in ruled])
    if plan.scenario.contagion is not None:
        text = "Under contagion no loss conditional on survival is given, nor members' chances."
        yield Note("survivors:contagion", text)
    elif not plan.sectors.names:
        yield from integral_notes(plan)
    if request.tails:
        yield from tail_notes(tables["members"], "That needs more paths, or a lower confidence.")
    if request.member is not None:
        yield from capital_notes(plan)
        if plan.scenario.contagion is not None:
            text = "Under contagion each run is slow, so no assumption is varied."
            yield Note("not-varied", text)
