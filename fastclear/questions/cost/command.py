"""`fastclear cost`."""

from typing import Annotated, Any

import typer

from fastclear.questions.commands import Ask, ScenarioArgument, question


@question("cost")
def command(
    ask: Ask,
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
) -> Any:
    """Yearly cost of collateral and capital, by member and arrangement."""
    return ask()
