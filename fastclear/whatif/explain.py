"""`explain`: replay one path of a run from its seed."""

import os
from typing import Annotated

import numpy as np
from pydantic import Field

from fastclear.errors import InputError
from fastclear.io.run_folder import read
from fastclear.kernels.desk import Desk
from fastclear.model.spec import Spec, Whole
from fastclear.plan.sets import Floats
from fastclear.results.result import Result
from fastclear.simulation.checkpoints import check_random_stream
from fastclear.simulation.desks import new_sums
from fastclear.simulation.engine import Engine
from fastclear.simulation.notes import scenario_notes
from fastclear.simulation.settings import Settings
from fastclear.whatif.outcome import Outcome
from fastclear.whatif.story import arrangement_stories, default_words, market_words


class _Request(Spec):
    path: Annotated[Whole, Field(ge=0)] | None = None


def explain(run: Result | str | os.PathLike[str], path: int | None = None) -> Result:
    """Replay one path: who defaulted, what each set was worth, which layer paid, who bore what.

    `run` is a run folder, or what `simulate` or `read` returned. Paths are numbered from 0, and
    the default is the one that leaves most unpaid. The rows of `members` that have a loss equal
    the run's streamed rows exactly, and `summary` tells the story in words.
    """
    path = _Request(path=path).path
    if isinstance(run, str | os.PathLike):
        run = read(run, verify=False)
    if not isinstance(run, Result) or run.kind != "simulate" or run.scenario is None:
        given = f"a result of {run.kind}" if isinstance(run, Result) else f"a {type(run).__name__}"
        raise InputError(f"run: {given} has no paths. Give a run folder, or simulate's result.")
    check_random_stream(run.details["random_stream"], run.details.get("folder", "the run"))
    path = _worst_path(run) if path is None else path
    if path >= (paths := run.details["paths"]):
        cure = f"Choose one from 0 to {paths - 1}." if paths else "Carry it on with --resume."
        raise InputError(f"path: the run has {paths:,} paths, and so no path {path}. {cure}")

    scenario = run.scenario
    # Exposures change no draw, and measuring them is slow.
    settings = Settings(seed=run.details["seed"], sampling=run.details["sampling"])
    engine = Engine(scenario, settings, tracing=True)
    desk, p = engine.trace(path), path % engine.job.block
    scale = float(desk.draws.scale[p])
    # The path closes a segment, so the desk has already put its sums away.
    weight = float(new_sums(engine.job, desk.segment_sums[0]).by_count[:, 0].sum())
    market, cluster = desk.draws.normals[:2, p].tolist()
    defaulted = desk.ledger.alive[: len(engine.order)] == 0
    moves, bilateral = _moves(engine, desk, p), _bilateral(engine, desk, p)
    tables = Outcome(scenario, engine.plan, desk.ledger, defaulted, moves, bilateral).tables()

    names = np.array(scenario.market.member_names, object)[defaulted[engine.order]].tolist()
    opening = f"On path {path} {market_words(market)}"
    if scenario.dependence.value_dof is not None:
        opening += f", and the t copula multiplies every change in value by {scale:.3g}"
    notes = list(scenario_notes(scenario))
    if not weight:
        notes.append("The model cannot give this path: its weight is 0, and the run has no rows.")
    elif settings.sampling == "importance":
        notes.append(f"Importance sampling drew this path, which counts as {weight:.3g} of a path.")
    details = {
        "summary": [
            f"{opening}. {default_words(names)}",
            *arrangement_stories(tables, scenario.unit),
        ],
        "path": path,
        "seed": settings.seed,
        "sampling": settings.sampling,
        "weight": weight,
        "market_factor": market,
        "default_factor": cluster,
        "scale": scale,
    }
    return Result("explain", tables, scenario, tuple(notes), details)


def _worst_path(run: Result) -> int:
    rows = run.tables["worst_paths"].to_pylist()
    if not rows:
        raise InputError("path: no path of this run lost anything, so none is the worst. Name one.")
    return max(rows, key=lambda row: row["unpaid"])["path"]


def _moves(engine: Engine, desk: Desk, p: int) -> Floats:
    """The part of each class's move that all pairs share."""
    risk, factors = engine.plan.risk, desk.draws.factors[:, p].astype(np.float64)
    deviations = risk.market_correlation * factors[0]
    # A class with a common share has a factor of its own, which includes the market's part.
    deviations[risk.common_loading != 0] = factors[1:]
    volatility = engine.plan.scenario.market.classes["volatility"].to_numpy()
    return deviations * volatility * desk.draws.scale[p]


def _bilateral(engine: Engine, desk: Desk, p: int) -> list[Floats]:
    """What the first member of each bilateral set owes."""
    layout, owed = engine.layout, []
    for a, arrangement in enumerate(engine.plan.arrangements):
        leg, lane = np.nonzero((layout.leg_set >= 0) & (layout.book.target == a)[:, None])
        which = layout.leg_set[leg, lane]
        first = layout.chunk_member[layout.leg_chunk[leg]] == arrangement.first[which]
        values = np.zeros(len(arrangement.first))
        values[which[first]] = desk.draws.values[leg[first], lane[first]] * desk.draws.scale[p]
        owed.append(values)
    return owed
