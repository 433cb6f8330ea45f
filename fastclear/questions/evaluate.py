"""A scenario with some keys set: a point of a sweep, or an assumption."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastclear.errors import InputError
from fastclear.model.edits import edited
from fastclear.model.scenario import Scenario

# The value of each dotted key.
Point = dict[str, Any]


def edited_at(scenario: Scenario, point: Point) -> Scenario:
    """The scenario with the point's keys set."""
    with at_point(point):
        return edited(scenario, point)


@contextmanager
def at_point(point: Point) -> Iterator[None]:
    """Say at which values of the keys any bad input arose."""
    try:
        yield
    except InputError as error:
        where = ", ".join(f"{key} = {value!r:.80}" for key, value in point.items())
        raise InputError(*(f"at {where}: {problem}" for problem in error.problems)) from None
