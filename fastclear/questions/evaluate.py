"""A question asked of a scenario with some keys set: a point of a sweep, or an assumption."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fastclear.errors import InputError
from fastclear.model.edits import edited
from fastclear.model.scenario import Scenario

# The value of each dotted key.
Point = dict[str, Any]
Answer = TypeVar("Answer")


def evaluate(scenario: Scenario, point: Point, question: Callable[[Scenario], Answer]) -> Answer:
    """The question's answer at the point."""
    with at_point(point):
        return question(edited(scenario, point))


@contextmanager
def at_point(point: Point) -> Iterator[None]:
    """Say at which values of the keys any bad input arose."""
    try:
        yield
    except InputError as error:
        where = ", ".join(f"{key} = {value!r:.80}" for key, value in point.items())
        raise InputError(*(f"at {where}: {problem}" for problem in error.problems)) from None
