"""One number for a whole arrangement: members' exposure, plus CCPs' exposure at a weight.

The measure is that of Anderson, Dion and Perez Saiz (2013), applied to any scenario.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from fastclear.errors import InputError, listing
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import checked
from fastclear.model.roster import Roster
from fastclear.model.spec import Amount, Name, Spec
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.quadrature.exposure import account_exposures, link_rows, member_columns
from fastclear.show.amounts import Unit
from fastclear.show.assumptions import assumptions
from fastclear.show.catalogue import Kind, column
from fastclear.show.declared import Declared
from fastclear.show.document import Document, Table
from fastclear.show.result import Result


class SystemExposureResult(Result):
    """What `system_exposure` returns."""

    summary: list[str]

    totals = Declared(
        "arrangement",
        "arrangement",
        column("system_exposure", "member_exposure plus the weighted exposure of CCPs"),
        column("change", "system_exposure less the first arrangement's"),
        column("member_exposure", "members' exposure to each other and to CCPs"),
        column("ccp_exposure", "CCPs' exposure to their members; unweighted"),
        column("link_exposure", "CCPs' exposure to linked CCPs; unweighted"),
    )
    members = Declared("member", "arrangement", "member", "expected_exposure")
    ccps = Declared(
        "CCP",
        "arrangement",
        "ccp",
        column("expected_exposure", "to members and linked CCPs, beyond margin"),
        column("ccp_weight", "weight on its exposure to members", Kind.NUMBER),
        column("weighted_exposure", "its part of system_exposure, links included"),
    )
    links = Declared(
        "end of a link",
        "arrangement",
        "ccp",
        "partner",
        column("expected_exposure", "of ccp to partner, beyond margin"),
        column("link_weight", "weight on that exposure", Kind.NUMBER),
        column("weighted_exposure", "its part of system_exposure"),
    )

    def document(self) -> Document:
        return Document(
            title="Where is system exposure lowest?",
            answer=[*self.summary, Table("totals", unless_zero=["change", "link_exposure"])],
            details=[
                Table("ccps", "CCPs", by=["arrangement"]),
                Table("links", "Links", by=["arrangement"]),
                Table(
                    "members", "Members", by=["arrangement"], largest="expected_exposure", most=3
                ),
            ],
            assumptions=assumptions(self.scenario, defaults=False),
        )


class _OneWeight(Spec):
    ccp_weight: Amount


class _NamedWeights(Spec):
    ccp_weight: dict[Name, Amount]


@checked
def system_exposure(
    scenario: ScenarioLike,
    *,
    ccp_weight: float | Mapping[str, float] = 1.0,
    link_weight: Amount | None = None,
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
    names = list(dict.fromkeys(ccp.name for ccp in scenario._ccps))
    given = _by_ccp(ccp_weight, Roster("CCP", names))
    weights = {name: given.get(name, 1.0) for name in names}

    plan = Plan(scenario)
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for arrangement in plan.arrangements:
        key = {"arrangement": arrangement.name}
        exposure = member_columns(plan, arrangement)["expected_exposure"]
        rows["members"].append(key | {"member": plan.members, "expected_exposure": exposure})

        ends = link_rows(plan, arrangement)
        for end in ends:
            del end["initial_margin"]
            end["link_weight"] = weights[end["ccp"]] if link_weight is None else link_weight
            end["weighted_exposure"] = end["link_weight"] * end["expected_exposure"]
        rows["links"] += ends

        system = exposure.sum()
        to_all_members = 0.0
        for ccp in arrangement.ccps:
            name = ccp.spec.name
            to_members = account_exposures(plan, ccp).sum()
            own = [end for end in ends if end["ccp"] == name]
            weighted = weights[name] * to_members + sum(end["weighted_exposure"] for end in own)
            whole = to_members + sum(end["expected_exposure"] for end in own)
            row = {"ccp": name, "expected_exposure": whole, "ccp_weight": weights[name]}
            rows["ccps"].append(key | row | {"weighted_exposure": weighted})
            system += weighted
            to_all_members += to_members

        total = {
            "system_exposure": system,
            "change": system - rows["totals"][0]["system_exposure"] if rows["totals"] else 0.0,
            "member_exposure": exposure.sum(),
            "ccp_exposure": to_all_members,
            "link_exposure": sum(end["expected_exposure"] for end in ends),
        }
        rows["totals"].append(key | total)

    notes = list(plan.notes)
    if unnamed := [name for name in names if name not in given]:
        text = f"ccp_weight does not name {listing(unnamed)}, so the weight there is 1."
        notes.append(Note("unnamed-weight", text))
    if link_weight is not None and not rows["links"]:
        notes.append(Note("no-link", "link_weight has no effect: no arrangement has a link."))
    tables = {name: x.build(rows[name]) for name, x in SystemExposureResult.declared().items()}
    details = {"summary": [_summary(rows["totals"], Unit(scenario.unit))]}
    return SystemExposureResult("system_exposure", tables, scenario, tuple(notes), details)


def _by_ccp(given: Any, ccps: Roster) -> dict[str, float]:
    """The weights that were given. Arrangements may spell one CCP in several ways."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(ccps.names, _OneWeight(ccp_weight=given).ccp_weight)
    checked = _NamedWeights(ccp_weight=given).ccp_weight
    weights = {ccps.pick(name, "ccp_weight"): weight for name, weight in checked.items()}
    if len(weights) < len(given):
        raise InputError("ccp_weight: a CCP is named twice. Give it one weight.")
    return {name: weights[own] for name in ccps.names if (own := ccps.spelling(name)) in weights}


def _summary(totals: list[dict[str, Any]], unit: Unit) -> str:
    least = min(row["system_exposure"] for row in totals)
    lowest = [row["arrangement"] for row in totals if row["system_exposure"] <= least * (1 + 1e-12)]
    if len(lowest) == len(totals):
        return f"System exposure under {listing(lowest)} is {unit.amount(least)}."
    return f"System exposure is lowest under {listing(lowest)}."
