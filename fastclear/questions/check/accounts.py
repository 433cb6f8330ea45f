"""How `check` understood the accounts of CCPs that have their own book."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastclear.model.accounts import book_of
from fastclear.plan.accounts import account_rows
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.exposure import account_columns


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
            "coverage": plan.values.coverage(ccp.sets),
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
    book = book_of(plan.scenario, ccp.spec)
    assert book is not None
    row = account_rows(book, ccp.accounts.members)
    blank = np.isnan(book.initial_margin)
    given, left = (np.isin(np.arange(ccp.sets.count), row[x]) for x in (~blank, blank))
    by_rule = (left | ~given) & (ccp.spec.margin.confidence is not None)
    return np.select([given & by_rule, given, by_rule], ["both", "given", "rule"], "none")
