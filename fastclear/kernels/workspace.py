"""What the kernels write: one thread's scratch space and running sums."""

from dataclasses import dataclass

from fastclear.runtime.records import Array, Record, Vectors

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
# A portion of paths: its first path, the thread that took it, and that thread's rows after it.
START, TAKER, ROWS_END, CAUSES_END = range(4)
# A workspace's counters. It takes no further portion once it has run its QUOTA of paths.
THREAD, PORTION, QUOTA = range(3)
NEXT_PATH, STOP_PATH, FIRST_PATH, ROWS, CAUSES, SHORT_ACCOUNTS = range(3, 9)
# Whether its tally has carried to the histogram, and the component in `Draws.own_shift`.
CARRIED, TILTED_TO = range(9, 11)
# Blocks for which it is not to try `stash.py`.
IN_PATH_ORDER = 11
WORST_PATHS = 10


@dataclass(frozen=True, eq=False)
class Draws(Record):
    """The shared draws of a block of paths, and its defaults in order of path and member."""

    normals: Array  # [normal, path]
    sectors: Array  # [sector, path]: their normals
    from_sectors: Array  # [path]: what they add to one member's score
    factors: Array  # [factor, path]
    book_normals: Array  # [path with a default, normal]
    book_words: Array  # [normal]: one path's, as they are drawn
    day: Array  # [path with a default]
    log_mixing: Array  # [path]: log(chi2 / dof)
    root: Array  # [path]: the root of chi2 / dof
    scale: Array  # [path]: what multiplies every value
    member_root: Array  # [path]: where dof < 1, that times one member's multiplier
    bound: Array  # [path]: on the bytes with which one member could default
    screen: Array  # [word, path]: a random byte for each of 8 members
    flags: Array  # [member // 32, path]: a bit for each candidate to default
    pending: Array  # [2^16 * path + its first member, or its bits; flag word with a candidate]
    default_path: Array  # [candidate], and then with the survivors dropped [default]
    defaulter: Array  # likewise
    default_chance: Array  # likewise: given the shared draws
    score: Array  # [candidate]: its chance is Phi(score / SCREEN_SLOPE)
    confirmed: Array  # [candidate]: positive if it defaults
    at_least: Array  # [defaults]: paths in the block
    defaults: Array  # [path with a default]
    last_default: Array  # [path with a default]
    keys: Array  # [stream]: of `philox2`
    weight: Array  # [WHOLE or SMOOTH, path with a default]
    component: Array  # [path]: from here on, all serve importance sampling
    choice: Array  # [high or low word, path]: the random bits that pick the component
    forced: Array  # like `flags`
    log_default_chance: Array  # [default]
    ratios: Vectors  # [WHOLE or SMOOTH, lane]: share times density ratio, over bilateral sets
    joints: Array  # those that may have defaulted
    powers: Array  # [WHOLE or SMOOTH, one of those]: the log of the same for joint defaults
    # [WHOLE or SMOOTH; set vector, then portfolio]: what it owes, or the factors' part of that,
    # unscaled
    debt: Array
    log_chance: Array  # [1 + member]: infinite, unless it defaults on the path being weighed
    own_shift: Array  # [an account's own normal]
    own_draw: Array  # [lane]: a vector's own normals,
    own_moved: Array  # and their shifts
    market_tail: Array  # [path]: the chance of an M further out; negative below, 0 if not tilted


@dataclass(frozen=True, eq=False)
class RowBuffer(Record):
    """Rows that are drawn and valued together: one row alone leaves the CPU mostly waiting."""

    path: Array  # [row]
    member: Array  # [row]
    draw: Array  # [draw of the buffer]: its number in `PackedSets`
    draw_path: Array  # likewise: the low word of its path's number
    term_ahead: Array  # likewise: the first coefficient to fetch meanwhile,
    margin_ahead: Array  # the first margin,
    item_ahead: Array  # and an item
    inputs: Array  # see `PackedSets.plane`
    row_input: Array  # [row of the buffer]: where its inputs start
    set_offset: Array  # likewise: a set vector's number less its *place* in `values`
    values: Vectors  # [place, lane]
    expected: Vectors  # likewise: the mean excess over margin, given the shared draws
    marks: Array  # [place]: its row of the buffer, above 16 bits that are not 0 if it loses
    claim_path: Array  # [claim]: a claim is a set vector that leaves something unpaid
    claim_set_vector: Array
    claim_value: Array  # its place


@dataclass(frozen=True, eq=False)
class Stash(Record):
    """A block's claims, in order of member: see `stash.py`. Empty unless `Job.stashed_defaults`."""

    place: Array  # [member]: the row after its last default so far
    default: Array  # [row of the late buffer]: its number in order of path
    marks: Array  # [set vector of a row]: for the rows just valued, a bit for each lane that loses
    span: Array  # [default, start or end]: of its entries, which have the accounts last
    target: Array  # [entry]: 2^16 * arrangement + creditor; for an account, -1 less its set vector
    amount: Array  # [entry]: what that creditor is owed beyond margin; an account's unscaled value


