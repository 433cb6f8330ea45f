"""A run's tables, with the means that `compare`'s exact parts and importance sampling give."""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.engine.lines import line_names
from fastclear.estimate import Estimate, cells
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags
from fastclear.quadrature.debts import debts_of, summed
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.losses import Loss, expected_losses
from fastclear.questions.losses.answer import Answer
from fastclear.questions.losses.expected import Expected, by_group
from fastclear.questions.losses.judged import by_arrangement, places
from fastclear.questions.losses.tables import loss_columns, total_columns, unseen
from fastclear.show.declared import build_table
from fastclear.show.result import Result

Blocks = Iterator[dict[str, Any]]
_KEYS = ("arrangement", "ccp", "partner", "account", "layer", "group", "member")


def with_cells(table: pa.Table, blocks: Iterable[dict[str, Any]]) -> pa.Table:
    """The table with the blocks' columns in place of its own. Rows are matched by their names."""
    blocks = [{k: v for k, v in block.items() if k in table.column_names} for block in blocks]
    if not blocks or not len(table):
        return table
    new = build_table(table.select(list(blocks[0])).schema, blocks)
    keys = [key for key in _KEYS if key in new.column_names]

    def names(rows: pa.Table) -> Iterator[tuple[str, ...]]:
        return zip(*(rows[key].to_pylist() for key in keys), strict=True)

    place = {name: row for row, name in enumerate(names(new))}
    new = new.take([place[name] for name in names(table)])
    columns = [(new if name in new.column_names else table)[name] for name in table.column_names]
    return pa.table(columns, schema=table.schema)


def better_tables(run: Result, expected: Expected, answer: Answer) -> dict[str, pa.Table]:
    """Every table whose means add up with the members'."""
    made = {
        "members": _members(run, answer),
        "totals": _totals(answer),
        "ccps": (row for pool in expected.pools for row in pool.ccp_rows()),
        "member_layers": _member_layers(expected),
        "links": (row for pool in expected.pools for row in pool.link_rows()),
    }
    if "groups" in run.tables:
        made["groups"] = _groups(expected, answer)
    tables = {name: with_cells(run.tables[name], blocks) for name, blocks in made.items()}
    return tables | {"layers": answer.layers}


def exact_accounts(table: pa.Table, plan: Plan) -> pa.Table:
    """The table `accounts`, with each one's exact loss beyond its margin."""
    debts = debts_of(plan, Factors(plan))
    blocks = (
        {"arrangement": arrangement.name, "ccp": ccp.spec.name, "account": list(ccp.accounts.names)}
        | cells(beyond_margin=debts.by_account(ccp) * np.where(ccp.accounts.ported, 0.0, 1.0))
        for arrangement in plan.arrangements
        for ccp in arrangement.ccps
        if ccp.has_book
    )
    return with_cells(table, blocks)


def exact_groups(run: Result, plan: Plan, sure: Flags) -> pa.Table:
    """The table `groups`, where only those that are `sure` of it keep their sampled debt."""
    count = len(plan.arrangements)
    rows = places(plan.group_names, run.groups["group"].to_pylist()[: len(plan.group_names)])
    blocks = []
    sampled = by_arrangement(run.groups, "expected_unpaid", count)
    totals = by_arrangement(run.totals, "expected_unpaid", count)
    for a, exact in enumerate(expected_losses(plan, shares=False, survivors=False)):
        known = _unpaid(exact, plan) * np.where(sure[a, rows], np.nan, 1)
        unpaid = _filled(known, sampled[a].at(rows), totals[a].total())
        keys = {"arrangement": plan.arrangements[a].name, "group": plan.group_names}
        blocks.append(keys | cells(expected_unpaid=unpaid))
    return with_cells(run.groups, blocks)


def _members(run: Result, answer: Answer) -> Blocks:
    """With too many netting sets for its integral, `loss_if_survives` stays the run's own."""
    plan = answer.plan
    rows = places(plan.members, run.members["member"].to_pylist()[: len(plan.members)])
    sampled = by_arrangement(run.members, "loss_if_survives", len(plan.arrangements))
    for arrangement, figures, own in zip(plan.arrangements, answer.figures, sampled, strict=True):
        columns = loss_columns(figures)
        blank = np.isnan(figures.loss_if_survives.value)
        for name, values in cells(loss_if_survives=own.at(rows)).items():
            columns[name] = np.where(blank, values, columns[name])
        yield {"arrangement": arrangement.name, "member": plan.members} | columns


def _totals(answer: Answer) -> Blocks:
    for arrangement, figures in zip(answer.plan.arrangements, answer.figures, strict=True):
        yield {"arrangement": arrangement.name} | total_columns(answer.figures[0], figures)


def _member_layers(expected: Expected) -> Blocks:
    plan = expected.plan
    line = 0
    for a, arrangement in enumerate(plan.arrangements):
        pools = [pool for pool in expected.pools if a in pool.arrangements]
        for name in line_names(arrangement):
            loss = reduce(Estimate.__add__, (pool.in_line(a, name, line) for pool in pools))
            keys = {"arrangement": arrangement.name, "layer": name, "member": plan.members}
            yield keys | cells(expected_loss=loss)
            line += 1


def _groups(expected: Expected, answer: Answer) -> Blocks:
    plan = answer.plan
    for a, figures in enumerate(answer.figures):
        yield {"arrangement": plan.arrangements[a].name, "group": plan.group_names} | cells(
            expected_loss=by_group(figures.expected_loss + unseen(figures), plan),
            expected_unpaid=expected.left_unpaid(a),
        )


def _unpaid(exact: Loss, plan: Plan) -> Estimate:
    unpaid = reduce(Estimate.__add__, (ccp.unpaid for ccp in exact.ccps), exact.unpaid)
    return summed(unpaid, plan.group, len(plan.group_names))


def _filled(known: Estimate, sampled: Estimate, total: Estimate) -> Estimate:
    """The groups that are not `known` share the rest of the `total`, as they did in the run."""
    blank = np.isnan(known.value)
    if not blank.any():
        return known
    rest = max(float(total.value - np.nansum(known.value)), 0)
    shares = sampled * (1 / (sampled.value[blank].sum() or np.nan))
    error = np.maximum(rest * shares.se, total.se * shares.value)
    return Estimate(*np.where(blank, [rest * shares.value, error], [known.value, known.se]))
