"""A settled case as tables: of a whole day for `stress` and `explain`, in part for `adequacy`."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from fastclear.model.positions import name_order
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.questions.day.result import DayResult
from fastclear.questions.day.settlement import Row, Settlement, take
from fastclear.show.result import Result

# Blocks of rows, each with the name of its table.
Blocks = Iterator[tuple[str, Row]]


def built(kind: type[Result], blocks: Iterable[tuple[str, Row]]) -> dict[str, pa.Table]:
    """All the tables of a kind of result. Each takes those of its blocks' columns that it has."""
    declared = kind.declared()
    parts: dict[str, list[Row]] = {name: [] for name in declared}
    for name, block in blocks:
        parts[name].append({key: block[key] for key in block.keys() & declared[name].schema.names})
    return {name: table.build(parts[name]) for name, table in declared.items()}


def labelled(blocks: Iterable[tuple[str, Row]], **labels: object) -> Blocks:
    return ((name, block | labels) for name, block in blocks)


def day_tables(scenario: Scenario, moves: Floats, day: Sequence[Settlement]) -> dict[str, pa.Table]:
    """Within an arrangement the largest losses come first. `scenario` is in the user's order."""
    plan = day[0].plan
    rank = name_order(scenario.market.member_names)
    blocks = (labelled(_day(each, rank), arrangement=each.arrangement.name) for each in day)
    tables = built(DayResult, (block for each in blocks for block in each))
    tables["moves"] = moves_table(scenario, plan, moves)
    tables["netting_sets"] = pa.concat_tables(map(_netting_sets, day))
    if not any(ccp.has_book for ccp in plan.ccps):
        del tables["accounts"]
    if scenario.market.group_by is None:
        del tables["groups"]
    return tables


def moves_table(scenario: Scenario, plan: Plan, moves: Floats) -> pa.Table:
    """Moves that are in name order, put back in the scenario's."""
    volatility = plan.values.volatility
    deviations = np.divide(moves, volatility, np.full(len(moves), np.nan), where=volatility > 0)
    names = scenario.market.class_names
    columns = {"move": moves + 0.0, "deviations": deviations + 0.0}
    in_order = take(columns, np.argsort(name_order(names)))
    return DayResult.moves.build([{"asset_class": names} | in_order])


def group_names(scenario: Scenario, plan: Plan, groups: Indices) -> list[str]:
    """The names of these groups of a plan, in the scenario's own order."""
    names = {plan.group_names[group] for group in groups}
    return [name for name in scenario.market.groups[0] if name in names]


def whose(plan: Plan, members: Indices) -> Row:
    """The columns that name these members and their groups."""
    groups = np.array(plan.group_names, object)[plan.group[members]]
    return {"member": np.array(plan.members, object)[members], "group": groups}


def layer_rows(settled: Settlement, at: Sequence[int]) -> Blocks:
    """The waterfalls of the CCPs numbered `at`."""
    for c in at:
        name = settled.arrangement.ccps[c].spec.name
        place = {"ccp": name, "owner": name}
        for layer, holds, use, *_ in settled.layers[c]:
            available = None if math.isinf(layer.fund_multiple) else holds
            yield "layers", place | {"layer": layer.name, "available": available, "use": use}
        yield "layers", place | {"layer": UNCOVERED, "use": settled.uncovered[c]}


def member_rows(plan: Plan, order: Indices, columns: Row, by_layer: Row) -> Blocks:
    """The members in `order`: with these columns, and then with their losses in each layer."""
    names = whose(plan, order)
    yield "members", names | take(columns, order)
    for layer, loss in by_layer.items():
        yield "member_layers", names | {"layer": layer, "loss": loss[order]}


def closed_accounts(plan: Plan, ccp: CCPPlan, owed: Floats) -> Row:
    """Every account as if it were closed out. A house's surplus is a negative loss."""
    accounts = ccp.accounts
    excess = owed + accounts.liquidation - ccp.sets.margin
    return whose(plan, accounts.member) | {
        "account": np.array(accounts.names, object),
        "kind": np.where(accounts.is_client, "client", "house"),
        "owed": owed + 0.0,
        "liquidation_cost": accounts.liquidation,
        "margin": ccp.sets.margin,
        "beyond_margin": np.where(accounts.is_client, np.maximum(excess, 0), excess),
    }


