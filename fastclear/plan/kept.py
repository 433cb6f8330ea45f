"""Work that is done once for all plans that differ only in how likely defaults are."""

from collections.abc import Callable, Hashable
from functools import wraps
from threading import Lock
from typing import Any, TypeVar, cast

_Work = TypeVar("_Work", bound=Callable[..., Any])


def kept(work: _Work) -> _Work:
    """For a function of a plan, and of hashable arguments, that reads nothing about defaults.

    Nobody may change its answer, which must not refer to the plan. While one thread finds it,
    others that need it wait.
    """

    @wraps(work)
    def once(plan: Any, *given: Hashable) -> Any:
        key = once, plan.arrangements, given
        lock, found = plan.known.setdefault(key, (Lock(), []))
        with lock:
            if not found:
                found.append(work(plan, *given))
        return found[0]

    return cast(_Work, once)
