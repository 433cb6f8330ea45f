"""`exact`: expected exposures and losses without sampling."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fastclear.estimate import Estimate, cells
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.quadrature import exposure
from fastclear.quadrature.debts import beyond_margin, summed
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.losses import (
    NOTHING,
    UNKNOWN,
    CCPLoss,
    Loss,
    expected_losses,
    unknown_loss,
)
from fastclear.questions.losses.judged import estimates, with_verdicts
from fastclear.questions.losses.notes import integral_notes
from fastclear.questions.losses.result import ExactResult, tables_of
from fastclear.sampling.workers import Workers
from fastclear.wording import joined

Row = dict[str, Any]

_WARN_ABOVE = 1e-4
_POSTED = ("initial_margin", "default_fund")


def exact(scenario: ScenarioLike) -> ExactResult:
    """The tables of `simulate`, by closed forms and quadrature.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.

    Returns:
        The tables `members`, `ccps`, `comparison`, `totals`, `layers`, `links` and `defaults`;
        `groups` if the market has a `group_by`, and `accounts` if a CCP has its own.
        What has no exact form is null, and `notes` says why. Each `_se` column holds the estimated
        absolute error of the quadrature. `relative_error` is the largest of them relative to its
        value, over the expected losses of members and CCPs.

    Examples:
        >>> fc.exact("dealers").relative_error < 1e-6
        True
    """
    scenario = as_scenario(scenario)
    applies = {
        "groups": scenario.market.group_by is not None,
        "accounts": any(ccp.accounts is not None for ccp in scenario._ccps),
    }
    names = [name for name in ExactResult.declared() if applies.get(name, True)]
    return with_verdicts(exact_tables(Plan(scenario), names))


def exact_tables(
    plan: Plan, names: Collection[str], *, losses: bool = True, survivors: bool = True
) -> ExactResult:
    """Some tables of `exact`, at no cost for the rest. Without `losses`, their columns are null.

    Without `survivors`, so is `loss_if_survives`, which takes the longest.
    """
    # In a large market, counting defaults takes as long as all the rest.
    with Workers().aside(_defaults, [plan] if "defaults" in names else [], 0) as defaults:
        if losses:
            found = expected_losses(plan, survivors=survivors, uncovered="layers" in names)
        else:
            found = [unknown_loss(plan, each) for each in plan.arrangements]
        members = [_members(plan, a, found) for a in range(len(found))]
        at_ccps = [ccp for loss in found for ccp in loss.ccps]
        ccps = (row for each in plan.arrangements for row in exposure.ccp_rows(plan, each))
        blocks: dict[str, Iterable[Row]] = {
            "members": members,
            "comparison": members,
            "totals": map(_totals, members, found),
            "groups": (_groups(plan, *each) for each in zip(members, found, strict=True)),
            "ccps": (x | cells(expected_loss=y.own) for x, y in zip(ccps, at_ccps, strict=True)),
            "layers": _layers(plan, at_ccps),
            "links": (row for each in plan.arrangements for row in exposure.link_rows(plan, each)),
            "accounts": account_rows(plan, losses and plan.scenario.contagion is None),
            "defaults": defaults,
        }
        tables = tables_of(ExactResult, {name: blocks[name] for name in names})
    parts = [*(x.bilateral for x in found), *(x.shared for x in found), *(x.own for x in at_ccps)]
    error = np.fmax.reduce(np.hstack([part.relative_error() for part in parts]), initial=0)
    result = ExactResult("exact", tables, plan.scenario, details={"relative_error": float(error)})
    reasons = _reasons(plan, at_ccps) if losses else ()
    notes = (*plan.notes, *reasons, *_table_notes(result, plan, losses and survivors))
    return replace(result, notes=notes)


def _members(plan: Plan, a: int, losses: list[Loss]) -> Row:
    loss = losses[a]
    change = loss.members - losses[0].members if a else Estimate(np.zeros(len(plan.members)))
    return exposure.member_columns(plan, plan.arrangements[a]) | cells(
        expected_loss=loss.members,
        bilateral_loss=loss.bilateral,
        ccp_loss=loss.shared,
        loss_if_survives=loss.if_survives,
        change=change,
    )


def _totals(members: Row, loss: Loss) -> Row:
    """A quadrature's errors add, as its values do."""
    added = (*_POSTED, "expected_exposure", "expected_loss", "expected_loss_se")
    sums = {name: members[name].sum() for name in (*added, "change", "change_se")}
    unpaid = sum((ccp.own for ccp in loss.ccps), loss.bilateral.total())
    return {"arrangement": members["arrangement"]} | sums | cells(expected_unpaid=unpaid)


