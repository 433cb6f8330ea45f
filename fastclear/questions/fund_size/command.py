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
) -> "Result":
    """Find each CCP's smallest default fund for a chance of exhaustion, beside Cover 2."""
    from rich.console import Console

    from fastclear.questions.fund_size.size_fund import size_fund

    options = given(arrangement=arrangement, ccp=ccp, paths=paths, seed=seed, threads=threads)
    with Console(stderr=True).status("Trying fund sizes"):
        return size_fund(scenario, probability, **options)
