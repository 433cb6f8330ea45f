"""One scenario over a grid of parameters, in one table."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model import limits
from fastclear.model.arguments import checked
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, codes_of
from fastclear.questions.evaluate import edited_at
from fastclear.questions.losses.result import ExactResult
from fastclear.questions.vary.frontier import is_design, with_frontier
from fastclear.questions.vary.grid import Grid
from fastclear.questions.vary.jobs import Sources, batches, sources_of, work_out
from fastclear.questions.vary.method import Method, MethodName, common_sampling
from fastclear.questions.vary.points import short_names, worded
from fastclear.questions.vary.result import SweepResult
from fastclear.sampling.progress import Report, progress_reports
from fastclear.sampling.workers import Workers
from fastclear.show.declared import rows_with
from fastclear.show.result import Result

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
    tables = Words("table", ExactResult.declared())
    table = tables.pick(table) if method == "exact" else tables.spelling(table)
    if method == "compare" and table in _WITHOUT_TAILS:
        options.setdefault("tails", False)
    how = Method(method, options)
    most_members = _check_extremes(scenario, grid, table)

    # Under contagion a point can take minutes, so that is left for the user to ask for.
    keyed = {path[0] for paths in grid.paths.values() for path in paths}
    has_contagion = scenario.contagion is not None or "contagion" in keyed
    may_sample = method == "exact" and estimate and not has_contagion
    sources = list(sources_of(scenario, grid, separable=method == "exact"))
    tasks = list(batches(grid, sources, share_paths=may_sample))
    wanted = sum(map(len, tasks))
    work = partial(work_out, scenario, how, table, may_sample)
    found: dict[int, Result] = {}
    with progress_reports(progress, "points") as report:
        # A point has threads of its own, so here they go one at a time.
        for results in Workers(1, executor).map(work, tasks):
            found |= results
            report(len(found) * len(sources) // wanted, len(sources))
    blocks = [_gathered(found, each, "sweep") for each in sources]
    summary = _stacked(grid, [_gathered(found, each, "summary") for each in sources])

    held_equal = [key for key, paths in grid.paths.items() if not is_design(paths)]
    details = {"method": method, "table": table, "points": len(sources), "keys": list(grid.paths)}
    details |= {"measure": how.measure, "held_equal": held_equal, **common_sampling(found.values())}
    if method == "exact":
        details["relative_error"] = max(result.relative_error for result in found.values())
    notes = list(_idle_axes(grid, blocks, table))
    if most_members > (given := len(scenario.market.members)):
        text = f"Members beyond the scenario's {given:,} are copies of its members, in turn."
        notes.append(Note("copied-members", text))
    notes += _merged_notes(scenario, grid, found)
    both = {"sweep": _stacked(grid, blocks), "summary": with_frontier(summary, held_equal)}
    return SweepResult("sweep", both, scenario, tuple(notes), details)


def _check_extremes(scenario: Scenario, grid: Grid, table: str) -> int:
    """Refuse a bad value, or too many rows, before any long work. Returns the most members."""
    members = max(len(edited_at(scenario, point).market.members) for point in grid.extremes())
    rows = len(scenario.arrangements)
    if table in _BY_MEMBER:
        rows *= members
    elif table == "accounts":
        rows = sum(len(ccp.accounts or ()) for ccp in scenario._ccps)
    cure = 'Use a coarser grid, or the table "totals".'
    limits.check_limit(len(grid.points) * rows, _MOST_ROWS, "rows", cure)
    return members


def _gathered(found: dict[int, Result], sources: Sources, table: str) -> pa.Table:
    """One point's table, with each arrangement's rows from where they were worked out."""
    tables = {name: found[number].tables[table] for name, number in sources.items()}
    first = next(iter(tables.values()))
    if len(set(sources.values())) == 1 or "arrangement" not in first.column_names:
        return first
    return pa.concat_tables(rows_with(rows, arrangement=name) for name, rows in tables.items())


def _stacked(grid: Grid, blocks: list[pa.Table]) -> pa.Table:
    """A block for each point, behind a column for each key."""
    stacked = pa.concat_tables(blocks).combine_chunks()
    point_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    for place, (key, short) in enumerate(short_names(list(grid.paths)).items()):
        values = grid.column(key).take(point_of_row)
        metadata = {"description": "a swept parameter", "heading": short}
        stacked = stacked.add_column(place, pa.field(key, values.type, metadata=metadata), values)
    return stacked


def _idle_axes(grid: Grid, blocks: list[pa.Table], table: str) -> Iterator[Note]:
    """A parameter that changes nothing is usually the wrong key, or the wrong method."""
    numbers = np.arange(len(blocks)).reshape(grid.shape)
    idle: list[str] = []
    for place, axis in enumerate(grid.axes):
        along = np.moveaxis(numbers, place, -1).reshape(-1, len(axis))
        if len(axis) > 1 and all(blocks[n].equals(blocks[row[0]]) for row in along for n in row):
            idle += axis[0]
    if idle:
        yield Note("idle-key", f"Varying {', '.join(idle)} changed nothing in the table {table!r}.")


def _merged_notes(scenario: Scenario, grid: Grid, found: dict[int, Result]) -> Iterator[Note]:
    """One note for each code, as at the first point that has it, saying where unless everywhere."""
    texts: dict[str, dict[int, list[str]]] = {}
    for number in sorted(found):
        own = [note for note in found[number].notes if note not in scenario.market.notices]
        for note, code in zip(own, codes_of(own), strict=True):
            texts.setdefault(code or "point", {}).setdefault(number, []).append(note)
    for code, by_point in texts.items():
        first = min(by_point)
        text = " ".join(by_point[first])
        if list(by_point.values()) != [by_point[first]] * len(found):
            where = ", ".join(f"{key} = {worded(x)}" for key, x in grid.points[first].items())
            text = f"First seen at {where}: {text}"
        yield Note(code, text)
