"""`explain`: replay one path of a run from its seed."""

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.engine.settings import Settings
from fastclear.engine.trace import TracedPath, traced_path
from fastclear.errors import InputError
from fastclear.io.run_folder import read
from fastclear.model.arguments import checked
from fastclear.model.spec import Whole
from fastclear.notes import Note
from fastclear.questions.day import story
from fastclear.questions.day.rarity import rarity, worst_sector
from fastclear.questions.day.result import DayResult, ExplainResult
from fastclear.questions.day.settlement import Debts, Settlement, link_rows
from fastclear.questions.day.tables import day_tables, group_names
from fastclear.questions.day.words import default_words, market_words, shock_words
from fastclear.runs.checkpoints import check_replayable
from fastclear.runs.notes import scenario_notes
from fastclear.sampling.engines import new_engine
from fastclear.show.amounts import Unit
from fastclear.show.document import NothingToDraw
from fastclear.show.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@checked
def explain(
    run: Result | str | os.PathLike[str], path: Annotated[Whole, Field(ge=0)] | None = None
) -> ExplainResult:
    """Replay one path: who defaulted, what each set was worth, which layer paid, who bore what.

    Args:
        run: A run folder, or what `simulate` or `read` returned.
        path: Its number, from 0. By default, the path that leaves most unpaid.

    Returns:
        A `Result` with the tables `totals`, `moves`, `defaulters`, `ccps`, `layers`, `links`,
        `members`, `member_layers` and `netting_sets`, and `accounts` and `groups` where there are
        any. The rows of `members` that have a loss equal the run's streamed rows exactly. `summary`
        tells the story in words, and `brief` in three sentences. Under a history, `day` is the row.

    Examples:
        >>> import fastclear as fc
        >>> fc.explain(fc.simulate("dealers", paths=1000), path=7).path
        7
    """
    is_folder = isinstance(run, str | os.PathLike)
    if not is_folder and getattr(run, "kind", None) != "simulate":
        given = f"a result of {run.kind}" if isinstance(run, Result) else f"a {type(run).__name__}"
        raise InputError(f"run: {given} has no paths. Give a run folder, or simulate's result.")
    saved = run if isinstance(run, Result) else read(run, verify=False)
    scenario = saved.scenario
    assert scenario is not None
    check_replayable(saved)
    path = _most_unpaid(saved.tables["worst_paths"]) if path is None else path
    if path >= (paths := saved.details["paths"]):
        cure = f"Choose one from 0 to {paths - 1}." if paths else "Carry it on with --resume."
        raise InputError(f"path: the run has {paths:,} paths, and so no path {path}. {cure}")

    # Exposures change no draw, and measuring them is slow.
    settings = Settings(seed=saved.details["seed"], sampling=saved.details["sampling"])
    traced = traced_path(new_engine(scenario, settings, tracing=True), path)
    plan = traced.plan
    settlements = list(_settlements(traced))
    tables = day_tables(scenario, traced.moves, settlements)

    details: dict[str, Any] = {"path": path, "seed": settings.seed, "sampling": settings.sampling}
    for name in ("weight", "market_factor", "default_factor", "scale"):
        details[name] = getattr(traced, name)
    for (column, label), normal in zip(plan.sectors.names, traced.sectors.tolist(), strict=True):
        details.setdefault("sector_factors", {}).setdefault(column, {})[label] = normal
    move = market_words(traced.market_factor)
    if traced.day is not None:
        details["day"] = plan.values.days[traced.day]
        move = f"the market moves as on {shock_words(details['day'])}"
    elif scenario.dependence.value_dof is not None:
        move += f", and the t copula multiplies every change in value by {traced.scale:.3g}"
    first = np.flatnonzero(traced.losses.alive[: len(plan.members)] == 0)
    names = group_names(plan, plan.group[first], scenario.market.groups[0])
    unit = Unit(scenario.unit)
    opening = [f"On path {path} {move}.", rarity(traced), *worst_sector(traced)]
    details["brief"] = [*opening, story.outcome(names, tables["totals"], unit)]
    details["summary"] = [
        " ".join([*opening, f"{default_words(names)}."]),
        *story.stories(settlements, tables, unit),
    ]
    notes = [*scenario_notes(scenario), *plan.notes]
    if not traced.weight:
        text = "The model cannot give this path: its weight is 0, and the run has no rows."
        notes.append(Note("impossible-path", text))
    elif settings.sampling == "importance":
        text = f"Importance sampling drew this path, which counts as {traced.weight:.3g} of a path."
        notes.append(Note("weighted-path", text))
    return ExplainResult("explain", tables, scenario, tuple(notes), details)


def worst_path(result: Result, *, arrangements: Sequence[str] | None = None) -> "Figure":
    """What each defaulter left unpaid on one path, and who bore it, on one scale.

    The path is a run's worst, replayed from its seed, or the day in a result of `fc.explain` or
    `fc.stress`. A panel names its six largest members and sums the rest.

    Args:
        result: A result of `fc.simulate`, `fc.explain` or `fc.stress`.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure, with two panels for each arrangement.

    Examples:
        >>> len(fc.charts.worst_path(fc.simulate("dealers", 20_000)).axes)
        6
    """
    from fastclear.questions.day.charts import unpaid_and_borne

    if len(result.tables.get("worst_paths", ())):
        result = explain(result)
    if not isinstance(result, DayResult) or "totals" not in result.tables:
        raise NothingToDraw(
            "this chart needs a result of fc.simulate with some losses, or of fc.explain."
        )
    return unpaid_and_borne(result, arrangements=arrangements)


def _settlements(traced: TracedPath) -> Iterator[Settlement]:
    plan = traced.plan
    for a in range(len(plan.arrangements)):
        linked = traced.losses.owed[link_rows(traced.ccps, a), : len(plan.members)]
        debts = Debts(traced.bilateral[a], traced.accounts[a], linked)
        yield Settlement(plan, a, debts, traced.ccps, traced.losses)


def _most_unpaid(worst_paths: pa.Table) -> int:
    rows = worst_paths.to_pylist()
    if not rows:
        raise InputError("path: no path of this run lost anything, so none is the worst. Name one.")
    return max(rows, key=lambda row: row["unpaid"])["path"]
