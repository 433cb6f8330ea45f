"""What the kernels write: one thread's scratch space and running sums."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy import float32, float64, int32, int64

from fastclear.kernels.job import PLAIN, SET_VECTORS, CCPs, Job
from fastclear.runtime.records import Array, Record, Vectors, aligned
from fastclear.runtime.simd import LANES, WIDE

# Sums by member: its bilateral loss, its loss through CCPs, both, and the change from the baseline.
BILATERAL, SHARED, LOSS, CHANGE = range(4)
# Sums by arrangement.
ALL_LOSS, ALL_CHANGE, UNPAID, CONTAGION, LATER_DEFAULTS, ROUNDS, LATER_UNPAID = range(7)
# Sums by group: what its members bear, and what they leave unpaid.
BORNE, LEFT = range(2)
# Sums by CCP: what its own defaulters leave unpaid, and what passes its last layer.
OWN_LOSS, UNCOVERED = range(2)
# Sums by CCP, layer and link: whether there is a loss, how large, and a layer's use of CCP capital.
REACHED, AMOUNT, CAPITAL_USE = range(3)
# A CCP's flow: survivors' stakes and gains, the loss taken in so far, and the room left for more.
STAKE, GAINS, COVERED, ROOM = range(4)
# A path has two weights under importance sampling: see `weights.py`.
WHOLE, SMOOTH = range(2)
# A workspace's counters. It takes a further portion of paths only while its QUOTA is not used up.
QUOTA, NEXT_PATH, STOP_PATH, FIRST_PATH = range(4)
# How many `PathLosses` lists; the component in `Draws.own_shift`; blocks not to try the stash for.
SHORT_ACCOUNTS, TILTED_TO, IN_PATH_ORDER = range(4, 7)
WORST_PATHS = 10


class Draws(Record):
    """The shared draws of a block of paths, and its defaults in order of path and member."""

    ratios: Vectors

    def __init__(self, job: Job) -> None:
        block = job.block
        members = job.copula.members
        factors, normals = job.copula.loadings.shape
        self.key = aligned(1, int64)  # of `philox2`, less the stream's number
        self.normals = aligned((normals, block), float32)
        self.factors = aligned((factors, block), float32)
        # Sectors' normals are drawn 2 at a time, and a path's for the books 64 at a time.
        self.sectors = aligned((job.copula.sectors + job.copula.sectors % 2, block), float32)
        self.book_words = aligned(job.books.normals + -job.books.normals % WIDE, float32)
        self.book_normals = aligned((block, len(self.book_words)), float32)
        self.day = aligned(block, int32)
        self.log_mixing = aligned(block, float32)  # log(chi2 / dof)
        self.root = aligned(block, float32, 1)  # the root of chi2 / dof
        self.scale = aligned(block, float32, 1)  # what multiplies every value

        # While one member is screened:
        self.from_sectors = aligned(block, float32)  # what they add to its score
        self.member_root = aligned(block, float32)  # where dof < 1, the root times its multiplier
        self.bound = aligned(block, float32)  # on the bytes with which it could default
        self.screen = aligned((2, block), int32)  # a random byte for each of 8 members
        # A bit for each candidate to default. Rows a power of two long would compete for the cache.
        self.flags = aligned((-(-members // 32), block + LANES), int32)
        # Of each word with a flag: 2^16 * path + its first member, and its bits.
        self.pending = aligned((2, len(self.flags) * block + 2 * LANES), int32)

        candidates = block * members + WIDE
        self.score = aligned(candidates, float32)  # its chance is Phi(score / SCREEN_SLOPE)
        self.confirmed = aligned(candidates, int32)  # positive if it defaults
        # The survivors are then dropped from these three, which leaves the defaults.
        self.default_path = aligned(candidates, int32)
        self.defaulter = aligned(candidates, int32)
        self.default_chance = aligned(candidates, float32)  # given the shared draws
        self.defaults = aligned(block, int32)  # only of a path that has any,
        self.last_default = aligned(block, int32)  # and likewise
        self.at_least = aligned(members + 2, int64)  # [defaults]: paths in the block
        self.weight = aligned((2, block), float64, 1)  # [WHOLE or SMOOTH, path]
        self._add_tilting(job)
        self.seal()

    def _add_tilting(self, job: Job) -> None:
        tilted = job.tilts.active
        joints = len(job.tilts.joint_bits)
        self.component = aligned(job.block, int64, PLAIN)
        self.choice = aligned((2, job.block), int32)  # the random words that pick the component
        self.forced = aligned(self.flags.shape, int32)
        self.log_default_chance = aligned(len(self.defaulter) if tilted else 0, float32)
        # The chance of an M further out than a path's: negative below, and 0 if it is not tilted.
        self.market_tail = aligned(job.block, float32)
        # [WHOLE or SMOOTH]: share times density ratio, summed over bilateral sets.
        self.ratios = aligned((2, LANES), float32)
        self.joints = aligned(joints + 1, int32)  # those that may have defaulted,
        self.powers = aligned((2, joints + LANES), float32)  # and the logs of the same for them
        # What each set vector and then each portfolio owes, or the factors' part of that, unscaled.
        debts = len(job.packed.target) + len(job.tilts.portfolio_account)
        self.debt = aligned((2, debts if tilted else 0), float32)
        # [1 + member]: infinite, unless it defaults on the path being weighed.
        self.log_chance = np.array([0] + [np.inf] * job.copula.members, float32)
        self.own_shift = aligned(job.books.own_normals + 1, float32)  # [an account's own normal]
        self.own_draw = aligned(LANES, int32)  # a vector's own normals,
        self.own_moved = aligned(LANES, float32)  # and their shifts


class RowBuffer(Record):
    """Rows that are drawn and valued together: one row alone leaves the CPU mostly waiting.

    Each of their set vectors has a *place*. A *claim* is one that leaves something unpaid.
    """

    values: Vectors
    expected: Vectors

    def __init__(self, job: Job, path: Array, member: Array) -> None:
        plane = job.packed.plane
        places = SET_VECTORS * plane
        self.path = path  # [row]
        self.member = member  # [row]
        self.row_input = aligned(plane + LANES, int32)  # where each buffered row's inputs start
        self.set_offset = aligned(plane + LANES, int32)  # its set vectors' numbers less places
        self.draw = aligned(plane + LANES, int32)  # each draw's number in `PackedSets`
        self.draw_path = aligned(plane + LANES, int32)  # the low word of its path's number
        self.inputs = aligned((3 * plane + len(job.copula.loadings)) * LANES, float32)
        self.values = aligned((places, LANES), float32)
        # The mean excess over margin, given the shared draws.
        self.expected = aligned((places if job.tilts.active else 0, LANES), float32)
        # A place's row of the buffer, above 16 bits that are not 0 if it loses.
        self.marks = aligned(places + LANES, int32)
        self.claim_path = aligned(places + LANES, int32)
        self.claim_set_vector = aligned(places + LANES, int32)
        self.claim_place = aligned(places + LANES, int32)
        self.seal()


class Stash(Record):
    """Room for four times a block's usual defaults, and a loss on each of their set vectors."""

    def __init__(self, job: Job) -> None:
        defaults = 4 * job.stashed_defaults * job.copula.members
        entries = job.stashed_defaults * len(job.packed.target)
        self.next_row = aligned(job.copula.members, int64)  # where a member's next default goes
        self.default = aligned(defaults, int32)  # [row]: its number in order of path
        # [set vector of a row]: for the rows just valued, a bit for each lane that loses.
        self.marks = aligned(SET_VECTORS * job.packed.plane, int64)
        self.span = aligned((defaults, 2), int32)  # of its entries, which have the accounts last
        # 2^16 * arrangement + creditor; for an account, -1 less its set vector.
        self.target = aligned(entries, int32)
        # What that creditor is owed beyond margin; an account's unscaled value.
        self.amount = aligned(entries, float32)
        self.seal()


