"""`fastclear cost`."""

from typing import Annotated, Any

import typer

from fastclear.questions.commands import JsonOption, ScenarioArgument, show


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
    as_json: JsonOption = False,
) -> None:
    """Yearly cost of collateral and capital, by member and arrangement."""
    from fastclear.questions.cost.cost import cost

    # The API checks the word, so that the command and Python refuse it alike.
    unchecked: Any = netting
    show(cost(scenario, netting=unchecked, member=member), as_json)
