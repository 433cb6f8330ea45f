"""The files that hold a run's losses. Each *part* has the rows of one range of paths."""

import math
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import pyarrow as pa

from fastclear.io.direct import DirectFile, DiskPace
from fastclear.io.files import Buffers, Entry
from fastclear.io.write_behind import WriteBehind
from fastclear.results.tables import LOSSES
from fastclear.runtime.threads import map_on_threads

# One thread writes the rows that so many compute. It takes a part of its own for so many rows.
_THREADS_A_WRITER, _PART_ROWS = 4, 2**20
ROW_BYTES = sum(field.type.bit_width for field in LOSSES) // 8

Batches = list[pa.RecordBatch]


def writers_for(threads: int) -> int:
    return math.ceil(threads / _THREADS_A_WRITER)


class _Part:
    """Arrow frames the rows, but does not copy them."""

    def __init__(self, root: Path, start: int, pace: DiskPace) -> None:
        self.file, self.start, self.rows = DirectFile(root, f"losses-{start}", pace), start, 0
        self._buffers = Buffers()
        self._writer = pa.ipc.new_file(self._buffers, LOSSES)

    def add(self, batches: Batches, last: bool) -> None:
        for batch in batches:
            self._writer.write_batch(batch)
            self.rows += len(batch)
        if last:
            self._writer.close()
        self.file.write(*self._buffers)
        self._buffers.clear()
        if last:
            self.file.close()


class PartWriter:
    """Rows lie in temporary files, of which the last is open, until `end` names them all."""

    def __init__(self, root: Path) -> None:
        self._root, self._unnamed, self._pace = root, list[_Part](), DiskPace()
        self._behind = WriteBehind()

    def append(self, batches: Batches, bytes_to_come: float, threads: int) -> None:
        """The system lets one thread at a time write to a file, so many rows begin more parts."""
        self._pace.expect(bytes_to_come)
        groups, parts = _grouped(batches, writers_for(threads)), self._unnamed
        for group in groups[bool(parts) :]:
            parts.append(_Part(self._root, group[0]["path"][0].as_py(), self._pace))
        shares = list(zip(parts[-len(groups) :], groups, strict=False))
        size = ROW_BYTES * sum(map(len, batches))
        self._behind.before_writing((part.file for part, _ in shares), size, bytes_to_come)
        map_on_threads(lambda share: share[0].add(share[1], share[0] is not parts[-1]), shares)

    def end(self, start: int, stop: int) -> list[Entry]:
        """Name the parts, which together hold these paths."""
        parts = self._unnamed
        # The first is written even if it is empty, so that any reader finds the columns.
        if start == stop or (start and not parts):
            return []
        if not parts:
            parts.append(_Part(self._root, start, self._pace))
        parts[-1].add([], last=True)
        edges = pairwise([start, *(part.start for part in parts[1:]), stop])
        entries = [
            part.file.commit(f"losses/part-{first:016}.arrow")
            | {"start": first, "stop": end, "rows": part.rows}
            for part, (first, end) in zip(parts, edges, strict=True)
        ]
        parts.clear()
        return entries

    def finish(self) -> None:
        """No more rows follow. Raises the error of a disk that has failed to take earlier ones."""
        self._behind.close()

    def discard(self) -> None:
        with suppress(OSError):
            self.finish()
        for part in self._unnamed:
            part.file.discard()


def _grouped(batches: Batches, writers: int) -> list[Batches]:
    """Runs of batches, with about as many rows each. No path has rows in two batches."""
    rows, before = sum(map(len, batches)), 0
    groups: list[Batches] = [[] for _ in range(min(round(rows / _PART_ROWS) or 1, writers))]
    for batch in filter(len, batches):
        groups[before * len(groups) // rows].append(batch)
        before += len(batch)
    return [group for group in groups if group]
