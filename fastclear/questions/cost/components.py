"""The collateral and capital that an arrangement ties up, and what a reader must know of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastclear.errors import listing
from fastclear.model.cost_rates import CostRates
from fastclear.model.routing import route
from fastclear.notes import Note
from fastclear.plan.funds import pro_rata
from fastclear.plan.kept import kept
from fastclear.plan.margins import period_scale, unit_tail
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, NettingSets, sum_by
from fastclear.quadrature.exposure import (
    account_exposures,
    ccp_rows,
    expected_excess,
    exposure_to_ccp,
    link_rows,
)
from fastclear.wording import joined, level, percent, quoted

# The least capital for each unit of a contribution: 8% of a risk weight of 2% (Basel CRE54.36).
_BASEL_FLOOR = 0.08 * 0.02


class Components(NamedTuple):
    """Columns with one element for each member, their `totals`, and a row for each CCP.

    The total `cost` includes that of the CCPs' own capital.

    `risk` sums the standard deviations of a member's margined sets over the market's horizon,
    so it measures netting alone, whatever the margin periods.
    """

    name: str
    members: dict[str, Floats]
    totals: dict[str, float]
    risk: Floats
    ccps: list[dict[str, Any]]


@kept
def components(plan: Plan, arrangement: ArrangementPlan, rates: CostRates) -> Components:
    """Everything that the members post and hold under one arrangement, and what it costs."""
    bilateral_margin, exposure, risk = _bilateral(plan, arrangement, rates)
    cleared_margin, for_clients, fund, trade_exposure, fund_capital = np.zeros((5, len(risk)))
    ccps = arrangement.ccps
    ends = link_rows(plan, arrangement)
    exposures = [account_exposures(plan, ccp) for ccp in ccps]
    rows = ccp_rows(plan, arrangement, exposures)
    for ccp, row, to_accounts in zip(ccps, rows, exposures, strict=True):
        links = [end for end in ends if end["ccp"] == ccp.spec.name]
        by_member = ccp.accounts.by_member
        uncovered = np.maximum(by_member(to_accounts) - ccp.contribution, 0).sum()
        uncovered += sum(end["expected_exposure"] for end in links)
        hypothetical = rates.capital_ratio * rates.bank_risk_weight * uncovered
        if ccp.spec.k_ccp is not None:
            hypothetical = ccp.spec.k_ccp
        if (charge := _fund_charge(ccp, hypothetical, rates)) is None:
            # The members still bear the losses, in the shares that a vanishing fund would give.
            fund_capital += pro_rata(hypothetical, ccp.risk, ccp.is_member)
        else:
            fund_capital += charge * ccp.contribution

        cleared_margin += by_member(ccp.sets.margin)
        for_clients += by_member(np.where(ccp.accounts.is_client, ccp.sets.margin, 0.0))
        fund += ccp.contribution
        trade_exposure += exposure_to_ccp(plan, ccp)
        risk += ccp.risk / period_scale(ccp.spec.margin, plan.risk.horizon_days)
        posted = ccp.margin_to_members.sum() + sum(end["initial_margin"] for end in links)
        row |= _fund_ratios(plan, ccp) | {
            "hypothetical_capital": hypothetical,
            "margin_posted": posted,
            "fund_charge": charge if ccp.fund else None,
            "period_days": ccp.spec.margin.period_days or plan.risk.horizon_days,
        }

    counterparty_capital = rates.capital_ratio * rates.bank_risk_weight * exposure
    trade_capital = rates.capital_ratio * rates.ccp_risk_weight * trade_exposure
    margin = bilateral_margin + cleared_margin
    capital = counterparty_capital + trade_capital + fund_capital
    members = {
        "initial_margin": margin,
        "default_fund": fund,
        "capital": capital,
        "cost": rates.cost_of_collateral * (margin + fund) + rates.cost_of_capital * capital,
        "bilateral_margin": bilateral_margin,
        "cleared_margin": cleared_margin,
        "counterparty_capital": counterparty_capital,
        "trade_capital": trade_capital,
        "fund_capital": fund_capital,
        "client_margin": for_clients,
    }
    totals = {name: float(amounts.sum()) for name, amounts in members.items()}
    totals["skin_in_the_game"] = sum(ccp.depths[-1].ccp_capital for ccp in ccps)
    totals["ccp_capital_cost"] = ccp_capital_rate(rates) * totals["skin_in_the_game"]
    totals["cost"] += totals["ccp_capital_cost"]
    return Components(arrangement.name, members, totals, risk, rows)


def ccp_capital_rate(rates: CostRates) -> float:
    given = rates.cost_of_ccp_capital
    return rates.cost_of_capital if given is None else given


def _bilateral(
    plan: Plan, arrangement: ArrangementPlan, rates: CostRates
) -> tuple[Floats, Floats, Floats]:
    """Each member's bilateral margin, expected exposure beyond the margin it holds, and risk."""
    exposed = arrangement.bilateral
    if rates.netting is not None:
        exposed = _bilateral_sets(plan, arrangement, across_classes=rates.netting != "partial")
    posted = [exposed.margin, exposed.counter_margin, exposed.deviation]
    if rates.netting == "hybrid":
        each = _bilateral_sets(plan, arrangement, across_classes=False)
        # Both hold the same positions in the same order, and one position makes a class's set.
        by_class = (each.margin, each.counter_margin, each.deviation)
        posted = [sum_by(exposed.owner, exposed.count, amounts) for amounts in by_class]
    margin, counter_margin, deviation = posted
    parties = plan.risk.ends.take(exposed.pairs, 1).ravel()

    def by_member(of_first: Floats, of_second: Floats) -> Floats:
        return sum_by(parties, len(plan.members), np.concatenate([of_first, of_second]))

    exposure = by_member(
        expected_excess(plan, exposed, 1, counter_margin),
        expected_excess(plan, exposed, -1, margin),
    )
    scale = period_scale(arrangement.spec.margin, plan.risk.horizon_days)
    return by_member(margin, counter_margin), exposure, by_member(deviation, deviation) / scale


