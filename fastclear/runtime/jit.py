"""JIT options, in one place.

No kernel uses fast-math: the order of every sum is the order in the source, which is what makes
results bit-identical however the work is split.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types

from fastclear.runtime import CompilerOffError
from fastclear.runtime.shortcuts import SHORTCUTS

# For indices into plain arrays. Numba tests a signed one for being negative, which in a short loop
# costs more than the work.
unsigned = np.uint64

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions never allocate and are never called from Python: no reference counts, no wrappers.
_INNER: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True}
if SHORTCUTS:
    from fastclear.runtime.cache import KernelCache
    from fastclear.runtime.inner_compiler import InnerCompiler

    _INNER["pipeline_class"] = InnerCompiler

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from fastclear\.((?:kernels|runtime)\.[\w.]+) import", re.MULTILINE)


def sources(source: Path) -> dict[Path, bytes]:
    """A file, and each in `kernels/` or `runtime/` that it imports, directly or not.

    Compiled code may use nothing from another file: that must come as an argument.
    """
    texts = {}
    waiting = [source]
    while waiting:
        file = waiting.pop()
        if file not in texts:
            texts[file] = file.read_bytes()
            names = _IMPORT.findall(texts[file])
            waiting += [_PACKAGE / f"{name.decode().replace('.', '/')}.py" for name in names]
    return texts


@cache
def _fingerprint(source: Path) -> str:
    return hashlib.sha256(b"".join(sources(source).values())).hexdigest()[:12]


class _Uncompiled:
    """Stands for a kernel while Numba is off, so that all that needs no kernel still works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function

    def __call__(self, *_: Any) -> NoReturn:
        raise CompilerOffError(
            "NUMBA_DISABLE_JIT is set, but fastclear's kernels use vector instructions and only "
            "run compiled. Unset it, or set it to 0."
        )

    overloads = property(__call__)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _Uncompiled(function)
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    # With no sources, or nowhere to write, each process compiles.
    with suppress(OSError, RuntimeError):
        # Numba's cache watches only the file that defines a kernel. The cache file is named after
        # the function, so a name that follows every source can never load stale code.
        function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
        if SHORTCUTS:
            dispatcher._cache = KernelCache(function)
        elif not numba.config.BOUNDSCHECK:
            dispatcher.enable_caching()
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A serial kernel that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(function)


def driver(function: Callable[..., Any]) -> Any:
    """A thin `prange` loop over a kernel. Call it through `threads.run_on_threads`."""
    return _cached(function, parallel=True)


def _widened(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types([_widened(part) for part in kind])
    return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


def _inner(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _Uncompiled(function)
    dispatcher = numba.njit(**_INNER, **options)(function)
    # Numba would compile a copy for each constant and each width of integer that it is called with.
    # Inner functions count on int64 arguments, so this is more than a shortcut.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(_widened, args)), kws)
    return dispatcher


def stage(function: Callable[..., Any]) -> Any:
    """A step of a kernel."""
    return _inner(function, forceinline=False)


def inline(function: Callable[..., Any]) -> Any:
    """A small step that must melt into its caller."""
    return _inner(function, forceinline=True)


@inline
def round_up(count: int, step: int) -> int:
    return -(-count // step) * step
