"""`explain`: replay one path of a run from its seed."""

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from scipy import special

from fastclear.engine.settings import Settings
from fastclear.engine.trace import TracedPath, traced_path
from fastclear.errors import InputError
from fastclear.io.run_folder import read
from fastclear.model.arguments import checked
from fastclear.model.members import TRADING_DAYS
from fastclear.model.spec import Whole
from fastclear.notes import Note
from fastclear.plan.history import HistoryValues
from fastclear.plan.margins import unit_tail
from fastclear.plan.sets import Floats, Indices
from fastclear.questions.day.result import DayResult, ExplainResult
from fastclear.questions.day.settlement import Debts, Settlement, link_rows
from fastclear.questions.day.story import market_words, shock_words, told
from fastclear.questions.day.tables import day_tables, group_names
from fastclear.runs.checkpoints import check_replayable
from fastclear.runs.notes import scenario_notes
from fastclear.sampling.pieces import new_engine
from fastclear.show.document import NothingToDraw
from fastclear.show.result import Result
from fastclear.wording import counted, days, number, setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A factor that is this low more often than this is nothing out of the way.
_ORDINARY = 0.05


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
        tells the story in words, and `brief` in a few sentences. Under a history, `day` is the row.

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
    if path is None:
        if not (worst := saved.tables["worst_paths"].to_pylist()):
            raise InputError("path: no path lost anything, so none is the worst. Name one.")
        path = max(worst, key=lambda row: row["unpaid"])["path"]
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
    first = np.flatnonzero(traced.losses.alive[: len(plan.members)] == 0)
    if plan.history is None or traced.day is None:
        move, rarity = _market_factor(traced)
    else:
        details["day"] = plan.history.days[traced.day]
        move = f"the market moves as on {shock_words(details['day'])}"
        rarity = _among_rows(plan.history, traced.moves)
    opening = [f"On path {path} {move}.", rarity, *_worst_sector(traced, first)]
    details |= told(opening, group_names(scenario, plan, plan.group[first]), settlements)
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


def _market_factor(day: TracedPath) -> tuple[str, str]:
    """Its move as a clause, and a sentence on how rare that is."""
    dependence = day.plan.scenario.dependence
    move = market_words(day.market_factor)
    size = abs(day.market_factor)
    if dependence.value_dof is not None:
        move += f", and the t copula multiplies every change in value by {day.scale:.3g}"
        size *= day.scale
    if dependence.market_quantile is not None:
        return move, "The scenario fixes the market factor there, on every path."
    periods = 1 / max(unit_tail(size, dependence.value_dof), 1e-300)
    horizon = day.plan.risk.horizon_days
    way = "fall" if day.market_factor < 0 else "rise"
    often = f"So large a {way} in values comes in about 1 of {_rounded(periods)} periods"
    often += f" of {days(horizon)}"
    years = periods * horizon / TRADING_DAYS
    return move, f"{often}, or once in {_rounded(years)} years." if years >= 2 else f"{often}."


def _rounded(value: float) -> str:
    return setting(float(f"{value:.2g}"))


def _among_rows(history: HistoryValues, moves: Floats) -> str:
    """A sentence on how rare a day's most unusual move is."""
    rows = counted(len(history.days), "row")
    if not moves.any():
        return f"That is one of the history's {rows}, which are equally likely."
    deviation = history.volatility
    k = int(np.argmax(np.abs(moves) / np.where(deviation > 0, deviation, np.inf)))
    matched = np.count_nonzero(history.moves[:, k] * np.sign(moves[k]) >= abs(moves[k]))
    return (
        f"Its most unusual move is {number(100 * moves[k], 3, signed=True)}% in "
        f"{history.risk.classes[k]}, which goes that far in "
        f"{f'{matched:,}' if matched > 1 else 'no other'} of the history's {rows}."
    )


def _worst_sector(day: TracedPath, defaulters: Indices) -> Iterator[str]:
    """Of the sectors that have a defaulter, the one whose factor is lowest, if that is unusual."""
    sectors = day.plan.sectors
    struck = sectors.number[defaulters][sectors.share[defaulters] > 0]
    if len(struck) and special.ndtr(lowest := day.sectors[struck].min()) < _ORDINARY:
        column, label = sectors.names[struck[day.sectors[struck].argmin()]]
        yield (
            f"The {column} {label!r} does badly: its factor is {number(-lowest, 2)} standard "
            "deviations below its mean."
        )
