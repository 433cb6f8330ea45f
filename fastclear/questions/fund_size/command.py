"""`fastclear size-fund`."""

from typing import Annotated

from typer import Option

from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    ThreadsOption,
    check_output,
    given,
    show,
)


def command(
    scenario: ScenarioArgument,
    probability: Annotated[
        float, Option(help="The greatest chance of exhaustion over the horizon, such as 1e-6.")
    ],
    arrangement: Annotated[
        str | None, Option(metavar="NAME", help="One arrangement. Default: all.")
    ] = None,
    ccp: Annotated[str | None, Option(metavar="NAME", help="One CCP. Default: all.")] = None,
    paths: Annotated[
        float | None, Option(metavar="N", help="Paths for each size tried. Default: 50000.")
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of every run: 1.")] = None,
    threads: ThreadsOption = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find each CCP's smallest default fund for a chance of exhaustion, beside Cover 2."""
    from rich.console import Console

    from fastclear.questions.fund_size.result import SizeFundResult
    from fastclear.questions.fund_size.size_fund import size_fund

    check_output(SizeFundResult, report, out)
    options = given(arrangement=arrangement, ccp=ccp, paths=paths, seed=seed, threads=threads)
    with Console(stderr=True).status("Trying fund sizes"):
        result = size_fund(scenario, probability, **options)
    show(result, as_json, report, out)
