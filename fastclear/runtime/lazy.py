"""A `cached_property` that is safe across a fork."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class cached_property(functools.cached_property[_Value]):  # noqa: TID251
    """On Python 3.11, all objects of a class share one lock for each of its cached properties.

    A child that is forked while another thread holds it would wait for ever. Like later Pythons we
    take none, so two threads may both work out a value.
    """

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
