"""The yearly cost of collateral and capital under each arrangement.

The model is that of Ghamami and Glasserman (2016), applied to any scenario's netting sets.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.cost_rates import Netting
from fastclear.model.roster import Roster
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.cost.components import (
    Components,
    capital_notes,
    ccp_capital_rate,
    components,
    cost_notes,
)
from fastclear.questions.cost.result import CostResult
from fastclear.show.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Costs this close, relatively, differ by rounding alone.
_TIE = 1e-12


def cost(
    scenario: ScenarioLike, *, netting: Netting | None = None, member: str | None = None
) -> CostResult:
    """What each member pays a year for collateral and capital, under each arrangement.

    Rates and risk weights come from the scenario's `cost` (`CostRates`). Nothing is sampled.
    Capital against a fund is Basel's charge where the CCP has a `k_ccp`. All other capital is the
    estimate of Ghamami and Glasserman (2016), and not a regulatory figure.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.
        netting: How bilateral trades net across classes, in place of the scenario's choice.
        member: A member whose cost the printed answer leads with. The tables keep everyone.

    Returns:
        The tables `totals` and `members` (margin, contributions, capital and cost, by component),
        `ccps` (each fund's size, concentration, strength and charge) and `comparison` (each later
        arrangement against the first). `capital_basis` says whose rule the capital follows. The
        total `cost` is the members', and the `ccp_capital_cost` of CCPs' skin in the game.

    Examples:
        >>> fc.cost("dealers").totals["arrangement"].to_pylist()
        ['bilateral', 'ccp_per_class', 'single_ccp']
    """
    scenario = as_scenario(scenario)
    details: dict[str, Any] = {}
    if member is not None:
        details["member"] = Roster("member", scenario.market.member_names).pick(member, "member")
    if netting is not None:
        scenario = scenario.replace(cost=scenario.cost.replace(netting=netting))
    plan = Plan(scenario)
    rates = scenario.cost
    parts = [components(plan, arrangement, rates) for arrangement in plan.arrangements]
    first = parts[0]
    least = np.min([part.members["cost"] for part in parts], axis=0)
    rows = defaultdict(list)
    for part in parts:
        paid = part.members["cost"]
        keys = {"arrangement": part.name, "member": plan.members}
        against_first = {
            "arrangement": part.name,
            "change": part.totals["cost"] - first.totals["cost"],
            "members_saving": int(_below(paid, first.members["cost"]).sum()),
        }
        rows["totals"].append(part.totals | against_first)
        rows["members"].append(keys | part.members | {"cheapest": ~_below(least, paid)})
        rows["ccps"] += part.ccps
        if part is not first:
            rows["comparison"].append(keys | _compare(first, part))
    tables = {name: table.build(rows[name]) for name, table in CostResult.declared().items()}
    used = dict(rates) | {"cost_of_ccp_capital": ccp_capital_rate(rates)}
    details |= {"rates": used, "capital_basis": list(capital_notes(plan))}
    return CostResult("cost", tables, scenario, tuple(cost_notes(plan)), details)


def margin_and_cost(result: Result) -> "Figure":
    """All members' margin, fund contributions and capital by arrangement, and their yearly cost.

    The figures are those of `fc.cost` on the result's scenario.

    Args:
        result: Any result that has a scenario.

    Returns:
        A new figure, with a panel for what is tied up and one for its cost.

    Examples:
        >>> len(fc.charts.margin_and_cost(fc.cost("banks")).axes)
        2
    """
    from fastclear.questions.cost.charts import tied_up_and_cost
    from fastclear.show.style import scenario_of

    return tied_up_and_cost(result if isinstance(result, CostResult) else cost(scenario_of(result)))


def _below(one: Floats, other: Floats) -> np.ndarray:
    return one < other * (1 - _TIE)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, np.full_like(top, np.nan), where=bottom > 0)


def _compare(first: Components, part: Components) -> dict[str, Any]:
    """Split the ratio of two costs into risk after netting, and cost for each unit of it."""
    before, after = first.members["cost"], part.members["cost"]
    charge_before, charge_after = _ratio(before, first.risk), _ratio(after, part.risk)
    saves, loses = _below(after, before), _below(before, after)

    def is_lower_where_cheaper(old: Floats, new: Floats) -> np.ndarray:
        return np.where(saves, _below(new, old), _below(old, new))

    nets = is_lower_where_cheaper(first.risk, part.risk)
    both = nets & is_lower_where_cheaper(charge_before, charge_after)
    # A member with no risk can still owe its share of a fixed fund: that is a charge.
    reason = np.select(
        [both, nets], ["nets better and charges less", "nets better"], "charges less"
    )
    blank = np.array(None)
    return {
        "change": after - before,
        "netting_ratio": _ratio(part.risk, first.risk),
        "break_even_ratio": _ratio(charge_before, charge_after),
        "cheaper": np.where(saves | loses, np.where(saves, part.name, first.name), blank),
        "reason": np.where(saves | loses, reason, blank),
    }
