"""The ways to evaluate a scenario that sweeps and break-evens share."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fastclear.errors import InputError, suggestion
from fastclear.model.scenario import Scenario
from fastclear.quadrature.exact import SCHEMAS, exact_tables
from fastclear.questions.cost.cost import cost
from fastclear.questions.losses.exact import exact
from fastclear.show.result import Result

MethodName = Literal["exact", "compare", "simulate", "cost"]
# A run folder holds one scenario, so these have no meaning over many.
_ONE_RUN_ONLY = ("scenario", "out", "resume", "member")
_SAMPLING = ("paths", "seed", "sampling", "threads", "precision")


@dataclass(frozen=True)
class Method:
    """A function of a scenario, by name, and the options to pass to it."""

    name: str
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        parameters = inspect.signature(self._function()).parameters
        known = [name for name in parameters if name not in _ONE_RUN_ONLY]
        for option in self.options:
            if option not in known:
                cure = f"Remove it. {suggestion(option, known)}" if known else "Remove it."
                if self.name != "simulate" and option in _SAMPLING:
                    also = ' or "compare"' * (option not in ("paths", "sampling"))
                    cure = f'Remove it, or use the method "simulate"{also}.'
                raise InputError(
                    f"{option!r} is no option of the method {self.name!r} here. {cure}"
                )

    def run(self, scenario: Scenario, tables: Collection[str], *, losses: bool = True) -> Result:
        """A result with at least those of `tables` that the method has."""
        if self.name == "exact":
            return exact_tables(scenario, [t for t in tables if t in SCHEMAS], losses=losses)
        # Other networks are one more key to sweep.
        usual = {"networks": 1} if self.name == "compare" else {}
        return self._function()(scenario, **usual | dict(self.options))

    def _function(self) -> Callable[..., Result]:
        if self.name in ("exact", "cost"):
            return exact if self.name == "exact" else cost
        from fastclear.questions.losses.compare import compare
        from fastclear.questions.losses.simulate import simulate

        return simulate if self.name == "simulate" else compare


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python value that a scenario file would give."""
    return value.item() if isinstance(value, np.generic) else value


@contextmanager
def at_point(settings: Mapping[str, Any]) -> Iterator[None]:
    """Say at which values of the parameters any bad input arose."""
    try:
        yield
    except InputError as error:
        where = ", ".join(f"{key} = {value!r}" for key, value in settings.items())
        raise InputError(*(f"at {where}: {problem}" for problem in error.problems)) from None


def sampling_details(result: Result) -> dict[str, Any]:
    """What it takes to repeat a simulation; nothing for the other methods."""
    return {
        key: result.details[key] for key in ("paths", "seed", "sampling") if key in result.details
    }
