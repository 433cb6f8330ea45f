"""A market's positions, given as an array of member by counterparty by class."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.tables.reader import Rows

_LARGEST = 1e18


def is_array(given: Any) -> bool:
    """An array with named fields, or with rows of names and figures, is a table."""
    if not isinstance(given, np.ndarray):
        return False
    return given.ndim > 2 or np.issubdtype(given.dtype, np.number)


def read_array(given: NDArray[Any], members: Rows | None, classes: Rows | None) -> Rows:
    """A row for each side of each position, or for one side if the other triangle is all zeros."""
    if members is None or classes is None:
        raise InputError("an array follows the order of `members` and `classes`. Give both.")
    names = members.table["member"]
    class_names = classes.table["asset_class"]
    shape = len(names), len(names), len(class_names)
    if given.shape != shape:
        raise InputError(
            f"the array's shape is {given.shape}, but must be {shape}: member by counterparty by "
            "class, in the order of those tables. Reshape it, or move its axes."
        )
    try:
        notional = np.ma.filled(given.astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the array holds {given.dtype}, and not numbers. Convert it.") from None
    faults = {
        "Give a number, and 0 for no position.": ~(np.abs(notional) <= _LARGEST),
        "A member cannot trade with itself: make the diagonal 0.": (
            (notional != 0) & np.eye(len(names), dtype=np.bool_)[:, :, None]
        ),
    }
    for cure, wrong in faults.items():
        if wrong.any():
            i, j, k = np.argwhere(wrong)[0].tolist()
            raise InputError(
                f"the array has {notional[i, j, k]:g} at [{i}, {j}, {k}], for {names[i].as_py()!r} "
                f"against {names[j].as_py()!r} in {class_names[k].as_py()!r}. {cure}"
            )
    held = notional != 0
    pairs = held.any(axis=2)
    if np.triu(pairs).any() and np.tril(pairs).any():
        # Then a zero is a report too, and may disagree with the other side's.
        held = held | held.transpose(1, 0, 2)
    limits.check_limit(int(held.sum()), limits.POSITIONS, "positions", "Use fewer members.")
    member, counterparty, asset_class = np.nonzero(held)
    columns = {
        "member": names.take(member),
        "counterparty": names.take(counterparty),
        "asset_class": class_names.take(asset_class),
        "notional": notional[held],
    }
    return Rows(pa.table(columns), "the array", member.astype(np.int32))
