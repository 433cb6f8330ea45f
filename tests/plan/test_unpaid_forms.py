"""What a defaulter leaves unpaid: the NumPy form, the kernels' helpers and the twin agree."""

import numba
import numpy as np
import pytest
from engine_cases import tangled
from twin import Twin, debts

from fastclear.kernels.settle.unpaid import left_unpaid, toward_debt
from fastclear.plan.plan import Plan
from fastclear.plan.unpaid import close_out, unpaid_at
from fastclear.runtime.simd import LANES, lane_numbers, load, total


@numba.njit
def by_kernel(excess, contribution, loss_given_default):
    """One member, whose house account comes first."""
    debt = 0.0
    for at in range(0, len(excess), LANES):
        debt += total(toward_debt(load(excess, at), lane_numbers() < 1 - at))
    return left_unpaid(debt - contribution, loss_given_default)


def test_three_forms_of_the_rule_agree():
    scenario = tangled(5, books=True)
    scenario = scenario.replace(arrangements={"linked": scenario.arrangements["linked"]})
    plan, twin = Plan(scenario), Twin(scenario).arrangements["linked"].ccps[0]
    ccp = plan.ccps[0]
    accounts, members = ccp.accounts, len(plan.members)
    assert accounts.ported.any() and accounts.liquidation.any()
    owed = np.random.default_rng(0).normal(size=(ccp.sets.count, 40)) * ccp.sets.deviation[:, None]
    unpaid = unpaid_at(plan, ccp, owed)
    assert 0.1 < (unpaid[ccp.is_member] > 0).mean() < 0.9

    rows = [*range(members), *(twin.rows[name] for name in accounts.names[members:])]
    beyond = debts(twin, -owed[np.argsort(rows)].T) - twin.contribution
    assert unpaid == pytest.approx((np.maximum(beyond, 0) * plan.loss_given_default).T)

    excess = (owed.T + accounts.liquidation - ccp.sets.margin).astype(np.float32)
    for member, case in np.ndindex(unpaid.shape):
        own = excess[case, (accounts.member == member) & ~accounts.ported]
        resources = ccp.contribution[member], plan.loss_given_default[member]
        found = by_kernel(np.pad(own, (0, -len(own) % LANES)), *resources)
        assert found == pytest.approx(unpaid[member, case], abs=1e-4)


@pytest.mark.parametrize(
    ("owed", "parts"),
    [
        (-1.0, (0, 0, 0, 0)),
        (0.15, (0.1, 0.05, 0, 0)),
        (0.1 + 0.2 + 1e-16, (0.1, 0.2, 0, 0)),
        (1.3, (0.1, 0.2, 0.4, 0.6)),
    ],
)
def test_a_debt_is_met_in_order_and_a_tie_leaves_nothing(owed, parts):
    assert tuple(close_out(np.array(owed), 0.1, 0.2, 0.6)) == pytest.approx(parts, rel=1e-12, abs=0)
