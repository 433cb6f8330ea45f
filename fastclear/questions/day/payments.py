"""Who cannot pay its variation margin after a chosen move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model.positions import name_order
from fastclear.model.scenario import Scenario
from fastclear.plan.sets import DUST, Floats, sum_by
from fastclear.questions.day.result import StressResult
from fastclear.questions.day.shock import Shock
from fastclear.questions.day.tables import take
from fastclear.questions.payments import shortfalls


def payments_table(
    scenario: Scenario, shocks: Sequence[Shock], moves: Floats, assets: Floats
) -> pa.Table:
    """The largest shortfalls come first, and otherwise members are in the scenario's order."""
    rank = name_order(scenario.market.member_names)
    blocks = []
    for shock in shocks:
        columns = _payments(shock, moves, assets)
        order = np.lexsort((rank, -columns["shortfall"]))
        blocks.append({"arrangement": shock.arrangement.name} | take(columns, order))
    return StressResult.payments.build(blocks)


def _payments(shock: Shock, moves: Floats, assets: Floats) -> dict[str, Any]:
    """Debts are scaled to a margin period of risk, and calls are over the horizon."""
    arrangement = shock.arrangement
    members = len(assets)
    ccp_call = np.zeros(members)
    for ccp, cleared in zip(arrangement.ccps, shock.debts.cleared, strict=True):
        ccp_call += ccp.accounts.by_member(cleared) / ccp.sets.scale
    by_first = shock.debts.bilateral / arrangement.bilateral.scale
    debtor = np.where(by_first > 0, arrangement.first, arrangement.second)
    creditor = arrangement.first + arrangement.second - debtor
    owed = np.abs(by_first)
    due = sum_by(debtor, members, owed)
    expected = sum_by(creditor, members, owed)

    gap = ccp_call + due - expected - assets
    # A member with just enough is not short, whatever the rounding.
    gap[np.abs(gap) <= DUST * (np.abs(ccp_call) + due + expected)] = 0.0
    (shortfall,) = shortfalls(arrangement, moves[None], gap[None], threads=1)
    paid = np.maximum(due - shortfall, 0.0)
    return {
        "member": np.array(shock.plan.members, object),
        "due": due,
        "received": sum_by(
            creditor, members, owed * (paid[debtor] / np.where(due, due, 1)[debtor])
        ),
        "shortfall": shortfall,
        "own_shortfall": gap.clip(0, shortfall),
        "paid": paid,
        "ccp_call": ccp_call,
        "liquid_assets": np.where(np.isinf(assets), np.nan, assets),
    }
