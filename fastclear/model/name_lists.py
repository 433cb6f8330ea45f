"""Fields that take one name, several, or a table of them, with no name twice."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from fastclear.model.roster import repeats
from fastclear.model.spec import Name, Share


def listed(given: Any) -> Any:
    """A list of the names. A table of keys stays one, and what is neither is left to be refused."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    if not isinstance(given, Iterable) or isinstance(given, Iterator):
        return given
    names = list(given)
    if not all(isinstance(name, str | Integral) for name in names):
        return given
    for again, _ in repeats(names):
        raise ValueError(f"{names[again]!r} is listed twice. Remove one.")
    return given if isinstance(given, Mapping) else names


def _all_of_each(given: Any) -> Any:
    names = listed(given)
    is_names = isinstance(names, list) and all(isinstance(n, str | Integral) for n in names)
    return dict.fromkeys(names, 1.0) if is_names else names


Names = Annotated[tuple[Name, ...], Field(min_length=1), BeforeValidator(listed)]
SharesByName = Annotated[dict[Name, Share], BeforeValidator(_all_of_each)]
