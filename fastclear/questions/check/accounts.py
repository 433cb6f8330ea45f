"""How `check` understood the accounts of CCPs that have their own book."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from fastclear.model.accounts import book_of
from fastclear.model.roster import Roster
from fastclear.plan.history import blocks
from fastclear.plan.plan import ArrangementPlan, CCPPlan, Plan
from fastclear.plan.sets import Floats, Indices, NettingSets
from fastclear.plan.ties import rounding
from fastclear.quadrature.exposure import account_columns

_MARGIN_FROM = np.array(["none", "rule", "given", "both"])


def account_blocks(plan: Plan, arrangement: ArrangementPlan) -> Iterator[dict[str, Any]]:
    """The columns of `accounts` for each such CCP."""
    groups = np.array(plan.group_names, object)[plan.group]
    for ccp in arrangement.ccps:
        if not ccp.has_book or not ccp.accounts.listed.any():
            continue
        sizes = abs(ccp.sets.by_class(plan.risk.positions.notional)) / ccp.sets.scale
        columns = {
            "positions": np.diff(sizes.indptr),
            "notional": sizes.sum(axis=1),
            "deviation": ccp.sets.deviation,
            "margin_from": _margin_from(plan, ccp),
            "coverage": _coverage(plan, ccp.sets),
        }
        if plan.scenario.market.group_by is not None:
            columns["group"] = groups[ccp.accounts.member]
        yield account_columns(plan, arrangement, ccp, **columns)


def book_positions(plan: Plan) -> tuple[Indices, Indices, Floats]:
    """The member, class and notional of each position in an account.

    Arrangements may repeat a book, so only the first that has any counts.
    """
    parts = [np.zeros((3, 0))]
    for arrangement in plan.arrangements:
        for ccp in arrangement.ccps:
            if ccp.sets.net is not None and (net := ccp.sets.net.tocoo()).nnz:
                holder = ccp.accounts.member[net.row]
                parts.append(np.array([holder, net.col, net.data / ccp.sets.scale]))
        if len(parts) > 1:
            break
    member, asset_class, notional = np.hstack(parts)
    return member.astype(np.int64), asset_class.astype(np.int64), notional


def _margin_from(plan: Plan, ccp: CCPPlan) -> np.ndarray:
    book, accounts = book_of(plan.scenario, ccp.spec), ccp.accounts
    assert book is not None
    clients = Roster("account", accounts.names[accounts.members :])
    of_client = accounts.members + np.array([clients.row(name) for name in book.names], np.int64)
    row, blank = np.where(book.is_client, of_client, book.member), np.isnan(book.initial_margin)
    given, left = (np.bincount(row[x], minlength=ccp.sets.count) > 0 for x in (~blank, blank))
    by_rule = (left | ~given) & (ccp.spec.margin.confidence is not None)
    return _MARGIN_FROM[2 * given + by_rule]


def _coverage(plan: Plan, sets: NettingSets) -> Floats:
    """The chance that each set owes no more than its margin, whatever the market's quantile."""
    covered = np.ones(sets.count)
    if plan.history is not None:
        limit = sets.margin + rounding(sets, sets.margin)
        for rows in blocks(sets.count, len(plan.history.days)):
            changes = plan.history.changes(sets, rows)
            covered[rows] = (changes >= -limit[rows, None]).mean(axis=1)
        return covered
    risky, dof = sets.deviation > 0, plan.risk.dof
    level = sets.margin[risky] / sets.deviation[risky]
    covered[risky] = (
        special.ndtr(level) if dof is None else special.stdtr(dof, level * np.sqrt(dof / (dof - 2)))
    )
    return covered
