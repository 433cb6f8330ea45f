"""Signed positions, held once for each pair of members and class."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Enough for the number of any member or class.
_BITS = 20


class Positions(NamedTuple):
    """Non-zero positions from the side of `first`, with `first < second`.

    Members and classes are row numbers in the market's tables. Rows are unique, and sorted by
    first, second and class.
    """

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    asset_class: NDArray[np.int64]
    notional: NDArray[np.float64]


def tidy_positions(
    member: NDArray[np.integer],
    counterparty: NDArray[np.integer],
    asset_class: NDArray[np.integer],
    notional: NDArray[np.float64],
) -> Positions:
    """Orient and sort positions that are already unique for each pair and class."""
    key = np.minimum(member, counterparty, dtype=np.int64)
    key <<= _BITS
    key |= np.maximum(member, counterparty)
    key <<= _BITS
    key |= asset_class
    signed = np.negative(notional, out=notional.copy(), where=member > counterparty)
    if not notional.all():
        key, signed = key[notional != 0], signed[notional != 0]
    if (key[1:] < key[:-1]).any():
        # No two keys are equal, so the sort need not be stable. That kind is four times as slow.
        order = np.argsort(key)
        key = key.take(order)
        signed = signed.take(order)
    low = 2**_BITS - 1
    positions = Positions(key >> 2 * _BITS, key >> _BITS & low, key & low, signed)
    for column in positions:
        column.flags.writeable = False
    return positions


def name_order(names: list[str]) -> NDArray[np.int64]:
    """Row numbers in an order that depends on the names alone, with "M2" before "M10"."""
    return np.array(sorted(range(len(names)), key=lambda i: (len(names[i]), names[i])), np.int64)