@dataclass(frozen=True, eq=False)
class PathLosses(Record):
    """Who owes and who bears what, on one path."""

    alive: Array  # [member]: 1 or 0
    # [account, member]: valid once every row of the path has been valued. Where a CCP has a book,
    # it is minus the member's gains, which is all that allocation reads of a CCP's accounts.
    owed: Array
    bilateral: Array  # [arrangement, member]: its loss on bilateral sets
    shared: Array  # [line, member]: its share of CCPs' losses
    smoothed: Array  # [arrangement, member]: the mean bilateral loss, given the shared draws
    line_used: Array  # [line]: whether anyone has been charged in it
    any_line_used: Array  # [arrangement]
    touched: Array  # [member // 1024]: a bit for each 16 members, if one may have a bilateral loss
    everyone: Array  # likewise, with every bit set
    unpaid: Array  # [arrangement]: at CCPs; in all, once the path is recorded or traced
    unpaid_at_ccp: Array  # [ccp]: on its own defaulters
    flow: Array  # [ccp, STAKE to ROOM]
    layer_use: Array  # [layer]
    capital_use: Array  # [layer]: the part of its use that the CCP pays
    uncovered: Array  # [ccp]
    link_due: Array  # [link]: beyond margin, to the near end if positive
    link_loss: Array  # [link, receiving end]
    contagion_round: Array  # [arrangement, member]: round of contagion, or 0
    later_rounds: Array  # [arrangement, (defaults by contagion, rounds, unpaid before them)]
    short_account: Array  # the defaulters' accounts that cost more than their margin
    short_by: Array  # and by how much
    by_group: Array  # [WHOLE or SMOOTH, arrangement, leader]: what the group leaves unpaid
    left_by: Array  # [arrangement, member]: what it leaves unpaid, if causes are streamed
    estimate: Array  # [member]: its weighted loss, in the arrangement being recorded


@dataclass(frozen=True, eq=False)
class Sums(Record):
    """Weighted sums and sums of squares over the current segment: views of `flat`."""

    flat: Array
    by_member: Array  # [arrangement, BILATERAL to CHANGE, power, member]
    by_line: Array  # [line, power, member]
    by_arrangement: Array  # [arrangement, ALL_LOSS to LATER_UNPAID, power]
    by_ccp: Array  # [ccp, OWN_LOSS or UNCOVERED, REACHED or AMOUNT, power]
    by_layer: Array  # [layer, REACHED to CAPITAL_USE, power]
    by_link: Array  # [link, receiving end, REACHED or AMOUNT, power]
    by_count: Array  # [defaults, power]
    by_party: Vectors  # [party, before or after margin, power, lane]: never weighted
    in_default: Array  # [arrangement, member, power]: its loss on paths on which it defaults too
    by_group: Array  # [arrangement, leader, BORNE or LEFT, power]: empty unless `grouped`
    by_account: Array  # [account of a book, power]: how far it is short


@dataclass(frozen=True, eq=False)
class Rows(Record):
    """The columns of one dataset, as it is streamed."""

    path: Array
    arrangement: Array
    member: Array
    amounts: Array  # [column, row]: those between `member` and `weight` in `io/parts.py`
    weight: Array


@dataclass(frozen=True, eq=False)
class Workspace(Record):
    """Everything that one thread writes."""

    counters: Array
    portions: Array  # [portion, START to CAUSES_END]: one array for all threads; the last are empty
    unclaimed: Array  # [0]: the next portion that a thread may take
    draws: Draws
    buffer: RowBuffer
    late: RowBuffer  # rows that the first round of defaults did not need, or that go to the stash
    stash: Stash
    losses: PathLosses
    sums: Sums
    rows: Rows  # each non-zero loss: bilateral, and at CCPs
    causes: Rows  # what each defaulter leaves unpaid
    segment_sums: Array  # [segment from FIRST_PATH, flat sums]: one array for all threads
    histogram: Array  # see `histogram.py`
    shares_histogram: int  # whether other threads add to it too
    tally: Array  # like `histogram`, or empty
    worst: Array  # [arrangement, rank, (unpaid, path, defaults, weight)]
    baseline: Array  # [member]: the first arrangement's weighted losses on this path
    lanes: Vectors  # [2, lane]: vectors put down to be read lane by lane
    queue_length: int  # a queue is counted once it has more bins than this
    queued: Array  # [queue]: how many bins wait in it
    bins: Array  # [queue, place]
    bin_path: Array  # [place]: under importance sampling, which has one queue
    units: Array  # [path, then one of weight 1; weight or its square]: in fixed point
    pair_inputs: Array  # [factor, a buffer's first normals, its second ones; path], flat
    exposure: Array  # [party, before or after margin, path], flat
    memberships: Array  # [membership, then link; path]: what is owed
    set_values: Vectors  # [set vector, lane]: every value, unscaled, when tracing
    account_values: Vectors  # [vector of a book, lane]: what each account owes, when tracing
