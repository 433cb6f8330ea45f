"""Histograms for quantiles in bounded memory.

A bin is the top 16 bits of a float32, so it is at most 1/128 of its values wide. Counts are whole
numbers, which add up the same in any order. Under importance sampling each bin has two: the
weight and its square, in fixed point.
"""

import numpy as np

from fastclear.kernels.jit import inline, kernel
from fastclear.kernels.records import Array
from fastclear.kernels.simd import Vector, atomic_add, bits, where

# From 2^-32 to 2^16 times a row's typical size. Values outside that go to the end bins.
BINS = 48 * 128
_BELOW = 32 * 128
WEIGHT_UNIT, SQUARE_UNIT = 2.0**24, 2.0**32


def bin_base(size: Array) -> Array:
    """The top 16 bits of the lowest bin, for rows of these typical sizes."""
    top_bits = np.clip(size, 2.0**-90, 2.0**100).astype(np.float32).view(np.int32) >> 23 << 7
    return top_bits - _BELOW


def bin_edge(base: int, index: Array) -> Array:
    """Lower edges of a row's bins."""
    return ((base + index).astype(np.int32) << 16).view(np.float32).astype(np.float64)


@inline
def bin_numbers(values: Vector, base: Vector) -> Vector:
    index = (bits(values) >> 16) - base
    index = where(index > 0, index, 0)
    return where(index < BINS - 1, index, BINS - 1)


@inline
def count(histogram: Array, shared: int, index: int, amount: int) -> None:
    if shared:
        atomic_add(histogram, index, amount)
    else:
        histogram[index] += amount


@kernel
def drain(histogram: Array, width: int) -> tuple[Array, Array]:
    """Empty a histogram into the numbers and contents of its occupied bins."""
    occupied = 0
    for at in range(0, len(histogram), width):
        occupied += (histogram[at] | histogram[at + width - 1]) != 0
    keys, contents, found = np.empty(occupied, np.int64), np.empty((occupied, width), np.int64), 0
    for at in range(0, len(histogram), width):
        if histogram[at] | histogram[at + width - 1]:
            keys[found] = at // width
            for part in range(width):
                contents[found, part], histogram[at + part] = histogram[at + part], 0
            found += 1
    return keys, contents
