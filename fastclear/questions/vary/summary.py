"""What a sweep keeps of one point: the table asked for, and a summary over all members."""

import numpy as np
import pyarrow as pa

from fastclear.estimate import Estimate, cells
from fastclear.notes import codes_of
from fastclear.questions.cost.components import components
from fastclear.questions.losses.judged import (
    by_arrangement,
    estimates,
    uncovered,
)
from fastclear.questions.losses.verdicts import Standing, verdict_columns
from fastclear.questions.vary.method import Method
from fastclear.questions.vary.result import SweepResult
from fastclear.show.catalogue import column
from fastclear.show.declared import Declared, rows_with
from fastclear.show.result import Result

# The kinds of note that are about one table.
_ONLY_IN = {"tails": "members", "layers": "layers"}
_COST_VERDICTS = Declared("member", column("change"), column("verdict"))
_COUNTS = {"members_gaining": "gains", "members_losing": "loses", "members_undecided": "undecided"}


def kept(result: Result, whole: Result, method: Method, name: str) -> Result:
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
