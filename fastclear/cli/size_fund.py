"""`fastclear size-fund`."""

from typing import Annotated

from typer import Option

from fastclear.cli import what_if
from fastclear.questions.commands import JsonOption, ScenarioArgument, show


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
    threads: Annotated[int | None, Option(help="By default, every CPU.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find each CCP's smallest default fund for a chance of exhaustion, beside Cover 2."""
    from rich.console import Console

    from fastclear.questions.fund_size.size_fund import size_fund

    options = what_if.given(
        arrangement=arrangement, ccp=ccp, paths=paths, seed=seed, threads=threads
    )
    with Console(stderr=True).status("Trying fund sizes"):
        result = size_fund(scenario, probability, **options)
    show(result, as_json)
