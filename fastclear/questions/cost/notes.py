"""What a reader of a cost should know: what it leaves out, and whose rule its capital follows."""

from collections.abc import Iterator

from fastclear.errors import listing
from fastclear.notes import Note
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.questions.cost.components import BASEL_FLOOR, fund_charge
from fastclear.wording import joined, level, percent, quoted


def capital_notes(plan: Plan) -> Iterator[str]:
    """Sentences to print beside any capital: which part is Basel's charge, and which is not."""
    rest = "The figure for capital"
    for ccp in plan.ccps:
        if ccp.spec.k_ccp is None:
            continue
        rest = "All other capital"
        size = "all of K_CCP, shared by risk, since nothing is prefunded"
        if (charge := fund_charge(ccp, ccp.spec.k_ccp, plan.scenario.cost)) is not None:
            share = percent(charge, 5) if charge > BASEL_FLOOR else f"its floor, {level(charge)}"
            size = f"{share} of each contribution"
        where = quoted(ccp.spec.name)
        if len(plan.arrangements) > 1:
            where += f" under {quoted(plan.arrangements[ccp.arrangement].name)}"
        text = f"Fund capital at {where} is Basel's charge, from its K_CCP: {size}."
        yield Note(f"basel-capital:{ccp.spec.name}", text)
    text = f"{rest} is the estimate of Ghamami and Glasserman (2016), and not the regulatory one."
    yield Note("paper-capital", text)
    if estimated := [quoted(ccp.spec.name) for ccp in plan.ccps if ccp.spec.k_ccp is None]:
        yield Note(
            "no-k-ccp",
            "Basel's charge on a fund contribution can be many times higher. It needs the "
            f"K_CCP of {joined(list(dict.fromkeys(estimated)), 3)}: a CCP publishes that as "
            "item 4.2.1 of its quantitative disclosure.",
        )


def _has_no_sizing_rule(ccp: CCPPlan) -> bool:
    rule = ccp.spec.waterfall
    return rule is None or rule.size is rule.cover is rule.contributions is None


def _is_sized_to_cover_risk(ccp: CCPPlan) -> bool:
    rule = ccp.spec.waterfall
    return bool(rule and rule.cover and rule.size is None and ccp.sets.deviation.any())


def cost_notes(plan: Plan) -> Iterator[str]:
    """What the scenario leaves out of the cost, or has it rest on."""
    yield from plan.notes
    for arrangement in plan.arrangements:
        where = f"In {arrangement.name!r},"
        unfunded = [ccp for ccp in arrangement.ccps if not ccp.fund]
        if unsized := [ccp.spec.name for ccp in unfunded if _has_no_sizing_rule(ccp)]:
            yield Note(
                f"no-fund:{arrangement.name}",
                f"{where} no default fund is specified for {listing(unsized)}, so the cost is "
                "without one and flatters clearing.",
            )
        if empty := [ccp.spec.name for ccp in unfunded if _is_sized_to_cover_risk(ccp)]:
            yield Note(
                f"zero-fund:{arrangement.name}",
                f"{where} margin already covers {plan.values.stress_cases} at {listing(empty)}, "
                "so the default fund is zero.",
            )
        if arrangement.links or any(ccp.spec.margin.two_way for ccp in arrangement.ccps):
            yield Note(
                f"ccp-margin-uncosted:{arrangement.name}",
                f"{where} the margin that CCPs themselves post is in no member's cost.",
            )
    if (netting := plan.scenario.cost.netting) is not None:
        yield Note(
            "cost-netting",
            f"Bilateral trades are costed with {netting} netting, whatever an arrangement's "
            "own rule, so margin may differ from a simulation's.",
        )
    if (quantile := plan.scenario.dependence.market_quantile) is not None:
        yield Note(
            "conditional-capital",
            f"Capital rests on exposures with the market at its {quantile:g} quantile. "
            "Margins and funds are unconditional.",
        )