class PathLosses(Record):
    """Who owes and who bears what, on one path. `accounts` counts those of all books."""

    def __init__(self, ccps: CCPs, accounts: int = 0) -> None:
        arrangements = len(ccps.ccp_start) - 1
        members = len(ccps.breaking_point)
        ccp_count = len(ccps.arrangement)
        links = len(ccps.link_margin)
        by_member = arrangements, members
        self.alive = aligned(members, float64, 1)
        # Valid once every row of the path has been valued. Where a CCP has a book, it is minus the
        # member's gains, which is all that allocation reads of a CCP's accounts.
        self.owed = aligned((ccp_count + links, members), float64)
        self.bilateral = aligned(by_member, float64)
        self.smoothed = aligned(by_member, float64)  # the mean of that, given the shared draws
        self.shared = aligned((ccps.line_start[-1], members), float64)  # of CCPs' losses, by line
        self.line_used = aligned(len(self.shared), bool)  # whether anyone has been charged in it
        self.any_line_used = aligned(arrangements, bool)
        # A bit for each 16 members, if one may have a bilateral loss; and all of those bits.
        self.touched = aligned(-(-members // 1024), int64)
        everyone = np.arange(64 * len(self.touched)) < members // LANES
        self.everyone = np.packbits(everyone, bitorder="little").view(int64)
        self.unpaid = aligned(arrangements, float64)  # at CCPs; in all, once recorded or traced
        self.unpaid_at_ccp = aligned(ccp_count, float64)  # by its own defaulters
        self.flow = aligned((ccp_count, ROOM + 1), float64)
        self.layer_use = aligned(len(ccps.layers), float64)
        self.capital_use = aligned(len(ccps.layers), float64)  # the part that the CCP pays
        self.uncovered = aligned(ccp_count, float64)
        self.link_due = aligned(links, float64)  # beyond margin, to the near end if positive
        self.link_loss = aligned((links, 2), float64)  # [link, receiving end]
        self.contagion_round = aligned(by_member, int64)  # in which a member fails, or 0
        # The defaults by contagion, their rounds, and what was unpaid before them.
        self.later_rounds = aligned((arrangements, 3), float64)
        self.short_account = aligned(accounts + LANES, int32)  # those that cost over their margin,
        self.short_by = aligned(accounts + LANES, float32)  # and by how much
        self.by_group = aligned((2, *by_member), float64)  # WHOLE or SMOOTH: what it leaves unpaid
        self.left_by = aligned(by_member, float64)  # likewise by member, if causes are streamed
        self.estimate = aligned(members, float64)  # weighted losses in the arrangement at hand
        self.seal()


class Sums(Record):
    """Weighted sums of two *powers*, the values and their squares: views of `flat`, or of zeros."""

    by_party: Vectors

    def __init__(self, job: Job, flat: Array | None = None) -> None:
        ccps = job.ccps
        arrangements = len(job.bin_base)
        members = job.copula.members
        padded = len(ccps.breaking_point)
        # These give only the shapes. Checkpoints hold the sums in this order.
        self.by_member = np.empty((arrangements, CHANGE + 1, 2, padded))
        self.by_line = np.empty((ccps.line_start[-1], 2, padded))
        self.by_party = np.empty((job.pairs.parties, 2, 2, LANES))  # before or after margin first
        self.by_arrangement = np.empty((arrangements, LATER_UNPAID + 1, 2))
        self.by_ccp = np.empty((len(ccps.arrangement), UNCOVERED + 1, AMOUNT + 1, 2))
        self.by_layer = np.empty((len(ccps.layers), CAPITAL_USE + 1, 2))
        self.by_link = np.empty((*ccps.link_ends.shape, AMOUNT + 1, 2))  # by receiving end
        self.by_count = np.empty((members + 1, 2))  # of defaults
        self.in_default = np.empty((arrangements, members, 2))  # its loss when it defaults too
        self.by_group = np.empty((arrangements if ccps.grouped else 0, members, LEFT + 1, 2))
        self.by_account = np.empty((job.books.accounts, 2))  # how far it is short
        parts = dict(vars(self))
        ends = np.cumsum([part.size for part in parts.values()])
        self.flat = aligned(int(ends[-1]), float64) if flat is None else flat
        for (name, part), end in zip(parts.items(), ends, strict=True):
            setattr(self, name, self.flat[end - part.size : end].reshape(part.shape))
        self.seal()


class Rows(Record):
    """The columns of one dataset, as it is streamed."""

    def __init__(self, amounts: int, capacity: int = 0) -> None:
        # NumPy would ask for huge pages, which a virtual machine may first have to get back from
        # its host. That can add a tenth to a streamed run of two seconds.
        def columns(kind: type, count: int = 1) -> Array:
            size = count * capacity * np.dtype(kind).itemsize
            return np.frombuffer(pa.allocate_buffer(size, pa.system_memory_pool()), kind)

        self.count = aligned(1, int64)  # how many are filled
        self.path = columns(int64)
        self.arrangement = columns(np.int16)
        self.member = columns(np.int16)
        self.amounts = columns(float64, amounts).reshape(amounts, capacity)
        self.weight = columns(float64)
        self.seal()


class Workspace(Record):
    """Everything that one thread writes. The three arrays that it is given serve all threads."""

    lanes: Vectors
    set_values: Vectors
    account_values: Vectors

    def __init__(
        self, job: Job, counts: Any, portions: Array, unclaimed: Array, segment_sums: Array
    ) -> None:
        self.counts = counts  # the `Counts` of `tally/histogram.py`
        self.portions = portions  # the first path of each; the last are empty
        self.unclaimed = unclaimed  # [0]: the next portion that a thread may take
        self.segment_sums = segment_sums  # [segment from FIRST_PATH, flat sums]
        self.counters = aligned(IN_PATH_ORDER + 1, int64)
        self.counters[TILTED_TO] = PLAIN
        self.draws = Draws(job)
        self.buffer = RowBuffer(job, self.draws.default_path, self.draws.defaulter)
        self.stash = Stash(job)
        # For rows that the first round of defaults did not need, or that go to the stash.
        late_rows = max(job.copula.members, len(self.stash.default))
        self.late = RowBuffer(job, aligned(late_rows, int32), aligned(late_rows, int32))
        self.losses = PathLosses(job.ccps, job.books.accounts)
        self.sums = Sums(job)  # of the current segment
        self.rows = Rows(2)  # each non-zero loss: bilateral, and at CCPs
        self.causes = Rows(1)  # what each defaulter leaves unpaid
        # [arrangement, rank, (unpaid, path, defaults, weight)]
        self.worst = aligned((len(job.bin_base), WORST_PATHS, 4), float64)
        self.baseline = aligned(len(self.losses.alive), float64)  # the first arrangement's losses
        self.lanes = aligned((2, LANES), float64)  # vectors put down to be read lane by lane

        # For exposures, 64 paths of each: factor, and a buffer's first and then second normals;
        # party, before and after margin; and what is owed on each membership and then link.
        pairs = job.pairs
        self.pair_inputs = aligned((len(job.copula.loadings) + 2 * pairs.plane) * WIDE, float32)
        self.exposure = aligned(pairs.parties * 2 * WIDE, float32)
        self.memberships = aligned((len(pairs.account) + len(job.ccps.link_margin), WIDE), float32)
        # For tracing: every set's value, unscaled, and what each account of a book owes.
        self.set_values = aligned(job.packed.margin.shape if job.tracing else (0, LANES), float32)
        self.account_values = aligned(job.books.own.shape if job.tracing else (0, LANES), float32)
        self.seal()
