"""Threads' streamed rows of losses, as Arrow batches in order of path."""

from dataclasses import fields

import pyarrow as pa

from fastclear.kernels.workspace import Rows
from fastclear.runtime.records import Array

# Batches with fewer rows than this on average cost more to write and read apart than to join.
_FEW_ROWS = 2**12


def as_batch(rows: Rows, labels: tuple[pa.Array, pa.Array]) -> pa.RecordBatch:
    """All the rows' memory, filled or not. `labels` name the arrangements and the members."""
    columns = {field.name: as_arrow(getattr(rows, field.name)) for field in fields(rows)}
    for key, names in zip(("arrangement", "member"), labels, strict=True):
        columns[key] = pa.DictionaryArray.from_arrays(columns[key], names, safe=False)
    return pa.record_batch(columns)


def copy_rows(source: Rows, target: Rows, used: int) -> None:
    for field in fields(source):
        getattr(target, field.name)[:used] = getattr(source, field.name)[:used]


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
