"""What a run's own paths are too few to say, its last step takes from the methods of `compare`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa

from fastclear.engine.engine import Engine
from fastclear.engine.lines import line_names
from fastclear.engine.totals import Totals
from fastclear.estimate import Estimate, cells
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags
from fastclear.quadrature.losses import expected_losses
from fastclear.questions.losses.answer import MOST_WORK, Answer, Block, Request
from fastclear.questions.losses.exact import account_rows, left_by_group
from fastclear.questions.losses.expected import Expected, by_group
from fastclear.questions.losses.judged import (
    estimates,
    hangs_on_sharing,
    in_plan_order,
    places,
    with_verdicts,
)
from fastclear.questions.losses.notes import is_thin
from fastclear.questions.losses.result import RunResult
from fastclear.questions.losses.tails import member_tails
from fastclear.questions.losses.weighted import answer_of_run, weighted_run
from fastclear.sampling.workers import Workers
from fastclear.show.declared import build_table
from fastclear.wording import counted

# Losses are so skewed that on fewer effective paths a 95% interval holds the truth much less often.
_ENOUGH = 500
_PRECISION = 0.01
# The paths of `compare` stay a small part of a run: this much work for each of the run's own,
_WORK_A_PATH = 100
# or this much in all.
_SPARE_WORK = 4e8
# Under contagion a run takes as many weighted paths as it has of its own, or this many.
_SPARE_PATHS = 2**17
# The columns and tables that describe the run's own paths.
_SAMPLE = ("sample_loss", "sample_loss_se", "effective_paths")
_OF_PATHS = ("defaults", "worst_paths", "exceedance")
_KEYS = ("arrangement", "ccp", "partner", "account", "layer", "group", "member")


def finished(workers: Workers, run: RunResult, engine: Engine, totals: Totals) -> RunResult:
    """The run with sound means, and verdicts. It depends on nothing but the totals and the seed."""
    plan = engine.plan
    request = _request(run, engine)
    if plan.scenario.contagion is None:
        if "accounts" in run.tables and is_thin(run.accounts, "beyond_margin", _ENOUGH).any():
            text = "Few paths reach some accounts, so losses over margin are exact."
            run = _amended(run, {"accounts": account_rows(plan)}, Note("means:accounts", text))
        if _has_too_few_paths(run):
            return _from_aimed_paths(run, engine, totals, request, workers)
        if "groups" in run.tables and is_thin(run.groups, "expected_unpaid").any():
            text = "Where few paths reach a group, what it leaves unpaid is exact if it can be."
            run = _amended(run, {"groups": _exact_groups(run, plan)}, Note("means:groups", text))
    elif engine.settings.sampling == "plain" and _has_too_few_paths(run):
        return _from_weighted_paths(run, plan, request, workers)
    run = with_verdicts(run)
    if hangs_on_sharing(run) or "few paths" in run.comparison["reason"].to_pylist():
        answer = answer_of_run(plan, run, request, workers)
        return _amended(run, {"comparison": answer.blocks()["members"]})
    return run


def _request(run: RunResult, engine: Engine) -> Request:
    """Every member gets the precision of `compare`, or that of the run's typical one if finer."""
    typical = max(np.median(run.members["effective_paths"].to_numpy()), 1) ** -0.5
    precision = min(_PRECISION, run.details["precision"] or 1, max(typical, _PRECISION / 10))
    work = np.clip(_WORK_A_PATH * run.paths, _SPARE_WORK, MOST_WORK)
    return Request(engine.settings, precision, most_work=work, causes="groups" in run.tables)


def _has_too_few_paths(run: RunResult) -> bool:
    """A member's loss can look sure while a rare and large part of it has hardly been seen."""
    parts = [(run.members, "bilateral_loss"), (run.members, "ccp_loss")]
    parts.append((run.ccps, "expected_loss"))
    rare = any(is_thin(table, column).any() for table, column in parts)
    if "groups" in run.tables:
        thin = is_thin(run.groups, "expected_unpaid").reshape(len(run.totals), -1)
        # Then no group is left to make up the run's total.
        rare |= bool((thin.any(axis=1) & ~_are_sure(run).reshape(thin.shape).any(axis=1)).any())
    return rare or bool(is_thin(run.members, "expected_loss", _ENOUGH).any())


def _are_sure(run: RunResult) -> Flags:
    """The rows of `groups` that many paths reached."""
    is_seen = run.groups["expected_unpaid"].to_numpy() > 0
    return np.asarray(is_seen & ~is_thin(run.groups, "expected_unpaid"))


def _exact_groups(run: RunResult, plan: Plan) -> Iterator[Block]:
    """The sure groups, and those with no exact form, share the rest of the total as in the run."""
    sure = run.groups.append_column("is_sure", pa.array(_are_sure(run).astype(float)))
    for a, exact in enumerate(expected_losses(plan, shares=False, survivors=False)):
        known = left_by_group(exact, plan)
        sampled = in_plan_order(run.groups, "expected_unpaid", plan)[a]
        total = estimates(run.totals, "expected_unpaid").at(a)
        stays = np.isnan(known.value) | (in_plan_order(sure, "is_sure", plan)[a].value > 0)
        rest = max(float(total.value - known.value[~stays].sum()), 0)
        shares = sampled * (1 / (sampled.value[stays].sum() or np.nan))
        error = np.maximum(rest * shares.se, total.se * shares.value)
        unpaid = Estimate(*np.where(stays, [rest * shares.value, error], [*known]))
        keys = {"arrangement": plan.arrangements[a].name, "group": plan.group_names}
        yield keys | cells(expected_unpaid=unpaid)


