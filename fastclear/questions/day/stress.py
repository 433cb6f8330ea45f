"""`stress`: choose the market's move and the defaulters, and see who pays."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import Several, checked
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster
from fastclear.model.spec import Multiple, Name, Number, Whole
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Indices
from fastclear.questions.day import story
from fastclear.questions.day.moves import Size, check_names, stated_move
from fastclear.questions.day.pairs import MANY_PAIRS, rank_pairs, worst_pair
from fastclear.questions.day.payments import payments_table
from fastclear.questions.day.result import StressResult
from fastclear.questions.day.shock import Shock, Workspace
from fastclear.questions.day.tables import day_tables, moves_table
from fastclear.questions.day.words import default_words
from fastclear.questions.payments import read_liquid_assets
from fastclear.runs.notes import scenario_notes
from fastclear.show.amounts import Unit
from fastclear.wording import joined


def _as_list(given: object) -> object:
    return given.to_pylist() if hasattr(given, "to_pylist") else given


@checked
def stress(
    scenario: ScenarioLike,
    defaulters: Annotated[Several[Name], BeforeValidator(_as_list)] | None = None,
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

    unit = Unit(scenario.unit)
    by_class = stated.move.by_class * multiple
    tables = {"moves": moves_table(scenario, plan, by_class)}
    summary = [stated.sentence]
    brief = [stated.sentence]
    if len(groups):
        settlements = [shock.settle(groups) for shock in shocks]
        tables = day_tables(scenario, by_class, settlements)
        names = [plan.group_names[group] for group in groups]
        summary = [f"{stated.sentence} {default_words(names)}."]
        summary += story.stories(settlements, tables, unit)
        brief.append(story.outcome(names, tables["totals"], unit))
    tables["pairs"], unranked = rank_pairs(shocks, top)
    summary += filter(None, (" ".join(worst_pair(tables["pairs"], each, unit)) for each in shocks))
    notes = (*scenario_notes(scenario), *plan.notes, *stated.notes, *whole_groups, *unranked)
    if liquid_assets is not None:
        assets, on_assets = read_liquid_assets(liquid_assets, plan)
        tables["payments"] = payments_table(scenario, shocks, by_class, assets)
        notes += tuple(on_assets)
    details = {"summary": summary, "brief": brief, "top": top, **stated.details}
    return StressResult("stress", tables, scenario, notes, details)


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
