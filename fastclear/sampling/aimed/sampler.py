"""One pool's proposal, tuned from the plan with no pilot run, and the sums over its paths."""

from dataclasses import dataclass, fields, replace

import numpy as np

from fastclear.engine.job import build_ccps
from fastclear.kernels.aimed.batches import run_batches, survey
from fastclear.kernels.aimed.paths import STREAMS
from fastclear.kernels.aimed.records import BATCHES, STRENGTH, Aims, BatchSums, Block, Pool
from fastclear.kernels.job import CCPs
from fastclear.kernels.workspace import PathLosses
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.factors import Factors
from fastclear.runtime.compiling import announcing
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.aims import Family, find_aims
from fastclear.sampling.aimed.pools import build_pool, find_pools
from fastclear.sampling.aimed.states import Cells, cut_states

ROUND = BATCHES * WIDE
# The engine's own streams of random words are below this.
_FIRST_STREAM = 16
# The share of states that is drawn with no regard to the survey, in case it missed something.
_DEFENSIVE = 0.02
# A float32 holds strengths up to the inverse of this probability, and sums of them.
_RAREST = 1e-25
# The most by which one group's aims are weakened against the others'.
_MOST_EVENED = 1e-8


@dataclass(frozen=True)
class Sampler:
    """Paths for one pool. It can be pickled, and any thread may run it."""

    pool: Pool
    aims: Aims
    ccps: CCPs

    @property
    def can_lose(self) -> bool:
        return bool(len(self.aims.cells))

    @property
    def work(self) -> float:
        """About the nanoseconds that a path takes, by a count that no machine's speed affects."""
        pool, aims = self.pool, self.aims
        loadings = np.count_nonzero(pool.accounts.loading) + np.count_nonzero(aims.forms.loading)
        memberships = len(pool.venue) * len(pool.group)
        return 200 + 0.05 * loadings + 2 * (pool.normals + len(aims.group)) + 8 * memberships

    def new_sums(self, batches: int = BATCHES) -> BatchSums:
        pool = self.pool
        ccps = self.ccps
        members = self.pool.risk.shape[1]
        return BatchSums(
            by_member=np.zeros((batches, len(pool.arrangements), 2, members)),
            by_membership=np.zeros((batches, len(pool.risk), 4, members)),
            by_ccp=np.zeros((batches, len(ccps.arrangement), 2, 2)),
            by_layer=np.zeros((batches, len(ccps.layers), 3)),
            by_line=np.zeros((batches, ccps.line_start[-1], members)),
            by_link=np.zeros((batches, len(ccps.link_ends), 2, 2)),
        )

    def run(self, batches: range, rounds: range) -> list[Floats]:
        """The arrays of `BatchSums` for these batches and rounds, the same wherever they run."""
        sums = self.new_sums(len(batches))
        block = Block(self.pool, self.aims)
        records = self.pool, self.aims, self.ccps, block, PathLosses(self.ccps), sums
        with announcing(run_batches):
            run_batches(*records, batches.start, rounds.start, len(rounds))
        return [getattr(sums, field.name) for field in fields(sums)]


def samplers(plan: Plan, seed: int) -> list[Sampler]:
    """One for each pool of the plan's CCPs."""
    if not (pools := find_pools(plan)):
        return []
    ccps = build_ccps(plan)
    factors = Factors(plan)
    cells = None
    made = []
    for number, venues in enumerate(pools):
        pool = build_pool(plan, factors, venues, seed, _FIRST_STREAM + STREAMS * number)
        families, aims = find_aims(plan, venues, pool)
        if families:
            if cells is None or plan.values.is_discrete:
                can_lose = pool.unpaid.sum(axis=1) > 0 if plan.values.is_discrete else None
                cells = cut_states(plan, factors, can_lose)
                corners = cells.corners()
            aims = _tuned(pool, families, aims, cells, corners)
        made.append(Sampler(pool, aims, ccps))
    return made


def _tuned(
    pool: Pool, families: list[Family], aims: Aims, cells: Cells, corners: tuple[Floats, Indices]
) -> Aims:
    """Give each family its share of the paths, and each cell its share of the aims' mass."""
    block = Block(pool, aims)
    chance = _surveyed(pool, aims, block, cells.centres(), len(aims.group))[1]
    first = 0
    for family in families:
        these = slice(first, first + len(family.size))
        first = these.stop
        size = np.maximum(family.size / (family.size.max() or 1), 1e-6)
        size = _evened(size, chance[these], aims.group[these])
        whole = max(float(size @ chance[these]), _RAREST)
        aims.rules[these, STRENGTH] = family.share * size / whole

    # Corners, unlike centres, notice a default or a debt that sets in within a cell.
    points, of_cell = corners
    mass = cells.probability * _surveyed(pool, aims, block, points)[0][of_cell].sum(axis=0)
    if not len(mass):
        return aims
    (market, shrink), (market_width, shrink_width) = cells.low, cells.width
    if pool.value_scale and mass.any():
        # Losses grow with the scale of values, though their probabilities level off.
        scaled = mass * np.exp(-shrink)
        mass = mass / mass.sum() + scaled / scaled.sum()
    blind = cells.probability / cells.probability.sum() + 1 / len(mass)
    mass = mass / (mass.sum() or 1) + _DEFENSIVE * blind / 2
    mass /= mass.sum()
    table = np.column_stack([market, market_width, shrink, shrink_width, cells.factor / mass])
    return replace(aims, cumulative=np.cumsum(mass), cells=table, day=cells.day.astype(np.int32))


def _evened(size: Floats, chance: Floats, group: Indices) -> Floats:
    """A group loses only when others default. So none gets over half of a family's paths."""
    mass = np.bincount(group, size * chance)
    top = group == mass.argmax()
    rest = size[~top] @ chance[~top]
    if not _RAREST < rest < mass.max():
        return size
    return np.where(top, size * max(rest / mass.max(), _MOST_EVENED), size)


def _surveyed(
    pool: Pool, aims: Aims, block: Block, points: Floats, count: int = 0
) -> tuple[Floats, Floats]:
    """The aims' mass at each point, and the mean mass of each of the first `count` aims."""
    states = np.zeros((len(points), points.shape[1] + -points.shape[1] % WIDE))
    states[:, : points.shape[1]] = points
    by_state, by_aim = np.zeros(states.shape[1]), np.zeros(count)
    with announcing(survey):
        survey(pool, aims, block, states, by_state, by_aim)
    return by_state[: points.shape[1]], by_aim
