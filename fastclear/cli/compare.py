"""`fastclear compare`."""

from typing import Annotated

from typer import Option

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
    member: Annotated[
        str | None, Option(metavar="NAME", help="Give this member's yearly loss and capital.")
    ] = None,
    precision: Annotated[
        float | None, Option(help="Relative error of every member's expected loss: 0.01.")
    ] = None,
    seed: Annotated[int | None, Option(help="The seed: 1.")] = None,
    networks: Annotated[
        int | None, Option(help="Seeds of a generated network to try the verdicts on: 8.")
    ] = None,
    tail_confidence: Annotated[
        float | None, Option(help="Level of loss VaR and expected shortfall: 0.999.")
    ] = None,
    max_paths: Annotated[
        float | None, Option(metavar="N", help="Stop here, whatever the precision, as 1e8.")
    ] = None,
    threads: Annotated[int | None, Option(help="By default, every CPU.")] = None,
    scheduler: what_if.SchedulerOption = None,
    report: ReportOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say who gains and who loses under each arrangement. Start here."""
    from fastclear.questions.losses.compare import compare
    from fastclear.results.compare import TABLES
    from fastclear.sampling.executors import connect

    check_report(report)
    check_out(out, [*TABLES, *["member_summary", "sensitivity"] * (member is not None)])
    options = what_if.given(precision=precision, seed=seed, networks=networks, threads=threads)
    options |= what_if.given(tail_confidence=tail_confidence, max_paths=max_paths, member=member)
    with connect(scheduler) as executor:
        result = compare(scenario, executor=executor, progress=True, **options)
    show(result, as_json, report, out)
