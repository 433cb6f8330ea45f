"""Whether to use the tricks that only save time.

They lean hardest on Numba's internals, and a newer Numba could break one without an error. An
install that was forced past the cap in pyproject.toml therefore does without them: the same
results, after a longer first run.
"""

import numba

NEWEST_TESTED = (0, 68)
SHORTCUTS = numba.version_info.short <= NEWEST_TESTED
