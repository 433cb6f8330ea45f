"""The largest problems that we take on. Anything larger is refused before memory is allocated."""

import numpy as np

from fastclear.errors import InputError
from fastclear.tables.limits import ROWS
from fastclear.tables.limits import check_limit as check_limit

MEMBERS = 5_000
CLASSES = 200
POSITIONS = ROWS
ARRANGEMENTS = 100
CCPS = 200
# At one CCP.
ACCOUNTS = 200_000
# Rows of a history, and figures in a table of P&L vectors.
DAYS = 1_000_000
DAY_CELLS = 100_000_000
# In one waterfall.
LAYERS = 20
# In a simulation each has a histogram of its own.
MEMBERS_BY_ARRANGEMENTS = 50_000


def check_memory(size: float, what: str, cure: str) -> None:
    """Refuse work for which the system will not give `size` bytes. Asking touches none of them."""
    try:
        np.empty(int(size), np.uint8)
    except MemoryError:
        raise InputError(
            f"{what} need about {size / 1e9:,.1f} GB more memory, which the system will not "
            f"give. {cure} Or use a machine with more."
        ) from None
