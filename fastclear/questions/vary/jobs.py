"""A sweep's work, and what it keeps of a point. Only what a key changes is worked out again."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.estimate import Estimate, cells
from fastclear.model.keys import Path
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, codes_of
from fastclear.questions.cost.components import components
from fastclear.questions.evaluate import Point, at_point
from fastclear.questions.losses.judged import (
    by_arrangement,
    estimates,
    hangs_on_sharing,
    uncovered,
    with_verdicts,
)
from fastclear.questions.losses.result import CompareResult
from fastclear.questions.losses.verdicts import Standing, verdict_columns
from fastclear.questions.vary.grid import Grid
from fastclear.questions.vary.method import Method, narrowed
from fastclear.questions.vary.result import SweepResult
from fastclear.sampling.workers import Workers
from fastclear.show.catalogue import column
from fastclear.show.declared import Declared, rows_with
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
# The kinds of note that are about one table.
_ONLY_IN = {"tails": "members", "layers": "layers"}
_COST_VERDICTS = Declared("member", column("change"), column("verdict"))
_COUNTS = {"members_gaining": "gains", "members_losing": "loses", "members_undecided": "undecided"}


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
    scenarios = {job.number: narrowed(scenario, job.point, job.arrangements) for job in jobs}
    ruled = {n: [bool(ccp.waterfall) for ccp in each._ccps] for n, each in scenarios.items()}
    will_sample = {n: each for n, each in scenarios.items() if may_sample and any(ruled[n])}

    def answer(job: Job) -> Result:
        is_sampled = job.number in will_sample
        # Long integrals are spared where `compare` gives them too, and as precisely.
        is_spared = is_sampled and all(ruled[job.number]) and table in CompareResult.declared()
        with at_point(job.point):
            result = method.answer(
                scenarios[job.number],
                tables=[table, "layers"],
                losses=not is_spared,
                survivors=table == "members" and not is_sampled,
            )
        Words("table", result.tables).pick(table, f"the method {method.name!r}")
        return with_verdicts(result) if method.name == "exact" else result

    def answers(*_: object) -> dict[int, Result]:
        return {job.number: answer(job) for job in jobs}

    # Where paths are sure to be needed, the exact parts are worked out meanwhile.
    workers = Workers(None if will_sample else 1)
    with workers.aside(answers, [jobs], len(scenario.market.book.notional)) as aside:
        sampled = _sampled(will_sample, jobs[0].point)
        (results,) = aside
    if may_sample:
        blank = (n for n in results if n not in sampled and _has_blanks(results[n]))
        sampled |= _sampled({n: scenarios[n] for n in blank}, jobs[0].point)
    results |= {n: _filled(results[n], each) for n, each in sampled.items()}
    return {n: _kept(each, sampled.get(n, each), method, table) for n, each in results.items()}


def _sampled(scenarios: dict[int, Scenario], point: Point) -> dict[int, Result]:
    if not scenarios:
        return {}
    # This loads Numba.
    from fastclear.questions.losses.compare import compare_together

    with at_point(point):
        return dict(zip(scenarios, compare_together(list(scenarios.values()), 0.01), strict=True))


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


def _kept(result: Result, whole: Result, method: Method, name: str) -> Result:
    """The table `name` of `result`, and a summary of `whole`. It may have to cross a network."""
    table = result.tables[name]
    if name == "members":
        verdicts = _verdicts(result)
        for field in verdicts.schema:
            if field.name not in table.column_names and "networks" not in field.name:
                table = table.append_column(field, verdicts[field.name])
    kinds = [(code or "").partition(":")[0] for code in codes_of(result.notes)]
    notes = [x for x, k in zip(result.notes, kinds, strict=True) if _ONLY_IN.get(k, name) == name]
    tables = {"sweep": table, "summary": _summary(whole, method)}
    return Result(result.kind, tables, None, tuple(notes), result.details)


def _verdicts(result: Result) -> pa.Table:
    """The method's `comparison`. That of costs lacks verdicts, and the first arrangement."""
    if result.kind != "cost":
        return result.comparison
    costs = by_arrangement(result.members, "cost", len(result.totals))
    changes = (cost - costs[0] for cost in costs)
    standings = [Standing(x, 0 * x.value, by, by) for x, by in zip(costs, changes, strict=True)]
    blocks = (verdict_columns(standings[0], each) for each in standings)
    return _COST_VERDICTS.build({x: block[x] for x in ("change", "verdict")} for block in blocks)


def _beyond_capital(result: Result, a: int, name: str) -> Estimate:
    """Of two ways to the same amount, the surer."""
    unpaid, borne = (
        estimates(result.totals, x).at(a) for x in ("expected_unpaid", "expected_loss")
    )
    capital = estimates(rows_with(result.layers, arrangement=name), "ccp_capital_use")
    met = Estimate(capital.value, np.nan_to_num(capital.error)).total()
    ways = unpaid - met, borne + uncovered(result, a)
    return min(ways, key=lambda way: np.inf if np.isnan(way.value + way.se) else float(way.se))


def _summary(result: Result, method: Method) -> pa.Table:
    assert result.scenario is not None
    rows = result.totals.to_pylist()
    judged = _verdicts(result)
    by_member = len(rows), -1
    amounts = result.members[method.measure].to_numpy().reshape(by_member)
    before = amounts[0]
    changes = np.array([row[row.get("basis") or "change"] for row in judged.to_pylist()], float)
    shares = np.abs(changes.reshape(by_member)) / np.where(before > 0, before, np.nan)
    verdicts = judged["verdict"].to_numpy().reshape(by_member)
    for a, row in enumerate(rows):
        if result.kind in ("exact", "simulate"):
            plan = method.plan(result.scenario)
            row["cost"] = components(plan, plan.arrangements[a], plan.scenario.cost).totals["cost"]
            row |= cells(uncovered=uncovered(result, a))
        if result.kind != "cost":
            row |= cells(loss_beyond_capital=_beyond_capital(result, a, row["arrangement"]))
        if np.isnan(amounts[a] + before).any():
            continue
        row |= {name: int((verdicts[a] == word).sum()) for name, word in _COUNTS.items()}
        for name, word in (("largest_gain", "gains"), ("largest_loss", "loses")):
            row[name] = max(shares[a, (verdicts[a] == word) & (before > 0)], default=None)
    names = SweepResult.summary.schema.names
    return SweepResult.summary.build({name: row.get(name) for name in names} for row in rows)
