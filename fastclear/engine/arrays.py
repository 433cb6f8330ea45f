"""Arrays in the forms that the kernels take."""

import numpy as np

from fastclear.plan.sets import Indices
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES


def starts(counts: Array | list[int]) -> Array:
    """Offsets that delimit runs of these lengths."""
    offsets = np.zeros(len(counts) + 1, np.int32)
    offsets[1:] = np.cumsum(counts)
    return offsets


def places_in_runs(counts: Array) -> Indices:
    """Each element's place in its run, for runs of these lengths."""
    return np.arange(counts.sum()) - np.repeat(starts(counts)[:-1], counts)


def gather(values: Array, rows: Indices) -> Array:
    """`values[rows]`, starting on a cache line."""
    out = aligned((len(rows), *values.shape[1:]), values.dtype)
    return np.take(values, rows, 0, out, mode="clip")


def padded(values: Array | list[Array], members: int, dtype: type, fill: float = 0) -> Array:
    """Values by member, or rows of them, with the last axis filled up to whole vectors."""
    rows = (len(values),) if isinstance(values, list) else ()
    out = aligned((*rows, members + -members % LANES), dtype, fill)
    out[..., :members] = np.reshape(values, (*rows, members))
    return out
