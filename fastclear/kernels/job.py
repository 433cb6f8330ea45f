"""What the kernels read. `engine/job.py` fills it from a plan.

The kernels compute on vectors of 16 numbers, each in its *lane*, so arrays over members are padded
to a multiple of 16. A comment in brackets gives an array's axes. An array named `x_start` holds
offsets: the x of parent `i` are those from `x_start[i]` up to `x_start[i + 1]`.
"""

from dataclasses import dataclass

from numpy import float32, float64, int32, int64

from fastclear.runtime.records import Array, Record, Vectors, empty

# A set vector has at least this many terms, if only of zeros.
LEAST_TERMS = 2
# A buffer has room for this many set vectors for each draw.
SET_VECTORS = 3
# So many of one member's rows can be valued together.
TOGETHER = 4
# In a recipe, only these are negative.
SETS, ACCOUNT, ROW_END = -1, -2, -3
# About a set vector. FIRST_MEMBER is lane 0's counterparty if the rest follow it, SOLE less that
# counterparty if there is no other, and otherwise -1.
MEMBER, TARGET, CHUNK, FIRST_MEMBER = range(4)
SOLE = -2


@dataclass(frozen=True, eq=False)
class Copula(Record):
    """Each path draws independent normals: M, Z, then those behind the class factors."""

    seed: int
    members: int
    dof: float  # 0 for the Gaussian copula
    scales_values: int  # whether the t copula applies to values too
    pinned: int  # whether M is fixed, at `market_state`
    market_state: float
    loadings: Array  # [factor, normal]: the factors that values load on
    on_market: Array
    on_cluster: Array
    sectors: int  # each has a normal of its own, apart from those above
    sector: Array  # [member, factor of `default_factors`]
    on_sector: Array  # likewise: 0 where it has no sector
    sector_room: Array  # likewise: more columns of `room`
    # [member, 4]. It defaults if its own normal is below the first three times (the root of the
    # mixing variable, M, Z), over SCREEN_SLOPE. The last is the log of a further multiplier of the
    # first, whose size can overflow where dof < 1.
    room: Array
    screen_room: Array  # the same, or with a higher first, so that neighbours can share a bound


@dataclass(frozen=True, eq=False)
class PackedSets(Record):
    """What each member owes, as linear forms in the factors and its pairs' own normals.

    Only defaulters are valued, so the data is laid out by debtor:

    - A member's *row* lists its counterparties, cut into *chunks* of 16, one to a lane.
    - A *draw* gives two normals to each pair of one chunk.
    - A *set vector* is a vector of values. A bilateral vector has a netting set in each lane. An
      *account* is the member's one set at a CCP or on a link, and is the sum of its lanes. A row
      has its bilateral vectors first.
    - A *term* is a coefficient for each lane times one input: a factor, or a normal. A vector is a
      sum of terms. An account's loadings on the factors are netted in advance, in lane 0.

    The *recipe* spells out each row, so that valuing it needs only one counter. For each vector it
    has SETS or ACCOUNT, where the vector's coefficients start, and where each term's input lies
    from the row's first draw. ROW_END follows. Vectors with equal coefficients share them.
    """

    loss_given_default: Array  # [member]
    counterparty: Vectors  # [chunk, lane]
    row_size: Array  # [member]: how much of a buffer's `plane` the row takes; at least 1
    draw_start: Array  # [member + 1]
    item: Vectors  # [draw, lane]: for the generator; the same from both sides of a pair
    set_start: Array  # [member + 1]
    account_start: Array  # [member]: the first vector that is an account
    member: Array  # [set vector]
    target: Array  # [set vector]: an arrangement; for an account a CCP, or after those a link
    chunk: Array  # [set vector]: -1 for an account
    about: Array  # [set vector, MEMBER to FIRST_MEMBER]: side by side, for the sake of the cache
    margin: Vectors  # [set vector, lane]: of bilateral sets
    # [set vector]: margin and contribution at a CCP. Infinite at a link, which is never a claim,
    # and minus infinity where the CCP has a book, which always is.
    resources: Array
    recipe: Array
    row_recipe: Array  # [member + 1]: where its row starts in `recipe`
    first_term: Array  # [set vector]: likewise
    coefficients: Array  # vectors, end to end
    # [draw + 1, coefficients or margins]: where the vectors start that are fetched with
    # each draw, which are an even part of its row's. Empty if all rows stay in the cache.
    fetched: Array
    plane: int  # a buffer has this many vectors of first normals, of second ones, then factors


