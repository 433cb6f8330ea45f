"""Checked array arguments, and a root finder that works on whole arrays."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastclear.errors import InputError
from fastclear.tables.values.numbers import one_number

Floats = NDArray[np.float64]


class Domain(NamedTuple):
    """The finite values that an argument may take, and how a message words them."""

    wording: str
    allows: Callable[[Floats], NDArray[np.bool_]]


def at_least(least: float) -> Domain:
    return Domain(f"at least {least:g}", lambda x: x >= least)


def whole_from(least: int) -> Domain:
    return Domain(f"a whole number from {least}", lambda x: (x >= least) & (x == np.round(x)))


def within(low: float, high: float) -> Domain:
    return Domain(f"from {low:g} to {high:g}", lambda x: (x >= low) & (x <= high))


POSITIVE = Domain("above 0", lambda x: x > 0)
FRACTION = Domain("a fraction above 0 and below 1", lambda x: (x > 0) & (x < 1))


def checked(domains: Mapping[str, Domain], /, **arguments: ArrayLike) -> tuple[Floats, ...]:
    """The arguments as floats of one shape, each within the domain of its name."""
    arrays = {}
    for name, given in arguments.items():
        try:
            array = np.asarray(one_number(given) if isinstance(given, str) else given)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf":
            raise InputError(
                f"{name}: should be a number or an array of them, but is {given!r:.60}."
            )
        arrays[name] = array = array.astype(np.float64)
        bad = array[~(np.isfinite(array) & domains[name].allows(array))]
        if bad.size:
            raise InputError(f"{name}: should be {domains[name].wording}, but is {bad[0]:g}.")
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
        cure = "Give them one length, or an axis each with numpy.ix_."
        raise InputError(f"these shapes do not broadcast: {shapes}. {cure}") from None


def check_at_most(name: str, values: Floats, limit: str, most: Floats) -> None:
    """Refuse values that are beyond a limit set by another argument."""
    if (over := values > most).any():
        raise InputError(
            f"{name}: should be at most {limit} ({most[over][0]:g}), but is {values[over][0]:g}."
        )


def bisect(above: Callable[[Floats], NDArray[np.bool_]], low: Floats, high: Floats) -> Floats:
    """Where `above` turns from false at `low` to true at `high`, for each element."""
    for _ in range(80):
        middle = (low + high) / 2
        past = above(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2
