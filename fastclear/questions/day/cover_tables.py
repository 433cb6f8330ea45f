"""Cover 2 as rows: its trend, why it changed, and what drives it on the latest date."""

from collections.abc import Iterable, Iterator
from math import isclose

import numpy as np

from fastclear.plan.accounts import Accounts
from fastclear.plan.parts import CCPPlan
from fastclear.plan.sets import Floats, Indices
from fastclear.plan.ties import TIE
from fastclear.questions.day.cover import Cover
from fastclear.questions.day.given_shocks import Tried
from fastclear.questions.day.settlement import Row
from fastclear.questions.day.tables import take


def cover_rows(dates: Iterable[tuple[str | None, Tried]]) -> Iterator[tuple[str, Row]]:
    """Blocks of rows, each with the name of its table. The dates come oldest first."""
    trends: dict[int, list[Row]] = {}
    latest: dict[int, tuple[Cover, list[str]]] = {}
    for date, (plan, names, moves) in dates:
        for c, ccp in enumerate(plan.ccps):
            cover = Cover(plan, ccp, moves)
            row = _where(cover) | {"as_of": date} | _headline(cover, names)
            if c in latest:
                row |= _change(*latest[c], cover, names)
            trends.setdefault(c, []).append(row)
            latest[c] = cover, names
    for c, (cover, names) in latest.items():
        yield from (("cover", row) for row in trends[c])
        yield "shocks", _where(cover) | _by_shock(cover, names)
        yield "groups", _where(cover) | _by_group(cover, names)
        if cover.over_margin:
            yield from ((table, _where(cover) | rows) for table, rows in _case(cover))


def _where(cover: Cover) -> Row:
    arrangement = cover.plan.arrangements[cover.ccp.arrangement]
    return {"arrangement": arrangement.name, "ccp": cover.ccp.spec.name}


def _named(cover: Cover, groups: Indices) -> list[str]:
    return [cover.plan.group_names[group] for group in groups]


def _headline(cover: Cover, names: list[str]) -> Row:
    payment, shock, payers = cover.largest_payment()
    # A bare list would be taken for a column.
    return {
        "shock": names[cover.shock] if cover.over_margin else None,
        "groups": [_named(cover, cover.groups) if cover.over_margin else []],
        "over_margin": cover.over_margin,
        "prefunded": cover.prefunded,
        "headroom": _difference(cover.prefunded, cover.over_margin),
        "utilisation": cover.over_margin / (cover.prefunded or np.nan),
        "largest_payment": payment,
        "payment_shock": names[shock] if payment else None,
        "payment_groups": [_named(cover, payers)],
    }


def _change(before: Cover, old_names: list[str], today: Cover, names: list[str]) -> Row:
    """Where the date before had no loss, or its shock has gone, all of a change is a new case."""
    moved = margined = before.over_margin
    if before.over_margin and old_names[before.shock] in names:
        shock = names.index(old_names[before.shock])
        moved = today.loss_of(before.groups, shock, _posted(before.ccp, today.ccp.accounts))
        margined = today.loss_of(before.groups, shock, today.ccp.sets.margin)
    return {
        "from_positions": _difference(moved, before.over_margin),
        "from_margins": _difference(margined, moved),
        "from_new_case": _difference(today.over_margin, margined),
    }


def _difference(this: float, that: float) -> float:
    """Without the rounding dust of two ways to one figure."""
    return 0.0 if isclose(this, that, rel_tol=TIE) else this - that


def _posted(before: CCPPlan, accounts: Accounts) -> Floats:
    """The margins that these accounts had before. One that has opened since had none."""
    margin = before.sets.margin
    if before.accounts.names == accounts.names:
        return margin
    houses = accounts.members
    posted = dict(zip(before.accounts.names[houses:], margin[houses:].tolist(), strict=True))
    return np.append(margin[:houses], [posted.get(name, 0.0) for name in accounts.names[houses:]])


def _by_shock(cover: Cover, names: list[str]) -> Row:
    order = np.argsort(-cover.by_shock, kind="stable")
    loss = cover.by_shock[order]
    pairs = np.array(cover.plan.group_names, object)[cover.pairs(order)].tolist()
    return {
        "shock": np.array(names, object)[order],
        "groups": [pair if amount else [] for pair, amount in zip(pairs, loss, strict=True)],
        "over_margin": loss,
        "utilisation": loss / (cover.prefunded or np.nan),
    }


def _by_group(cover: Cover, names: list[str]) -> Row:
    loss = cover.by_group.max(axis=1)
    shock = np.array(names, object)[cover.by_group.argmax(axis=1)]
    shock[loss == 0] = None
    group = np.array(_named(cover, cover.present), object)
    columns = {"group": group, "shock": shock, "over_margin": loss}
    return take(columns, np.argsort(-loss, kind="stable"))


def _case(cover: Cover) -> Iterator[tuple[str, Row]]:
    """The two groups' accounts that are closed out, and their losses by class."""
    plan = cover.plan
    accounts = cover.ccp.accounts
    sets = cover.ccp.sets
    group = plan.group[accounts.member]
    closed = np.flatnonzero(np.isin(group, cover.groups) & accounts.listed & ~accounts.ported)
    whose = {
        "account": np.array(accounts.names, object),
        "member": np.array(plan.members, object)[accounts.member],
        "group": np.array(plan.group_names, object)[group],
    }
    owed = cover.owed(cover.shock)
    excess = owed + accounts.liquidation - sets.margin
    debts = whose | {
        "kind": np.where(accounts.is_client, "client", "house"),
        "owed": owed,
        "liquidation_cost": accounts.liquidation,
        "margin": sets.margin,
        "beyond_margin": np.where(accounts.is_client, np.maximum(excess, 0), excess),
    }
    yield "accounts", take(debts, closed[np.argsort(-excess[closed], kind="stable")])

    held = sets.notional[closed].tocoo()
    row = closed[held.row]
    asset_class = np.array(plan.risk.classes, object)[held.col]
    gain = held.data * cover.moves[cover.shock][held.col]
    if sets.pnl is not None:
        valued = closed[sets.pnl[closed].any(axis=1)]
        row = np.append(row, valued)
        asset_class = np.append(asset_class, np.full(len(valued), None))
        gain = np.append(gain, sets.pnl[valued, cover.shock])
    drivers = take(whose, row) | {"asset_class": asset_class, "loss": 0.0 - gain}
    yield "drivers", take(drivers, np.argsort(gain, kind="stable"))
