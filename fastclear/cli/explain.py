"""`fastclear explain`."""

from pathlib import Path
from typing import Annotated

import typer

from fastclear.questions.commands import JsonOption, ReportOption, check_report, show


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder given to run --out.")],
    path: Annotated[
        int | None,
        typer.Option(metavar="N", help="Which path, from 0. Default: the one with most unpaid."),
    ] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replay one path of a run: who defaulted, which layer paid, and who bore what."""
    from fastclear.questions.day.explain import explain

    check_report(report)
    show(explain(run, path), as_json, report)