def _groups(plan: Plan, members: Row, loss: Loss) -> Row:
    added = (*_POSTED, "expected_loss", "expected_loss_se")
    sums = {name: np.bincount(plan.group, members[name]) for name in added}
    keys = {"arrangement": members["arrangement"], "group": plan.group_names}
    unpaid = cells(expected_unpaid=left_by_group(loss, plan))
    return keys | {"members": np.bincount(plan.group)} | sums | unpaid


def left_by_group(loss: Loss, plan: Plan) -> Estimate:
    """What each leaves unpaid."""
    unpaid = sum((ccp.unpaid for ccp in loss.ccps), loss.unpaid)
    return summed(unpaid, plan.group, len(plan.group_names))


def _layers(plan: Plan, losses: list[CCPLoss]) -> Iterator[Row]:
    for ccp, loss in zip(plan.ccps, losses, strict=True):
        keys = {"arrangement": plan.arrangements[ccp.arrangement].name, "ccp": ccp.spec.name}
        for layer in ccp.layers:
            size = layer.size(ccp.fund)
            # Where members' shares are known, one layer has them all, or they are zero.
            use = NOTHING if size == 0 else loss.shares.total()
            if layer.ccp_capital and loss.reason:
                use = UNKNOWN
            uses = cells(expected_use=use, ccp_capital_use=use if layer.ccp_capital else NOTHING)
            yield keys | {"layer": layer.name, "size": size} | uses
        uses = cells(expected_use=loss.uncovered, ccp_capital_use=NOTHING)
        yield keys | {"layer": UNCOVERED} | uses


def account_rows(plan: Plan, with_losses: bool = True) -> Iterator[Row]:
    """The table `accounts`."""
    for ccp in (ccp for ccp in plan.ccps if ccp.has_book):
        columns = cells(beyond_margin=beyond_margin(plan, ccp) if with_losses else UNKNOWN)
        columns["expected_exposure"] = exposure.account_exposures(plan, ccp)
        yield exposure.account_columns(plan, plan.arrangements[ccp.arrangement], ccp, **columns)


def _defaults(plan: Plan, _: Workers) -> Row:
    # This loads Numba.
    from fastclear.quadrature.sharing import default_counts

    counts = {"count": np.arange(1, len(plan.members) + 1)}
    if plan.sectors.names:
        return counts
    return counts | cells(probability=default_counts(Factors(plan), np.bincount(plan.group)))


def _table_notes(result: ExactResult, plan: Plan, with_survivors: bool) -> Iterator[Note]:
    yield Note(
        "tails:inexact", "VaR and expected shortfall have no exact form, and are left blank."
    )
    if result.tables.get("layers"):
        yield Note(
            "layers:inexact",
            "The chance that a layer is touched has no exact form, nor has its use in a waterfall "
            "or across a link.",
        )
    if plan.sectors.names and (with_survivors or "defaults" in result.tables):
        yield Note(
            "inexact:sectors",
            "Where defaults cluster, the chances of several defaults have no exact form, nor has a "
            "bilateral loss conditional on survival. They are left blank.",
        )
    elif with_survivors:
        yield from integral_notes(plan)
    if "defaults" in result.tables:
        errors = estimates(result.defaults, "probability").relative_error()
        if len(rough := np.flatnonzero(errors > _WARN_ABOVE)):
            text = f"Some chances of {rough[0] + 1} or more defaults are rough: see their errors."
            yield Note("defaults:rough", text)
    if result.relative_error > _WARN_ABOVE:
        yield Note(
            "quadrature:rough",
            f"The quadrature's relative error is up to {result.relative_error:.0e}, because "
            "correlations near 1 make the losses change in steps. See the _se columns.",
        )


def _reasons(plan: Plan, losses: list[CCPLoss]) -> Iterator[Note]:
    """One note for each reason that losses are null."""
    if plan.scenario.contagion is not None:
        text = "Losses are left blank, because contagion has no exact form."
        yield Note("inexact:contagion", text)
    places: dict[tuple[str, str], list[str]] = {}
    for ccp, loss in zip(plan.ccps, losses, strict=True):
        if loss.reason and np.isnan(loss.own.value + loss.shares.value).any():
            what = "Losses at" if np.isnan(loss.own.value) else "Members' losses through"
            place = f"{ccp.spec.name!r} in {plan.arrangements[ccp.arrangement].name!r}"
            places.setdefault((what, loss.reason), []).append(place)
    for (what, reason), where in places.items():
        text = f"{what} {joined(where, 4)} have no exact form and are left blank: {reason}."
        yield Note("inexact:losses", text)
