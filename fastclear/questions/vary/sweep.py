"""One scenario over a grid of parameters, in one table."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, suggestion
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model import limits
from fastclear.model.arguments import checked
from fastclear.model.edits import edited
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, codes_of
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.result import ExactResult
from fastclear.questions.vary.evaluate import (
    Method,
    MethodName,
    Point,
    at_point,
    evaluate,
    sampling_details,
)
from fastclear.questions.vary.frontier import is_design, with_frontier
from fastclear.questions.vary.grid import Grid
from fastclear.questions.vary.parts import Part, batches, joined, split
from fastclear.questions.vary.points import short_names, worded
from fastclear.questions.vary.result import SweepResult
from fastclear.questions.vary.summary import estimated, kept
from fastclear.sampling.progress import Report, progress_reports
from fastclear.sampling.workers import Workers
from fastclear.show.result import Result
from fastclear.wording import counted

_MOST_ROWS = 10_000_000
_BY_MEMBER = ("members", "comparison", "defaults", "member_layers", "member_exposures")
_WITHOUT_TAILS = ("totals", "comparison", "layers", "chances")


@checked
def sweep(
    scenario: ScenarioLike,
    vary: Mapping[Any, Iterable[Any]],
    *,
    method: MethodName = "exact",
    table: str = "members",
    estimate: bool = True,
    executor: Any = None,
    progress: bool | Report = False,
    **options: Any,
) -> SweepResult:
    """Evaluate the scenario at every combination of the values in `vary`.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        vary: Dotted keys, as in the scenario file, each with a list of values. A tuple of keys
            moves them together.
        method: "exact", "compare", "simulate" or "cost". Every point has the same seed.
        table: The method's table to stack. `members` also gets each member's `change` from the
            first arrangement, and its `verdict`.
        estimate: Whether "exact" takes the losses that have no exact form, as under a waterfall,
            from `compare`. Otherwise they are null.
        executor: A `concurrent.futures` executor or a Dask `Client`, to share out the points.
        progress: Whether to show a bar; or a function to call with the points done and wanted.
        **options: The method's own, such as `precision`, `paths` or `seed`.

    Returns:
        Two tables that start with a column for each key. `sweep` goes on with those of `table`.
        `summary` has each arrangement's totals, and how many members gain and lose. Its
        `on_frontier` marks the rows that no other beats on both `cost` and `loss_beyond_capital`,
        among the rows that agree in the keys `held_equal`, which are no designer's to choose.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.sweep("banks", {"dependence.dof": [3, 8]})
        >>> result.summary["members_losing"].to_pylist()
        [0, 6, 3, 0, 5, 3]
    """
    scenario = as_scenario(scenario)
    grid = Grid(scenario, vary)
    table = Words("table", ExactResult.declared()).spelling(table)
    if method == "compare" and table in _WITHOUT_TAILS:
        options.setdefault("tails", False)
    how = Method(method, options)
    if method == "exact":
        _check_table(table, method, ExactResult.declared())
    most_members = _check_extremes(scenario, grid, table)

    parts = split(scenario, grid, separable=method == "exact")
    may_sample = method == "exact" and estimate
    tasks = list(batches(parts, grid, share_paths=may_sample))
    wanted = sum(len(points) for _, points in tasks)
    work = partial(_work, scenario, how, table, may_sample)
    found: dict[str, Result] = {}
    with progress_reports(progress, "points") as report:
        # A point has threads of its own, so here they go one at a time.
        results = Workers(1, executor).map(work, tasks)
        for (part, points), each in zip(tasks, results, strict=True):
            found |= zip(map(part.name, points), each, strict=True)
            report(len(found) * grid.size // wanted, grid.size)
    by_point = [[found[part.name(point)] for part in parts] for point in grid]
    blocks = {
        name: [joined(scenario, parts, [x.tables[name] for x in each]) for each in by_point]
        for name in SweepResult.declared()
    }

    details = {"method": method, "table": table, "points": grid.size, "keys": list(grid.paths)}
    details |= {"measure": how.measure, **_common_sampling(found.values())}
    if method == "exact":
        details["relative_error"] = max(result.relative_error for result in found.values())
    notes = list(_idle_axes(grid, blocks["sweep"], table))
    if most_members > (given := len(scenario.market.members)):
        text = f"Members beyond the scenario's {given:,} are copies of its members, in turn."
        notes.append(Note("copied-members", text))
    notes += _merged_notes(scenario, grid, by_point)
    tables = {name: _stacked(grid, each) for name, each in blocks.items()}
    held_equal = [key for key, paths in grid.paths.items() if not is_design(paths)]
    tables["summary"] = with_frontier(tables["summary"], held_equal)
    details["held_equal"] = held_equal
    return SweepResult("sweep", tables, scenario, tuple(notes), details)


def _check_table(name: str, method: str, known: Iterable[str]) -> None:
    if name not in known:
        hint = suggestion(name, known)
        raise InputError(f"the method {method!r} gives no table {name!r}. {hint}")


def _check_extremes(scenario: Scenario, grid: Grid, table: str) -> int:
    """Refuse a bad value, or too many rows, before any long work. Returns the most members."""
    members = 0
    for point in grid.extremes():
        with at_point(point):
            members = max(members, len(edited(scenario, point).market.members))
    rows = len(scenario.arrangements)
    if table in _BY_MEMBER:
        rows *= members
    elif table == "accounts":
        rows = sum(len(ccp.accounts or ()) for ccp in scenario._ccps)
    cure = 'Use a coarser grid, or the table "totals".'
    limits.check_limit(grid.size * rows, _MOST_ROWS, "rows", cure)
    return members


def _work(
    scenario: Scenario, method: Method, table: str, may_sample: bool, task: tuple[Part, list[Point]]
) -> list[Result]:
    part, points = task

    def at(point: Point, survivors: bool) -> Result:
        tables = [table, "layers"]
        result = evaluate(scenario, point, part.names, method, tables, survivors=survivors)
        _check_table(table, method.name, result.tables)
        return with_verdicts(result) if result.kind == "exact" else result

    # The longest integral is put off where sampling is likely, since that gives it too.
    is_shown = table == "members"
    has_waterfall = any(
        c.waterfall for name in part.names for c in scenario.arrangements[name].ccps
    )
    is_put_off = is_shown and may_sample and has_waterfall
    results = [at(point, survivors=is_shown and not is_put_off) for point in points]
    with at_point(points[0]):
        estimates = estimated(results) if may_sample else [None] * len(points)
    return [
        kept(at(point, True) if is_put_off and sampled is None else result, sampled, method, table)
        for point, result, sampled in zip(points, results, estimates, strict=True)
    ]


def _common_sampling(results: Iterable[Result]) -> dict[str, Any]:
    """What the points that sampled agree on. With a target precision, their paths differ."""
    each = [details for details in map(sampling_details, results) if details]
    first = each[0] if each else {}
    return {key: x for key, x in first.items() if all(other.get(key) == x for other in each)}


def _stacked(grid: Grid, blocks: list[pa.Table]) -> pa.Table:
    """A block for each point, behind a column for each key."""
    stacked = pa.concat_tables(blocks).combine_chunks()
    point_of_row = np.repeat(np.arange(grid.size), [len(block) for block in blocks])
    for place, (key, short) in enumerate(short_names(list(grid.paths)).items()):
        values = grid.column(key).take(point_of_row)
        metadata = {"description": "a swept parameter", "heading": short}
        stacked = stacked.add_column(place, pa.field(key, values.type, metadata=metadata), values)
    return stacked


def _idle_axes(grid: Grid, blocks: list[pa.Table], table: str) -> Iterator[Note]:
    """A parameter that changes nothing is usually the wrong key, or the wrong method."""
    numbers = np.arange(grid.size).reshape(grid.shape)
    idle: list[str] = []
    for place, axis in enumerate(grid.axes):
        along = np.moveaxis(numbers, place, -1).reshape(-1, len(axis))
        if len(axis) > 1 and all(blocks[n].equals(blocks[row[0]]) for row in along for n in row):
            idle += axis[0]
    if idle:
        yield Note("idle-key", f"Varying {', '.join(idle)} changed nothing in the table {table!r}.")


def _merged_notes(scenario: Scenario, grid: Grid, by_point: list[list[Result]]) -> Iterator[Note]:
    """One note for each code, as at the first point that has it, saying where unless everywhere."""
    texts: dict[str, dict[int, list[str]]] = {}
    for n, results in enumerate(by_point):
        notes = dict.fromkeys(note for result in results for note in result.notes)
        own = [note for note in notes if note not in scenario.market.notices]
        for note, code in zip(own, codes_of(own), strict=True):
            texts.setdefault(code or "point", {}).setdefault(n, []).append(note)
    points = list(grid)
    for code, found in texts.items():
        first, *others = found
        text = " ".join(found[first])
        if list(found.values()) != [found[first]] * grid.size:
            where = ", ".join(f"{key} = {worded(value)}" for key, value in points[first].items())
            if others:
                where += f" (and likewise at {counted(len(others), 'more point')})"
            text = f"At {where}: {text}"
        yield Note(code, text)
