"""`fastclear backtest`."""

from typing import Annotated, Any

from typer import Option

from fastclear.questions.commands import Ask, ScenarioArgument, ThreadsOption, question


@question("backtest")
def command(
    ask: Ask,
    scenario: ScenarioArgument,
    start: Annotated[
        str | None,
        Option(
            metavar="DAY", help="The first day. Default: the first book's, or when lookbacks fill."
        ),
    ] = None,
    end: Annotated[
        str | None, Option(metavar="DAY", help="The last day. Default: the latest.")
    ] = None,
    liquid_assets: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of member and liquid_assets, to set against calls."),
    ] = None,
    funding_days: Annotated[
        int, Option(metavar="N", help="Days that it takes to replace cash, whose calls add up.")
    ] = 5,
    networks: Annotated[
        int | None, Option(help="Seeds of a generated network to try the shortfalls on: 8.")
    ] = None,
    threads: ThreadsOption = None,
) -> Any:
    """Margin through the history: breaches, procyclicality and calls on cash."""
    return ask()
