"""One settled day, drawn or chosen, as the tables that `explain` and `stress` share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.positions import name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices, sum_by
from fastclear.plan.unpaid import CloseOut, close_out
from fastclear.questions.day.result import DayResult
from fastclear.questions.day.settlement import Settlement

Columns = dict[str, Any]


def day_tables(scenario: Scenario, moves: Floats, day: Sequence[Settlement]) -> dict[str, pa.Table]:
    """Within an arrangement the largest losses come first. `scenario` is in the user's order."""
    parts = {settled.arrangement.name: _Rows(scenario, settled) for settled in day}
    wanted = DayResult.declared()
    if not any(ccp.has_book for ccp in day[0].plan.ccps):
        del wanted["accounts"]
    if scenario.market.group_by is None:
        del wanted["groups"]
    tables = {}
    for name, declared in wanted.items():
        if name == "moves":
            tables[name] = moves_table(scenario, day[0].plan, moves)
        elif name == "netting_sets":
            tables[name] = pa.concat_tables(part.netting_sets() for part in parts.values())
        else:
            tables[name] = declared.build(
                {"arrangement": arrangement} | columns
                for arrangement, part in parts.items()
                for columns in getattr(part, name)()
            )
    return tables


def moves_table(scenario: Scenario, plan: Plan, moves: Floats) -> pa.Table:
    """Moves that are in name order, put back in the scenario's."""
    volatility = plan.values.volatility
    deviations = np.divide(moves, volatility, np.full(len(moves), np.nan), where=volatility > 0)
    names = scenario.market.class_names
    columns = {"move": moves + 0.0, "deviations": deviations + 0.0}
    in_order = take(columns, np.argsort(name_order(names)))
    return DayResult.moves.build([{"asset_class": names} | in_order])


def group_names(plan: Plan, groups: Indices, order: Sequence[str]) -> list[str]:
    """The names of these groups, in the `order` of the scenario's own."""
    names = {plan.group_names[group] for group in groups}
    return [name for name in order if name in names]


def take(columns: Columns, rows: Indices | Flags) -> Columns:
    return {key: values[rows] for key, values in columns.items()}


