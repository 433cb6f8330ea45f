"""Numba's cache of compiled kernels, made safe to share and to damage.

The cache only saves time, so nothing that happens to it may stop a run or change a result.
"""

import hashlib
import pickle
import warnings
from typing import Any, ClassVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


class _Files(IndexDataCacheFile):
    """Each file of code carries its checksum, and the signature that it was compiled for.

    Damaged machine code would crash, and two processes that save at once may pick one file name.
    """

    def save(self, key: Any, data: Any) -> None:
        packed = dumps((key, data))
        super().save(key, (_digest(packed), packed))

    def load(self, key: Any) -> Any:
        if (found := super().load(key)) is None or found[0] != _digest(found[1]):
            return None
        saved_key, data = pickle.loads(found[1])
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            # Broken pickles raise almost anything. The next save replaces the index.
            return {}


class KernelCache(FunctionCache):
    """A failed load is a miss, and a failed save a warning."""

    _warned: ClassVar[set[str]] = set()
    _cache_file: Any

    def _use_files_for(self, codegen: Any) -> None:
        """Code for another CPU, or with other bounds checks, has files of its own."""
        variant = codegen.magic_tuple(), bool(numba.config.BOUNDSCHECK), numba.__version__
        name = f"{self._impl.filename_base}-{_digest(repr(variant).encode()).hex()[:8]}"
        self._cache_file = _Files(self.cache_path, name, self._cache_file._source_stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._use_files_for(context.codegen())
        # Numba would first import all that it can compile, a seventh of a short command's time.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._use_files_for(compiled.codegen)
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            if self.cache_path not in self._warned:
                self._warned.add(self.cache_path)
                warnings.warn(
                    f"compiled kernels could not be saved in {self.cache_path} "
                    f"({error.strerror or error}), so the next run will compile them again. Set "
                    "NUMBA_CACHE_DIR to a writable folder with room.",
                    stacklevel=1,
                )
