"""Margins, funds and expected exposures: the columns that are exact in every result."""

from typing import Any

import numpy as np
from scipy import special

from fastclear.model.dependence import Dependence
from fastclear.plan.margins import unit_excess
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.plan.sets import Floats, NettingSets


def normal_excess(mean: Floats, deviation: Floats) -> Floats:
    """E[max(X, 0)] for a normal X, with its relative accuracy kept far into the tail."""
    safe = np.where(deviation > 0, deviation, 1.0)
    z = np.minimum(np.abs(mean), 40 * safe) / safe
    mills = np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))
    return np.maximum(mean, 0) + deviation * np.exp(-z * z / 2) * (1 - z * mills) / np.sqrt(
        2 * np.pi
    )


def expected_excess(sets: NettingSets, side: int, held: Floats, dependence: Dependence) -> Floats:
    """E[max(side * value - held, 0)] for each set: `side` is 1 for its holder, -1 for the other."""
    dof = dependence.value_dof
    if dependence.market_quantile is None:
        level = np.divide(held, sets.deviation, np.zeros_like(held), where=sets.deviation > 0)
        levels, which = np.unique(level, return_inverse=True)
        return sets.deviation * np.array([unit_excess(x, dof) for x in levels])[which]
    mean = side * sets.market_loading * special.ndtri(dependence.market_quantile)
    if dof is None:
        return normal_excess(mean - held, sets.residual)
    return _mixed_excess(mean, sets.residual, held, dof)


def _mixed_excess(mean: Floats, residual: Floats, held: Floats, dof: float) -> Floats:
    """E[max(scale * N(mean, residual) - held, 0)] over the t copula's scale.

    The trapezoid rule in log W, W = chi2 / dof, converges geometrically on this smooth integrand.
    """
    shape, width = dof / 2, np.sqrt(2 / dof)
    step = min(0.25, 0.4 * width)
    log_w = np.arange(-(14 * width + 45 / (shape - 0.5)), 9 * width, step)
    mass = np.exp(shape * (log_w - np.expm1(log_w)))
    scales = np.sqrt(1 - 1 / shape) * np.exp(-log_w / 2)
    total = np.zeros_like(mean)
    for scale, weight in zip(scales, mass / mass.sum(), strict=True):
        total += weight * normal_excess(scale * mean - held, scale * residual)
    sharp = (residual < 0.5 * mean) & (held > 0)
    if sharp.any():
        total[sharp] = _sharp_excess(mean[sharp], residual[sharp], held[sharp], dof)
    return total


def _sharp_excess(mean: Floats, residual: Floats, held: Floats, dof: float) -> Floats:
    """The same where a small residual puts a kink in W: W in closed form, the normal by nodes.

    The substitution value = residual * softplus(x) keeps the integrand smooth at value = 0.
    """
    shape, step = dof / 2, 0.2
    mean_scale = np.sqrt(shape - 1) / special.poch(shape - 0.5, 0.5)

    def given(value: Floats) -> Floats:
        bound = (shape - 1) * (value / held) ** 2
        below = special.gammainc(shape, bound)
        return value * mean_scale * special.gammainc(shape - 0.5, bound) - held * below

    spread = np.maximum(residual, 1e-9 * mean)
    centre, total = mean / spread, np.zeros_like(mean)
    for offset in np.arange(-14, 14, step):
        x = centre + offset
        value = np.logaddexp(0, x)
        mass = np.exp(-((value - centre) ** 2) / 2) * special.expit(x)
        total += mass * given(spread * value)
    return total * step / np.sqrt(2 * np.pi)


def member_columns(plan: Plan, arrangement: ArrangementPlan) -> dict[str, Any]:
    """The exact columns of `members`, for one arrangement."""
    dependence, count, sets = plan.scenario.dependence, len(plan.members), arrangement.bilateral
    margin, fund = arrangement.per_member(sets.margin, sets.margin, count), np.zeros(count)
    of_first, of_second = (expected_excess(sets, s, sets.margin, dependence) for s in (1, -1))
    exposure = arrangement.per_member(of_first, of_second, count)
    for ccp in arrangement.ccps:
        margin += ccp.sets.margin
        fund += ccp.contribution
        exposure += expected_excess(ccp.sets, 1, ccp.margin_to_members, dependence)
    return {
        "arrangement": arrangement.name,
        "member": plan.members,
        "initial_margin": margin,
        "default_fund": fund,
        "expected_exposure": exposure,
    }


def link_rows(plan: Plan, arrangement: ArrangementPlan) -> list[dict[str, Any]]:
    """The exact columns of `links`: a row for each end of each link, the near end first."""
    return [
        {
            "arrangement": arrangement.name,
            "ccp": link.spec.between[end],
            "partner": link.spec.between[1 - end],
            "initial_margin": link.sets.margin[0],
            "expected_exposure": expected_excess(
                link.sets, 1 - 2 * end, link.sets.margin, plan.scenario.dependence
            )[0],
        }
        for link in arrangement.links
        for end in (0, 1)
    ]


def ccp_rows(plan: Plan, arrangement: ArrangementPlan) -> list[dict[str, Any]]:
    """The exact columns of `ccps`. Margin and exposure include the CCP's links."""
    ends, rows = link_rows(plan, arrangement), []
    for ccp in arrangement.ccps:
        own = [end for end in ends if end["ccp"] == ccp.spec.name]
        exposure = expected_excess(ccp.sets, -1, ccp.sets.margin, plan.scenario.dependence).sum()
        rows.append(
            {
                "arrangement": arrangement.name,
                "ccp": ccp.spec.name,
                "initial_margin": ccp.sets.margin.sum() + sum(e["initial_margin"] for e in own),
                "default_fund": ccp.fund,
                "expected_exposure": exposure + sum(e["expected_exposure"] for e in own),
            }
        )
    return rows
