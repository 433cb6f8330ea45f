"""`fastclear size-fund`."""

from typing import Annotated, Any

from typer import Option

from fastclear.questions.commands import Ask, ScenarioArgument, ThreadsOption, question


@question("size_fund")
def command(
    ask: Ask,
    scenario: ScenarioArgument,
    probability: Annotated[
        float | None,
        Option(help="The greatest chance of exhaustion over the horizon, such as 1e-6."),
    ] = None,
    lookback: Annotated[
        int | None,
        Option(metavar="N", help="Or cover the worst Cover 2 loss of the latest N dates."),
    ] = None,
    buffer: Annotated[
        float | None, Option(help="The share added to that loss. Default: 0.1.")
    ] = None,
    shocks: Annotated[
        str | None, Option(metavar="FILE", help="For a look-back, as in adequacy.")
    ] = None,
    shock_pnl: Annotated[
        str | None, Option(metavar="FILE", help="For a look-back, as in adequacy.")
    ] = None,
    with_history: Annotated[
        bool, Option("--with-history", help="Try those shocks beside the history's days.")
    ] = False,
    arrangement: Annotated[
        str | None, Option(metavar="NAME", help="One arrangement. Default: all.")
    ] = None,
    ccp: Annotated[str | None, Option(metavar="NAME", help="One CCP. Default: all.")] = None,
    paths: Annotated[
        float | None, Option(metavar="N", help="Paths for each size tried. Default: 50000.")
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of every run: 1.")] = None,
    threads: ThreadsOption = None,
) -> Any:
    """Size each CCP's default fund: from recent Cover 2 losses, or for a chance of exhaustion."""
    from rich.console import Console

    with Console(stderr=True).status("Sizing funds"):
        return ask()
