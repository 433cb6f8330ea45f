"""`explain`: replay one path of a run from its seed."""

import os
from typing import Annotated

from pydantic import Field

from fastclear.engine.settings import Settings
from fastclear.errors import InputError
from fastclear.io.run_folder import read
from fastclear.model.spec import Spec, Whole
from fastclear.questions.day.outcome import day_tables
from fastclear.questions.day.rarity import rarity
from fastclear.questions.day.settlement import replay
from fastclear.questions.day.story import (
    arrangement_stories,
    default_words,
    group_words,
    market_words,
    outcome_words,
    shock_words,
)
from fastclear.results.kinds import ExplainResult
from fastclear.runs.checkpoints import check_replayable
from fastclear.runs.notes import scenario_notes
from fastclear.show.result import Result


class _Request(Spec):
    path: Annotated[Whole, Field(ge=0)] | None = None


def explain(run: Result | str | os.PathLike[str], path: int | None = None) -> ExplainResult:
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
    path = _Request(path=path).path
    if isinstance(run, str | os.PathLike):
        run = read(run, verify=False)
    if not isinstance(run, Result) or run.kind != "simulate" or run.scenario is None:
        given = f"a result of {run.kind}" if isinstance(run, Result) else f"a {type(run).__name__}"
        raise InputError(f"run: {given} has no paths. Give a run folder, or simulate's result.")
    check_replayable(run)
    path = _worst_path(run) if path is None else path
    if path >= (paths := run.details["paths"]):
        cure = f"Choose one from 0 to {paths - 1}." if paths else "Carry it on with --resume."
        raise InputError(f"path: the run has {paths:,} paths, and so no path {path}. {cure}")

    scenario = run.scenario
    # Exposures change no draw, and measuring them is slow.
    settings = Settings(seed=run.details["seed"], sampling=run.details["sampling"])
    day, draws = replay(scenario, settings, path)
    tables, weight = day_tables(scenario, day), draws["weight"]

    names = group_words(day.plan, day.defaulters, scenario.market.groups[0])
    history = day.plan.history
    move, which = market_words(draws["market_factor"]), {}
    if history is not None and day.row is not None:
        which = {"day": history.days[day.row]}
        move = f"the market moves as on {shock_words(which['day'])}"
    elif scenario.dependence.value_dof is not None:
        move += f", and the t copula multiplies every change in value by {draws['scale']:.3g}"
    opening, who = f"On path {path} {move}", default_words(names)
    rare = rarity(day, draws["market_factor"], draws["scale"])
    notes = [*scenario_notes(scenario), *day.plan.notes]
    if not weight:
        notes.append("The model cannot give this path: its weight is 0, and the run has no rows.")
    elif settings.sampling == "importance":
        notes.append(f"Importance sampling drew this path, which counts as {weight:.3g} of a path.")
    details = {
        "summary": [f"{opening}. {rare} {who}", *arrangement_stories(day.plan, tables)],
        "brief": [f"{opening}.", rare, outcome_words(names, tables["totals"], scenario.unit)],
        "path": path,
        **which,
        "seed": settings.seed,
        "sampling": settings.sampling,
        **draws,
    }
    return ExplainResult("explain", tables, scenario, tuple(notes), details)


def _worst_path(run: Result) -> int:
    rows = run.tables["worst_paths"].to_pylist()
    if not rows:
        raise InputError("path: no path of this run lost anything, so none is the worst. Name one.")
    return max(rows, key=lambda row: row["unpaid"])["path"]
