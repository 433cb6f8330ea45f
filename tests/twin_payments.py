"""Missed payments the slow way: a dense matrix of debts, and Eisenberg and Noe's iteration."""

import numpy as np


def clear(debts, e):
    """Columns by member. `debts` is [debtor, creditor], and `e` is cash less other calls."""
    due = debts.sum(axis=1)
    shares = debts / np.where(due > 0, due, 1)[:, None]
    paid = due
    while True:
        lower = np.minimum(due, np.maximum(e + paid @ shares, 0))
        if (paid - lower <= 1e-14 * due).all():
            break
        paid = lower
    return {
        "due": due,
        "paid": paid,
        "received": paid @ shares,
        "shortfall": np.maximum(due - e - paid @ shares, 0),
        "own_shortfall": np.maximum(due - e - debts.sum(axis=0), 0),
    }


def calls(twin, name, values):
    """The debts between members, and each one's net call from CCPs, on positions' `values`."""
    cleared, count = twin.arrangements[name], len(twin.names)
    horizon = twin.scenario.market.horizon_days

    def gains(sets, rule):
        return sets.weights @ values / np.sqrt((rule.period_days or horizon) / horizon)

    debts = np.zeros((count, count))
    by_first = gains(cleared.bilateral, cleared.rules.margin)
    np.add.at(debts, (cleared.first, cleared.second), np.maximum(-by_first, 0))
    np.add.at(debts, (cleared.second, cleared.first), np.maximum(by_first, 0))
    from_ccps = np.zeros(count)
    for sets, ccp in zip(cleared.ccps, cleared.rules.ccps, strict=True):
        from_ccps -= gains(sets, ccp.margin) @ sets.by_member
    return debts, from_ccps
