"""Components for a *crowd*: more defaults than any joint default has, which bad sectors bring on.

Each moves all the shared draws some way out, in the direction in which losses grow fastest. Like
any other it also makes one member default, so that the kernels need nothing more to weigh it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from fastclear.kernels.job import LARGEST_JOINT, History
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, sum_by
from fastclear.quadrature import mixing
from fastclear.sampling.importance.components import Components, of_defaults
from fastclear.sampling.importance.shifts import Defaults

# How far out, in standard deviations: they suit chances from 1e-2 to 1e-5.
_DISTANCES = (2.5, 3.0, 3.5, 4.0)
# The most that crowds take of the paths that are not plain.
_MOST_SHARE = 0.7
_LEADERS = 16
_STEPS = 30
# A point is M, Z, the normal score of the mixing variable, and then the sectors.
_M, _Z, _MIXING, _SECTORS = range(4)


class _Losses:
    """Roughly what all defaulters owe, given the shared draws."""

    def __init__(self, plan: Plan, defaults: Defaults) -> None:
        members = len(plan.members)
        self._defaults = defaults
        self._own = np.maximum(plan.on_own, 0.3)
        owed = sum_by(plan.leader, members, _sizes(plan) * plan.loss_given_default)
        self.owed = np.where(plan.can_cost, owed, 0)
        shared = np.column_stack(
            [plan.on_market * defaults.free[0], plan.on_cluster, np.zeros(members)]
        )
        self._loadings = sparse.hstack([shared, defaults.on_sectors], format="csr")

    def shrink(self, score: float) -> float:
        """The root of the mixing variable."""
        dof = mixing.finite_dof(self._defaults.copula.dof or None)
        return max(float(np.exp(mixing.shrink_at(np.array([score]), dof)[0])), 1e-10) if dof else 1

    def gaps(self, point: Floats) -> Floats:
        """Each member's chance of default is Phi of this."""
        defaults = self._defaults
        gap = defaults.threshold * self.shrink(point[_MIXING]) - self._loadings @ point
        return np.asarray((gap - defaults.loads[:, 0] * defaults.state) / self._own)

    def worst(self, distance: float) -> Floats:
        """The point at this distance where losses are greatest, or nearly."""
        point = np.zeros(self._loadings.shape[1])
        for _ in range(_STEPS):
            slope = self.owed * np.exp(-np.minimum(self.gaps(point) ** 2 / 2, 50)) / self._own
            uphill = -(slope @ self._loadings)
            rise = (self.shrink(point[_MIXING] + 0.01) - self.shrink(point[_MIXING])) / 0.01
            uphill[_MIXING] = slope @ self._defaults.threshold.clip(-1e6, 1e6) * rise
            point += distance * _unit(uphill)
            point = distance * _unit(point)
        return point


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1)


def _sizes(plan: Plan) -> Floats:
    sizes = np.zeros(len(plan.members))
    for arrangement in plan.arrangements:
        by_set = plan.values.sizes(arrangement.bilateral)
        sizes += arrangement.per_member(by_set, by_set, len(sizes))
        for ccp in arrangement.ccps:
            sizes += ccp.accounts.by_member(plan.values.sizes(ccp.sets))
    return sizes


def crowds(plan: Plan, defaults: Defaults, history: History) -> Iterator[Components]:
    """Their shares are of all paths that are not plain. A market with few defaults has none."""
    losses = _Losses(plan, defaults)
    for distance in _DISTANCES:
        point = losses.worst(distance)
        chance = np.where(losses.owed > 0, special.ndtr(losses.gaps(point)), 0)
        if chance.sum() <= LARGEST_JOINT:
            continue
        # Spread over many, so that one member's survival does not leave a path a large weight.
        running = np.cumsum(chance * losses.owed)
        leaders = np.searchsorted(running, (np.arange(_LEADERS) + 0.5) / _LEADERS * running[-1])
        days = np.ones(history.days)
        if history.follows_market:
            # The day then decides M.
            edges = special.ndtri(np.linspace(0, 1, history.days + 1))
            days = np.diff(special.ndtr(edges - point[_M]))
            point[_M] = 0
        mixing_tilt = defaults.copula.dof / 2 * max(losses.shrink(point[_MIXING]) ** -2 - 1, 0)
        yield of_defaults(
            defaults,
            leaders[:, None],
            on_factors=np.tile(point[[_M, _Z]], (_LEADERS, 1)),
            on_sectors=np.tile(point[_SECTORS:], (_LEADERS, 1)),
            mixing_tilt=np.full(_LEADERS, mixing_tilt),
            days=np.tile(days, (_LEADERS, 1)),
            share=np.full(_LEADERS, _MOST_SHARE / len(_DISTANCES) / _LEADERS),
        )
