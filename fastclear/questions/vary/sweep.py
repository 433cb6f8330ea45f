"""One scenario over a grid of parameters, in one table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Any, NamedTuple, get_args

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, suggestion
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model import limits
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, placed
from fastclear.quadrature.exact import SCHEMAS
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.vary.edits import Edits, edited
from fastclear.questions.vary.estimated import with_estimates
from fastclear.questions.vary.grid import Grid, Point
from fastclear.questions.vary.keys import MEMBER_COUNT
from fastclear.questions.vary.methods import Method, MethodName, at_point, sampling_details
from fastclear.questions.vary.parts import Part, joined, split
from fastclear.questions.vary.summary import NEEDED, summary_table, verdict_table
from fastclear.results.kinds import SweepResult
from fastclear.results.sweeps import swept
from fastclear.sampling.progress import Report, progress_reports
from fastclear.sampling.workers import Workers
from fastclear.show.result import Result

_MOST_ROWS, _MOST_NOTES = 10_000_000, 12
_BY_MEMBER = ("members", "comparison", "defaults", "member_layers", "member_exposures")
# The kinds of note that are about one table.
_ONLY_IN = {"tails": "members", "layers": "layers"}


class _Task(NamedTuple):
    scenario: Scenario
    point: Point
    edits: Edits
    arrangements: tuple[str, ...]
    method: Method
    table: str
    estimate: bool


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
        `summary` has each arrangement's totals, and how many members gain and lose.

    Examples:
        >>> import fastclear as fc
        >>> result = fc.sweep("banks", {"dependence.dof": [3, 8]})
        >>> result.summary["members_losing"].to_pylist()
        [0, 6, 3, 0, 5, 3]
    """
    scenario = as_scenario(scenario)
    how = Method(Words("method", get_args(MethodName)).pick(method), options)
    grid, table = Grid(scenario, vary), Words("table", SCHEMAS).spelling(table)
    if how.name == "exact" and table not in SCHEMAS:
        raise _no_table(table, how.name, SCHEMAS)
    _check_extremes(scenario, grid, table)

    # Each part is worked out once for each combination of the keys that change it.
    parts = split(scenario, grid, separable=how.name == "exact")
    distinct = {_name(part, point): (part, part.of(point)) for point in grid for part in parts}
    tasks = (
        _Task(scenario, point, grid.edits(point), part.names, how, table, estimate)
        for part, point in distinct.values()
    )
    found: dict[str, Result] = {}
    with progress_reports(progress, "points") as report:
        for name, result in zip(distinct, Workers(1, executor).map(_evaluate, tasks), strict=True):
            found[name] = result
            report(len(found) * grid.size // len(distinct), grid.size)
    by_point = [[found[_name(part, point)] for part in parts] for point in grid]
    blocks = {
        name: [joined(scenario, parts, [x.tables[name] for x in each]) for each in by_point]
        for name in ("sweep", "summary")
    }

    details = {"method": how.name, "table": table, "points": grid.size, "keys": list(grid.paths)}
    details["measure"] = "cost" if how.name == "cost" else "expected_loss"
    # With a target precision, each point has its own number of paths.
    details |= {
        name: value
        for name, value in sampling_details(by_point[0][0]).items()
        if all(result.details[name] == value for result in found.values())
    }
    if how.name == "exact":
        details["relative_error"] = max(result.relative_error for result in found.values())
    notes = [*_idle_axes(grid, blocks["sweep"], table), *_copies(scenario, grid)]
    notes += _gathered(grid, [[note for x in each for note in x.notes] for each in by_point])
    tables = {name: _stacked(grid, each) for name, each in blocks.items()}
    return SweepResult("sweep", tables, scenario, tuple(notes), details)


def _check_extremes(scenario: Scenario, grid: Grid, table: str) -> None:
    """Refuse a bad value, or too many rows, before any long work."""
    counts = []
    for point in grid.extremes():
        with at_point(point):
            counts.append(len(edited(scenario, grid.edits(point)).market.members))
    rows = grid.size * len(scenario.arrangements) * (max(counts) if table in _BY_MEMBER else 1)
    if table == "accounts":
        ccps = (ccp for each in scenario.arrangements.values() for ccp in each.ccps)
        rows = grid.size * sum(len(ccp.accounts or ()) for ccp in ccps)
    limits.check_limit(rows, _MOST_ROWS, "rows", 'Use a coarser grid, or the table "totals".')


def _name(part: Part, point: Point) -> str:
    return repr((part.names, part.of(point)))


def _stacked(grid: Grid, blocks: list[pa.Table]) -> pa.Table:
    """A block for each point, behind a column for each key."""
    stacked = pa.concat_tables(blocks).combine_chunks()
    point_of_row = np.repeat(np.arange(grid.size), [len(block) for block in blocks])
    for place, key in enumerate(grid.paths):
        values = grid.column(key).take(point_of_row)
        stacked = stacked.add_column(place, swept(key, values.type), values)
    return stacked


def _evaluate(task: _Task) -> Result:
    """One point, cut down to what the sweep keeps, since it may travel between machines."""
    name, compared = task.table, None
    with at_point(task.point):
        scenario = edited(task.scenario, task.edits)
        if len(task.arrangements) < len(scenario.arrangements):
            chosen = {each: scenario.arrangements[each] for each in task.arrangements}
            scenario = scenario.model_copy(update={"arrangements": chosen})
        result = task.method.run(scenario, dict.fromkeys([name, *NEEDED]))
        if result.kind == "exact":
            result = with_verdicts(result)
        if task.estimate and result.kind == "exact":
            result, compared = with_estimates(result)
    if name not in result.tables:
        raise _no_table(name, task.method.name, result.tables)
    table = result.tables[name]
    if name == "members":
        judged = verdict_table(result)
        for field in judged.schema:
            if field.name not in table.column_names and "networks" not in field.name:
                table = table.append_column(field, judged[field.name])
    tables = {"sweep": table, "summary": summary_table(compared or result)}
    return Result(result.kind, tables, None, _notes_on(name, result), result.details)


def _notes_on(table: str, result: Result) -> tuple[str, ...]:
    """Leave out what is said of columns that the sweep does not keep."""
    kinds = (getattr(note, "code", "").partition(":")[0] for note in result.notes)
    return tuple(compress(result.notes, (_ONLY_IN.get(kind, table) == table for kind in kinds)))


def _no_table(name: str, method: str, known: Iterable[str]) -> InputError:
    return InputError(f"the method {method!r} gives no table {name!r}. {suggestion(name, known)}")


def _idle_axes(grid: Grid, parts: list[pa.Table], table: str) -> Iterator[str]:
    """A parameter that changes nothing is usually the wrong key, or the wrong method."""
    numbers = np.arange(grid.size).reshape(grid.shape)
    for place, axis in enumerate(grid.axes):
        along = np.moveaxis(numbers, place, -1).reshape(-1, len(axis))
        if len(axis) > 1 and all(parts[n].equals(parts[line[0]]) for line in along for n in line):
            text = f"Varying {', '.join(axis[0])} changed nothing in the table {table!r}."
            yield Note("idle-key", text)


def _copies(scenario: Scenario, grid: Grid) -> Iterator[str]:
    given = len(scenario.market.members)
    for key, paths in grid.paths.items():
        if MEMBER_COUNT in paths and max(grid.values(key)) > given:
            text = f"Members beyond the scenario's {given:,} are copies of its members, in turn."
            yield Note("copied-members", text)


def _gathered(grid: Grid, notes: list[list[str]]) -> Iterator[str]:
    """Each point's notes, once, and where a note arose if it did not everywhere."""
    times = Counter(note for each in notes for note in set(each))
    first: dict[str, Point] = {}
    for point, each in zip(grid, notes, strict=True):
        first |= {note: point for note in each if note not in first}
    for note, point in list(first.items())[:_MOST_NOTES]:
        where = ", ".join(f"{key} = {value}" for key, value in point.items())
        others = f" and {times[note] - 1:,} more" if times[note] > 1 else ""
        yield note if times[note] == grid.size else placed(f"At {where}{others}", note)
    if len(first) > _MOST_NOTES:
        text = f"{len(first) - _MOST_NOTES:,} more notes on single points are left out."
        yield Note("more-notes", text)
