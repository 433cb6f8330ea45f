"""Foresee the size of a run's datasets, and warn when they will not fit on the disk."""

import math
import shutil
import warnings
from pathlib import Path

from fastclear.engine.engine import Piece
from fastclear.engine.rows import row_count
from fastclear.io.parts import row_bytes

# Fewer rows than this say too little about how many there will be.
_FIRST_ROWS = 100


class DiskWatch:
    """Judges by the first rows, before they are written, and again each time they double."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths = self._rows = self._bytes = 0
        self._due: float = _FIRST_ROWS

    def see(self, piece: Piece, last_path: int) -> None:
        self._paths += piece.stop - piece.start
        self._rows += row_count(piece.rows)
        self._bytes += sum(row_bytes(name) * sum(map(len, x)) for name, x in piece.rows.items())
        if self._rows < self._due:
            return
        self._due = 2 * self._rows
        needed = self._bytes / self._paths * (last_path - piece.start)
        # Some network file systems report no size at all.
        total, _, free = shutil.disk_usage(self._folder)
        if total and needed > free:
            self._due = math.inf
            warnings.warn(
                f"the losses of {last_path:,} paths need about {_size(needed)} of disk space, and "
                f"{self._folder} has {_size(free)} free. Free some, run fewer paths, or leave out "
                "the output folder. A run that fills the disk can be resumed.",
                stacklevel=1,
            )


def _size(size: float) -> str:
    power = min(max(int(math.log10(size or 1)) // 3, 1), 4)
    return f"{size / 1000**power:,.1f} {'kMGT'[power - 1]}B"
