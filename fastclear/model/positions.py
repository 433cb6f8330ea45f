"""Signed positions, held once for each pair of members and class."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Numbers = NDArray[np.integer]

# Enough for the number of any member or class.
_BITS = 20


class Positions(NamedTuple):
    """Non-zero positions from the side of `first`, with `first < second`.

    Members and classes are row numbers in the market's tables. Rows are unique, and sorted by
    first, second and class.
    """

    first: Indices
    second: Indices
    asset_class: Indices
    notional: Floats


NO_BOOK = Positions._make([*np.zeros((3, 0), np.int64), np.zeros(0)])


def position_keys(member: Numbers, counterparty: Numbers, asset_class: Numbers) -> Indices:
    """One number for each pair and class, whichever side comes first, in the order of a book."""
    key = np.minimum(member, counterparty, dtype=np.int64)
    key <<= _BITS
    key |= np.maximum(member, counterparty)
    key <<= _BITS
    key |= asset_class
    return key


def tidy_positions(
    member: Numbers, counterparty: Numbers, asset_class: Numbers, notional: Floats
) -> Positions:
    """Orient and sort positions that are already unique for each pair and class."""
    key = position_keys(member, counterparty, asset_class)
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


def add_up(key: Indices, amount: Floats) -> tuple[Indices, Floats, Floats]:
    """For each key, in order: its first row, and the net and the gross of its amounts."""
    order = np.argsort(key)
    if (np.diff(key[order]) == 0).any():
        # Adding in order of size makes the sum's last bits independent of the order of the rows.
        order = np.lexsort((amount, key))
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    net, gross = (np.add.reduceat(x, starts) for x in (amount[order], np.abs(amount[order])))
    net[np.abs(net) <= 1e-15 * gross] = 0.0
    return np.minimum.reduceat(order, starts), net, gross


def name_order(names: list[str]) -> Indices:
    """Row numbers in an order that depends on the names alone, with "M2" before "M10"."""
    return np.array(sorted(range(len(names)), key=lambda i: (len(names[i]), names[i])), np.int64)
