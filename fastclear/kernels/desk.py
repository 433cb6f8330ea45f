"""What the kernels write: one thread's scratch space and running sums."""

from dataclasses import dataclass

from fastclear.kernels.records import Array, Record

# Where a loss can fall. Members bear the first five, which are the lines of the ledger.
BILATERAL, PRO_RATA, SURVIVOR_FUND, ASSESSMENTS, GAINS_HAIRCUT, SKIN, UNCOVERED = range(7)
LINES, LAYERS = 5, 7
# Sums by member: the ledger's lines, and then these.
SHARED, LOSS, CHANGE = range(LINES, LINES + 3)
# Sums by arrangement.
ALL_LOSS, ALL_CHANGE, UNPAID, CONTAGION, TOPPLED, ROUNDS, LATER_UNPAID = range(7)
# The second-last axis of sums by layer and link, where a CCP's own loss stands for BILATERAL.
REACHED, AMOUNT = range(2)
# The desk's counters.
NEXT_PATH, STOP_PATH, SEGMENTS, ROWS = range(4)
WORST_PATHS = 10


@dataclass(frozen=True, eq=False)
class Draws(Record):
    """A block of paths, and its *hits*: one for each default, in order of path and member."""

    normals: Array  # [normal, path]
    factors: Array  # [factor, path]
    log_mixing: Array  # [path]: log(chi2 / dof)
    scale: Array  # [path]: what multiplies every value
    flags: Array  # [member // 32, path]: a bit for each defaulter
    pending: Array  # [flag word with a defaulter, (path, first member, bits)]
    by_count: Array  # [defaults]: paths in the block
    hit_path: Array
    hit_member: Array
    component: Array  # [path]: under importance sampling
    log_chance: Array  # [hit]: log of its probability given the factors, likewise
    inputs: Array  # [factors, then queued rows, then one spare row; lane]
    spare: int  # where the spare row starts
    values: Array  # [leg of the latest row, lane]; all legs when tracing
    lane_sums: Array  # [account, lane]
    pair_part: Array  # [account, member]: what the pairs' own normals add to `owed`, unscaled


@dataclass(frozen=True, eq=False)
class Ledger(Record):
    """Who owes and who bears what, on one path."""

    alive: Array  # [member]: 1 or 0
    owed: Array  # [account, member]: valid for the rows valued so far
    borne: Array  # [arrangement, line, member]
    lines_used: Array  # [arrangement]: a bit for each line that is not all zero
    unpaid: Array  # [arrangement]
    ccp_loss: Array  # [ccp]: on its own defaulters
    flow: Array  # [ccp, see `allocation.py`]
    layer_use: Array  # [ccp, layer]
    link_due: Array  # [link]: beyond margin, to the near end if positive
    link_loss: Array  # [link, receiving end]
    toppled_in: Array  # [arrangement, member]: round of contagion, or 0
    later_rounds: Array  # [arrangement, (members toppled, rounds, unpaid before them)]


@dataclass(frozen=True, eq=False)
class Sums(Record):
    """Weighted sums and sums of squares over the current segment: views of `flat`."""

    flat: Array
    by_member: Array  # [arrangement, line to CHANGE, power, member]
    by_arrangement: Array  # [arrangement, ALL_LOSS to LATER_UNPAID, power]
    by_layer: Array  # [ccp, layer, REACHED or AMOUNT, power]
    by_link: Array  # [link, receiving end, REACHED or AMOUNT, power]
    by_count: Array  # [defaults, power]
    by_party: Array  # [party, before or after margin, power, lane]: never weighted


@dataclass(frozen=True, eq=False)
class Rows(Record):
    """Columns of non-zero losses, as they are streamed."""

    path: Array
    arrangement: Array
    member: Array
    bilateral_loss: Array
    ccp_loss: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Desk(Record):
    counters: Array
    draws: Draws
    ledger: Ledger
    sums: Sums
    rows: Rows
    segment_sums: Array  # [finished segment, flat sums]
    histogram: Array  # see `histogram.py`
    shares_histogram: int  # whether other threads add to it too
    worst: Array  # [arrangement, rank, (unpaid, path, defaults, weight)]
    baseline: Array  # [member]: the first arrangement's losses on this path
    lanes: Array  # [2, lane]: vectors put down to be read lane by lane
    bins: Array  # [lane]
    exposure: Array  # [party, before or after margin, lane]
    holdings: Array  # [holding, then link; lane]: what is owed, on 16 paths
