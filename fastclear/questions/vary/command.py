"""`fastclear sweep` and `fastclear break-even`."""

from typing import Annotated, Any

from typer import Argument, Option

from fastclear.questions.commands import (
    Ask,
    ScenarioArgument,
    SchedulerOption,
    ThreadsOption,
    question,
)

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


@question("sweep")
def sweep(
    ask: Ask,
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
) -> Any:
    """See how the answer moves over a grid of parameters."""
    from fastclear.questions.vary.grid import parse_grid

    return ask(vary=parse_grid(vary))


@question("break_even")
def break_even(
    ask: Ask,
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
) -> Any:
    """Find the value of one parameter at which two arrangements tie."""
    from fastclear.questions.vary.grid import parse_keys

    return ask(key=parse_keys(key))
