"""What the kernels read. `simulation/job.py` fills it from a plan.

Arrays over members are padded to a multiple of 16.
"""

from dataclasses import dataclass

from fastclear.kernels.records import Array, Record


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
    on_own: Array
    threshold: Array  # the pd quantile; only its sign where dof < 1
    log_threshold: Array  # the log of its size, since it can overflow where dof < 1


@dataclass(frozen=True, eq=False)
class Book(Record):
    """What each member owes, as linear forms in the factors and its pairs' own normals.

    A member's *row* of counterparties is cut into *chunks* of 16. A chunk has *legs*: first its
    bilateral sets, then its parts of *accounts*, which are CCPs followed by links. A leg is a sum
    of *terms*, each a coefficient per lane times one input: a factor, or one of the pair's
    normals. A *holding* is a member's account. Its factor loadings are netted in advance, so its
    legs carry only the pairs' normals. Each `x_start` array delimits the x of its parent.
    """

    loss_given_default: Array  # [member]
    row_draws: Array  # [member]: normal vectors in the row
    chunk_start: Array  # [member + 1]
    counterparty: Array  # [chunk, lane]
    pair_key: Array  # [chunk, lane]: the same from both sides, and the generator's item
    first_member: Array  # [chunk]: lane 0's counterparty if the lanes are consecutive, else -1
    draws: Array  # [chunk]: normals for each pair, an even number
    draw_start: Array  # [chunk]: where they start within the row
    leg_start: Array  # [chunk + 1]
    leg_split: Array  # [chunk]: the first leg that is not bilateral
    target: Array  # [leg]: arrangement of a bilateral leg, or account
    margin: Array  # [leg, lane]
    term_start: Array  # [leg + 1]
    term_input: Array  # [term]: a factor, or the number of factors plus a normal
    coefficient: Array  # [term, lane]
    holding_start: Array  # [member + 1]
    account: Array  # [holding]
    holding_loading: Array  # [holding, factor]


@dataclass(frozen=True, eq=False)
class Houses(Record):
    """The CCPs and links of all arrangements, numbered consecutively."""

    ccp_start: Array  # [arrangement + 1]
    link_start: Array  # [arrangement + 1]
    arrangement: Array  # [ccp]
    margin: Array  # [ccp, member]
    contribution: Array  # [ccp, member]
    stake: Array  # [ccp, member]: contribution under a waterfall, else standard deviation
    has_waterfall: Array  # [ccp]
    skin_in_the_game: Array  # [ccp]
    assessment_multiple: Array  # [ccp]
    haircut_gains: Array  # [ccp]
    linked: Array  # [ccp]
    link_ends: Array  # [link, end]: the near CCP, then the far one
    link_margin: Array  # [link]
    contagious: int
    breaking_point: Array  # [member]: the loss that topples it; infinite if none does


@dataclass(frozen=True, eq=False)
class Tilts(Record):
    """The mixture that importance sampling draws from; `kernels/tilting.py` explains it.

    Components are numbered: every lane of every leg, then the groups, then the plain one.
    """

    active: int
    plain_share: float
    cumulative: Array  # [component]: running total of their probabilities
    guide: Array  # [i]: a component at or before the one for the uniform i / len(guide)
    slot: Array  # [member, counterparty]: 16 * chunk + lane in the member's row, or -1
    leg_chunk: Array  # [leg]
    chunk_member: Array  # [chunk]
    leg_tilt: Array  # [leg, PUSH to OFFSET, lane]
    group_start: Array  # [member + 1]: groups, by their first member
    group_members: Array  # [group, position]: padded with -1
    group_account: Array  # [group]
    group_tilt: Array  # [group, PUSH to OFFSET]
    group_shift: Array  # [group, normal]


# A component's parameters: the shift along its set's value, the shift along the defaulter's
# factors, the extra rate of the mixing variable, and the constant of its log likelihood ratio.
PUSH, PULL, SQUEEZE, OFFSET = range(4)


@dataclass(frozen=True, eq=False)
class Pairs(Record):
    """The book again, pair by pair, for measuring exposures across 16 paths at once.

    Exposures are held by *parties*: each member in each arrangement, then each CCP, then each end
    of each link.
    """

    parties: int  # 0 when exposures are not measured
    key: Array  # [pair]
    draws: Array  # [pair]
    leg_start: Array  # [pair + 1]
    leg_split: Array  # [pair]: the first leg that is not bilateral
    debtor: Array  # [leg]: a party, or for an account's leg a holding
    creditor: Array  # [leg]: a party
    margin: Array  # [leg]
    term_start: Array  # [leg + 1]
    term_input: Array  # [term]
    coefficient: Array  # [term]
    margin_to_member: Array  # [ccp, member]
    bin_base: Array  # [party]


@dataclass(frozen=True, eq=False)
class Job(Record):
    copula: Copula
    book: Book
    houses: Houses
    tilts: Tilts
    pairs: Pairs
    bin_base: Array  # [arrangement, member, then all members]: see `histogram.py`
    block: int  # paths drawn together
    segment: int  # paths summed together, a multiple of `block`
    streaming: int  # whether each loss is written out as a row
    tracing: int  # whether to leave the desk as the path left it, for `explain`