def _day(settled: Settlement, rank: Indices) -> Blocks:
    """`rank` orders the members who tie."""
    plan = settled.plan
    members = len(rank)
    ccps = settled.arrangement.ccps
    rounds = settled.contagion_round
    losses = {key: getattr(settled, key) for key in ("loss", "bilateral_loss", "ccp_loss")}
    totals = {
        "toppled": np.count_nonzero(rounds),
        "unpaid": settled.unpaid,
        "skin_in_the_game": sum(each.from_capital for ccp in settled.layers for each in ccp),
        "uncovered": settled.uncovered.sum(),
    }
    yield "totals", totals | {key: amounts.sum() for key, amounts in losses.items()}

    debts = settled.debts_by("member", members)
    order = np.lexsort((rank, -debts["unpaid"], rounds))
    order = order[settled.failed[order]]
    yield "defaulters", whose(plan, order) | take(debts | {"round": rounds}, order)

    claims = settled.debts_by("counterparty", members + len(ccps))
    for c, ccp in enumerate(ccps):
        row = {key: amounts[members + c] for key, amounts in claims.items()}
        row["from_links"], row["to_links"] = settled.across_links([c])
        yield "ccps", row | {"ccp": ccp.spec.name, "unpaid": settled.unpaid_at_ccp[c]}
        yield "accounts", _accounts(settled, c) | {"ccp": ccp.spec.name}
    yield from layer_rows(settled, range(len(ccps)))
    yield from (("links", row) for row in settled.links)
    by_kind, by_layer = settled.payments(range(len(ccps)))
    yield from member_rows(plan, np.lexsort((rank, -settled.loss)), losses | by_kind, by_layer)

    names = np.array(plan.group_names, object)
    unpaid, loss = (sum_by(plan.group, len(names), x) for x in (debts["unpaid"], settled.loss))
    defaulted = np.isin(np.arange(len(names)), plan.group[settled.failed])
    groups = {"group": names, "defaulted": defaulted, "unpaid": unpaid, "loss": loss}
    yield "groups", take(groups, np.lexsort((-loss, ~defaulted, -unpaid)))


def _accounts(settled: Settlement, c: int) -> Row:
    ccp = settled.arrangement.ccps[c]
    accounts = ccp.accounts
    failed = settled.failed[accounts.member]
    columns = closed_accounts(settled.plan, ccp, settled.debts.cleared[c])
    columns |= {"defaulted": failed, "ported": failed & accounts.ported}
    for key in ("liquidation_cost", "beyond_margin"):
        columns[key] = np.where(failed & ~accounts.ported, np.maximum(columns[key], 0), 0.0)
    order = np.lexsort((-columns["owed"], ~failed, -columns["beyond_margin"]))
    return take(columns, order[accounts.listed[order]])


def _netting_sets(settled: Settlement) -> pa.Table:
    """A big market has millions of these, too many for lists of Python objects."""
    plan = settled.plan
    sets = settled.sets
    sets = take(sets, np.lexsort((-sets["owed"], ~sets["defaulted"], -sets["unpaid"])))
    parties = pa.array([*plan.members, *(ccp.spec.name for ccp in settled.arrangement.ccps)])
    held = pa.array(sets["asset_class"], mask=sets["asset_class"] < 0)
    labels = {
        "arrangement": pa.repeat(settled.arrangement.name, len(held)),
        "member": parties.take(sets["member"]),
        "counterparty": parties.take(sets["counterparty"]),
        "asset_class": pa.array(plan.risk.classes, pa.string()).take(held),
        "cleared": sets["counterparty"] >= len(plan.members),
    }
    return pa.table(sets | labels, schema=DayResult.netting_sets.schema)
