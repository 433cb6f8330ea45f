"""Margins, funds and expected exposures: the columns that are exact in every result."""

from typing import Any

import numpy as np
from scipy import special

from fastclear.estimate import Estimate
from fastclear.model.dependence import Dependence
from fastclear.plan.margins import normal_excess, unit_excess
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import EVERY, Floats, Indices, NettingSets
from fastclear.quadrature import mixing
from fastclear.quadrature.curves import alike, along_curves
from fastclear.quadrature.factors import Factors


def expected_excess(plan: Plan, sets: NettingSets, side: int, held: Floats) -> Floats:
    """E[max(side * value - held, 0)] for each set: `side` is 1 for its holder, -1 for the other."""
    if plan.history is None:
        return factor_excess(sets, side, held, plan.scenario.dependence)
    mean = np.zeros(sets.count)
    days = plan.days_in_play
    chosen = EVERY if len(days) > 1 else slice(days[0], days[0] + 1)
    for rows, changes in plan.history.in_blocks(sets, chosen):
        beyond = changes - side * held[rows, None]
        (np.maximum if side > 0 else np.minimum)(beyond, 0, out=beyond)
        mean[rows] = np.abs(beyond.mean(axis=1))
    return mean


def factor_excess(sets: NettingSets, side: int, held: Floats, dependence: Dependence) -> Floats:
    """`expected_excess` under the factor model."""
    dof = mixing.finite_dof(dependence.value_dof)
    quantile = dependence.market_quantile
    market = special.ndtri(quantile or 0.5)
    loading = side * sets.market_loading
    if quantile is not None and dof is None:
        return normal_excess(loading * market - held, sets.residual)
    level = np.divide(held, sets.deviation, np.zeros_like(held), where=sets.deviation > 0)
    if quantile is None or dof is None or not len(level):
        levels = np.unique(level)
        return sets.deviation * unit_excess(levels, dof).take(np.searchsorted(levels, level))
    first, which = alike(level)

    def curve(number: Indices, angle: Floats) -> Estimate:
        return pinned_t_excess(market, dof, level[first[number]], angle)

    return sets.deviation * along_curves(curve, which, np.arctan2(sets.residual, loading)).value


def pinned_t_excess(
    market: float, dof: float, level: Floats, angle: Floats, defaulters: Factors | None = None
) -> Estimate:
    """The expected excess over `level`, under a t copula with the market factor pinned.

    Each set has variance 1 and a correlation of `cos(angle)` with the market. With `defaulters`,
    one for each set, only the paths on which that member defaults count.
    """
    mean = market * np.cos(angle)
    residual = np.where(angle == np.pi, 0.0, np.sin(angle))
    turns = [mixing.margin_turn(mean, residual, level, dof)]
    if defaulters is not None:
        centre, width = defaulters.threshold_turn(market)
        turns.append(mixing.Turn(np.where(width < 0.2, centre, np.nan), width))

    def excess(shrink: Floats, row: Indices) -> Floats:
        scale = mixing.value_scale(shrink, dof)
        beyond = normal_excess(scale * mean[row] - level[row], scale * residual[row])
        return beyond if defaulters is None else beyond * defaulters.chance(shrink, row, market)

    return mixing.average(excess, len(angle), dof, turns)


def account_exposures(plan: Plan, ccp: CCPPlan) -> Floats:
    """A CCP's expected exposure to each account, beyond that account's own margin."""
    return expected_excess(plan, ccp.sets, -1, ccp.sets.margin)


def account_columns(
    plan: Plan,
    arrangement: ArrangementPlan,
    ccp: CCPPlan,
    rank: Indices | None = None,
    /,
    **more: np.ndarray,
) -> dict[str, Any]:
    """The columns that describe a CCP's accounts, and `more`, with a member's accounts together.

    Members come in the plan's order, or by their `rank`.
    """
    accounts = ccp.accounts
    columns = {
        "account": np.array(accounts.names, object),
        "member": np.array(plan.members, object)[accounts.member],
        "kind": np.where(accounts.is_client, "client", "house"),
        "ported": accounts.ported,
        "initial_margin": ccp.sets.margin,
        "liquidation_cost": accounts.liquidation,
    }
    rows = np.argsort(accounts.member if rank is None else rank[accounts.member], kind="stable")
    rows = rows[accounts.listed[rows]]
    keys = {"arrangement": arrangement.name, "ccp": ccp.spec.name}
    return keys | {name: values[rows] for name, values in (columns | more).items()}


def exposure_to_ccp(plan: Plan, ccp: CCPPlan) -> Floats:
    """Each member's expected exposure to a CCP: the sum of its accounts'."""
    return ccp.accounts.by_member(expected_excess(plan, ccp.sets, 1, ccp.margin_to_members))


def posted_columns(plan: Plan, arrangement: ArrangementPlan) -> dict[str, Any]:
    """What each member posts in one arrangement, its clients' margin included."""
    count = len(plan.members)
    sets = arrangement.bilateral
    margin = arrangement.per_member(sets.margin, sets.counter_margin, count)
    fund = np.zeros(count)
    for ccp in arrangement.ccps:
        margin += ccp.accounts.by_member(ccp.sets.margin)
        fund += ccp.contribution
    return {
        "arrangement": arrangement.name,
        "member": plan.members,
        "initial_margin": margin,
        "default_fund": fund,
    }


def member_columns(plan: Plan, arrangement: ArrangementPlan) -> dict[str, Any]:
    """The exact columns of `members`, for one arrangement."""
    sets = arrangement.bilateral
    of_first = of_second = expected_excess(plan, sets, 1, sets.counter_margin)
    if not plan.values.symmetric or plan.scenario.dependence.market_quantile is not None:
        of_second = expected_excess(plan, sets, -1, sets.margin)
    exposure = arrangement.per_member(of_first, of_second, len(plan.members))
    for ccp in arrangement.ccps:
        exposure += exposure_to_ccp(plan, ccp)
    return posted_columns(plan, arrangement) | {"expected_exposure": exposure}


def link_rows(plan: Plan, arrangement: ArrangementPlan) -> list[dict[str, Any]]:
    """The exact columns of `links`: a row for each end of each link, the near end first."""
    rows = []
    for link in arrangement.links:
        posted = link.sets.margin, link.sets.counter_margin
        for end, side in enumerate((1, -1)):
            rows.append(
                {
                    "arrangement": arrangement.name,
                    "ccp": link.spec.between[end],
                    "partner": link.spec.between[1 - end],
                    "initial_margin": posted[end][0],
                    "expected_exposure": expected_excess(plan, link.sets, side, posted[1 - end])[0],
                }
            )
    return rows


def ccp_rows(
    plan: Plan, arrangement: ArrangementPlan, by_account: list[Floats] | None = None
) -> list[dict[str, Any]]:
    """The exact columns of `ccps`. Margin and exposure include the CCP's links.

    `by_account` has each CCP's `account_exposures`, if they are known already.
    """
    ends = link_rows(plan, arrangement)
    rows = []
    by_account = by_account or [account_exposures(plan, ccp) for ccp in arrangement.ccps]
    for ccp, exposures in zip(arrangement.ccps, by_account, strict=True):
        name = ccp.spec.name
        held = sum(end["initial_margin"] for end in ends if end["partner"] == name)
        to_links = sum(end["expected_exposure"] for end in ends if end["ccp"] == name)
        rows.append(
            {
                "arrangement": arrangement.name,
                "ccp": name,
                "initial_margin": ccp.sets.margin.sum() + held,
                "default_fund": ccp.fund,
                "expected_exposure": exposures.sum() + to_links,
            }
        )
    return rows
