"""`fastclear sweep` and `fastclear break-even`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastclear.questions.commands import (
    ScenarioArgument,
    SchedulerOption,
    ThreadsOption,
    given,
    question,
)

if TYPE_CHECKING:
    from fastclear.show.result import Result

_Method = Annotated[
    str, Option(metavar="exact|compare|simulate|cost", help="How to evaluate each point.")
]
_Paths = Annotated[float | None, Option(metavar="N", help="Paths at each point, to simulate: 1e6.")]
_Precision = Annotated[
    float | None, Option(help="Every member's relative error, to compare or simulate.")
]
_Seed = Annotated[int | None, Option(help="The seed of every point, to compare or simulate.")]
_Sampling = Annotated[
    str | None, Option(metavar="plain|importance", help="How to sample, to simulate.")
]


@question("sweep", "vary.result:SweepResult")
def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=VALUES",
            help="A key of the scenario file and its values: dependence.market_quantile=0.01,0.05 "
            "or FIRST:LAST:STEP. Repeat it for a grid. KEY,KEY=VALUES moves keys together.",
        ),
    ],
    method: _Method = "exact",
    table: Annotated[str, Option(help="The method's table to stack, such as totals.")] = "members",
    estimate: Annotated[
        bool, Option(help="Estimate the losses that have no exact form, or leave them blank.")
    ] = True,
    precision: _Precision = None,
    paths: _Paths = None,
    seed: _Seed = None,
    threads: ThreadsOption = None,
    sampling: _Sampling = None,
    scheduler: SchedulerOption = None,
) -> "Result":
    """See how the answer moves over a grid of parameters."""
    from fastclear.questions.vary.sweep import sweep
    from fastclear.questions.vary.values import parse_grid
    from fastclear.sampling.executors import connect

    grid = parse_grid(vary)
    options = given(method=method, table=table, estimate=estimate, precision=precision)
    options |= given(paths=paths, seed=seed, threads=threads, sampling=sampling)
    with connect(scheduler) as executor:
        return sweep(scenario, grid, executor=executor, progress=True, **options)


@question("break_even", "vary.result:BreakEvenResult")
def break_even(
    scenario: ScenarioArgument,
    key: Annotated[
        str,
        Argument(
            metavar="KEY",
            help="A key of the scenario file, such as dependence.market_quantile or "
            "market.members.count. KEY,KEY moves keys together.",
        ),
    ],
    low: Annotated[float | None, Option(help="The least value to try.")] = None,
    high: Annotated[float | None, Option(help="The greatest value to try.")] = None,
    between: Annotated[
        tuple[str, str] | None,
        Option(metavar="ONE OTHER", help="Two arrangements. Default: the first two."),
    ] = None,
    measure: Annotated[
        str | None, Option(help="The column to compare. Default: expected_loss, or cost.")
    ] = None,
    member: Annotated[str | None, Option(help="One member. Default: the total.")] = None,
    method: _Method = "exact",
    points: Annotated[int | None, Option(help="Values in the first scan. Default: 17.")] = None,
    precision: _Precision = None,
    paths: _Paths = None,
    seed: _Seed = None,
    threads: ThreadsOption = None,
    sampling: _Sampling = None,
    scheduler: SchedulerOption = None,
) -> "Result":
    """Find the value of one parameter at which two arrangements tie."""
    from fastclear.questions.vary.break_even import break_even
    from fastclear.questions.vary.values import parse_keys
    from fastclear.sampling.executors import connect

    options = given(between=between, measure=measure, member=member, points=points)
    options |= given(method=method, precision=precision)
    options |= given(paths=paths, seed=seed, threads=threads, sampling=sampling)
    with connect(scheduler) as executor:
        return break_even(scenario, parse_keys(key), low, high, executor=executor, **options)
