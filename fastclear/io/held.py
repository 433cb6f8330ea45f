"""Wait for files that another program holds.

Windows cannot replace a file that a reader has open or mapped, and virus scanners and indexers open
each new file for a moment.
"""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

# Seconds to wait where there is no other way on, and where there is one.
LONG_WAIT, SHORT_WAIT = 10.0, 0.5
_USER_MAPPED_FILE = 1224
_Value = TypeVar("_Value")


class HeldError(PermissionError):
    """A file could still not be used when the wait was over."""


def patiently(action: Callable[[], _Value], path: Path, wait: float | None = None) -> _Value:
    """Try `action` on a file until it is let go, for `wait` seconds or else `LONG_WAIT`."""
    end = time.monotonic() + (LONG_WAIT if wait is None else wait)
    pause = 0.002
    while True:
        try:
            return action()
        except OSError as error:
            # A Windows share that is mounted elsewhere says "busy".
            held = isinstance(error, PermissionError) or error.errno == errno.EBUSY
            if not held and getattr(error, "winerror", None) != _USER_MAPPED_FILE:
                raise
            if time.monotonic() >= end:
                cure = "If another program has it open, close that program and try again."
                fault = (error.strerror or "Permission denied").rstrip(".")
                raise HeldError(errno.EACCES, f"{fault}. {cure}", str(path)) from error
        time.sleep(pause)
        pause = min(2 * pause, 0.1)
