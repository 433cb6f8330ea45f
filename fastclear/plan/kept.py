"""Work that is done once for all plans that differ only in how likely defaults are."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

_Work = TypeVar("_Work", bound=Callable[..., Any])


def kept(work: _Work) -> _Work:
    """For a function of a plan, and of hashable arguments, that reads nothing about defaults.

    Nobody may change its answer, which must not refer to the plan. Two threads may both find it.
    """

    @wraps(work)
    def once(plan: Any, *given: Hashable) -> Any:
        key = once, plan.arrangements, given
        if key not in plan.known:
            plan.known[key] = work(plan, *given)
        return plan.known[key]

    return cast(_Work, once)
