import inspect
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

from fastclear import InputError
from fastclear.model.arguments import Several, checked
from fastclear.model.spec import Share, Whole


@checked
def ask(
    anything: object,
    paths: Annotated[Whole, Field(ge=1)] | None = None,
    *,
    levels: Several[Share] = (0.5,),
    method: Literal["plain", "importance"] = "plain",
):
    return anything, paths, levels, method


def test_arguments_are_read_like_a_file():
    given = ask(print, 1e3, levels=np.array([0.25, 0.5]), method="Importance")
    assert given == (print, 1000, (0.25, 0.5), "importance")
    assert isinstance(given[1], int)
    assert ask(1, levels="99%") == (1, None, (0.99,), "plain")


def test_every_problem_is_raised_at_once():
    with pytest.raises(InputError) as caught:
        ask(1, 0, levels=[0.5, 99], method="guess")
    assert [p.partition(":")[0] for p in caught.value.problems] == ["paths", "levels[1]", "method"]


def test_help_shows_plain_types():
    assert "Annotated" not in str(inspect.signature(ask))
