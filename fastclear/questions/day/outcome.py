"""One settled day, drawn or chosen, as the tables that `explain` and `stress` share."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.positions import name_order
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import CCPPlan, Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.plan.unpaid import CloseOut, close_out
from fastclear.questions.day.payers import payments, shares
from fastclear.questions.day.settlement import Day
from fastclear.results import stress as schemas
from fastclear.results.tables import build_table

Block = dict[str, Any]
_PARTS = ("owed", *CloseOut._fields)


def day_tables(scenario: Scenario, day: Day) -> dict[str, pa.Table]:
    """Within an arrangement the largest losses come first, so that a cut table keeps them."""
    parts = [_Arrangement(scenario, day, a) for a in range(len(day.plan.arrangements))]

    def stack(schema: pa.Schema, rows: Callable[[_Arrangement], Iterator[Block]]) -> pa.Table:
        blocks = ({"arrangement": part.plan.name} | b for part in parts for b in rows(part))
        return build_table(schema, blocks)

    tables = {
        "totals": stack(schemas.TOTALS, _Arrangement.totals),
        "moves": moves_table(scenario, day.plan, day.moves),
        "defaulters": stack(schemas.DEFAULTERS, _Arrangement.defaulters),
        "ccps": stack(schemas.CCPS, _Arrangement.ccps),
        "layers": stack(schemas.LAYERS, _Arrangement.layers),
        "links": stack(schemas.LINKS, _Arrangement.links),
        "members": stack(schemas.MEMBERS, _Arrangement.members),
        "member_layers": stack(schemas.MEMBER_LAYERS, _Arrangement.member_layers),
        "netting_sets": pa.concat_tables(part.netting_sets() for part in parts),
    }
    if any(ccp.has_book for part in parts for ccp in part.plan.ccps):
        tables["accounts"] = stack(schemas.ACCOUNTS, _Arrangement.accounts)
    if scenario.market.group_by is not None:
        tables["groups"] = stack(schemas.GROUPS, _Arrangement.groups)
    return tables


def moves_table(scenario: Scenario, plan: Plan, moves: Floats) -> pa.Table:
    """Moves that are in name order, put back in the scenario's."""
    names = scenario.market.class_names
    order = np.argsort(name_order(names))
    moves, volatility = moves[order] + 0.0, class_deviations(plan)[order]
    deviations = np.divide(moves, volatility, np.full(len(moves), np.nan), where=volatility > 0)
    return build_table(
        schemas.MOVES, [{"asset_class": names, "move": moves, "deviations": deviations}]
    )


def class_deviations(plan: Plan) -> Floats:
    """The standard deviation of each class's move over the horizon."""
    return plan.risk.volatility if plan.history is None else plan.history.moves.std(axis=0)