@dataclass(frozen=True, eq=False)
class Books(Record):
    """The accounts at CCPs that have a book of their own; under history, at every CCP.

    A *membership* is all of one member's accounts at one CCP. Its set vector in `PackedSets` values
    only the trades that are routed to it. Under the factor model its accounts lie in *vectors* of
    16: the house account in lane 0 of the first, then clients, and the ported ones last. What they
    owe is a sum of terms, each a coefficient times a shared normal, which come in fours.
    """

    ccps: int  # how many have a book
    number: Array  # [ccp, then link]: among the books, or -1
    contribution: Array  # [membership]
    accounts: int  # of all books
    normals: int = 0  # how many shared normals there are; 0 if no account is valued from them
    own_normals: int = 0  # how many accounts have a normal of their own
    vector_start: Array = empty(int32)  # [membership + 1]
    ported_start: Array = empty(int32)  # [membership]: its first vector with only ported accounts
    account: Vectors = empty(int32, 2)  # [vector, lane]: among the accounts of all books, or -1
    draw: Vectors = empty(int32, 2)  # likewise: its own normal, or `own_normals` if it has none
    own: Vectors = empty(float32, 2)  # [vector, lane]: the coefficient of that
    resources: Vectors = empty(float32, 2)  # margin less closing out; infinite if ported
    margin: Vectors = empty(float32, 2)  # [vector, lane]
    margin_to_member: Vectors = empty(float32, 2)  # [vector, lane]
    term_start: Array = empty(int32)  # [vector + 1]
    term_input: Array = empty(int32)  # [term]
    coefficient: Vectors = empty(float32, 2)  # [term, lane]


# Sums over a membership's accounts: what its default leaves unpaid; their gains, and those
# beyond the CCP's margin; and what they owe, and that beyond their own margin.
LEFT_UNPAID, GAINED, GAINED_BEYOND, OWING, OWING_BEYOND = range(5)


@dataclass(frozen=True, eq=False)
class History(Record):
    """The days from which values come, from the market's worst. Pairs' factors are their moves.

    An account is *short* on a day when closing it out costs more than its margin.
    """

    days: int = 0  # 0 under the factor model
    follows_market: int = 0  # whether M picks the day
    moves: Array = empty(float32, 2)  # [day, factor]
    by_day: Array = empty(float64, 3)  # [LEFT_UNPAID to GAINED or OWING_BEYOND, day, membership]
    short_start: Array = empty(int32)  # [day * memberships + membership, + 1]
    short_account: Array = empty(int32)  # [short account]
    short_by: Array = empty(float32)  # [short account]


# The columns of the table of layers, as in `plan/layers.py`.
CAPITAL, FUND_MULTIPLE, GAINS_SHARE = range(3)


@dataclass(frozen=True, eq=False)
class CCPs(Record):
    """The CCPs, layers and links of all arrangements, each numbered consecutively.

    Members' losses are kept by *line*: the layers of one arrangement that share a name.
    """

    ccp_start: Array  # [arrangement + 1]
    link_start: Array  # [arrangement + 1]
    line_start: Array  # [arrangement + 1]
    arrangement: Array  # [ccp]
    margin: Array  # [ccp, member]
    stake: Array  # [ccp, member]: what a layer's FUND_MULTIPLE multiplies
    layer_start: Array  # [ccp + 1]
    first_haircut: Array  # [ccp]: its first layer with a GAINS_SHARE, or the end of its layers
    layers: Array  # [layer, CAPITAL to GAINS_SHARE]
    line: Array  # [layer]: -1 where only the CCP pays
    # As in `plan/ties.py`, layers meet a loss that passes them by this, plus a share of the loss.
    tie: Array  # [ccp]
    tie_share: float
    linked: Array  # [ccp]
    link_ends: Array  # [link, end]: the near CCP, then the far one
    link_margin: Array  # [link, end]: what that end posts
    contagious: int
    breaking_point: Array  # [member]: the loss that makes it default; infinite if none does
    grouped: int  # whether any group has several members
    leader: Array  # [member]: the one whose draw decides whether its group defaults
    next_in_group: Array  # [member]: leads round its group, and back to it


