"""Arguments and output that the commands share. A command imports its work late."""

import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fastclear.show.result import Result

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name: banks.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
ReportOption = Annotated[
    str | None,
    typer.Option("--report", metavar="FILE", help="Also write an HTML page with charts."),
]
OutOption = Annotated[
    str | None, typer.Option("--out", metavar="DIR", help="Also write the tables there, as CSV.")
]
ThreadsOption = Annotated[int | None, typer.Option(help="By default, one for each CPU.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Share the work out on a Dask cluster.")
]


def check_output(kind: type["Result"], report: str | None, out: str | None = None) -> None:
    """Refuse a page or tables that could not be written, before any time goes on computing them."""
    check_report(report)
    check_out(out, kind.declared())


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed. The function checks them, and has the defaults of the rest."""
    return {name: value for name, value in options.items() if value is not None}


def check_out(folder: str | None, tables: Iterable[str]) -> None:
    """Refuse a folder in which these tables could not be written, before they are computed."""
    if folder is not None:
        from fastclear.io.output import output_folder

        output_folder(folder, [f"{name}.csv" for name in (*tables, "notes", "details")])


def check_report(file: str | None) -> None:
    """Refuse a page that could not be written, before any time goes on computing it."""
    if file is not None:
        from fastclear.io.output import output_folder, page_path

        path = page_path(file)
        output_folder(path.parent, [path.name])


def show(
    result: "Result", as_json: bool, report: str | None = None, out: str | None = None
) -> None:
    """Print a result, and write its page to `report` and its tables to `out`, if they are named."""
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    else:
        print(result)
    if report is not None:
        print(f"Wrote {result.report(report)}", file=sys.stderr)
    if out is not None:
        print(f"Wrote {', '.join(map(str, result.export(out)))}", file=sys.stderr)
