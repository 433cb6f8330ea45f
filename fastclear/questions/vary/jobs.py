"""A sweep's work. An arrangement is worked out again only when a key changes it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from fastclear.estimate import Estimate
from fastclear.model.keys import Path
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, codes_of
from fastclear.questions.evaluate import Point, at_point, evaluate
from fastclear.questions.losses.judged import hangs_on_sharing, with_verdicts
from fastclear.questions.losses.result import CompareResult
from fastclear.questions.vary.grid import Grid
from fastclear.questions.vary.method import Method
from fastclear.questions.vary.summary import kept
from fastclear.show.result import Result

_SAMPLED = Note(
    "means:compare",
    "Losses that have no exact form, as under a waterfall, are sampled, to a "
    "relative error of 1% on every member.",
)
_FILLED = ("inexact:losses", "layers:inexact")
_LAYER_KEYS = ("layers", "skin_in_the_game", "assessment_multiple", "haircut_gains")
# The most points that share paths. Each adds to the work of every path.
_MOST_TOGETHER = 16
# For each arrangement, the number of the first point at which it has the same figures.
Sources = dict[str, int]


class Job(NamedTuple):
    """The arrangements to work out at one point. The first is the baseline."""

    number: int
    point: Point
    arrangements: list[str]


def sources_of(scenario: Scenario, grid: Grid, separable: bool) -> Iterator[Sources]:
    """Those of each point. If `separable`, an arrangement needs no other but the baseline."""
    baseline = next(iter(scenario.arrangements))
    # One CCP's P&L can be the whole scenario's history.
    separable = separable and all(ccp.pnl is None for ccp in scenario._ccps)

    def changes(path: Path, name: str) -> bool:
        return not separable or path[0] != "arrangements" or path[1] in (baseline, name)

    changing = {
        name: [key for key, paths in grid.paths.items() if any(changes(x, name) for x in paths)]
        for name in scenario.arrangements
    }
    first: dict[str, int] = {}
    for number, point in enumerate(grid.points):
        yield {
            name: first.setdefault(repr([name, *(point[key] for key in keys)]), number)
            for name, keys in changing.items()
        }


def batches(grid: Grid, sources: list[Sources], share_paths: bool) -> Iterator[list[Job]]:
    """Layers decide only who bears a loss, so jobs that differ in those alone can `share_paths`."""
    apart = [key for key, paths in grid.paths.items() if not all(map(_is_of_layers, paths))]
    together: dict[object, list[Job]] = {}
    for number, point in enumerate(grid.points):
        if number in sources[number].values():
            baseline, *others = sources[number]
            names = [baseline, *(name for name in others if sources[number][name] == number)]
            batch = repr([point[key] for key in apart]) if share_paths else number
            together.setdefault(batch, []).append(Job(number, point, names))
    for jobs in together.values():
        for start in range(0, len(jobs), _MOST_TOGETHER):
            yield jobs[start : start + _MOST_TOGETHER]


def _is_of_layers(path: Path) -> bool:
    return len(path) > 5 and path[4] == "waterfall" and path[5] in _LAYER_KEYS


def work_out(
    scenario: Scenario, method: Method, table: str, may_sample: bool, jobs: list[Job]
) -> dict[int, Result]:
    """The tables `sweep` and `summary` of each job, by number. Those that sample share paths."""
    results = {}
    to_sample = {}
    for number, point, names in jobs:
        ruled = [bool(ccp.waterfall) for name in names for ccp in scenario.arrangements[name].ccps]
        will_sample = may_sample and any(ruled)
        # Long integrals are spared where `compare` gives them too, and as precisely.
        question = partial(
            method.answer,
            arrangements=names,
            tables=[table, "layers"],
            losses=not (will_sample and all(ruled) and table in CompareResult.declared()),
            survivors=table == "members" and not will_sample,
        )
        result = evaluate(scenario, point, question)
        Words("table", result.tables).pick(table, f"the method {method.name!r}")
        results[number] = result = with_verdicts(result) if method.name == "exact" else result
        if result.scenario and (will_sample or (may_sample and _has_blanks(result))):
            to_sample[number] = result.scenario
    wholes = dict(results)
    if to_sample:
        # This loads Numba.
        from fastclear.questions.losses.compare import compare_together

        with at_point(jobs[0].point):
            compared = compare_together(list(to_sample.values()), 0.01)
        for number, sampled in zip(to_sample, compared, strict=True):
            wholes[number] = sampled
            results[number] = _filled(results[number], sampled)
    return {n: kept(result, wholes[n], method, table) for n, result in results.items()}


def _has_blanks(exact: Result) -> bool:
    return exact.totals["expected_loss"].null_count > 0 or hangs_on_sharing(exact)


def _filled(exact: Result, sampled: Result) -> Result:
    """The exact result, with its blanks taken from the same rows of `compare`."""
    tables = dict(exact.tables)
    for name in tables.keys() & sampled.tables.keys():
        other = sampled.tables[name]
        for place, field in enumerate(tables[name].schema):
            if field.name in other.column_names and tables[name][place].null_count:
                values = pc.coalesce(tables[name][place], other[field.name])
                tables[name] = tables[name].set_column(place, field, values)
    tables["comparison"] = sampled.comparison.select(exact.comparison.column_names)
    notes = list(exact.notes)
    # A table that compare lacks keeps its blanks, and the reasons for them.
    if tables.keys() <= sampled.tables.keys():
        notes = [x for x, code in zip(notes, codes_of(notes), strict=True) if code not in _FILLED]
    losses = Estimate(sampled.members["expected_loss"], sampled.members["expected_loss_se"])
    error = np.nanmax(losses.relative_error(), where=losses.value > 0, initial=exact.relative_error)
    details = {"relative_error": float(error), "seed": sampled.seed}
    return replace(exact, tables=tables, notes=(_SAMPLED, *notes, *sampled.notes), details=details)
