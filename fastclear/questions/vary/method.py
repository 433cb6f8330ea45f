"""How a point of a sweep or a break-even is evaluated: by which function, with which options."""

from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import signature
from pkgutil import resolve_name
from typing import Any, Literal

from fastclear.errors import InputError, suggestion
from fastclear.model.scenario import Scenario
from fastclear.plan.plan import Plan
from fastclear.questions.evaluate import Point, edited_at
from fastclear.questions.losses.exact import exact_tables
from fastclear.show.result import Result

MethodName = Literal["exact", "compare", "simulate", "cost"]
# A run folder holds one scenario, so these have no meaning over many.
_ONE_RUN_ONLY = ("scenario", "out", "resume", "member")


class Method:
    """A public function of a scenario, by name, and the options to pass to it."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        self.options = options
        # The column on which members are judged.
        self.measure = "cost" if name == "cost" else "expected_loss"
        self._function: Callable[..., Result] = resolve_name(f"fastclear:{name}")
        self._last_plan: Plan | None = None
        known = [x for x in signature(self._function).parameters if x not in _ONE_RUN_ONLY]
        for option in options:
            if option not in known:
                raise InputError(
                    f"{option!r} is no option of the method {name!r} here. "
                    f"{suggestion(option, known)} Remove it, or choose another method."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        """A plan is quicker to make than to send to a worker."""
        return Method, (self.name, self.options)

    def plan(self, scenario: Scenario) -> Plan:
        """Neighbouring points share most of their netting sets and margins."""
        plan = self._last_plan
        if plan is None or plan.scenario is not scenario:
            self._last_plan = plan = Plan(scenario, like=plan)
        return plan

    def answer(self, scenario: Scenario, tables: Collection[str] = (), **wanted: bool) -> Result:
        """The result. "exact" gives only `members`, `comparison`, `totals` and `tables`.

        `wanted` can spare it the `losses`, or those of `survivors`.
        """
        if self.name == "exact":
            names = dict.fromkeys([*tables, "members", "comparison", "totals"])
            return exact_tables(self.plan(scenario), names, **wanted)
        # Other networks are one more key to sweep.
        usual = {"networks": 1} if self.name == "compare" else {}
        return self._function(scenario, **usual | dict(self.options))


def narrowed(scenario: Scenario, point: Point, arrangements: Sequence[str]) -> Scenario:
    """The scenario at the point, with only these arrangements. The first is the baseline."""
    scenario = edited_at(scenario, point)
    chosen = {name: scenario.arrangements[name] for name in arrangements}
    return scenario.model_copy(update={"arrangements": chosen})


def common_sampling(results: Collection[Result]) -> dict[str, Any]:
    """What it takes to repeat those that sampled, as far as they agree on it."""
    common = {}
    for key in ("paths", "seed", "sampling"):
        values = {result.details[key] for result in results if key in result.details}
        if len(values) == 1:
            common[key] = values.pop()
    return common
