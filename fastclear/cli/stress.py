"""`fastclear stress`."""

from typing import Annotated, Any

from typer import Option

from fastclear.cli import what_if
from fastclear.errors import InputError
from fastclear.questions.commands import (
    JsonOption,
    ReportOption,
    ScenarioArgument,
    check_report,
    show,
)


def command(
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
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Allocate the losses of a chosen move and chosen defaulters, and rank all pairs."""
    from fastclear.questions.day.stress import stress

    check_report(report)
    options = what_if.given(
        quantile=quantile, deviations=deviations, day=day, multiple=multiple, top=top
    )
    show(stress(scenario, defaulters, moves=_by_class(moves or []), **options), as_json, report)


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
