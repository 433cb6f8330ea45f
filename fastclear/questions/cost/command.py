"""`fastclear cost`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fastclear.questions.commands import ScenarioArgument, given, question

if TYPE_CHECKING:
    from fastclear.show.result import Result


@question("cost", "cost.result:CostResult")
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
) -> "Result":
    """Yearly cost of collateral and capital, by member and arrangement."""
    from fastclear.questions.cost.cost import cost

    return cost(scenario, **given(netting=netting, member=member))
