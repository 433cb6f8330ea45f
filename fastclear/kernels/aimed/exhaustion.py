"""The largest fund that each aimed path exhausts, so that one set of paths serves many sizes.

A larger fund leaves less unpaid and holds more. So a path exhausts every fund up to some size.
"""

from dataclasses import dataclass

from fastclear.kernels.aimed.paths import draw_block
from fastclear.kernels.aimed.records import Aims, Block, Pool
from fastclear.runtime.jit import inline, kernel, stage
from fastclear.runtime.records import Array, Record
from fastclear.runtime.simd import (
    Vector,
    doubles,
    fma,
    load_wide,
    positive,
    sqrt,
    store,
    where,
    wide_floats,
)

# Between funds 1e15 apart, this many halvings of the logarithm leave 1e-8 of a size.
_HALVINGS = 32


@dataclass(frozen=True, eq=False)
class Funds(Record):
    """The prefunded layers of a pool's only CCP, for funds from the pool's own size upwards."""

    size: float  # the pool's own
    least: float  # a size that is small, but not zero
    most: float
    share: Array  # [member]: of the size
    minimum: Array  # [member]: the least contribution
    capital: float
    fund_multiple: float
    gains_share: float
    tie: float
    tie_share: float
    lost: Array  # [member]: the loss given default


@stage
def _find_debts(pool: Pool, block: Block, funds: Funds, debts: Array) -> Vector:
    """Fill in what defaulters would leave unpaid with no fund. Return what the layers then hold.

    Under a history a debt that the pool's own contribution meets is taken to equal it.
    """
    gains = doubles(wide_floats(0))
    for member in range(len(pool.group)):
        survives = doubles(load_wide(block.survives, pool.group[member]))
        gains = fma(doubles(load_wide(block.gains, member)), survives, gains)
        lost = funds.lost[member]
        if len(pool.unpaid):
            met = lost * max(funds.size * funds.share[member], funds.minimum[member])
            debt = load_wide(block.debt, member) + met
        else:
            debt = doubles(load_wide(block.beyond, member)) * lost
        store(debts, member, debt * (1 - survives))
    return fma(gains, funds.gains_share, funds.capital)


@inline
def _excess(pool: Pool, block: Block, funds: Funds, debts: Array, size: Vector) -> Vector:
    """What is unpaid, less what survivors' contributions meet and the allowance for a tie."""
    unpaid = stakes = size * 0
    for member in range(len(pool.group)):
        contribution = size * funds.share[member]
        minimum = funds.minimum[member]
        contribution = where(contribution > minimum, contribution, minimum)
        unpaid += positive(fma(contribution, -funds.lost[member], load_wide(debts, member)))
        stakes = fma(contribution, doubles(load_wide(block.survives, pool.group[member])), stakes)
    met = where(stakes > 0, stakes * funds.fund_multiple, 0)
    return unpaid * (1 - funds.tie_share) - funds.tie - met


@kernel
def exhaust_funds(
    pool: Pool, aims: Aims, block: Block, funds: Funds, debts: Array, first: int, out: Array
) -> None:
    """Fill `out`, [block, (weight, largest size), path], for the blocks from number `first`.

    The size is -1 if the path does not exhaust the pool's own fund. `debts` is scratch space.
    """
    for number in range(len(out)):
        draw_block(pool, aims, block, first + number)
        held = _find_debts(pool, block, funds, debts)
        zero = doubles(wide_floats(0))
        size = zero + funds.size
        largest = zero - 1
        low = zero + max(funds.size, funds.least)
        high = zero + funds.most
        for _ in range(1 + _HALVINGS):
            is_exhausted = _excess(pool, block, funds, debts, size) > held
            largest = where(is_exhausted, size, largest)
            low = where(largest > low, largest, low)
            high = where(is_exhausted | (size < low), high, size)
            size = sqrt(low * high)
        store(out, (number, 0), load_wide(block.weight, 0))
        store(out, (number, 1), largest)