def _bilateral_sets(plan: Plan, arrangement: ArrangementPlan, across_classes: bool) -> NettingSets:
    if across_classes == arrangement.spec.cross_class_netting:
        return arrangement.bilateral
    flow = route(arrangement.spec, plan.scenario.market).bilateral
    return plan.netted(flow, across_classes, arrangement.spec.margin)


def _fund_charge(ccp: CCPPlan, hypothetical: float, rates: CostRates) -> float | None:
    """Capital for each unit of a contribution, as in Basel CRE54.36; None if nothing is prefunded.

    A reported `k_ccp` is shared by Basel's rule, whatever the rates.
    """
    reported = ccp.spec.k_ccp is not None
    prefunded = ccp.fund
    if reported or rates.count_skin_in_the_game:
        prefunded += _junior_capital(ccp)
    if not prefunded:
        return None
    floor = _BASEL_FLOOR if reported else rates.capital_ratio * rates.ccp_risk_weight
    return max(hypothetical / prefunded, floor)


def _junior_capital(ccp: CCPPlan) -> float:
    """The CCP's prefunded capital that is used before the contributions, or alongside them."""
    prefunded = [layer for layer in ccp.layers if layer.prefunded]
    of_fund = [place for place, layer in enumerate(prefunded) if layer.fund_multiple]
    junior = prefunded[: of_fund[-1] + 1] if of_fund else prefunded
    return sum(layer.ccp_capital for layer in junior)


def _fund_ratios(plan: Plan, ccp: CCPPlan) -> dict[str, float]:
    """The paper's measures of a fund. They come from its size, so they suit any sizing rule."""
    dof = plan.risk.dof
    deviation = np.bincount(plan.group, ccp.risk)
    margins = np.bincount(plan.group, ccp.accounts.by_member(ccp.sets.margin))
    if not deviation.any():
        return {}
    largest = np.argsort(deviation)[-2:]
    two_largest = deviation[largest].sum()
    ratios = {"concentration": two_largest / deviation.sum()}
    if ccp.fund > 0:
        ratios["margin_to_fund"] = margins.sum() / ccp.fund
        margin = margins[largest].sum() / two_largest
        if not plan.values.is_discrete and (breach := unit_tail(margin, dof)):
            beyond_fund = unit_tail(margin + ccp.fund / two_largest, dof)
            ratios["conditional_confidence"] = 1 - beyond_fund / breach
    return ratios


def capital_notes(plan: Plan) -> Iterator[str]:
    """Sentences to print beside any capital: which part is Basel's charge, and which is not."""
    rest = "The figure for capital"
    for ccp in plan.ccps:
        if ccp.spec.k_ccp is None:
            continue
        rest = "All other capital"
        size = "all of K_CCP, shared by risk, since nothing is prefunded"
        if (charge := _fund_charge(ccp, ccp.spec.k_ccp, plan.scenario.cost)) is not None:
            share = percent(charge, 5) if charge > _BASEL_FLOOR else f"its floor, {level(charge)}"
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
