"""One settled case: who bears what under one arrangement, as the engine's allocation left it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastclear.engine.lines import line_names
from fastclear.kernels.job import CCPs
from fastclear.kernels.workspace import PathLosses
from fastclear.plan.layers import LayerPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, sum_by
from fastclear.plan.unpaid import CloseOut, close_out
from fastclear.runtime.lazy import cached_property

# A row of a table, or a block of its rows as columns.
Row = dict[str, Any]
# Figures within this share of each other differ only by rounding.
ROUNDING = 1e-9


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

    @property
    def kind(self) -> str:
        """The way in which its `fund_multiple` makes survivors pay, as a column's name."""
        if math.isinf(self.layer.fund_multiple):
            return "pro_rata"
        return "survivor_fund" if self.layer.prefunded else "assessments"


def link_rows(table: CCPs, a: int) -> slice:
    """Where arrangement `a` has its links in `PathLosses.owed`: they follow all the CCPs."""
    return slice(*table.ccp_start[-1] + table.link_start[a : a + 2])


def take(columns: Row, rows: Indices | Flags) -> Row:
    return {key: values[rows] for key, values in columns.items()}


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
        # In the kernels' order of addition, so that it equals the streamed rows to the last bit.
        lines = losses.shared[slice(*table.line_start[a : a + 2]), :members]
        self.ccp_loss = sum(lines, np.zeros(members))
        self.loss = self.bilateral_loss + self.ccp_loss
        self.unpaid_at_ccp = losses.unpaid_at_ccp[ccps].copy()  # by its own defaulters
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

    def prefunded(self, at: Sequence[int]) -> float:
        """What the prefunded layers of the CCPs numbered `at` hold after the defaults."""
        return sum(each.holds for c in at for each in self.layers[c] if each.layer.prefunded)

    def payments(self, at: Sequence[int]) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """What each member pays these CCPs: by the way in which it pays, and by the layer."""
        kinds = ("pro_rata", "survivor_fund", "assessments", "gains_haircut")
        by_kind = {kind: np.zeros(len(self.failed)) for kind in kinds}
        by_layer = {name: np.zeros(len(self.failed)) for name in line_names(self.arrangement)}
        for c in at:
            for each in self.layers[c]:
                by_kind[each.kind] += each.from_stakes
                by_kind["gains_haircut"] += each.from_gains
                if each.layer.name in by_layer:
                    by_layer[each.layer.name] += each.from_stakes + each.from_gains
        return by_kind, by_layer

    @cached_property
    def sets(self) -> Row:
        """Netting sets and their close-out. As counterparties, CCPs are numbered after members."""
        blocks = [self._bilateral_sets(), *map(self._cleared_sets, range(len(self.layers)))]
        return {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}

    def debts_by(self, party: str, count: int) -> Row:
        """What defaulters owe and how that is met, by the sets' member or counterparty."""
        sets = self.sets
        owed = np.where(sets["defaulted"], np.maximum(sets["owed"], 0), 0.0)
        parts = {"owed": owed} | {key: sets[key] for key in CloseOut._fields}
        return {key: sum_by(sets[party], count, amounts) for key, amounts in parts.items()}

    def _closed(self, member: Indices, owed: Floats, margin: Floats, own: Floats | float) -> Row:
        failed = self.failed[member]
        lost = self.plan.loss_given_default[member]
        parts = close_out(np.where(failed, owed, 0), margin, own, lost)._asdict()
        return {"member": member, "defaulted": failed, "owed": owed + 0.0, "margin": margin} | parts

    def _bilateral_sets(self) -> Row:
        """Each set of each defaulter, from the defaulter's side."""
        sets = self.arrangement.bilateral
        owed = self.debts.bilateral
        ends = np.stack([self.arrangement.first, self.arrangement.second])
        side, which = np.nonzero(self.failed[ends] & ((sets.deviation > 0) | (owed != 0)))
        held = np.full(len(which), -1)
        if not self.arrangement.spec.cross_class_netting:
            held = self.plan.risk.positions.asset_class[sets.position[which]]
        labels = {"counterparty": ends[1 - side, which], "asset_class": held}
        owed = np.where(side, -owed[which], owed[which])
        margin = np.where(side, sets.counter_margin[which], sets.margin[which])
        return self._closed(ends[side, which], owed, margin, 0.0) | labels

    def _cleared_sets(self, c: int) -> Row:
        """Each member's accounts as one set. Survivors' too, since haircuts fall on their gains."""
        members = len(self.failed)
        ccp = self.arrangement.ccps[c]
        accounts = ccp.accounts
        margin = ccp.sets.margin
        owed = self.debts.cleared[c]
        is_closed = self.failed[accounts.member] & ~accounts.ported
        debt = np.where(is_closed, owed + accounts.liquidation, 0.0)
        # A client's margin meets its own debt, and the rest of that falls to the house account.
        clients_margin = accounts.by_member(np.where(accounts.is_client, debt.clip(0, margin), 0.0))
        house = accounts.beyond_margin(owed, margin) + margin[:members]
        sets = self._closed(np.arange(members), house, margin[:members], ccp.contribution)
        at_close = np.where(clients_margin > 0, np.maximum(house, 0) + clients_margin, house)
        sets |= {
            "owed": np.where(self.failed, at_close, accounts.by_member(owed)) + 0.0,
            "margin": accounts.by_member(margin),
            "margin_used": sets["margin_used"] + clients_margin,
            "counterparty": np.full(members, members + c),
            "asset_class": np.full(members, -1),
        }
        return take(sets, (ccp.risk > 0) | (sets["owed"] != 0))
