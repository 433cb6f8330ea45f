"""`stress`: choose the market's move and the defaulters, and see who pays."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from fastclear.errors import raise_if_any
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.ordering import in_name_order
from fastclear.model.roster import Roster, repeats
from fastclear.model.spec import Name, Whole
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Indices
from fastclear.questions.day.moves import ChosenMoves, MoveRequest, split_units
from fastclear.questions.day.outcome import day_tables, moves_table
from fastclear.questions.day.pairs import MANY_PAIRS, pair_sentences, rank_pairs
from fastclear.questions.day.settlement import Settler
from fastclear.questions.day.shock import Shock
from fastclear.questions.day.story import arrangement_stories, default_words
from fastclear.results.kinds import StressResult
from fastclear.runs.notes import scenario_notes
from fastclear.wording import joined


class _Request(MoveRequest):
    defaulters: tuple[Name, ...] = ()
    top: Annotated[Whole, Field(ge=0)] = MANY_PAIRS

    @field_validator("defaulters", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        if hasattr(given, "to_pylist"):
            return given.to_pylist()
        return [given] if isinstance(given, str | int) else given


def stress(
    scenario: ScenarioLike,
    defaulters: str | Iterable[str] | None = None,
    *,
    quantile: float | None = None,
    deviations: float | None = None,
    moves: Mapping[str, float | str] | None = None,
    day: str | date | None = None,
    multiple: float = 1,
    top: int = MANY_PAIRS,
) -> StressResult:
    """Allocate the losses of one chosen day, and rank all pairs of defaulters on that day.

    A class that `moves` does not name moves by its volatility times its market correlation times
    the market factor; or, under a history, as it did on `day`. Every other draw is zero, so
    nothing here is random.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        defaulters: Who defaults, whatever their `pd`: members, each with its whole group, or
            groups. Without any, the result has only `moves` and `pairs`.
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

    Returns:
        A `Result` with the tables `moves` and `pairs`, and with defaulters those of `explain`.

    Examples:
        >>> import fastclear as fc
        >>> day = fc.stress("dealers", "Alder", moves={"rates": "-5%"})
        >>> day.summary[0]
        'In this stress rates moves by -5%. Alder defaults.'
    """
    given: dict[str, Any] = {
        "defaulters": defaulters,
        "quantile": quantile,
        "deviations": deviations,
        **split_units(moves),
        "day": day,
        "multiple": multiple,
        "top": top,
    }
    request = _Request(**{key: value for key, value in given.items() if value is not None})
    scenario = as_scenario(scenario)
    plan = Plan(in_name_order(scenario))
    chosen, (groups, whole_groups) = ChosenMoves(plan, request), _groups(plan, request.defaulters)

    shock = Shock(Settler(plan), chosen.moves, chosen.row, request.multiple)
    tables, summary = {"moves": moves_table(scenario, plan, shock.moves)}, [chosen.sentence()]
    if len(groups):
        tables = day_tables(scenario, shock.day(groups))
        summary[0] += f" {default_words([plan.group_names[group] for group in groups])}"
        summary += arrangement_stories(plan, tables)
    tables["pairs"], unranked = rank_pairs(shock, request.top)
    summary += pair_sentences(tables["pairs"], shock, scenario.unit)
    notes = (
        *scenario_notes(scenario),
        *plan.notes,
        *chosen.notes(),
        *whole_groups,
        *unranked,
    )
    details = {"summary": summary, **chosen.details()}
    return StressResult("stress", tables, scenario, notes, details)


def _groups(plan: Plan, names: tuple[str, ...]) -> tuple[Indices, list[Note]]:
    """The groups that these members and groups come to, and a note on any that is named in part."""
    known = Roster("member", plan.members)
    if plan.scenario.market.group_by is not None:
        known = Roster("member or group", [*plan.members, *plan.group_names])
    problems = [known.unknown(name) for name in names if name not in known]
    problems += [f"{names[again]!r} is named twice. Remove one." for again, _ in repeats(names)]
    raise_if_any(f"defaulters: {problem}" for problem in problems)
    rows = [known.row(name) for name in names]
    group_of = np.concatenate([plan.group, np.arange(len(plan.group_names))])
    groups, notes = list(dict.fromkeys(group_of[rows].tolist())), []
    for group in groups:
        others = [plan.members[m] for m in np.flatnonzero(plan.group == group) if m not in rows]
        if others and len(plan.members) + group not in rows:
            name = plan.group_names[group]
            text = f"A group defaults as one, so {name} takes {joined(others, 8)} with it."
            notes.append(Note(f"whole-group:{name}", text))
    return np.array(groups, np.int64), notes
