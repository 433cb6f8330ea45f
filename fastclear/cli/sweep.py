"""`fastclear sweep`."""

from typing import Annotated

import typer

from fastclear.cli import what_if
from fastclear.questions.commands import (
    JsonOption,
    OutOption,
    ReportOption,
    ScenarioArgument,
    check_out,
    check_report,
    show,
)


def command(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A key of the scenario file and its values: dependence.market_quantile=0.01,0.05 "
            "or FIRST:LAST:STEP. Repeat it for a grid. KEY,KEY=VALUES moves keys together.",
        ),
    ],
    method: what_if.MethodOption = "exact",
    table: Annotated[
        str, typer.Option(help="The method's table to stack, such as totals.")
    ] = "members",
    estimate: Annotated[
        bool, typer.Option(help="Estimate the losses that have no exact form, or leave them blank.")
    ] = True,
    precision: what_if.PrecisionOption = None,
    paths: what_if.PathsOption = None,
    seed: what_if.SeedOption = None,
    threads: what_if.ThreadsOption = None,
    sampling: what_if.SamplingOption = None,
    scheduler: what_if.SchedulerOption = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """See how the answer moves over a grid of parameters."""
    from fastclear.questions.vary.sweep import sweep
    from fastclear.questions.vary.values import parse_grid
    from fastclear.sampling.executors import connect

    grid = parse_grid(vary)
    check_report(report)
    check_out(out, ["sweep", "summary"])
    options = what_if.given(method=method, estimate=estimate, precision=precision, paths=paths)
    options |= what_if.given(seed=seed, threads=threads, sampling=sampling)
    with connect(scheduler) as executor:
        result = sweep(scenario, grid, table=table, executor=executor, progress=True, **options)
    show(result, as_json, report, out)
