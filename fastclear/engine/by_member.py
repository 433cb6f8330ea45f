"""Arrays over members, as several of the kernels' records need them."""

import numpy as np

from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


def padded(values: Array | list[Array], members: int, dtype: type, fill: float = 0) -> Array:
    """Values by member, or rows of them, with the last axis filled up to whole vectors."""
    rows = (len(values),) if isinstance(values, list) else ()
    out = aligned((*rows, members + -members % LANES), dtype)
    out[..., :members] = np.reshape(values, (*rows, members))
    out[..., members:] = fill
    return out


def member_sizes(plan: Plan) -> list[Floats]:
    """The order of size of each member's losses and exposures, for each arrangement."""
    sizes = []
    for a in plan.arrangements:
        by_set = plan.values.sizes(a.bilateral)
        size = a.per_member(by_set, by_set, len(plan.members))
        for ccp in a.ccps:
            own = ccp.accounts.by_member(plan.values.sizes(ccp.sets) + ccp.accounts.liquidation)
            # A member with no positions may still have a contribution to lose.
            size += np.minimum(own.sum(), 1000 * np.where(own > 0, own, ccp.contribution))
        sizes.append(size)
    return sizes
