"""Signed positions, held once for each pair of members and class."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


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
    first, second = np.minimum(member, counterparty), np.maximum(member, counterparty)
    held = np.flatnonzero(notional)
    key = (first.astype(np.int64) << 40) | (second.astype(np.int64) << 20) | asset_class
    order = held[np.argsort(key[held], kind="stable")]
    return Positions(
        first[order].astype(np.int64),
        second[order].astype(np.int64),
        asset_class[order].astype(np.int64),
        np.where(member < counterparty, notional, -notional)[order],
    )


def name_order(names: list[str]) -> NDArray[np.int64]:
    """Row numbers in an order that depends on the names alone, with "M2" before "M10"."""
    return np.array(sorted(range(len(names)), key=lambda i: (len(names[i]), names[i])), np.int64)
