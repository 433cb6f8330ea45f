"""Who bears what on one day under one arrangement, as the engine's allocation left it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastclear.engine.lines import line_names
from fastclear.kernels.job import CCPs
from fastclear.kernels.workspace import PathLosses
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.layers import LayerPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats

Row = dict[str, Any]


class Debts(NamedTuple):
    """What is owed under one arrangement. A negative debt is a gain."""

    bilateral: Floats  # [set]: by its first member; needed only where one side defaults
    cleared: list[Floats]  # [ccp][account]: by the account, before any cost of liquidation
    linked: Floats  # [link, member]: by the near CCP's members, and so by it to the far one


class LayerUse(NamedTuple):
    """One layer of one CCP, and whose money it used."""

    layer: LayerPlan
    holds: float  # after the defaults
    use: float
    from_capital: float
    from_stakes: Floats  # [member]
    from_gains: Floats  # [member]


def payment_kind(layer: LayerPlan) -> str:
    """The way in which a layer's `fund_multiple` makes survivors pay, as a column's name."""
    if math.isinf(layer.fund_multiple):
        return "pro_rata"
    return "survivor_fund" if layer.prefunded else "assessments"


def link_rows(table: CCPs, a: int) -> slice:
    """Where arrangement `a` has its links in `PathLosses.owed`: they follow all the CCPs."""
    return slice(*table.ccp_start[-1] + table.link_start[a : a + 2])


class Settlement:
    """A copy of what `losses` holds for arrangement `a`, after any contagion."""

    def __init__(self, plan: Plan, a: int, debts: Debts, table: CCPs, losses: PathLosses) -> None:
        members = len(plan.members)
        ccps = slice(*table.ccp_start[a : a + 2])
        self.plan = plan
        self.arrangement = plan.arrangements[a]
        self.debts = debts
        self.unpaid = float(losses.unpaid[a])
        self.contagion_round = losses.contagion_round[a, :members].copy()  # 0 for none
        self.failed = (losses.alive[:members] == 0) | (self.contagion_round > 0)
        self.bilateral_loss = losses.bilateral[a, :members].copy()
        # [name of a layer][member], in the order in which the kernels add them.
        self.shared_loss = {
            name: losses.shared[line, :members].copy()
            for line, name in enumerate(line_names(self.arrangement), table.line_start[a])
        }
        self.ccp_loss = losses.unpaid_at_ccp[ccps].copy()  # on its own defaulters
        self.uncovered = losses.uncovered[ccps].copy()
        self.links = list(self._links(losses.link_loss[table.link_start[a] :]))
        self.layers = [
            list(self._layers(c, losses.layer_use[first:], losses.capital_use[first:]))
            for c, first in enumerate(table.layer_start[ccps])
        ]

    def _layers(self, c: int, uses: Floats, capital: Floats) -> Iterator[LayerUse]:
        """Divide each layer's use among its parts, pro rata to what each holds."""
        ccp = self.arrangement.ccps[c]
        stakes = np.where(self.failed, 0.0, ccp.stake)
        gains = np.where(self.failed, 0.0, ccp.accounts.gains(self.debts.cleared[c]))
        for layer, use, own in zip(ccp.layers, uses, capital, strict=False):
            holds = layer.holds(stakes.sum(), gains.sum())
            of_stakes = of_gains = 0.0
            if use and math.isinf(layer.fund_multiple):
                of_stakes = use / stakes.sum()
            elif use:
                of_stakes = layer.fund_multiple * use / holds
                of_gains = layer.gains_share * use / holds
            yield LayerUse(layer, holds, use, own, stakes * of_stakes, gains * of_gains)

    def _links(self, losses: Floats) -> Iterator[Row]:
        for n, link in enumerate(self.arrangement.links):
            near, far = (self.arrangement.ccps[end].spec.name for end in (link.near, link.far))
            to_far = self.debts.linked[n].sum()
            at_near = {"ccp": near, "partner": far, "owed": 0.0 - to_far, "loss": losses[n, 0]}
            at_far = {"ccp": far, "partner": near, "owed": 0.0 + to_far, "loss": losses[n, 1]}
            yield at_near | {"margin": link.sets.counter_margin[0]}
            yield at_far | {"margin": link.sets.margin[0]}

    def across_links(self, at: Sequence[int]) -> tuple[float, float]:
        """What other CCPs fail to pay those numbered `at`, and what these fail to pay others."""
        names = {self.arrangement.ccps[c].spec.name for c in at}
        outer = [row for row in self.links if (row["ccp"] in names) != (row["partner"] in names)]
        taken = sum((row["loss"] for row in outer if row["ccp"] in names), 0.0)
        passed = sum((row["loss"] for row in outer if row["partner"] in names), 0.0)
        return taken, passed

    def layer_rows(self, c: int) -> Iterator[Row]:
        for each in self.layers[c]:
            available = None if math.isinf(each.layer.fund_multiple) else each.holds
            yield {"layer": each.layer.name, "available": available, "use": each.use}
        yield {"layer": UNCOVERED, "use": self.uncovered[c]}

    def payments(self, at: Sequence[int]) -> dict[str, Floats]:
        """What each member pays the CCPs numbered `at`, by the way in which it pays."""
        kinds = ("pro_rata", "survivor_fund", "assessments", "gains_haircut")
        paid = {kind: np.zeros(len(self.failed)) for kind in kinds}
        for c in at:
            for each in self.layers[c]:
                paid[payment_kind(each.layer)] += each.from_stakes
                paid["gains_haircut"] += each.from_gains
        return paid
