"""One pool's proposal, tuned from the plan with no pilot run, and the sums over its paths."""

from dataclasses import fields, replace
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from fastclear.engine.inputs import Inputs, plan_inputs
from fastclear.engine.job import build_ccps
from fastclear.kernels.aimed.batches import run_batches, survey
from fastclear.kernels.aimed.paths import STREAMS
from fastclear.kernels.aimed.records import BAND, BATCHES, STRENGTH, Aims, BatchSums, Block, Pool
from fastclear.kernels.job import CCPs
from fastclear.kernels.workspace import PathLosses
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.compiling import announcing
from fastclear.runtime.records import aligned
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.aims import FactorAims, Family, history_families
from fastclear.sampling.aimed.pools import (
    Venues,
    account_loadings,
    as_matrix,
    build_pool,
    find_pools,
)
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


class Sampler:
    """Paths for one pool. It can be pickled, and any thread may run it."""

    def __init__(self, pool: Pool, aims: Aims, ccps: CCPs) -> None:
        self.pool = pool
        self.aims = aims
        self.ccps = ccps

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
        block = new_block(self.pool, self.aims)
        records = self.pool, self.aims, self.ccps, block, PathLosses(self.ccps), sums
        with announcing(run_batches):
            run_batches(*records, batches.start, rounds.start, len(rounds))
        return [getattr(sums, field.name) for field in fields(sums)]


def samplers(plan: Plan, seed: int) -> list[Sampler]:
    """One for each pool of the plan's CCPs."""
    if not (pools := find_pools(plan)):
        return []
    ccps = build_ccps(plan)
    cells = cut_states(plan)
    made = []
    inputs = plan_inputs(plan) if plan.history is None else None
    for number, venues in enumerate(pools):
        if inputs is None:
            loadings = sparse.csr_array((0, 0))
        else:
            loadings = account_loadings(plan, (*venues.ccps.values(),), (*venues.links.values(),))
        pool = build_pool(plan, venues, loadings, seed, _FIRST_STREAM + STREAMS * number)
        families, aims = _aims(plan, inputs, venues, pool, loadings)
        made.append(Sampler(pool, _tuned(pool, families, aims, cells), ccps))
    return made


def _tuned(pool: Pool, families: list[Family], aims: Aims, cells: Cells) -> Aims:
    """Give each family its share of the paths, and each cell its share of the aims' mass."""
    if not families:
        return aims
    if len(pool.unpaid):
        cells = cells.only(np.flatnonzero(pool.unpaid.sum(axis=1)[cells.day]))
    block = new_block(pool, aims)
    chance = _surveyed(pool, aims, block, cells.centres, len(aims.group))[1]
    first = 0
    for family in families:
        these = slice(first, first + len(family.size))
        first = these.stop
        size = np.maximum(family.size / (family.size.max() or 1), 1e-6)
        size = _evened(size, chance[these], aims.group[these])
        whole = max(float(size @ chance[these]), _RAREST)
        aims.rules[these, STRENGTH] = family.share * size / whole

    # Corners, unlike centres, notice a default or a debt that sets in within a cell.
    corners, of_cell = cells.corners
    mass = cells.probability * _surveyed(pool, aims, block, corners)[0][of_cell].sum(axis=0)
    if not len(mass):
        return aims
    if pool.value_scale and mass.any():
        # Losses grow with the scale of values, though their probabilities level off.
        scaled = mass * np.exp(-cells.shrink.low)
        mass = mass / mass.sum() + scaled / scaled.sum()
    blind = cells.probability / cells.probability.sum() + 1 / len(mass)
    mass = mass / (mass.sum() or 1) + _DEFENSIVE * blind / 2
    mass /= mass.sum()
    market, shrink = cells.market, cells.shrink
    table = [market.low, market.width, shrink.low, shrink.width]
    table.append(market.factor * shrink.factor / mass)
    day = cells.day.astype(np.int32)
    return replace(aims, cumulative=np.cumsum(mass), cells=np.column_stack(table), day=day)


def _evened(size: Floats, chance: Floats, group: Indices) -> Floats:
    """A group loses only when others default. So none gets over half of a family's paths."""
    mass = np.bincount(group, size * chance)
    top = group == mass.argmax()
    rest = size[~top] @ chance[~top]
    if not _RAREST < rest < mass.max():
        return size
    return np.where(top, size * max(rest / mass.max(), _MOST_EVENED), size)


def _aims(
    plan: Plan, inputs: Inputs | None, venues: Venues, pool: Pool, loadings: sparse.csr_array
) -> tuple[list[Family], Aims]:
    """The aims, each of strength 1, with no cells yet."""
    if inputs is not None:
        found = FactorAims(plan, inputs, venues, loadings)
        families = found.families
        forms = found.forms @ loadings
    else:
        families = list(history_families(plan, venues, pool.unpaid))
        forms = loadings

    def joined(name: str, kind: type) -> Indices:
        parts = [getattr(each, name) for each in families]
        return np.concatenate([np.zeros(0, kind), *parts], dtype=kind)

    form = joined("form", np.int32)
    level = joined("level", float)
    slope = np.repeat([x.slope for x in families], [len(x.size) for x in families])
    if inputs is not None:
        row = np.repeat(np.arange(forms.shape[0]), np.diff(forms.indptr))
        spread = np.sqrt(np.bincount(row, forms.data**2, forms.shape[0]))
        on_market = found.forms @ pool.on_market
        forms.data /= np.where(spread > 0, spread, np.inf)[row]
        # A form with no draws of its own is met, or not, by the state alone.
        gross = np.abs(on_market[form]) + np.abs(np.nan_to_num(level, neginf=0))
        unit = np.maximum(spread[form], 1e-9 * gross) + 1e-300
        level = np.where(np.isfinite(level), level / unit, -1e15)
        slope = on_market[form] / unit
    return families, Aims(
        cumulative=np.zeros(0),
        cells=np.zeros((0, 5)),
        day=np.zeros(0, np.int32),
        group=pool.group[joined("member", np.int32)],
        form=form,
        rules=np.column_stack([level, slope, np.ones(len(form))]).astype(np.float32),
        forms=as_matrix(forms),
    )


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


def new_block(pool: Pool, aims: Aims) -> Block:
    groups = len(pool.groups)
    memberships = pool.first_membership.max() + len(pool.group)
    latent = 2 + groups + pool.sectors
    rows = {
        "uniforms": 3,
        "bound": groups,
        "chance": groups,
        "masses": len(aims.group),
        "forced": 2,
        # Normals are drawn two at a time.
        "latent": latent + latent % 2,
        "normals": pool.normals + pool.normals % 2,
        "forms": BAND * (len(aims.forms.start) - 1),
        "accounts": BAND * (len(pool.accounts.start) - 1),
        "ratio": groups,
        "met": 2,
        "survives": groups,
        "beyond": memberships,
        "gains": memberships,
    }
    single = ("market", "shrink", "scale", "mass")
    ends = list(accumulate(rows.values(), initial=len(single)))
    floats = aligned((ends[-1], WIDE), np.float32)
    block = Block(
        **dict(zip(single, floats, strict=False)),
        **{name: floats[slice(*span)] for name, span in zip(rows, pairwise(ends), strict=True)},
        **{name: aligned(WIDE, np.int32) for name in ("day", "chosen")},
        **{name: aligned(WIDE, np.float64) for name in ("weight", "product")},
        unpaid=aligned((len(pool.risk), WIDE), np.float64),
    )
    block.scale[:] = 1
    return block