class _Arrangement:
    def __init__(self, scenario: Scenario, day: Day, a: int) -> None:
        self.whole, self.plan, self.count = (
            day.plan,
            day.plan.arrangements[a],
            len(day.plan.members),
        )
        self.debts, self.settled = day.debts[a], day.settlements[a]
        self.names = np.array(day.plan.members, object)
        self.rank = name_order(scenario.market.member_names)
        self.round, self.failed = self.settled.contagion_round, self.settled.failed
        self.cleared = [self._cleared_sets(c, ccp) for c, ccp in enumerate(self.plan.ccps)]
        blocks = [self._bilateral_sets(self.debts.bilateral), *self.cleared]
        self.sets = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
        self.shares = [
            list(shares(self.plan, c, self.debts, self.settled)) for c in range(len(self.plan.ccps))
        ]

    def _sets(self, member: Indices, owed: Floats, margin: Floats, own: Floats | float) -> Block:
        failed, lost = self.failed[member], self.whole.loss_given_default[member]
        parts = close_out(np.where(failed, owed, 0), margin, own, lost)._asdict()
        return {"member": member, "defaulted": failed, "owed": owed + 0.0, "margin": margin} | parts

    def _bilateral_sets(self, owed: Floats) -> Block:
        """Each set of each defaulter, from the defaulter's side."""
        plan, sets = self.plan, self.plan.bilateral
        ends = np.stack([plan.first, plan.second])
        side, which = np.nonzero(self.failed[ends] & ((sets.deviation > 0) | (owed != 0)))
        held = np.full(len(sets.margin), -1)
        if not plan.spec.cross_class_netting:
            held[sets.owner] = self.whole.risk.positions.asset_class[sets.position]
        labels = {"counterparty": ends[1 - side, which], "asset_class": held[which]}
        owed = np.where(side, -owed[which], owed[which])
        margin = np.where(side, sets.counter_margin[which], sets.margin[which])
        return self._sets(ends[side, which], owed, margin, 0.0) | labels

    def _cleared_sets(self, c: int, ccp: CCPPlan) -> Block:
        """Each member's accounts as one set. Survivors' too, since haircuts fall on their gains."""
        accounts, margin, owed = ccp.accounts, ccp.sets.margin, self.debts.cleared[c]
        closed = self.failed[accounts.member] & ~accounts.ported
        debt = np.where(closed, owed + accounts.liquidation, 0.0)
        # A client's margin meets its own debt, and the rest of that falls to the house account.
        of_clients = np.maximum(debt, 0) * accounts.is_client
        clients_margin = accounts.by_member(np.minimum(of_clients, margin))
        house = debt[: self.count] + accounts.by_member(np.maximum(of_clients - margin, 0))
        sets = self._sets(np.arange(self.count), house, margin[: self.count], ccp.contribution)
        at_close = np.where(clients_margin > 0, np.maximum(house, 0) + clients_margin, house)
        sets |= {
            "owed": np.where(self.failed, at_close, accounts.by_member(owed)) + 0.0,
            "margin": accounts.by_member(margin),
            "margin_used": sets["margin_used"] + clients_margin,
            "counterparty": np.full(self.count, self.count + c),
            "asset_class": np.full(self.count, -1),
        }
        who = np.flatnonzero((ccp.risk > 0) | (sets["owed"] != 0))
        return {key: values[who] for key, values in sets.items()}

    def netting_sets(self) -> pa.Table:
        # A big market has millions of these, too many for lists of Python objects.
        order = np.lexsort((-self.sets["owed"], ~self.sets["defaulted"], -self.sets["unpaid"]))
        sets = {key: values[order] for key, values in self.sets.items()}
        parties = pa.array([*self.whole.members, *(ccp.spec.name for ccp in self.plan.ccps)])
        classes = pa.array(self.whole.scenario.market.class_names)
        labels = {
            "arrangement": pa.repeat(self.plan.name, len(order)),
            "member": parties.take(sets["member"]),
            "counterparty": parties.take(sets["counterparty"]),
            "asset_class": classes.take(
                pa.array(sets["asset_class"], mask=sets["asset_class"] < 0)
            ),
            "cleared": sets["counterparty"] >= self.count,
        }
        return pa.table(sets | labels, schema=schemas.NETTING_SETS)

    @staticmethod
    def _defaulted_debts(sets: Block) -> Block:
        return sets | {"owed": np.maximum(sets["owed"], 0) * sets["defaulted"]}

    def defaulters(self) -> Iterator[Block]:
        debts = self._defaulted_debts(self.sets)
        sums = {key: np.bincount(debts["member"], debts[key], self.count) for key in _PARTS}
        order = np.lexsort((self.rank, -sums["unpaid"], self.round))
        who = order[self.failed[order]]
        columns = {"member": self.names, "round": self.round, **sums}
        yield {key: values[who] for key, values in columns.items()}

    def ccps(self) -> Iterator[Block]:
        links = list(self.links())
        for c, ccp in enumerate(self.plan.ccps):
            name, debts = ccp.spec.name, self._defaulted_debts(self.cleared[c])
            yield {key: debts[key].sum() for key in _PARTS} | {
                "ccp": name,
                "unpaid": self.settled.ccp_loss[c],
                "from_links": sum((link["loss"] for link in links if link["ccp"] == name), 0.0),
                "to_links": sum((link["loss"] for link in links if link["partner"] == name), 0.0),
            }

    def layers(self) -> Iterator[Block]:
        for c, ccp in enumerate(self.plan.ccps):
            available = {share.layer.name: share.available for share in self.shares[c]}
            for layer, size in (available | {UNCOVERED: None}).items():
                labels = {"ccp": ccp.spec.name, "layer": layer}
                yield labels | {"available": size, "use": self.settled.use[layer][c]}

    def links(self) -> Iterator[Block]:
        for n, link in enumerate(self.plan.links):
            to_far = self.debts.linked[n].sum()
            ends = [self.plan.ccps[end].spec.name for end in (link.near, link.far)]
            for end, owed in enumerate((0.0 - to_far, to_far + 0.0)):
                yield {
                    "ccp": ends[end],
                    "partner": ends[1 - end],
                    "owed": owed,
                    "margin": (link.sets.margin if end else link.sets.counter_margin)[0],
                    "loss": self.settled.link_loss[n, end],
                }

    def _member_losses(self) -> tuple[Block, Indices]:
        bilateral = self.settled.bilateral_loss
        # In the kernels' order of addition, so that it equals the streamed rows to the last bit.
        shared = sum(self.settled.shared_loss.values(), np.zeros(self.count))
        losses = {"loss": bilateral + shared, "bilateral_loss": bilateral, "ccp_loss": shared}
        return losses, np.lexsort((self.rank, -losses["loss"]))

    def members(self) -> Iterator[Block]:
        losses, order = self._member_losses()
        columns = {"member": self.names, **losses, **payments(chain(*self.shares), self.count)}
        yield {key: values[order] for key, values in columns.items()}

    def member_layers(self) -> Iterator[Block]:
        _, order = self._member_losses()
        for name, loss in self.settled.shared_loss.items():
            yield {"member": self.names[order], "layer": name, "loss": loss[order]}

    def accounts(self) -> Iterator[Block]:
        for ccp, owed in zip(self.plan.ccps, self.debts.cleared, strict=True):
            accounts, failed = ccp.accounts, self.failed[ccp.accounts.member]
            closed = failed & ~accounts.ported
            beyond = np.maximum(owed + accounts.liquidation - ccp.sets.margin, 0) * closed
            columns = {
                "account": np.array(accounts.names, object),
                "member": self.names[accounts.member],
                "kind": np.where(accounts.is_client, "client", "house"),
                "defaulted": failed,
                "ported": failed & accounts.ported,
                "owed": owed + 0.0,
                "liquidation_cost": accounts.liquidation * closed,
                "margin": ccp.sets.margin,
                "beyond_margin": beyond,
            }
            order = np.lexsort((-owed, ~failed, -beyond))
            order = order[accounts.listed[order]]
            yield {"ccp": ccp.spec.name} | {key: x[order] for key, x in columns.items()}

    def groups(self) -> Iterator[Block]:
        names, group = np.array(self.whole.group_names, object), self.whole.group
        unpaid = sum_by(group[self.sets["member"]], len(names), self.sets["unpaid"])
        loss = sum_by(group, len(names), self._member_losses()[0]["loss"])
        defaulted = np.isin(np.arange(len(names)), group[self.failed])
        columns = {"group": names, "defaulted": defaulted, "unpaid": unpaid, "loss": loss}
        order = np.lexsort((-loss, ~defaulted, -unpaid))
        yield {key: values[order] for key, values in columns.items()}

    def totals(self) -> Iterator[Block]:
        losses, _ = self._member_losses()
        yield {
            "toppled": np.count_nonzero(self.round),
            "unpaid": self.settled.unpaid,
            "bilateral_loss": losses["bilateral_loss"].sum(),
            "ccp_loss": losses["ccp_loss"].sum(),
            "skin_in_the_game": sum((use.sum() for use in self.settled.capital_use.values()), 0.0),
            "uncovered": self.settled.use[UNCOVERED].sum(),
        }
