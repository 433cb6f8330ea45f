"""`fastclear backtest`."""

from typing import Annotated

from typer import Option

from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    ThreadsOption,
    check_output,
    show,
)


def command(
    scenario: ScenarioArgument,
    start: Annotated[
        str | None,
        Option(metavar="DAY", help="The first day. Default: when every lookback is full."),
    ] = None,
    end: Annotated[
        str | None, Option(metavar="DAY", help="The last day. Default: the history's.")
    ] = None,
    liquid_assets: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of member and liquid_assets, to set against calls."),
    ] = None,
    networks: Annotated[
        int | None, Option(help="Seeds of a generated network to try the shortfalls on: 8.")
    ] = None,
    threads: ThreadsOption = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Margin through the history: breaches, procyclicality and calls on cash."""
    from fastclear.questions.backtest.backtest import backtest
    from fastclear.questions.backtest.result import BacktestResult

    check_output(BacktestResult, report, out)
    result = backtest(
        scenario,
        start,
        end,
        liquid_assets=liquid_assets,
        networks=networks,
        threads=threads,
        progress=True,
    )
    show(result, as_json, report, out)
