"""`fastclear adequacy`, `fastclear stress` and `fastclear explain`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastclear.errors import InputError
from fastclear.questions.commands import Ask, ScenarioArgument, question


@question("adequacy")
def adequacy(
    ask: Ask,
    scenario: ScenarioArgument,
    shocks: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Your own shocks: a name, then a move for each asset class. Default: the history.",
        ),
    ] = None,
    shock_pnl: Annotated[
        str | None,
        Option(metavar="FILE", help="Each account's gain on each shock, as for options."),
    ] = None,
    with_history: Annotated[
        bool, Option("--with-history", help="Try your shocks beside the history's days.")
    ] = False,
    defaulters: Annotated[
        list[str] | None,
        Option(metavar="N,N", help="How many groups default. Default: 1,2,3."),
    ] = None,
    multiples: Annotated[
        list[str] | None,
        Option(metavar="X,X", help="What to multiply the shocks by. Default: 1,1.5,2,3."),
    ] = None,
) -> Any:
    """Test each default fund: Cover 2 on each date, what drives it, and a reverse stress."""
    return ask(defaulters=_listed(defaulters), multiples=_listed(multiples))


def _listed(typed: list[str] | None) -> list[str] | None:
    return " ".join(typed).replace(",", " ").split() if typed else None


@question("stress")
def stress(
    ask: Ask,
    scenario: ScenarioArgument,
    defaulters: Annotated[
        list[str] | None,
        Option(
            "--defaulter",
            metavar="MEMBER",
            help="A member or group that defaults; repeatable. With none, pairs are only ranked.",
        ),
    ] = None,
    quantile: Annotated[
        float | None, Option(help="The market factor's move, as a quantile: 0.001 is a fall.")
    ] = None,
    deviations: Annotated[
        float | None, Option(help="Or that move in standard deviations, such as -3.")
    ] = None,
    moves: Annotated[
        list[str] | None,
        Option(
            "--move",
            metavar="CLASS=MOVE",
            help="A class's change in value, as rates=-0.02, rates=-2% or rates=-5sd; repeatable.",
        ),
    ] = None,
    day: Annotated[
        str | None, Option(metavar="DATE", help="Move as on this day of the scenario's history.")
    ] = None,
    multiple: Annotated[float | None, Option(help="Multiply every move by this.")] = None,
    top: Annotated[
        int | None, Option(metavar="N", help="List only the N worst pairs. Default: 5000.")
    ] = None,
    liquid_assets: Annotated[
        str | None,
        Option(metavar="FILE", help="A table of member and liquid_assets, to see who cannot pay."),
    ] = None,
) -> Any:
    """Allocate the losses of a chosen move and chosen defaulters, and rank all pairs."""
    return ask(moves=_by_class(moves or []))


def _by_class(settings: list[str]) -> dict[str, Any]:
    moves = {}
    for setting in settings:
        name, _, move = setting.rpartition("=")
        if not name:
            raise InputError(f"--move {setting}: write CLASS=MOVE, as in rates=-0.02.")
        if name in moves:
            raise InputError(f"--move {name} is given twice. Remove one.")
        moves[name] = move
    return moves


@question("explain")
def explain(
    ask: Ask,
    run: Annotated[Path, Argument(metavar="RUN", help="The folder given to run --out.")],
    path: Annotated[
        int | None,
        Option(metavar="N", help="Which path, from 0. Default: the one with most unpaid."),
    ] = None,
) -> Any:
    """Replay one path of a run: who defaulted, which layer paid, and who bore what."""
    return ask()