def _from_aimed_paths(
    run: RunResult, engine: Engine, totals: Totals, request: Request, workers: Workers
) -> RunResult:
    """With every table whose means add up with the members'."""
    plan = engine.plan
    expected = Expected(plan, request, workers)
    expected.sample(workers)
    answer = expected.answer()
    for a, figures in enumerate(answer.figures):
        borne = expected.losses[a].members + figures.unseen
        figures.groups["expected_loss"] = by_group(borne, plan)
        figures.members.update(_tails(run, engine, totals, answer, a))
    blocks = answer.blocks()
    sampled = in_plan_order(run.members, "loss_if_survives", plan)
    for block, own in zip(blocks["members"], sampled, strict=True):
        # Where it has no integral, it stays the run's own.
        is_blank = np.isnan(block["loss_if_survives"])
        for name, values in cells(loss_if_survives=own).items():
            block[name] = np.where(is_blank, values, block[name])
    blocks |= {
        "comparison": blocks["members"],
        "layers": answer.layers,
        "ccps": [row for part in expected.parts for row in part.ccp_rows()],
        "links": [row for part in expected.parts for row in part.link_rows()],
        "member_layers": list(_member_layers(expected)),
    }
    return _borrowing(_amended(run, blocks), answer.method)


def _tails(
    run: RunResult, engine: Engine, totals: Totals, answer: Answer, a: int
) -> dict[str, Estimate]:
    """A shortfall is the mean of a tail, so it follows the better mean."""
    standing = answer.figures[a].standing
    if engine.settings.sampling == "plain":
        return member_tails(engine, totals.tails, totals.paths, a, standing)
    var, own = (in_plan_order(run.members, x, engine.plan)[a] for x in ("loss_var", "loss_es"))
    whole = standing.expected_loss * (1 / (1 - engine.settings.tail_confidence))
    is_whole = (var.value == 0) & ~standing.is_thin
    return {"loss_es": Estimate(*np.where(is_whole, [*whole], [*own]))}


def _member_layers(expected: Expected) -> Iterator[Block]:
    plan = expected.plan
    lines = [(a, name) for a, each in enumerate(plan.arrangements) for name in line_names(each)]
    for line, (a, name) in enumerate(lines):
        parts = (part.in_line(name, line) for part in expected.parts_of(a))
        keys = {"arrangement": plan.arrangements[a].name, "layer": name, "member": plan.members}
        yield keys | cells(expected_loss=reduce(Estimate.__add__, parts))


def _from_weighted_paths(
    run: RunResult, plan: Plan, request: Request, workers: Workers
) -> RunResult:
    assert run.scenario is not None
    weighted = weighted_run(run.scenario, max(run.paths, _SPARE_PATHS), request, workers)
    blocks = {name: [x.to_pydict()] for name, x in weighted.tables.items() if name not in _OF_PATHS}
    for (block,) in (blocks["members"], blocks["totals"]):
        for name in _SAMPLE:
            block.pop(name, None)
    blocks["comparison"] = answer_of_run(plan, weighted, request, workers).blocks()["members"]
    method = f"They come from {counted(weighted.paths, 'weighted path')} of the whole market."
    return _borrowing(_amended(run, blocks), method)


def _borrowing(run: RunResult, method: str) -> RunResult:
    note = Note(
        "means:compare",
        "The run's own paths are too few for some means, so all expected losses, shortfalls and "
        f"layers are estimated apart from them. {method}",
    )
    loss = estimates(run.members, "expected_loss")
    seen = loss.value > 0
    error = float(np.max(loss.error[seen] / loss.value[seen])) if seen.any() else None
    details = run.details | {"means_from": "compare", "relative_error": error}
    return replace(run, notes=(*run.notes, note), details=details)


def _amended(run: RunResult, blocks: Mapping[str, Iterable[Block]], *notes: Note) -> RunResult:
    tables = {name: _with_cells(x, list(blocks.get(name, ()))) for name, x in run.tables.items()}
    return replace(run, tables=tables, notes=(*run.notes, *notes))


def _with_cells(table: pa.Table, blocks: list[Block]) -> pa.Table:
    """The table with the blocks' columns in place of its own. Rows are matched by their names."""
    if not blocks or not len(table):
        return table
    names = [name for name in table.column_names if name in blocks[0]]
    new = build_table(table.select(names).schema, ({x: each[x] for x in names} for each in blocks))

    def keys(rows: pa.Table) -> list[tuple[str, ...]]:
        return list(zip(*(rows[key].to_pylist() for key in _KEYS if key in names), strict=True))

    new = new.take(places(keys(table), keys(new)))
    columns = [(new if name in names else table)[name] for name in table.column_names]
    return pa.table(columns, schema=table.schema)
