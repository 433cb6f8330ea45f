"""How a command starts and ends: its exit code, and one plain line for each thing wrong."""

import atexit
import gc
import io
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import wraps
from typing import Any, NoReturn

from fastclear.errors import InputError
from fastclear.runtime import CompilerOffError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141
_GRACE_SECONDS = 1.0


def guarded(command: Callable[..., None], own_process: bool) -> Callable[..., None]:
    """The command, with warnings and expected errors as lines on standard error."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings(), _prompt_interrupts() if own_process else nullcontext():
                if own_process:
                    _spare_pandas()
                warnings.showwarning = _show_warning
                with _printing_anything():
                    command(**arguments)
                if sys.stdout:
                    sys.stdout.flush()
        except InputError as error:
            _end(BAD_INPUT, error, *error.problems)
        except CompilerOffError as error:
            _end(BAD_INPUT, error, str(error))
        except KeyboardInterrupt as error:
            _end(INTERRUPTED, error)
        except BrokenPipeError as error:
            _end(CLOSED_PIPE, error)
        except MemoryError as error:
            _end(FAILED, error, "out of memory. Use fewer threads, or a smaller scenario.")
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _end(FAILED, error, f"{place}{error.strerror or error}")

    return run


@contextmanager
def _printing_anything() -> Iterator[None]:
    """Escape what the console cannot encode, such as a path in another script, as errors do."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    before = stream.errors
    stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError):
            stream.reconfigure(errors=before)


def _say(line: str) -> None:
    if sys.stderr:
        with suppress(OSError):
            print(line, file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {' '.join(str(message).split())}")


def _end(code: int, error: BaseException, *problems: str) -> NoReturn:
    for line in (*(f"error: {problem}" for problem in problems), *getattr(error, "__notes__", ())):
        _say(line)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(code)


@contextmanager
def _prompt_interrupts() -> Iterator[None]:
    """End the process soon after Ctrl-C, even inside the compiler, where Python cannot hear it.

    Run folders are written so that this is safe at any moment.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    ended = threading.Event()

    def watch() -> None:
        with heard:
            while signals := heard.recv(64):
                if signal.SIGINT in signals and not ended.wait(_GRACE_SECONDS):
                    if os.isatty(2):
                        os.write(2, b"\x1b[?25h\n")  # The progress bar hides the cursor.
                    os._exit(INTERRUPTED)

    def unraisable(lost: Any) -> None:
        # The compiler's callbacks swallow Ctrl-C. `watch` acts on it.
        if lost.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(lost)

    sys.unraisablehook = unraisable
    threading.Thread(target=watch, daemon=True).start()
    before = signal.set_wakeup_fd(told.fileno())
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(before)
        told.close()


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def _spare_pandas() -> None:
    """Let Arrow look for pandas, which it does once, and not find it.

    It would import pandas to ask whether a list is a Series. No command ever holds one.
    """
    import pyarrow as pa

    finder = _NoPandas()
    sys.meta_path.insert(0, finder)
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


def spare_collections() -> None:
    """Imports make many objects and no garbage, and none is worth collecting on the way out."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
