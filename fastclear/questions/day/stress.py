"""`stress`: choose the market's move and the defaulters, and see who pays."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import sparse

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.ordering import in_name_order
from fastclear.model.positions import name_order
from fastclear.model.roster import Roster
from fastclear.model.spec import Multiple, Name, Number, Whole
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import DUST, Floats, Indices, sum_by
from fastclear.questions.day.moves import Size, check_names, stated_move
from fastclear.questions.day.pairs import MANY_PAIRS, rank_pairs, worst_pair
from fastclear.questions.day.result import StressResult
from fastclear.questions.day.settlement import Row, take
from fastclear.questions.day.shock import Shock, Workspace
from fastclear.questions.day.story import told
from fastclear.questions.day.tables import day_tables, moves_table
from fastclear.questions.payments import read_liquid_assets, shortfalls
from fastclear.runs.notes import scenario_notes
from fastclear.show.amounts import Unit
from fastclear.wording import joined


@checked
def stress(
    scenario: ScenarioLike,
    defaulters: Several[Name] | None = None,
    *,
    quantile: Annotated[Number, Field(gt=0, lt=1)] | None = None,
    deviations: Size | None = None,
    moves: Mapping[str, float | str] | None = None,
    day: str | date | None = None,
    multiple: Multiple = 1,
    top: Annotated[Whole, Field(ge=0)] = MANY_PAIRS,
    liquid_assets: Any = None,
) -> StressResult:
    """Allocate the losses of one chosen day, and rank all pairs of defaulters on that day.

    A class that `moves` does not name moves by its volatility times its market correlation times
    the market factor; or, under a history, as it did on `day`. Every other draw is zero, so
    nothing here is random.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        defaulters: Who defaults, whatever their `pd`: members, each with its whole group, or
            groups. Without any, pairs are only ranked.
        quantile: The market factor's move as a quantile, such as 0.001 for a fall: a t quantile
            where the t copula applies to values. Under a history it picks the day at that quantile
            of its `market` column.
        deviations: Or that move in standard deviations, such as -3. Without either, the factor is
            at the scenario's `market_quantile`, or else at zero.
        moves: Changes in value over the horizon, per unit of notional: `{"rates": -0.02}`. Or in
            standard deviations of the class: `{"rates": "-5sd"}`.
        day: A row of the scenario's history, by its date or label.
        multiple: Multiplies every move. Margins and funds stay as they are.
        top: How many of each arrangement's worst pairs to list: all, up to 100 groups.
        liquid_assets: A table or file of `member` and `liquid_assets`, to find who cannot pay the
            move's variation margin, and how far that spreads. One that is not listed pays in full.

    Returns:
        A `Result` with the tables `moves` and `pairs`, with defaulters those of `explain`, and
        with liquid assets `payments`.

    Examples:
        >>> import fastclear as fc
        >>> day = fc.stress("dealers", "Alder", moves={"rates": "-5%"})
        >>> day.summary[0]
        'In this stress rates moves by -5%. Alder defaults.'
    """
    scenario = as_scenario(scenario)
    plan = Plan(in_name_order(scenario))
    stated = stated_move(plan, quantile, deviations, day, moves, multiple)
    groups, whole_groups = _groups(plan, defaulters or ())
    workspace = Workspace(plan)
    shocks = [Shock(workspace, a, stated.move) for a in range(len(plan.arrangements))]

    by_class = stated.move.by_class * multiple
    tables = {"moves": moves_table(scenario, plan, by_class)}
    words = {"summary": [stated.sentence], "brief": [stated.sentence]}
    if len(groups):
        settlements = [shock.settle(groups) for shock in shocks]
        tables = day_tables(scenario, by_class, settlements)
        words = told([stated.sentence], [plan.group_names[x] for x in groups], settlements)
    tables["pairs"], unranked = rank_pairs(shocks, top)
    on_pairs = (" ".join(worst_pair(tables["pairs"], x, Unit(scenario.unit))) for x in shocks)
    words["summary"] += filter(None, on_pairs)
    notes = (*scenario_notes(scenario), *plan.notes, *stated.notes, *whole_groups, *unranked)
    if liquid_assets is not None:
        assets, on_assets = read_liquid_assets(liquid_assets, plan)
        rank = name_order(scenario.market.member_names)
        tables["payments"] = StressResult.payments.build(_payments(x, assets, rank) for x in shocks)
        notes += tuple(on_assets)
    return StressResult("stress", tables, scenario, notes, {**words, "top": top, **stated.details})


def _groups(plan: Plan, names: Sequence[str]) -> tuple[Indices, list[Note]]:
    """The groups that these members and groups come to, and a note on any that is named in part."""
    known = Roster("member", plan.members)
    if plan.scenario.market.group_by is not None:
        known = Roster("member or group", [*plan.members, *plan.group_names])
    check_names(known, names, "defaulters")
    rows = [known.row(name) for name in names]
    group_of = np.concatenate([plan.group, np.arange(len(plan.group_names))])
    groups = list(dict.fromkeys(group_of[rows].tolist()))
    notes = []
    for group in groups:
        others = [plan.members[m] for m in np.flatnonzero(plan.group == group) if m not in rows]
        if others and len(plan.members) + group not in rows:
            name = plan.group_names[group]
            text = f"A group defaults as one, so {name} takes {joined(others, 8)} with it."
            notes.append(Note(f"whole-group:{name}", text))
    return np.array(groups, np.int64), notes


def _payments(shock: Shock, assets: Floats, rank: Indices) -> Row:
    """Who cannot pay: the largest shortfalls first, and then by `rank`.

    Debts are scaled to a margin period of risk, and calls are over the horizon.
    """
    arrangement = shock.arrangement
    members = len(assets)
    ccp_call = np.zeros(members)
    for ccp, cleared in zip(arrangement.ccps, shock.debts.cleared, strict=True):
        ccp_call += ccp.accounts.by_member(cleared) / ccp.sets.scale
    by_first = shock.debts.bilateral / arrangement.bilateral.scale
    debtor = np.where(by_first > 0, arrangement.first, arrangement.second)
    creditor = arrangement.first + arrangement.second - debtor
    owed = np.abs(by_first)
    due = sum_by(debtor, members, owed)
    expected = sum_by(creditor, members, owed)

    gap = ccp_call + due - expected - assets
    # A member with just enough is not short, whatever the rounding.
    gap[np.abs(gap) <= DUST * (np.abs(ccp_call) + due + expected)] = 0.0
    # The sets are valued already, so they count as holding one class that falls by 1.
    held = sparse.csc_array(shock.debts.bilateral[:, None])
    (shortfall,) = shortfalls(arrangement, -np.ones((1, 1)), gap[None], 1, held)
    paid = np.maximum(due - shortfall, 0.0)
    share = paid / np.where(due, due, 1)
    columns = {
        "member": np.array(shock.plan.members, object),
        "due": due,
        "received": sum_by(creditor, members, owed * share[debtor]),
        "shortfall": shortfall,
        "own_shortfall": gap.clip(0, shortfall),
        "paid": paid,
        "ccp_call": ccp_call,
        "liquid_assets": np.where(np.isinf(assets), np.nan, assets),
    }
    return {"arrangement": arrangement.name} | take(columns, np.lexsort((rank, -shortfall)))
