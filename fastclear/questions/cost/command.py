"""`fastclear cost`."""

from typing import Annotated

import typer

from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    check_output,
    given,
    show,
)


def command(
    scenario: ScenarioArgument,
    netting: Annotated[
        str | None,
        typer.Option(
            metavar="full|partial|hybrid",
            help="Bilateral netting across classes. Default: as the scenario says.",
        ),
    ] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="Lead with this member's own cost.")
    ] = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Yearly cost of collateral and capital, by member and arrangement."""
    from fastclear.questions.cost.cost import cost
    from fastclear.questions.cost.result import CostResult

    check_output(CostResult, report, out)
    show(cost(scenario, **given(netting=netting, member=member)), as_json, report, out)