@dataclass(frozen=True, eq=False)
class Tilts(Record):
    """The mixture that importance sampling draws from; `kernels/importance/tilting.py` explains it.

    A *joint default* is a few members who are made to default together, to reach a layer of a CCP.
    Each of them owes on a *portfolio*: its house account with some of its clients' accounts.
    Components are numbered: each lane of each set vector, the joint defaults, then the plain one.
    """

    active: int = 0
    smooths: int = 0  # not under contagion, where later rounds depend on the pairs' draws
    plain_share: float = 1.0
    cumulative: Array = empty(float64)  # [component]: running total of their probabilities
    guide: Array = empty(int64)  # [i]: a component at or before that of the uniform i / size
    slot: Array = empty(int32, 2)  # [member, counterparty]: 16 * chunk + lane in its row, or -1
    chunk_draw: Array = empty(int32)  # [chunk]: its first draw, from the row's first
    term_chunk: Array = empty(int32)  # like `PackedSets.recipe`: -1 for a factor
    set_tilt: Vectors = empty(float32, 3)  # [set vector, VALUE_SHIFT to SPREAD, lane]
    # [set vector]: the first with the same sets and margins, whose OFFSET has the shares of all.
    original: Array = empty(int32)
    joint_start: Array = empty(int32)  # [member + 1]: joint defaults, by their first leader
    joint_members: Array = empty(int32, 2)  # [joint, position]: padded with -1, at least once
    joint_leaders: Array = empty(int32, 2)  # likewise: the leaders of their groups, each once
    joint_bits: Array = empty(int64)  # [joint default]: bit `leader % 64` for each leader
    joint_portfolios: Array = empty(int32, 2)  # likewise: portfolio 0 is empty
    joint_accounts: Array = empty(int32, 2)  # likewise: each member's account
    joint_debts: Array = empty(int32, 2)  # likewise: in `Draws.debt`, one for each member or leader
    joint_tilt: Array = empty(float64, 2)  # [joint default, VALUE_SHIFT to SPREAD]
    joint_shift: Array = empty(float64, 2)  # [joint default, normal]
    joint_default_shift: Array = empty(float64, 2)  # [joint, M or Z]: the part not along accounts
    joint_sector_start: Array = empty(int32)  # [joint default + 1]
    joint_sector: Array = empty(int32)  # the sectors that each shifts,
    joint_sector_shift: Array = empty(float64)  # and by how much
    portfolio_start: Array = empty(int32)  # [member + 1]
    portfolios: Array = empty(int32)  # in order of member
    portfolio_account: Array = empty(int32)  # [portfolio]: its member's set vector
    portfolio_loading: Array = empty(float32, 2)  # [portfolio, normal]
    portfolio_own_start: Array = empty(int32)  # [portfolio + 1]: of accounts with own normals
    portfolio_draw: Vectors = empty(int32, 2)  # [vector, lane]: as in `Books`
    portfolio_own: Vectors = empty(float32, 2)  # [vector, lane]
    day_cumulative: Array = empty(float64, 2)  # [joint, day]: running total of its chances
    day_ratio: Array = empty(float32, 2)  # likewise: the log of that chance over the plain one


# The most members in a joint default.
LARGEST_JOINT = 8
# A component's parameters: the shift along its set's value, the shift along the defaulter's
# factors, the extra rate of the mixing variable, the constant of its log likelihood ratio, and the
# standard deviation that the pairs' own normals give its set.
VALUE_SHIFT, DEFAULT_SHIFT, MIXING_TILT, OFFSET, SPREAD = range(5)
# The component that moves nothing.
PLAIN = -1


@dataclass(frozen=True, eq=False)
class Pairs(Record):
    """The netting sets again, pair by pair, for measuring exposures across a vector of paths.

    Exposures are held by *parties*: each member in each arrangement, then each CCP, then each end
    of each link. A *membership* is a member's place at a CCP or link.
    """

    parties: int = 0  # 0 when exposures are not measured
    plane: int = 0  # the most draws in a *buffer* of pairs, which are drawn together
    pair_start: Array = empty(int32)  # [buffer + 1]
    draw_start: Array = empty(int32)  # [buffer + 1]
    item: Array = empty(int32)  # [draw]
    set_start: Array = empty(int32)  # [pair + 1]
    account_start: Array = empty(int32)  # [pair]: the first set that is not bilateral
    debtor: Array = empty(int32)  # [set]: a party, or for a part of an account its membership
    creditor: Array = empty(int32)  # [set]: a party
    margin: Array = empty(float32, 2)  # [set, debtor or creditor]: what that side posts
    term_start: Array = empty(int32)  # [set + 1]
    term_input: Array = empty(int32)  # [term]: its first path in `Workspace.pair_inputs`
    coefficient: Array = empty(float32)  # [term]
    holder: Array = empty(int32)  # [membership]
    account: Array = empty(int32)  # [membership]
    loading: Array = empty(float32, 2)  # [membership, factor]
    margin_to_member: Array = empty(float64, 2)  # [ccp, member]
    bin_base: Array = empty(int32)  # [party]


@dataclass(frozen=True, eq=False)
class Job(Record):
    # Without these, the engine compiles in two thirds of the time and runs a little faster.
    extras = (
        "tilts.active",
        "tilts.smooths",
        "pairs.parties",
        "history.days",
        "books.ccps",
        "books.normals",
        "ccps.contagious",
        "stashed_defaults",
    )

    copula: Copula
    packed: PackedSets
    books: Books
    history: History
    ccps: CCPs
    tilts: Tilts
    pairs: Pairs
    bin_base: Array  # [arrangement, member, then all members]: see `histogram.py`
    block: int  # paths drawn together
    segment: int  # paths summed together; like `block`, a power of two
    stashed_defaults: int  # how many a member usually has in a block, if `stash.py` is used; or 0
    most_rows: int  # that a block can write, if each loss is streamed as a row; else 0
    most_causes: int  # likewise, if what each defaulter leaves unpaid is
    tracing: int  # whether to leave the workspace as the path left it, for `explain`
