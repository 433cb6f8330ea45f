"""Write large files straight to a fast disk, past the system's cache. Only Linux is asked to.

The cache takes a copy and fresh memory for every byte, and that time comes out of the kernels'. On
a virtual machine that must first get the memory back from its host, it can double a run's time.
"""

import errno
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.io.files import AtomicFile, Entry

# A direct write must begin and end on a block of the disk, in memory and in the file.
_BLOCK, _STAGE = 2**12, 2**22
# The cache is better than a disk that takes fewer bytes a second than this.
_SLOWEST = 1e9
# Seconds that may be lost on finding that out, and the share of the time on trying again.
_TRIAL, _RETRIAL_SHARE = 0.02, 0.01
# A fast disk may stall for this many seconds, if it has saved as many.
_STALL = 0.5


class DiskPace:
    """Whether a disk has kept up with direct writes so far. Nothing written depends on it."""

    def __init__(self) -> None:
        self._began, self._behind = time.monotonic(), 0.0

    def see(self, size: int, seconds: float) -> None:
        self._behind = max(self._behind + seconds - size / _SLOWEST, -_STALL)

    def keeps_up(self) -> bool:
        return self._behind < _TRIAL + _RETRIAL_SHARE * (time.monotonic() - self._began)


class DirectFile(AtomicFile):
    """Gathers whole blocks in a stage, until the disk falls behind or refuses them.

    From then on it is an ordinary file. So is its end, and so is all of a small file.
    """

    def __init__(self, root: Path, label: str, pace: DiskPace) -> None:
        super().__init__(root, label)
        self._pace, self._staged = pace, 0
        is_direct = pace.keeps_up() and _set_direct(self._file.fileno(), True)
        self._stage = _new_stage() if is_direct else None

    def _put(self, buffers: Iterable[Any]) -> None:
        rest = []
        for buffer in buffers:
            data = np.frombuffer(buffer, np.uint8)
            while len(data) and self._stage is not None:
                taken = min(len(data), _STAGE - self._staged)
                self._stage[self._staged : self._staged + taken] = data[:taken]
                self._staged, data = self._staged + taken, data[taken:]
                if self._staged == _STAGE:
                    self._write_stage(self._stage)
            rest.append(data)
        super()._put(rest)

    def _write_stage(self, stage: NDArray[np.uint8]) -> None:
        began = time.monotonic()
        try:
            written = os.write(self._file.fileno(), stage.data)
        except OSError as error:
            # Some file systems accept the flag and then refuse the write.
            if error.errno != errno.EINVAL:
                raise
            written = 0
        self._pace.see(written, time.monotonic() - began)
        self._hash.update(stage[:written].data)
        if written < _STAGE or not self._pace.keeps_up():
            self._use_cache(written)
        self._staged = 0

    def _use_cache(self, written: int = 0) -> None:
        """From now on, and for what is staged beyond the bytes already `written`."""
        if (stage := self._stage) is not None:
            self._stage = None
            _set_direct(self._file.fileno(), False)
            super()._put([stage[written : self._staged]])

    def close(self) -> None:
        self._use_cache()
        super().close()

    def commit(self, name: str, durable: bool = False, wait: float | None = None) -> Entry:
        self._use_cache()
        return super().commit(name, durable, wait)


def _new_stage() -> NDArray[np.uint8]:
    memory = np.empty(_STAGE + _BLOCK, np.uint8)
    return memory[-memory.ctypes.data % _BLOCK :][:_STAGE]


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
