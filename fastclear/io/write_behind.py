"""Send a long run's losses to the disk as it goes, and drop them from the system's cache.

Left alone, Linux takes fresh memory for gigabytes of them, and then writes them in one rush, behind
which checkpoints and the run's end must wait. Windows writes steadily of its own accord.
"""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial

from fastclear.io.files import AtomicFile, flush_data
from fastclear.runtime.background import Background

# A short run's bytes stay in the cache. So do a long one's last, so that it ends on an idle disk.
_SHORT_RUN, _LAST_BYTES = 2**31, 2**28
# A disk that falls this far behind is left to the system, or the run's end would wait for it.
_MOST_BEHIND = 2**29


class WriteBehind:
    """Works on a thread of its own, which no write waits for."""

    def __init__(self) -> None:
        self._jobs, self._behind, self._is_long = Background(), 0, False
        # A file may be closed or renamed before its turn, so each has a second descriptor.
        self._waiting: dict[AtomicFile, int] = {}

    def before_writing(self, files: Iterable[AtomicFile], size: int, bytes_to_come: float) -> None:
        """Start to flush earlier writes if the disk is free, and note the next ones."""
        is_free = self._jobs.is_idle()
        self._is_long |= bytes_to_come > _SHORT_RUN
        wanted = self._is_long and bytes_to_come > _LAST_BYTES and self._behind <= _MOST_BEHIND
        if not wanted or not hasattr(os, "posix_fadvise"):
            return
        if is_free and self._waiting:
            descriptors, self._waiting, self._behind = list(self._waiting.values()), {}, 0
            self._jobs.then(partial(_flush, descriptors))
        self._behind += size
        for file in files:
            if file not in self._waiting:
                self._waiting[file] = os.dup(file.fileno())

    def close(self) -> None:
        """Wait for a flush that has begun, and raise its error if it fails."""
        with self._jobs:
            while self._waiting:
                os.close(self._waiting.popitem()[1])


def _flush(descriptors: list[int]) -> None:
    with ExitStack() as stack:
        for descriptor in descriptors:
            stack.callback(os.close, descriptor)
        for descriptor in descriptors:
            flush_data(descriptor, forget=True)
