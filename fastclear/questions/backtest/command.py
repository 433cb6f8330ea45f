"""`fastclear backtest`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from fastclear.questions.commands import ScenarioArgument, ThreadsOption, question

if TYPE_CHECKING:
    from fastclear.show.result import Result


@question("backtest", "backtest.result:BacktestResult")
def command(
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
) -> "Result":
    """Margin through the history: breaches, procyclicality and calls on cash."""
    from fastclear.questions.backtest.backtest import backtest

    return backtest(
        scenario,
        start,
        end,
        liquid_assets=liquid_assets,
        funding_days=funding_days,
        networks=networks,
        threads=threads,
        progress=True,
    )
