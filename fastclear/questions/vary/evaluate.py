"""One point of a sweep or a break-even: the scenario with some keys set, and a method's result."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from fastclear.errors import InputError, suggestion
from fastclear.model.edits import edited
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.questions.cost.cost import cost
from fastclear.questions.losses.exact import exact, exact_tables
from fastclear.questions.losses.result import ExactResult
from fastclear.show.result import Result

MethodName = Literal["exact", "compare", "simulate", "cost"]
# The value of each key.
Point = dict[str, Any]
# A run folder holds one scenario, so these have no meaning over many.
_ONE_RUN_ONLY = ("scenario", "out", "resume", "member")
_SAMPLED_BY = {
    **dict.fromkeys(("paths", "sampling"), '"simulate"'),
    **dict.fromkeys(("seed", "threads", "precision"), '"simulate" or "compare"'),
}


class Method:
    """A function of a scenario, by name, and the options to pass to it."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        self.options = options
        self._last_plan: Plan | None = None
        known = [x for x in inspect.signature(self.function).parameters if x not in _ONE_RUN_ONLY]
        for option in self.options:
            if option in known:
                continue
            cure = f"Remove it. {suggestion(option, known)}" if known else "Remove it."
            if option in _SAMPLED_BY:
                cure = f"Remove it, or use the method {_SAMPLED_BY[option]}."
            raise InputError(f"{option!r} is no option of the method {self.name!r} here. {cure}")

    def __reduce__(self) -> tuple[Any, ...]:
        """A plan is quicker to make than to send to a worker."""
        return Method, (self.name, self.options)

    @property
    def measure(self) -> str:
        """The column on which members are judged."""
        return "cost" if self.name == "cost" else "expected_loss"

    @property
    def function(self) -> Callable[..., Result]:
        if self.name in ("exact", "cost"):
            return exact if self.name == "exact" else cost
        # These load Numba.
        from fastclear.questions.losses.compare import compare
        from fastclear.questions.losses.simulate import simulate

        return simulate if self.name == "simulate" else compare

    def plan(self, scenario: Scenario) -> Plan:
        """Neighbouring points share most of their netting sets and margins."""
        if self._last_plan is None or self._last_plan.scenario is not scenario:
            self._last_plan = Plan(scenario, like=self._last_plan)
        return self._last_plan

    def run(self, scenario: Scenario, tables: Collection[str], **wanted: bool) -> Result:
        """A result with at least those of `tables` that the method has."""
        if self.name == "exact":
            names = [name for name in tables if name in ExactResult.declared()]
            return exact_tables(self.plan(scenario), names, **wanted)
        # Other networks are one more key to sweep.
        usual = {"networks": 1} if self.name == "compare" else {}
        return self.function(scenario, **usual | dict(self.options))


def evaluate(
    scenario: Scenario,
    point: Point,
    arrangements: Sequence[str],
    method: Method,
    tables: Collection[str] = (),
    **wanted: bool,
) -> Result:
    """The method's result for these arrangements, with the first as the baseline.

    It has at least `members`, `comparison`, `totals`, and those of `tables` that the method has.
    `wanted` can spare it the `losses`, or those of `survivors`.
    """
    with at_point(point):
        scenario = edited(scenario, point)
        chosen = {name: scenario.arrangements[name] for name in arrangements}
        scenario = scenario.model_copy(update={"arrangements": chosen})
        names = dict.fromkeys([*tables, "members", "comparison", "totals"])
        return method.run(scenario, names, **wanted)


@contextmanager
def at_point(point: Point) -> Iterator[None]:
    """Say at which values of the keys any bad input arose."""
    try:
        yield
    except InputError as error:
        where = ", ".join(f"{key} = {value!r}" for key, value in point.items())
        raise InputError(*(f"at {where}: {problem}" for problem in error.problems)) from None


def sampling_details(result: Result) -> dict[str, Any]:
    """What it takes to repeat a result that sampled."""
    repeats = ("paths", "seed", "sampling")
    return {key: result.details[key] for key in repeats if key in result.details}
