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


def question(kind: str, returns: str) -> Callable[[Callable[..., "Result"]], Callable[..., None]]:
    """Make a command of a function that returns a result, and give it the flags for output.

    `kind` is the result's, and `returns` names its class, as "day.result:StressResult". What could
    not be written is refused before any time goes on computing. A function keeps its own `out`.
    One that takes `screen_only` is told whether no table will be seen, and so may do less.
    """

    def decorate(ask: Callable[..., "Result"]) -> Callable[..., None]:
        own = dict(signature(ask).parameters)
        can_do_less = own.pop("screen_only", None) is not None

        @wraps(ask)
        def command(report: str | None, overwrite: bool, as_json: bool, **arguments: Any) -> None:
            from fastclear.show.saving import check_destinations, save

            out = None if "out" in own else arguments.pop("out")
            tables = resolve_name(f"fastclear.questions.{returns}").declared()
            check_destinations(kind, tables, report, out, overwrite)
            if as_of := arguments.pop("as_of", None):
                arguments["scenario"] = _on_date(arguments["scenario"], as_of)
            if can_do_less:
                arguments["screen_only"] = report is None and out is None and not as_json
            result = ask(**arguments)
            try:
                show(result, as_json)
            finally:
                # A pipe that closes early must not leave yesterday's page in place.
                if files := save(result, report, out, overwrite=overwrite):
                    print(f"Wrote {', '.join(map(str, files))}", file=sys.stderr)

        dated = [_flag("as_of", _AsOf, None)] if "scenario" in own else []
        flags = [*own.values(), *dated, *(flag for flag in _OUTPUT if flag.name not in own)]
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
    """The options that were typed. The function checks them, and has the defaults of the rest."""
    return {name: value for name, value in options.items() if value is not None}


def show(result: "Result", as_json: bool) -> None:
    """Print a result."""
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
