"""The kernels' rule for what a debt leaves unpaid, against the plan's."""

import numpy as np
from numba import njit

from fastclear.kernels.settle.unpaid import left_unpaid
from fastclear.plan.unpaid import close_out
from fastclear.runtime.simd import LANES, load, store


@njit
def by_vector_and_one_by_one(excess, lost):
    out = np.zeros((2, LANES))
    store(out, 0, left_unpaid(load(excess, 0), lost))
    for lane in range(LANES):
        out[1, lane] = left_unpaid(excess[lane], lost)
    return out


def test_one_debt_and_a_vector_of_them_leave_what_the_plan_says():
    owed = np.linspace(-3, 12, LANES)
    expected = close_out(owed, np.array(4.0), 1.5, np.array(0.6)).unpaid
    assert 0 < np.count_nonzero(expected) < LANES
    np.testing.assert_allclose(by_vector_and_one_by_one(owed - 5.5, 0.6), [expected] * 2)
