"""Arguments and output that the commands share. A command imports its work late."""

import json
import sys
from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fastclear.errors import InputError

if TYPE_CHECKING:
    from fastclear.model.scenario import Scenario
    from fastclear.show.result import Result

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or a bundled name: banks.")
]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OverwriteOption = Annotated[
    bool, Option("--overwrite", help="Replace this command's earlier page and tables, only.")
]
ThreadsOption = Annotated[int | None, Option(help="By default, one for each CPU.")]
SchedulerOption = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work out on a Dask cluster.")
]
_Report = Annotated[str | None, Option(metavar="FILE", help="Also write an HTML page with charts.")]
_Out = Annotated[str | None, Option(metavar="DIR", help="Also write the tables there, as CSV.")]
_AsOf = Annotated[
    str | None,
    Option(metavar="DATE", help="The book's date, if not the latest. No later day is seen."),
]


def _flag(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


_OUTPUT = (
    _flag("report", _Report, None),
    _flag("out", _Out, None),
    _flag("overwrite", OverwriteOption, False),
    _flag("as_json", JsonOption, False),
)


class Ask:
    """Calls a public function with the options that were typed, which have its arguments' names.

    A command gives it only those that it has to change. The function checks them all, and has the
    defaults of the rest. With `is_screen_only` no table will be seen, so it may do less.
    """

    def __init__(self, function: Any, typed: dict[str, Any], is_screen_only: bool) -> None:
        self._function = function
        self._typed = typed
        self.is_screen_only = is_screen_only

    def __call__(self, **changed: Any) -> Any:
        arguments = given(**self._typed | changed)
        if "progress" in signature(self._function).parameters:
            arguments["progress"] = True
        if "scheduler" not in arguments:
            return self._function(**arguments)
        from fastclear.sampling.executors import connect

        with connect(arguments.pop("scheduler")) as executor:
            return self._function(executor=executor, **arguments)


def question(name: str) -> Callable[[Callable[..., Any]], Callable[..., None]]:
    """Make the command for the public function `name`, and give it the flags for output.

    The decorated function takes an `Ask` and then its own options, and returns the result. What
    could not be written is refused before any time goes on computing. It may have its own `out`.
    """

    def decorate(answer: Callable[..., Any]) -> Callable[..., None]:
        _, *parameters = signature(answer).parameters.values()
        own = [parameter.name for parameter in parameters]

        @wraps(answer)
        def command(report: str | None, overwrite: bool, as_json: bool, **typed: Any) -> None:
            from fastclear.show.saving import check_destinations, save

            function = resolve_name(f"fastclear:{name}")
            out = None if "out" in own else typed.pop("out")
            tables = signature(function).return_annotation.declared()
            check_destinations(name, tables, report, out, overwrite)
            if as_of := typed.pop("as_of", None):
                typed["scenario"] = _on_date(typed["scenario"], as_of)
            is_screen_only = report is None and out is None and not as_json
            result = answer(Ask(function, typed, is_screen_only), **typed)
            try:
                show(result, as_json)
            finally:
                # A pipe that closes early must not leave yesterday's page in place.
                if files := save(result, report, out, overwrite=overwrite):
                    print(f"Wrote {', '.join(map(str, files))}", file=sys.stderr)

        dated = [_flag("as_of", _AsOf, None)] if "scenario" in own else []
        flags = [*parameters, *dated, *(flag for flag in _OUTPUT if flag.name not in own)]
        command.__signature__ = Signature(flags)  # type: ignore[attr-defined]
        command.__annotations__ = {flag.name: flag.annotation for flag in flags}
        return command

    return decorate


def _on_date(scenario: str | None, as_of: str) -> "Scenario":
    from fastclear.io.scenario_file import load

    if scenario is None:
        raise InputError("--as-of chooses a date of a scenario. Name the scenario too.")
    return load(scenario, as_of)


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed."""
    return {name: value for name, value in options.items() if value is not None}


def show(result: "Result", as_json: bool) -> None:
    """Print a result."""
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
