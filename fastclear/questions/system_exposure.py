"""One number for a whole arrangement: members' exposure, plus CCPs' exposure at a weight.

The measure is that of Anderson, Dion and Perez Saiz (2013), applied to any scenario.
"""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from fastclear.errors import listing, raise_if_any, suggestion
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.plan.plan import Plan
from fastclear.quadrature.exposure import account_exposures, link_rows, member_columns
from fastclear.results.kinds import SystemExposureResult
from fastclear.results.system_exposure import TABLES
from fastclear.results.tables import build_table
from fastclear.wording import with_error


def system_exposure(
    scenario: ScenarioLike,
    *,
    ccp_weight: float | Mapping[str, float] = 1.0,
    link_weight: float | None = None,
) -> SystemExposureResult:
    """Each arrangement's expected exposure beyond margin, summed over members and CCPs.

    Nothing is sampled, and default probabilities play no part. At a CCP with accounts, each
    account counts by itself, against its own margin, whether or not it would be ported.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.
        ccp_weight: The weight on a CCP's exposure, where a member's has 1: one number, or one for
            each CCP by name, where a CCP that is left out has 1.
        link_weight: Replaces a CCP's weight on its exposure to other CCPs.

    Returns:
        The tables `totals`, `members`, `ccps` and `links`.

    Examples:
        >>> fc.system_exposure("dealers", ccp_weight=0.5).summary
        ["System exposure is lowest under 'bilateral'."]
    """
    scenario = as_scenario(scenario)
    names = list({ccp.name: 0 for each in scenario.arrangements.values() for ccp in each.ccps})
    raise_if_any(_problems(ccp_weight, link_weight, names))
    given = (
        dict(ccp_weight) if isinstance(ccp_weight, Mapping) else dict.fromkeys(names, ccp_weight)
    )
    weights = {name: float(given.get(name, 1.0)) for name in names}

    plan = Plan(scenario)
    totals: list[dict[str, Any]] = []
    members, ccps, links = [], [], []
    for arrangement in plan.arrangements:
        key = {"arrangement": arrangement.name}
        exposure = member_columns(plan, arrangement)["expected_exposure"]
        members.append(key | {"member": plan.members, "expected_exposure": exposure})

        ends = link_rows(plan, arrangement)
        for end in ends:
            del end["initial_margin"]
            end["link_weight"] = weights[end["ccp"]] if link_weight is None else float(link_weight)
            end["weighted_exposure"] = end["link_weight"] * end["expected_exposure"]
        links += ends

        system, to_all_members = exposure.sum(), 0.0
        for ccp in arrangement.ccps:
            name = ccp.spec.name
            to_members = account_exposures(plan, ccp).sum()
            own = [end for end in ends if end["ccp"] == name]
            weighted = weights[name] * to_members + sum(end["weighted_exposure"] for end in own)
            whole = to_members + sum(end["expected_exposure"] for end in own)
            row = {"ccp": name, "expected_exposure": whole, "ccp_weight": weights[name]}
            ccps.append(key | row | {"weighted_exposure": weighted})
            system, to_all_members = system + weighted, to_all_members + to_members

        totals.append(
            {
                **key,
                "system_exposure": system,
                "change": system - totals[0]["system_exposure"] if totals else 0.0,
                "member_exposure": exposure.sum(),
                "ccp_exposure": to_all_members,
                "link_exposure": sum(end["expected_exposure"] for end in ends),
            }
        )

    notes = list(plan.notes)
    if unnamed := [name for name in names if name not in given]:
        notes.append(f"ccp_weight does not name {listing(unnamed)}, so the weight there is 1.")
    if link_weight is not None and not links:
        notes.append("link_weight has no effect: no arrangement has a link.")
    rows: dict[str, Any] = {
        "totals": totals,
        "members": members,
        "ccps": ccps,
        "links": links,
    }
    tables = {name: build_table(schema, rows[name]) for name, schema in TABLES.items()}
    summary = _summary(totals, scenario.unit or "")
    return SystemExposureResult(
        "system_exposure", tables, scenario, tuple(notes), {"summary": summary}
    )


def _problems(ccp_weight: Any, link_weight: Any, names: list[str]) -> Iterator[str]:
    weights = {} if link_weight is None else {"link_weight": link_weight}
    if isinstance(ccp_weight, Mapping):
        for name, weight in ccp_weight.items():
            weights[f"ccp_weight[{name!r}]"] = weight
            if name not in names:
                yield f"ccp_weight: unknown CCP {name!r}. {suggestion(name, names)}"
    else:
        weights["ccp_weight"] = ccp_weight
    for key, weight in weights.items():
        is_number = isinstance(weight, Real) and not isinstance(weight, bool)
        if not is_number or not 0 <= weight < math.inf:
            yield f"{key}: should be a finite number, 0 or more, but is {weight!r:.60}."


def _summary(totals: list[dict[str, Any]], unit: str) -> list[str]:
    least = min(row["system_exposure"] for row in totals)
    lowest = [row["arrangement"] for row in totals if row["system_exposure"] <= least * (1 + 1e-12)]
    if len(totals) == 1:
        return [f"System exposure under {listing(lowest)} is {with_error(least, None, unit)}."]
    if len(lowest) == len(totals):
        return ["System exposure is the same in every arrangement."]
    return [f"System exposure is lowest under {listing(lowest)}."]
