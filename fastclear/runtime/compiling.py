"""Say, once in a process, that kernels are being compiled, since that looks like a hang."""

import sys
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Announcer(event.Listener):
    has_spoken = False

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel

    def on_start(self, started: Any) -> None:
        if _Announcer.has_spoken or started.data["dispatcher"] is not self.kernel:
            return
        _Announcer.has_spoken = True
        later = (
            "Later runs start at once."
            if self.kernel.stats.cache_path
            else "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder."
        )
        print(f"Compiling the kernels, in under a minute. {later}", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


def announcing(kernel: Any) -> AbstractContextManager[Any]:
    """A context in which compiling `kernel`, as against loading it, is announced."""
    return event.install_listener("numba:compile", _Announcer(kernel))
