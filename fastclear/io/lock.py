"""A lock on a file that ends with its process, however that ends.

Ready-made file locks pass to forked children. The workers of a process pool outlive a killed
parent, and would keep its folder locked for ever.
"""

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# What the systems say of a lock that is taken. Those without locks say all sorts of things.
_TAKEN = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)
_held: set[int] = set()


def _leave_to_parent() -> None:
    while _held:
        os.close(_held.pop())


if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _give_back(descriptor: int) -> None:
        # Windows takes its time to free the locks of a file that is merely closed.
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    os.register_at_fork(after_in_child=_leave_to_parent)

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _give_back(descriptor: int) -> None:
        """Closing the file is enough."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock, or raise `BlockingIOError` if another thread or process does."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    _held.add(descriptor)
    try:
        try:
            _take(descriptor)
        except OSError as error:
            if error.errno in _TAKEN:
                raise BlockingIOError(*error.args) from None
            text = f"{path.parent} is on a file system without locks. Let only one run write there."
            warnings.warn(text, stacklevel=1)
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            _give_back(descriptor)
            os.close(descriptor)
