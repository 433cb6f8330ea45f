"""What a run's own paths are too few to say, its last step takes from the methods of `compare`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastclear.engine.engine import Engine
from fastclear.engine.totals import Totals
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.losses.answer import MOST_WORK, Figures, Request
from fastclear.questions.losses.better_means import (
    better_tables,
    exact_accounts,
    exact_groups,
    with_cells,
)
from fastclear.questions.losses.contagion import figures_of_run, weighted_run
from fastclear.questions.losses.expected import Expected
from fastclear.questions.losses.judged import (
    by_arrangement,
    estimates,
    hangs_on_sharing,
    places,
    with_comparison,
    with_verdicts,
)
from fastclear.questions.losses.means import answer_of
from fastclear.questions.losses.notes import is_thin
from fastclear.questions.losses.result import RunResult
from fastclear.questions.losses.tables import comparison_columns
from fastclear.questions.losses.tails import tail_columns
from fastclear.sampling.workers import Workers
from fastclear.wording import counted

# Losses are so skewed that on fewer effective paths a 95% interval holds the truth much less often.
ENOUGH = 500
_PRECISION = 0.01
# The paths of `compare` stay a small part of a run: this much work for each of the run's own,
_WORK_A_PATH = 100
# or this much in all.
_SPARE_WORK = 4e8
# Under contagion a run takes as many weighted paths as it has of its own, or this many.
_SPARE_PATHS = 2**17
_SAMPLE = ("sample_loss", "sample_loss_se", "effective_paths")
# Tables that describe the run's own paths.
_OF_PATHS = ("defaults", "worst_paths", "exceedance")


def finished(workers: Workers, run: RunResult, engine: Engine, totals: Totals) -> RunResult:
    """The run with sound means, and verdicts. It depends on nothing but the totals and the seed."""
    plan = engine.plan
    request = _request(run, engine)
    spreads = plan.scenario.contagion is not None
    if (
        "accounts" in run.tables
        and not spreads
        and is_thin(run.accounts, "beyond_margin", ENOUGH).any()
    ):
        note = Note(
            "means:accounts", "Few paths reach some accounts, so losses over margin are exact."
        )
        run = _noted(run, {"accounts": exact_accounts(run.accounts, plan)}, note)
    if _has_too_few_paths(run):
        if not spreads:
            return _as_compare_finds_them(run, engine, totals, request, workers)
        if engine.settings.sampling == "plain":
            return _from_weighted_paths(run, plan, request, workers)
    if "groups" in run.tables and not spreads and _thin_groups(run).any():
        text = "Where few paths reach a group, what it leaves unpaid is exact if it can be."
        note = Note("means:groups", text)
        run = _noted(run, {"groups": exact_groups(run, plan, _are_sure_groups(run))}, note)
    run = with_verdicts(run)
    if hangs_on_sharing(run) or "few paths" in run.comparison["reason"].to_pylist():
        return _judged(run, plan, figures_of_run(plan, run, request, workers))
    return run


def _request(run: RunResult, engine: Engine) -> Request:
    """Every member gets the precision of `compare`, or that of the run's typical one if finer."""
    typical = max(np.median(run.members["effective_paths"].to_numpy()), 1) ** -0.5
    precision = min(_PRECISION, run.details["precision"] or 1, max(typical, _PRECISION / 10))
    work = np.clip(_WORK_A_PATH * run.paths, _SPARE_WORK, MOST_WORK)
    return Request(engine.settings, precision, max_paths=None, tails=False, most_work=work)


def _thin_groups(run: RunResult) -> Flags:
    """[arrangement, group]"""
    return is_thin(run.groups, "expected_unpaid").reshape(len(run.totals), -1)


def _are_sure_groups(run: RunResult) -> Flags:
    seen = run.groups["expected_unpaid"].to_numpy().reshape(len(run.totals), -1) > 0
    return np.asarray(seen & ~_thin_groups(run))


