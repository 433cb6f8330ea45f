"""`exact`: expected exposures and losses without sampling."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.estimate import Estimate, cells
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.notes import Note
from fastclear.plan.plan import Plan
from fastclear.quadrature import exposure
from fastclear.quadrature.debts import debts_of, summed
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.losses import NOTHING, UNKNOWN, Loss, expected_losses, unknown_loss
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.notes import integral_notes
from fastclear.questions.losses.result import ExactResult
from fastclear.runtime.lazy import cached_property
from fastclear.sampling.workers import Workers
from fastclear.wording import joined

Rows = Iterator[dict[str, Any]]

_WARN_ABOVE = 1e-4
_POSTED = ("initial_margin", "default_fund")
_TAIL_NOTE = Note(
    "tails:inexact", "VaR and expected shortfall have no exact form, and are left blank."
)
_LAYER_NOTE = Note(
    "layers:inexact",
    "The chance that a layer is touched has no exact form, nor has its use in a waterfall or "
    "across a link.",
)
_SECTORS_NOTE = Note(
    "inexact:sectors",
    "Where defaults cluster, the chances of several defaults have no exact form, nor has a "
    "bilateral loss conditional on survival. They are left blank.",
)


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
    integrals = _Integrals(plan, losses, survivors and "members" in names, "layers" in names)
    declared = ExactResult.declared()

    def build(name: str, _: object = None) -> pa.Table:
        return declared[name].build(getattr(integrals, name)())

    # In a large market, counting defaults takes as long as all the rest.
    aside = [name for name in names if name == "defaults"]
    with Workers().aside(build, aside, 0) as counts:
        built = {name: None if name in aside else build(name) for name in names}
        built |= zip(aside, counts, strict=True)
    notes = [*integrals.plan.notes, *integrals.notes, *integrals.default_notes]
    if integrals.relative_error > _WARN_ABOVE:
        notes.append(
            Note(
                "quadrature:rough",
                f"The quadrature's relative error is up to {integrals.relative_error:.0e}, because "
                "correlations near 1 make the losses change in steps. See the _se columns.",
            )
        )
    details = {"relative_error": integrals.relative_error}
    return ExactResult("exact", built, plan.scenario, tuple(dict.fromkeys(notes)), details)


class _Integrals:
    """Yields the rows of each table, working out each integral at most once."""

    def __init__(self, plan: Plan, losses: bool, survivors: bool, uncovered: bool) -> None:
        self.plan = plan
        self.with_losses = losses
        self.with_survivors = survivors
        self.with_uncovered = uncovered
        self.count = len(plan.members)
        self.relative_error = 0.0
        self.notes: list[str] = []
        # Kept apart, so that their place does not depend on which thread is quicker.
        self.default_notes: list[str] = []

    def members(self) -> Rows:
        self.notes.append(_TAIL_NOTE)
        for columns, loss in zip(self._exposures, self._losses, strict=True):
            yield columns | cells(
                expected_loss=loss.members,
                bilateral_loss=loss.bilateral,
                ccp_loss=loss.shared,
                loss_if_survives=loss.if_survives,
            )

    def ccps(self) -> Rows:
        for arrangement, loss in zip(self.plan.arrangements, self._losses, strict=True):
            for row, ccp in zip(exposure.ccp_rows(self.plan, arrangement), loss.ccps, strict=True):
                yield row | cells(expected_loss=ccp.own)

    def comparison(self) -> Rows:
        for arrangement, loss in zip(self.plan.arrangements, self._losses, strict=True):
            keys = {"arrangement": arrangement.name, "member": self.plan.members}
            yield keys | cells(change=self._change(loss))

    def totals(self) -> Rows:
        for columns, loss in zip(self._exposures, self._losses, strict=True):
            unpaid = sum((ccp.own for ccp in loss.ccps), loss.bilateral.total())
            yield {
                "arrangement": columns["arrangement"],
                **{name: columns[name].sum() for name in (*_POSTED, "expected_exposure")},
                **cells(
                    expected_loss=loss.members.total(),
                    change=self._change(loss).total(),
                    expected_unpaid=unpaid,
                ),
            }

    def layers(self) -> Rows:
        for arrangement, losses in zip(self.plan.arrangements, self._losses, strict=True):
            for ccp, loss in zip(arrangement.ccps, losses.ccps, strict=True):
                self.notes.append(_LAYER_NOTE)
                keys = {"arrangement": arrangement.name, "ccp": ccp.spec.name}
                for layer in ccp.layers:
                    size = layer.size(ccp.fund)
                    # Where members' shares are known, one layer has them all, or they are zero.
                    use = NOTHING if size == 0 else loss.shares.total()
                    if layer.ccp_capital and loss.reason:
                        use = UNKNOWN
                    uses = cells(
                        expected_use=use, ccp_capital_use=use if layer.ccp_capital else NOTHING
                    )
                    yield keys | {"layer": layer.name, "size": size} | uses
                uses = cells(expected_use=loss.uncovered, ccp_capital_use=NOTHING)
                yield keys | {"layer": UNCOVERED} | uses

    def links(self) -> Rows:
        for arrangement in self.plan.arrangements:
            yield from exposure.link_rows(self.plan, arrangement)

    def defaults(self) -> Rows:
        from fastclear.quadrature.sharing import default_counts

        if self.plan.sectors.names:
            self.default_notes.append(_SECTORS_NOTE)
            chance = UNKNOWN * np.ones(self.count)
        else:
            chance = default_counts(Factors(self.plan), np.bincount(self.plan.group))
        if len(rough := np.flatnonzero(chance.relative_error() > _WARN_ABOVE)):
            text = f"Some chances of {rough[0] + 1} or more defaults are rough: see their errors."
            self.default_notes.append(Note("defaults:rough", text))
        yield {"count": np.arange(1, self.count + 1)} | cells(probability=chance)

    def groups(self) -> Rows:
        group = self.plan.group
        count = len(self.plan.group_names)
        for columns, loss in zip(self._exposures, self._losses, strict=True):
            yield {
                "arrangement": columns["arrangement"],
                "group": self.plan.group_names,
                "members": np.bincount(group),
                **{name: np.bincount(group, columns[name]) for name in _POSTED},
                **cells(
                    expected_loss=summed(loss.members, group, count),
                    expected_unpaid=left_by_group(loss, self.plan),
                ),
            }

    def accounts(self) -> Rows:
        return account_rows(self.plan, self.with_losses and self.plan.scenario.contagion is None)

    @cached_property
    def _exposures(self) -> list[dict[str, Any]]:
        return [exposure.member_columns(self.plan, each) for each in self.plan.arrangements]

    @cached_property
    def _losses(self) -> list[Loss]:
        plan = self.plan
        if not self.with_losses:
            return [unknown_loss(plan, each) for each in plan.arrangements]
        losses = expected_losses(plan, survivors=self.with_survivors, uncovered=self.with_uncovered)
        if plan.scenario.contagion is not None:
            text = "Losses are left blank, because contagion has no exact form."
            self.notes.append(Note("inexact:contagion", text))
            return losses
        self.notes += _reasons(plan, losses)
        if plan.sectors.names and self.with_survivors:
            self.notes.append(_SECTORS_NOTE)
        for loss in losses:
            for part in (loss.bilateral, loss.shared, *(ccp.own for ccp in loss.ccps)):
                worst = np.fmax.reduce(part.relative_error().ravel(), initial=self.relative_error)
                self.relative_error = float(worst)
        return losses

    def _change(self, loss: Loss) -> Estimate:
        first = self._losses[0].members
        this = loss.members
        if loss is self._losses[0]:
            return Estimate(np.zeros(self.count))
        return this - first


def account_rows(plan: Plan, with_losses: bool = True) -> Rows:
    """The table `accounts`."""
    debts = debts_of(plan, Factors(plan)) if with_losses else None
    for ccp in (ccp for ccp in plan.ccps if ccp.has_book):
        beyond = debts.by_account(ccp) if debts else UNKNOWN
        columns = cells(beyond_margin=beyond * np.where(ccp.accounts.ported, 0.0, 1.0))
        columns["expected_exposure"] = exposure.account_exposures(plan, ccp)
        yield exposure.account_columns(plan, plan.arrangements[ccp.arrangement], ccp, **columns)


def left_by_group(loss: Loss, plan: Plan) -> Estimate:
    """What each leaves unpaid."""
    unpaid = sum((ccp.unpaid for ccp in loss.ccps), loss.unpaid)
    return summed(unpaid, plan.group, len(plan.group_names))


def _reasons(plan: Plan, losses: list[Loss]) -> Iterator[Note]:
    """One note for each reason that losses are null."""
    places: dict[tuple[str, str], list[str]] = {}
    for ccp, loss in zip(plan.ccps, (ccp for each in losses for ccp in each.ccps), strict=True):
        place = f"{ccp.spec.name!r} in {plan.arrangements[ccp.arrangement].name!r}"
        if loss.reason and np.isnan(loss.own.value):
            places.setdefault(("Losses at", loss.reason), []).append(place)
        elif loss.reason and np.isnan(loss.shares.value).any():
            places.setdefault(("Members' losses through", loss.reason), []).append(place)
    for (what, reason), where in places.items():
        yield Note(
            "inexact:losses",
            f"{what} {joined(where, 4)} have no exact form and are left blank: {reason}.",
        )
    yield from integral_notes(plan)
