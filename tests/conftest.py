"""Keep the test processes from spending time on nothing."""

import gc
import os

# Idle threads would spin, on cores that the other test processes need.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def pytest_collection_finish():
    """What has been imported lasts to the end, so no search for garbage need visit it."""
    gc.freeze()
