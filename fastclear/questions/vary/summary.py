"""A sweep's jobs, and what it keeps of each: the table asked for, and a summary over members."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.estimate import Estimate, cells
from fastclear.model.roster import Words
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, codes_of
from fastclear.questions.cost.components import components
from fastclear.questions.evaluate import at_point, evaluate
from fastclear.questions.losses.judged import (
    by_arrangement,
    estimates,
    hangs_on_sharing,
    uncovered,
    with_verdicts,
)
from fastclear.questions.losses.result import CompareResult
from fastclear.questions.losses.verdicts import Standing, verdict_columns
from fastclear.questions.vary.jobs import Job
from fastclear.questions.vary.method import Method
from fastclear.questions.vary.result import SweepResult
from fastclear.show.catalogue import column
from fastclear.show.declared import Declared, rows_with
from fastclear.show.result import Result

_SAMPLED = Note(
    "means:compare",
    "Losses that have no exact form, as under a waterfall, are sampled, to a "
    "relative error of 1% on every member.",
)
_FILLED = ("inexact:losses", "layers:inexact")
# The kinds of note that are about one table.
_ONLY_IN = {"tails": "members", "layers": "layers"}
_COST_VERDICTS = Declared("member", column("change"), column("verdict"))
_COUNTS = {"members_gaining": "gains", "members_losing": "loses", "members_undecided": "undecided"}


def summed_up(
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
    sampled = {}
    if to_sample:
        # This loads Numba.
        from fastclear.questions.losses.compare import compare_together

        with at_point(jobs[0].point):
            sampled = dict(
                zip(to_sample, compare_together([*to_sample.values()], 0.01), strict=True)
            )
    return {n: _kept(result, sampled.get(n), method, table) for n, result in results.items()}


def _has_blanks(exact: Result) -> bool:
    return exact.totals["expected_loss"].null_count > 0 or hangs_on_sharing(exact)


def _kept(result: Result, sampled: Result | None, method: Method, name: str) -> Result:
    """Little is kept, since it may cross a network."""
    if sampled is not None:
        result = _filled(result, sampled)
    table = result.tables[name]
    if name == "members":
        verdicts = _verdicts(result)
        for field in verdicts.schema:
            if field.name not in table.column_names and "networks" not in field.name:
                table = table.append_column(field, verdicts[field.name])
    kinds = [(code or "").partition(":")[0] for code in codes_of(result.notes)]
    notes = [x for x, k in zip(result.notes, kinds, strict=True) if _ONLY_IN.get(k, name) == name]
    tables = {"sweep": table, "summary": _summary(sampled or result, method)}
    return Result(result.kind, tables, None, tuple(notes), result.details)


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
