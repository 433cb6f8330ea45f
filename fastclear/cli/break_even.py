"""`fastclear break-even`."""

from typing import Annotated

import typer

from fastclear.cli import what_if
from fastclear.questions.commands import JsonOption, ScenarioArgument, show


def command(
    scenario: ScenarioArgument,
    key: Annotated[
        str,
        typer.Argument(
            metavar="KEY",
            help="A key of the scenario file, such as dependence.market_quantile or "
            "market.members.count. KEY,KEY moves keys together.",
        ),
    ],
    low: Annotated[float | None, typer.Option(help="The least value to try.")] = None,
    high: Annotated[float | None, typer.Option(help="The greatest value to try.")] = None,
    between: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="ONE OTHER", help="Two arrangements. Default: the first two."),
    ] = None,
    measure: Annotated[
        str | None, typer.Option(help="The column to compare. Default: expected_loss, or cost.")
    ] = None,
    member: Annotated[str | None, typer.Option(help="One member. Default: the total.")] = None,
    method: what_if.MethodOption = "exact",
    points: Annotated[
        int | None, typer.Option(help="Values in the first scan. Default: 17.")
    ] = None,
    precision: what_if.PrecisionOption = None,
    paths: what_if.PathsOption = None,
    seed: what_if.SeedOption = None,
    threads: what_if.ThreadsOption = None,
    sampling: what_if.SamplingOption = None,
    scheduler: what_if.SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the value of one parameter at which two arrangements tie."""
    from fastclear.questions.vary.break_even import break_even
    from fastclear.questions.vary.values import parse_keys
    from fastclear.sampling.executors import connect

    options = what_if.given(between=between, measure=measure, member=member, method=method)
    options |= what_if.given(
        points=points,
        precision=precision,
        paths=paths,
        seed=seed,
        threads=threads,
        sampling=sampling,
    )
    with connect(scheduler) as executor:
        result = break_even(scenario, parse_keys(key), low, high, executor=executor, **options)
    show(result, as_json)