class _Rows:
    """One arrangement's part of each table, from the method of the table's name."""

    def __init__(self, scenario: Scenario, settled: Settlement) -> None:
        self.settled = settled
        self.plan = settled.plan
        self.arrangement = settled.arrangement
        self.failed = settled.failed
        self.count = len(self.failed)
        self.names = np.array(self.plan.members, object)
        self.rank = name_order(scenario.market.member_names)
        self.cleared = [self._cleared_sets(c) for c in range(len(self.arrangement.ccps))]
        blocks = [self._bilateral_sets(), *self.cleared]
        self.sets = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
        # In the kernels' order of addition, so that it equals the streamed rows to the last bit.
        self.ccp_loss = sum(settled.shared_loss.values(), np.zeros(self.count))
        self.loss = settled.bilateral_loss + self.ccp_loss
        self.by_loss = np.lexsort((self.rank, -self.loss))

    def _sets(self, member: Indices, owed: Floats, margin: Floats, own: Floats | float) -> Columns:
        failed = self.failed[member]
        lost = self.plan.loss_given_default[member]
        parts = close_out(np.where(failed, owed, 0), margin, own, lost)._asdict()
        return {"member": member, "defaulted": failed, "owed": owed + 0.0, "margin": margin} | parts

    def _bilateral_sets(self) -> Columns:
        """Each set of each defaulter, from the defaulter's side."""
        sets = self.arrangement.bilateral
        owed = self.settled.debts.bilateral
        ends = np.stack([self.arrangement.first, self.arrangement.second])
        side, which = np.nonzero(self.failed[ends] & ((sets.deviation > 0) | (owed != 0)))
        held = np.full(len(sets.margin), -1)
        if not self.arrangement.spec.cross_class_netting:
            held[sets.owner] = self.plan.risk.positions.asset_class[sets.position]
        labels = {"counterparty": ends[1 - side, which], "asset_class": held[which]}
        owed = np.where(side, -owed[which], owed[which])
        margin = np.where(side, sets.counter_margin[which], sets.margin[which])
        return self._sets(ends[side, which], owed, margin, 0.0) | labels

    def _cleared_sets(self, c: int) -> Columns:
        """Each member's accounts as one set. Survivors' too, since haircuts fall on their gains."""
        ccp = self.arrangement.ccps[c]
        accounts = ccp.accounts
        margin = ccp.sets.margin
        owed = self.settled.debts.cleared[c]
        closed = self.failed[accounts.member] & ~accounts.ported
        debt = np.where(closed, owed + accounts.liquidation, 0.0)
        # A client's margin meets its own debt, and the rest of that falls to the house account.
        clients_margin = accounts.by_member(np.where(accounts.is_client, debt.clip(0, margin), 0.0))
        house = accounts.beyond_margin(owed, margin) + margin[: self.count]
        sets = self._sets(np.arange(self.count), house, margin[: self.count], ccp.contribution)
        at_close = np.where(clients_margin > 0, np.maximum(house, 0) + clients_margin, house)
        sets |= {
            "owed": np.where(self.failed, at_close, accounts.by_member(owed)) + 0.0,
            "margin": accounts.by_member(margin),
            "margin_used": sets["margin_used"] + clients_margin,
            "counterparty": np.full(self.count, self.count + c),
            "asset_class": np.full(self.count, -1),
        }
        return take(sets, (ccp.risk > 0) | (sets["owed"] != 0))

    def netting_sets(self) -> pa.Table:
        # A big market has millions of these, too many for lists of Python objects.
        order = np.lexsort((-self.sets["owed"], ~self.sets["defaulted"], -self.sets["unpaid"]))
        sets = take(self.sets, order)
        parties = pa.array([*self.plan.members, *(ccp.spec.name for ccp in self.arrangement.ccps)])
        classes = pa.array(self.plan.scenario.market.class_names, pa.string())
        held = pa.array(sets["asset_class"], mask=sets["asset_class"] < 0)
        labels = {
            "arrangement": pa.repeat(self.arrangement.name, len(order)),
            "member": parties.take(sets["member"]),
            "counterparty": parties.take(sets["counterparty"]),
            "asset_class": classes.take(held),
            "cleared": sets["counterparty"] >= self.count,
        }
        return pa.table(sets | labels, schema=DayResult.netting_sets.schema)

    def totals(self) -> Iterator[Columns]:
        settled = self.settled
        yield {
            "toppled": np.count_nonzero(settled.contagion_round),
            "unpaid": settled.unpaid,
            "bilateral_loss": settled.bilateral_loss.sum(),
            "ccp_loss": self.ccp_loss.sum(),
            "skin_in_the_game": sum(each.from_capital for ccp in settled.layers for each in ccp),
            "uncovered": settled.uncovered.sum(),
        }

    def defaulters(self) -> Iterator[Columns]:
        debts = _defaulted_debts(self.sets)
        sums = {key: np.bincount(self.sets["member"], x, self.count) for key, x in debts.items()}
        rounds = self.settled.contagion_round
        order = np.lexsort((self.rank, -sums["unpaid"], rounds))
        yield take({"member": self.names, "round": rounds, **sums}, order[self.failed[order]])

    def ccps(self) -> Iterator[Columns]:
        for c, ccp in enumerate(self.arrangement.ccps):
            row = {key: amounts.sum() for key, amounts in _defaulted_debts(self.cleared[c]).items()}
            row["from_links"], row["to_links"] = self.settled.across_links([c])
            yield row | {"ccp": ccp.spec.name, "unpaid": self.settled.ccp_loss[c]}

    def layers(self) -> Iterator[Columns]:
        for c, ccp in enumerate(self.arrangement.ccps):
            yield from ({"ccp": ccp.spec.name} | row for row in self.settled.layer_rows(c))

    def links(self) -> list[Columns]:
        return self.settled.links

    def members(self) -> Iterator[Columns]:
        columns = {
            "member": self.names,
            "loss": self.loss,
            "bilateral_loss": self.settled.bilateral_loss,
            "ccp_loss": self.ccp_loss,
            **self.settled.payments(range(len(self.cleared))),
        }
        yield take(columns, self.by_loss)

    def member_layers(self) -> Iterator[Columns]:
        for name, loss in self.settled.shared_loss.items():
            yield {"layer": name} | take({"member": self.names, "loss": loss}, self.by_loss)

    def accounts(self) -> Iterator[Columns]:
        for ccp, owed in zip(self.arrangement.ccps, self.settled.debts.cleared, strict=True):
            accounts = ccp.accounts
            failed = self.failed[accounts.member]
            closed = failed & ~accounts.ported
            beyond = np.maximum(owed + accounts.liquidation - ccp.sets.margin, 0)
            columns = {
                "account": np.array(accounts.names, object),
                "member": self.names[accounts.member],
                "kind": np.where(accounts.is_client, "client", "house"),
                "defaulted": failed,
                "ported": failed & accounts.ported,
                "owed": owed + 0.0,
                "liquidation_cost": np.where(closed, accounts.liquidation, 0.0),
                "margin": ccp.sets.margin,
                "beyond_margin": np.where(closed, beyond, 0.0),
            }
            order = np.lexsort((-owed, ~failed, -columns["beyond_margin"]))
            yield {"ccp": ccp.spec.name} | take(columns, order[accounts.listed[order]])

    def groups(self) -> Iterator[Columns]:
        names = np.array(self.plan.group_names, object)
        group = self.plan.group
        unpaid = sum_by(group[self.sets["member"]], len(names), self.sets["unpaid"])
        loss = sum_by(group, len(names), self.loss)
        defaulted = np.isin(np.arange(len(names)), group[self.failed])
        columns = {"group": names, "defaulted": defaulted, "unpaid": unpaid, "loss": loss}
        yield take(columns, np.lexsort((-loss, ~defaulted, -unpaid)))


def _defaulted_debts(sets: Columns) -> Columns:
    """What defaulters owe on each set, and how that is met."""
    owed = np.where(sets["defaulted"], np.maximum(sets["owed"], 0), 0.0)
    return {"owed": owed} | {key: sets[key] for key in CloseOut._fields}
