"""What the kernels of aimed sampling read and write. `sampling/aimed/` fills them, and explains.

Paths are worked on in blocks of 64, which run along the last axis of every scratch array.
"""

from dataclasses import dataclass

from numpy import float32, float64, int32

from fastclear.runtime.records import Array, Record, aligned
from fastclear.runtime.simd import WIDE

# Blocks are dealt out in turn to this many batches, whose spread gives every standard error.
BATCHES = 128
# Rows of a `Matrix` are valued this many at a time.
BAND = 4
# A cell's corner and sides, and what turns a state's unscaled density into its weight.
MARKET, MARKET_WIDTH, SHRINK, SHRINK_WIDTH, FACTOR = range(5)
# A group defaults if its latent normal is below (SIGN * exp(LOG_THRESHOLD + shrink) - ON_STATE *
# market) * STEEPNESS. That normal loads on two shared ones, its sectors' and its own.
SIGN, LOG_THRESHOLD, ON_STATE, STEEPNESS, ON_MARKET, ON_CLUSTER, ON_OWN = range(7)
# An aim is met if its form exceeds LEVEL / scale - SLOPE * market. Under a history it is met if its
# membership leaves over LEVEL unpaid, and counts 1 + SLOPE * that excess times.
LEVEL, SLOPE, STRENGTH = range(3)
# Kinds of account.
HOUSE, CLIENT, PORTED, LINK = range(4)
# Sums by member: its share of losses, and its share of what is uncovered.
BORNE, TORN_UP = range(2)
# Sums by CCP and member: it survives and loses any of its contribution, all of it, or is assessed.
# The last is what it leaves unpaid.
ANY_LOST, ALL_LOST, ASSESSED, LEFT = range(4)


@dataclass(frozen=True, eq=False)
class Matrix(Record):
    """Sparse rows of loadings on the independent normals, in *bands* that share their entries.

    A normal is then loaded once for all the rows of a band, which is about twice as fast.
    """

    place: Array  # [row]: BAND * its band + its place in that
    start: Array  # [band + 1]
    normal: Array  # [entry]
    loading: Array  # [entry, place in the band]


@dataclass(frozen=True, eq=False)
class Pool(Record):
    """*Venues*, CCPs and links, that are sampled together. A *membership* is a member at one."""

    seed: int
    stream: int
    dof: float  # 0 for the Gaussian copula
    value_scale: float  # 0 unless the t copula applies to values

    group: Array  # [member]
    groups: Array  # [group, SIGN to ON_OWN]
    sectors: int
    sector: Array  # [group, factor of `default_factors`]: its row of `Block.latent`
    on_sector: Array  # likewise: the loadings of its latent normal

    # Under the factor model:
    normals: int
    accounts: Matrix  # what each account owes, but for the market factor and the path's scale
    on_market: Array  # [account]
    held: Array  # [account]: its margin, less the cost of closing it out
    membership: Array  # [account]
    kind: Array  # [account]: HOUSE to LINK
    # Under a history:
    unpaid: Array  # [day, membership]: what its default would leave unpaid, in double precision
    gains: Array  # [day, membership]

    venue: Array  # [venue]: its row of `PathLosses.owed`; the CCPs come first
    first_membership: Array  # [venue]: twins, which differ in their layers alone, share theirs
    contribution: Array  # [venue of a CCP, member]
    risk: Array  # [venue of a CCP, member]
    loss_given_default: Array  # [member]
    arrangements: Array  # those with a CCP in the pool
    prefunded: Array  # [layer]


@dataclass(frozen=True, eq=False)
class Aims(Record):
    """The proposal: cells of states, and ways to lose in any state."""

    cumulative: Array  # [cell]: running total of their probabilities
    cells: Array  # [cell, MARKET to FACTOR]
    day: Array  # [cell]
    group: Array  # [aim]: who defaults
    form: Array  # [aim]: a row of `forms`, or under a history a membership
    rules: Array  # [aim, LEVEL to STRENGTH]
    forms: Matrix  # sums of accounts, each with a variance of 1 or 0


def _rows(count: int, dtype: type = float32) -> Array:
    return aligned((count, WIDE), dtype)


class Block(Record):
    """One thread's scratch space."""

    def __init__(self, pool: Pool, aims: Aims) -> None:
        groups = len(pool.groups)
        memberships = pool.first_membership.max() + len(pool.group)
        latent = 2 + groups + pool.sectors
        self.market = aligned(WIDE, float32)
        self.shrink = aligned(WIDE, float32)  # the log of the root of the mixing variable
        self.scale = aligned(WIDE, float32, fill=1)
        self.day = aligned(WIDE, int32)
        self.weight = aligned(WIDE, float64)
        self.uniforms = _rows(3)
        self.bound = _rows(groups)  # it defaults if its latent normal is below this
        self.chance = _rows(groups)
        self.masses = _rows(len(aims.group))  # each aim's strength times its probability
        self.mass = aligned(WIDE, float32)  # their sum
        self.chosen = aligned(WIDE, int32)  # the path's aim
        self.forced = _rows(2)  # that aim's latent normal, negated, and its form
        # Normals are drawn two at a time. The latent ones are shared, the groups', the sectors'.
        self.latent = _rows(latent + latent % 2)
        self.normals = _rows(pool.normals + pool.normals % 2)
        self.forms = _rows(BAND * (len(aims.forms.start) - 1))  # by place
        self.accounts = _rows(BAND * (len(pool.accounts.start) - 1))
        self.ratio = _rows(groups)  # how much likelier its fate is where chances are raised
        self.product = aligned(WIDE, float64)  # of those ratios
        self.met = _rows(2)  # the strength of the aims that are met; the same, each over its ratio
        self.survives = _rows(groups)  # 1 or 0
        self.beyond = _rows(memberships)  # its debt beyond margins; under a history, as `debt`
        self.gains = _rows(memberships)
        # What its default would leave unpaid. A day's loss can equal a fund, which only a sum in
        # double precision shows.
        self.debt = _rows(memberships, float64)
        self.unpaid = _rows(len(pool.risk), float64)  # at each CCP
        self.seal()


@dataclass(frozen=True, eq=False)
class BatchSums(Record):
    """Weighted sums over the paths of each batch."""

    by_member: Array  # [batch, arrangement of the pool, BORNE or TORN_UP, member]
    by_membership: Array  # [batch, venue of a CCP, ANY_LOST to LEFT, member]
    by_ccp: Array  # [batch, ccp, OWN_LOSS or UNCOVERED, REACHED or AMOUNT]
    by_layer: Array  # [batch, layer, REACHED to CAPITAL_USE]
    by_line: Array  # [batch, line, member]
    by_link: Array  # [batch, link, receiving end, REACHED or AMOUNT]
