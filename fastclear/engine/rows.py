"""Threads' streamed rows, as Arrow batches in order of path."""

from typing import NamedTuple

import pyarrow as pa

from fastclear.kernels.job import Job
from fastclear.kernels.workspace import CAUSES, CAUSES_END, ROWS, ROWS_END, Rows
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
    counter: int  # of a workspace: how many rows are filled
    end: int  # the column of `Workspace.portions`


_LOSSES = Stream("losses", ("bilateral_loss", "ccp_loss"), "rows", ROWS, ROWS_END)
_CAUSES = Stream("causes", ("unpaid",), "causes", CAUSES, CAUSES_END)


def streams_of(job: Job) -> dict[Stream, int]:
    """What the job streams, with the most rows that one block can write."""
    most = {_LOSSES: job.most_rows, _CAUSES: job.most_causes}
    return {stream: rows for stream, rows in most.items() if rows}


def grown(rows: Rows, used: int, capacity: int) -> Rows:
    """A copy of the first `used` rows, with more room."""
    larger = Rows(len(rows.amounts), capacity)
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


def in_path_order(batches: list[pa.RecordBatch], portions: Array) -> list[pa.RecordBatch]:
    """Cut up the threads' batches, given each portion's thread and the row after its last."""
    used = [0] * len(batches)
    parts = []
    for thread, end in portions.tolist():
        if end > used[thread]:
            parts.append(batches[thread].slice(used[thread], end - used[thread]))
            used[thread] = end
    return joined(parts) if len(parts) > 1 and sum(used) < _FEW_ROWS * len(parts) else parts


def joined(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    """A copy of the rows, in one batch if there are any."""
    columns = [pa.concat_arrays(parts) for parts in zip(*(b.columns for b in batches), strict=True)]
    return [pa.record_batch(columns, schema=batches[0].schema)] if batches else []


def as_arrow(values: Array) -> pa.Array:
    """The same memory as an Arrow array."""
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])
