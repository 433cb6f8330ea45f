"""Write a long run's losses straight to a fast disk. Only on Linux.

The system's cache takes fresh memory for every byte, and that time comes out of the kernels'. On a
virtual machine that must first get the memory back from its host, it can double a run's time.
"""

import errno
import os
import sys
import time
from collections import deque
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.io.files import AtomicFile, Entry, flush_data

# A direct write must begin and end on a block of the disk, in memory and in the file.
_STAGE = 2**22
# The system hands the disk a few huge pages for less than a thousand small ones.
_HUGE_PAGE = 2**21
# A run that writes fewer bytes leaves them in the cache, for whoever reads them next.
_SHORT_RUN = 2**28
# The cache is also better than a disk that takes fewer bytes a second than this.
_SLOWEST = 1e9
# Seconds that may be lost on finding that out, and the share of the time on trying again.
_TRIAL, _RETRIAL_SHARE = 0.02, 0.01
# A fast disk may stall for this many seconds, if it has saved as many.
_STALL = 0.5
# A disk may only seem fast, by holding bytes back until a checkpoint must wait for them all.
# So it is flushed after this many stages, and that counts as part of its time.
_UNFLUSHED_STAGES = 8


class DiskPace:
    """Whether direct writes pay, by what they have cost so far. Nothing written depends on it."""

    def __init__(self) -> None:
        self._began, self._behind = time.monotonic(), 0.0
        self._is_long, self._stages = False, count(1)

    def expect(self, bytes_to_come: float) -> None:
        self._is_long |= bytes_to_come > _SHORT_RUN

    def flush_is_due(self) -> bool:
        """Ask once for each stage written."""
        return next(self._stages) % _UNFLUSHED_STAGES == 0

    def see(self, size: int, seconds: float) -> None:
        self._behind = max(self._behind + seconds - size / _SLOWEST, -_STALL)

    def direct_pays(self) -> bool:
        bearable = _TRIAL + _RETRIAL_SHARE * (time.monotonic() - self._began)
        return self._is_long and self._behind < bearable


class DirectFile(AtomicFile):
    """Gathers whole blocks in a stage, and writes them directly for as long as that pays.

    The rest goes through the cache, and only a later file tries again: in this one, a flush would
    wait for all that the cache holds.
    """

    def __init__(self, root: Path, label: str, pace: DiskPace) -> None:
        super().__init__(root, label)
        self._pace, self._staged = pace, 0
        is_direct = pace.direct_pays() and _set_direct(self.fileno(), True)
        # Without a stage, this is an ordinary file.
        self._stage = _new_stage() if is_direct else None

    def _put(self, buffers: Iterable[Any]) -> None:
        rest = deque(np.frombuffer(buffer, np.uint8) for buffer in buffers)
        while rest and self._stage is not None:
            data = rest.popleft()
            taken = data[: _STAGE - self._staged]
            self._stage[self._staged : self._staged + len(taken)] = taken
            self._staged += len(taken)
            if len(taken) < len(data):
                rest.appendleft(data[len(taken) :])
            if self._staged == _STAGE:
                self._write_stage(self._stage)
        super()._put(rest)

    def _write_stage(self, stage: NDArray[np.uint8]) -> None:
        began = time.monotonic()
        try:
            written = os.write(self.fileno(), stage.data)
        except OSError as error:
            # Some file systems accept the flag and then refuse the write.
            if error.errno != errno.EINVAL:
                raise
            written = 0
        if self._pace.flush_is_due():
            flush_data(self.fileno())
        self._pace.see(written, time.monotonic() - began)
        self._hash.update(stage[:written].data)
        if written < _STAGE or not self._pace.direct_pays():
            self._turn_to_cache(written)
        self._staged = 0

    def _turn_to_cache(self, written: int = 0) -> None:
        """Begin with what is staged and not yet written."""
        stage, self._stage = self._stage, None
        if stage is not None:
            _set_direct(self.fileno(), False)
            super()._put([stage[written : self._staged]])

    def close(self) -> None:
        self._turn_to_cache()
        super().close()

    def commit(self, name: str, durable: bool = False, wait: float | None = None) -> Entry:
        self._turn_to_cache()
        return super().commit(name, durable, wait)


def _new_stage() -> NDArray[np.uint8]:
    memory = np.empty(_STAGE + _HUGE_PAGE, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:_STAGE]


def _set_direct(descriptor: int, direct: bool) -> bool:
    """Returns whether the system agrees."""
    if sys.platform != "linux":
        return False
    import fcntl

    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL) & ~os.O_DIRECT
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | os.O_DIRECT * direct)
    except OSError:
        return False
    return True