def _has_too_few_paths(run: RunResult) -> bool:
    """A member's loss can look sure while a rare and large part of it has hardly been seen."""
    parts = [(run.members, "bilateral_loss"), (run.members, "ccp_loss")]
    parts.append((run.ccps, "expected_loss"))
    rare = any(is_thin(table, column).any() for table, column in parts)
    if "groups" in run.tables:
        # Then no group is left to make up the run's total.
        rare |= bool((~_are_sure_groups(run).any(axis=1) & _thin_groups(run).any(axis=1)).any())
    return rare or bool(is_thin(run.members, "expected_loss", ENOUGH).any())


def _as_compare_finds_them(
    run: RunResult, engine: Engine, totals: Totals, request: Request, workers: Workers
) -> RunResult:
    plan = engine.plan
    expected = Expected(engine.plan, request)
    answer = answer_of(expected, expected.sample(workers), request)
    tables = better_tables(run, expected, answer)
    tails = (
        {"arrangement": arrangement.name, "member": plan.members}
        | _tails(run, engine, totals, a, answer.figures[a])
        for a, arrangement in enumerate(plan.arrangements)
    )
    tables["members"] = with_cells(tables["members"], tails)
    return _judged(_borrowing(run, tables, answer.method), plan, answer.figures)


def _tails(
    run: RunResult, engine: Engine, totals: Totals, a: int, figures: Figures
) -> dict[str, Floats]:
    """A shortfall is the mean of a tail, so it follows the better mean."""
    if engine.settings.sampling == "plain":
        return tail_columns(engine, totals.tails, totals.paths, a, figures)
    var, own = (
        by_arrangement(run.members, column, len(run.totals))[a].at(np.argsort(engine.order))
        for column in ("loss_var", "loss_es")
    )
    whole = figures.expected_loss * (1 / (1 - engine.settings.tail_confidence))
    is_whole = (var.value == 0) & ~figures.is_thin
    return {
        "loss_es": np.where(is_whole, whole.value, own.value),
        "loss_es_se": np.where(is_whole, whole.se, own.se),
    }


def _from_weighted_paths(
    run: RunResult, plan: Plan, request: Request, workers: Workers
) -> RunResult:
    assert run.scenario is not None
    weighted = weighted_run(run.scenario, max(run.paths, _SPARE_PATHS), request, workers)
    tables = {name: table for name, table in weighted.tables.items() if name not in _OF_PATHS}
    for name in ("members", "totals"):
        own = run.tables[name]
        new = tables[name]
        columns = [(own if key in _SAMPLE else new)[key] for key in own.column_names]
        tables[name] = pa.table(columns, schema=own.schema)
    method = f"They come from {counted(weighted.paths, 'weighted path')} of the whole market."
    figures = figures_of_run(plan, weighted, request, workers)
    return _judged(_borrowing(run, tables, method), plan, figures)


def _borrowing(run: RunResult, tables: dict[str, pa.Table], method: str) -> RunResult:
    note = Note(
        "means:compare",
        "The run's own paths are too few for some means, so all expected losses, shortfalls and "
        f"layers are estimated apart from them. {method}",
    )
    loss = estimates(tables["members"], "expected_loss")
    seen = loss.value > 0
    error = float(np.max(loss.error[seen] / loss.value[seen])) if seen.any() else None
    details = run.details | {"means_from": "compare", "relative_error": error}
    return replace(_noted(run, tables, note), details=details)


def _noted(run: RunResult, tables: dict[str, pa.Table], note: Note) -> RunResult:
    return replace(run, tables=run.tables | tables, notes=(*run.notes, note))


def _judged(run: RunResult, plan: Plan, figures: list[Figures]) -> RunResult:
    assert run.scenario is not None
    order = places(run.scenario.market.member_names, plan.members)
    blocks = (comparison_columns(figures[0], each) for each in figures)
    return with_comparison(run, [{key: x[order] for key, x in each.items()} for each in blocks])
