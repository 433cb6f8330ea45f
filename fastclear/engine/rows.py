"""Threads' streamed rows, as Arrow batches in order of path."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.kernels.job import Job
from fastclear.kernels.workspace import Rows
from fastclear.runtime.records import Array

# Batches with fewer rows than this on average cost more to write and read apart than to join.
_FEW_ROWS = 2**12
# Some paths' rows, by the name of their dataset.
Streamed = dict[str, list[pa.RecordBatch]]


class Stream(NamedTuple):
    """Where the kernels keep the rows of one dataset."""

    name: str
    amounts: tuple[str, ...]  # the names of `Rows.amounts`
    field: str  # of a workspace
    most: int  # that one block can write


def streams_of(job: Job) -> list[Stream]:
    losses = Stream("losses", ("bilateral_loss", "ccp_loss"), "rows", job.most_rows)
    causes = Stream("causes", ("unpaid",), "causes", job.most_causes)
    return [stream for stream in (losses, causes) if stream.most]


def grown(rows: Rows, capacity: int) -> Rows:
    """A copy with more room."""
    larger = Rows(len(rows.amounts), capacity)
    used = larger.count[0] = rows.count[0]
    for name in ("path", "arrangement", "member", "amounts", "weight"):
        getattr(larger, name)[..., :used] = getattr(rows, name)[..., :used]
    return larger


def as_batch(stream: Stream, rows: Rows, labels: tuple[pa.Array, pa.Array]) -> pa.RecordBatch:
    """All the rows' memory, filled or not. `labels` name the arrangements and the members."""
    arrangements, members = labels
    named = pa.DictionaryArray.from_arrays
    return pa.record_batch(
        {
            "path": as_arrow(rows.path),
            "arrangement": named(as_arrow(rows.arrangement), arrangements, safe=False),
            "member": named(as_arrow(rows.member), members, safe=False),
            **dict(zip(stream.amounts, map(as_arrow, rows.amounts), strict=True)),
            "weight": as_arrow(rows.weight),
        }
    )


def row_count(rows: Streamed) -> int:
    return sum(len(batch) for batches in rows.values() for batch in batches)


def keep(kept: Streamed, rows: Streamed) -> None:
    """Add copies of the rows, which outlast the engine's memory."""
    for name, batches in rows.items():
        kept.setdefault(name, []).extend(joined(batches))


def in_path_order(batches: list[pa.RecordBatch], edges: Array) -> list[pa.RecordBatch]:
    """Cut the threads' batches at the `edges` of the portions, each of which one thread took."""
    cuts = np.array([np.searchsorted(batch["path"].to_numpy(), edges) for batch in batches]).T
    sizes = np.diff(cuts, axis=0)
    parts = [batches[t].slice(cuts[p, t], sizes[p, t]) for p, t in np.argwhere(sizes)]
    return joined(parts) if len(parts) > 1 and sizes.sum() < _FEW_ROWS * len(parts) else parts


def joined(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    """A copy of the rows, in one batch if there are any."""
    columns = [pa.concat_arrays(parts) for parts in zip(*(b.columns for b in batches), strict=True)]
    return [pa.record_batch(columns, schema=batches[0].schema)] if batches else []


def as_arrow(values: Array) -> pa.Array:
    """The same memory as an Arrow array."""
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])
