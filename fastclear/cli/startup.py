"""Start and end quickly, by means that are fair only in a process of our own."""

import atexit
import gc
import sys


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def spare_pandas() -> None:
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
