"""What the formulas share: the values that each argument may take, and two numerical tools."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Literal, NamedTuple, ParamSpec, TypeAlias, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastclear.errors import InputError
from fastclear.model.roster import Words
from fastclear.tables.values.numbers import one_number

Floats = NDArray[np.float64]
# A number or an array of them. Inside a `formula`, all are arrays of floats with one shape.
Numbers: TypeAlias = Any
_Arguments = ParamSpec("_Arguments")
_T = TypeVar("_T")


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


_FRACTION = Domain("a fraction above 0 and below 1", lambda x: (x > 0) & (x < 1))
_LEVEL = Domain("from 0.5 to below 1", lambda x: (x >= 0.5) & (x < 1))
# Each domain, and the arguments that have it.
_DOMAINS = [
    (Domain("finite", np.isfinite), ["covariance", "net_position"]),
    (Domain("above 0", lambda x: x > 0), ["period_ratio"]),
    (at_least(0), ["volatility", "deviations", "trades", "ccp_weight", "link_weight"]),
    (at_least(1), ["counterparties", "domestic", "foreign"]),
    (at_least(2), ["members"]),
    (whole_from(0), ["cleared_classes", "count"]),
    (whole_from(1), ["classes", "ccps"]),
    (within(0, 1), ["pd", "concentration", "default_correlation"]),
    (within(-1, 1), ["correlation", "class_correlation", "counterparty_correlation"]),
    (within(-1, 1), ["market_correlation", "member_market_correlation"]),
    (_FRACTION, ["confidence", "bilateral_confidence", "ccp_confidence", "market_quantile"]),
    (_LEVEL, ["margin_confidence", "stress_confidence"]),
]
_AT_MOST = {
    "margin_confidence": "stress_confidence",
    "cleared_classes": "classes",
    "count": "members",
}


def formula(**own: Domain) -> Callable[[Callable[_Arguments, _T]], Callable[_Arguments, _T]]:
    """Check and broadcast numeric arguments by their names, and check those that are words.

    `own` has the domains that differ for this function. A ratio with nothing below it is infinite
    or NaN, with no warning.
    """
    domains = {name: domain for domain, names in _DOMAINS for name in names} | own

    def decorate(function: Callable[_Arguments, _T]) -> Callable[_Arguments, _T]:
        signature = inspect.signature(function)

        @wraps(function)
        def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _T:
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            arrays = {}
            for name, given in bound.arguments.items():
                kind = signature.parameters[name].annotation
                is_left_out = given is None and type(None) in get_args(kind)
                if get_origin(kind) is Literal:
                    bound.arguments[name] = Words(name, get_args(kind)).pick(given, name)
                elif name in domains and not is_left_out:
                    arrays[name] = _array(name, given, domains[name])
            bound.arguments.update(_broadcast(arrays))
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                return function(*bound.args, **bound.kwargs)

        return checked

    return decorate


def _array(name: str, given: Any, domain: Domain) -> Floats:
    try:
        array = np.asarray(one_number(given) if isinstance(given, str) else given)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name}: should be a number or an array of them, but is {given!r:.60}.")
    array = array.astype(np.float64)
    bad = array[~(np.isfinite(array) & domain.allows(array))]
    if bad.size:
        raise InputError(f"{name}: should be {domain.wording}, but is {bad[0]:g}.")
    return array


def _broadcast(arrays: dict[str, Floats]) -> dict[str, Floats]:
    try:
        arrays = dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
        cure = "Give them one length, or an axis each with numpy.ix_."
        raise InputError(f"these shapes do not broadcast: {shapes}. {cure}") from None
    for name, limit in _AT_MOST.items():
        if name in arrays and limit in arrays:
            check_at_most(name, arrays[name], limit, arrays[limit])
    return arrays


def check_at_most(name: str, values: Floats, limit: str, most: Floats) -> None:
    """Refuse values that are beyond a limit set by another argument."""
    if (over := values > most).any():
        raise InputError(
            f"{name}: should be at most {limit} ({most[over][0]:g}), but is {values[over][0]:g}."
        )


def mean_excess(level: Numbers) -> Floats:
    """E[max(X - level, 0)] for a standard normal X. The engine, which these check, has its own."""
    z = np.minimum(np.abs(level), 40.0)
    mills = np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))
    return np.maximum(-level, 0) + np.exp(-z * z / 2) * (1 - z * mills) / np.sqrt(2 * np.pi)


def bisect(above: Callable[[Floats], NDArray[np.bool_]], low: Numbers, high: Numbers) -> Floats:
    """Where `above` turns from false at `low` to true at `high`, for each element."""
    for _ in range(80):
        middle = (low + high) / 2
        past = above(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2
