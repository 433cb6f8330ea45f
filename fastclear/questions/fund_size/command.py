"""`fastclear size-fund`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from fastclear.questions.commands import ScenarioArgument, ThreadsOption, given, question

if TYPE_CHECKING:
    from fastclear.show.result import Result


@question("size_fund", "fund_size.result:SizeFundResult")
def command(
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
) -> "Result":
    """Size each CCP's default fund: from recent Cover 2 losses, or for a chance of exhaustion."""
    from rich.console import Console

    from fastclear.questions.fund_size.size_fund import size_fund

    options = given(arrangement=arrangement, ccp=ccp, paths=paths, seed=seed, threads=threads)
    options |= given(lookback=lookback, buffer=buffer, shocks=shocks, shock_pnl=shock_pnl)
    with Console(stderr=True).status("Sizing funds"):
        return size_fund(scenario, probability, with_history=with_history, **options)
