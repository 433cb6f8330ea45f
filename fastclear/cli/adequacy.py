"""`fastclear adequacy`."""

from typing import Annotated

from typer import Option

from fastclear.cli import what_if
from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    check_out,
    check_report,
    show,
)


def command(
    scenario: ScenarioArgument,
    shocks: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Your own shocks: a name, then a move for each asset class. Default: the history.",
        ),
    ] = None,
    defaulters: Annotated[
        list[str] | None,
        Option(metavar="N,N", help="How many groups default. Default: 1,2,3."),
    ] = None,
    multiples: Annotated[
        list[str] | None,
        Option(metavar="X,X", help="What to multiply the shocks by. Default: 1,1.5,2,3."),
    ] = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test each default fund against the worst defaulters on the worst day, and in reverse."""
    from fastclear.questions.day.adequacy import TABLES, adequacy

    check_report(report)
    check_out(out, TABLES)
    options = what_if.given(defaulters=_listed(defaulters), multiples=_listed(multiples))
    show(adequacy(scenario, shocks, **options), as_json, report, out)


def _listed(given: list[str] | None) -> list[str] | None:
    return " ".join(given).replace(",", " ").split() if given else None
