"""Default funds: their size, and who pays into them."""

import numpy as np

from fastclear.model.waterfall import Waterfall
from fastclear.plan.accounts import Accounts
from fastclear.plan.sets import Flags, Floats, Indices, NettingSets, sum_by
from fastclear.plan.values import ValueModel


def largest_losses(
    rules: Waterfall, values: ValueModel, sets: NettingSets, accounts: Accounts, group: Indices
) -> Floats:
    """[rank, case]: groups' stressed losses beyond margin, from the largest down to `cover`."""
    # EMIR's rule looks at three.
    ranks = max(rules.cover, 3) if isinstance(rules.cover, int) else 3
    cases = []
    for gains in values.stressed_gains(sets, rules.stress_confidence):
        by_member = np.maximum(accounts.beyond_margin(gains, sets.margin, -1), 0)
        cases.append(np.sort(sum_by(group, group.max() + 1, by_member), axis=0)[::-1][:ranks])
    return np.hstack(cases)


def covering(losses: Floats, cover: int | str) -> float:
    """The fund that meets `cover` in every case of `largest_losses`."""
    if isinstance(cover, str):
        return float(np.maximum(losses[0], losses[1:3].sum(axis=0)).max())
    return float(losses[:cover].sum(axis=0).max())


def pro_rata(amount: float, risk: Floats, is_member: Flags) -> Floats:
    """Each member's part of an amount: in proportion to risk, or equal where nobody has any."""
    stake = risk if risk.any() else is_member.astype(np.float64)
    return amount * stake / (stake.sum() or 1.0)


def default_fund(
    size: float, risk: Floats, is_member: Flags, minimum: float | None, given: Floats | None
) -> tuple[float, Floats]:
    """The fund and each member's contribution: as `given`, or else its part of `size`."""
    contribution = pro_rata(size, risk, is_member)
    if minimum:
        contribution = np.where(is_member, np.maximum(contribution, minimum), contribution)
    if given is not None:
        contribution = np.where(np.isnan(given), contribution, given)
    return float(contribution.sum()) if minimum or given is not None else size, contribution
