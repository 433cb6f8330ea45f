"""`fastclear compare`, `run`, `exact`, `report` and `export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fastclear.questions.commands import (
    Ask,
    OverwriteOption,
    ScenarioArgument,
    SchedulerOption,
    ThreadsOption,
    given,
    question,
)

if TYPE_CHECKING:
    from fastclear.show.result import Result

_Run = Annotated[str, Argument(metavar="RUN", help="A folder from fastclear run --out.")]
_Seed = Annotated[int | None, Option(help="The seed: 1.")]
_TailConfidence = Annotated[
    float | None, Option(help="Level of loss VaR and expected shortfall: 0.999.")
]


@question("compare")
def compare(
    ask: Ask,
    scenario: ScenarioArgument,
    member: Annotated[
        str | None, Option(metavar="NAME", help="Give this member's yearly loss and capital.")
    ] = None,
    precision: Annotated[
        float | None, Option(help="Relative error of every member's expected loss: 0.01.")
    ] = None,
    seed: _Seed = None,
    networks: Annotated[
        int | None, Option(help="Seeds of a generated network to try the verdicts on: 8.")
    ] = None,
    tail_confidence: _TailConfidence = None,
    max_paths: Annotated[
        float | None, Option(metavar="N", help="Stop here, whatever the precision, as 1e8.")
    ] = None,
    threads: ThreadsOption = None,
    scheduler: SchedulerOption = None,
) -> Any:
    """Say who gains and who loses under each arrangement. Start here."""
    # Tails need the whole engine, which takes longer to compile than all the rest.
    return ask(tails=member is not None or not ask.is_screen_only)


@question("simulate")
def run(
    ask: Ask,
    scenario: Annotated[
        str | None,
        Argument(
            metavar="SCENARIO",
            help="A scenario file, or a bundled name: dealers. --resume can do without.",
        ),
    ] = None,
    paths: Annotated[
        float | None,
        Option(metavar="N", help="How many: 1000000, or 1e6. With --precision, the cap: 1e9."),
    ] = None,
    seed: _Seed = None,
    sampling: Annotated[
        str | None,
        Option(metavar="plain|importance", help="Importance sampling seeks out rare losses."),
    ] = None,
    precision: Annotated[
        float | None, Option(help="Stop when each expected loss has this relative error, as 0.01.")
    ] = None,
    tail_confidence: _TailConfidence = None,
    exposures: Annotated[
        bool, Option("--exposures", help="Also draw every netting set, for exposures.")
    ] = False,
    peak_confidence: Annotated[float | None, Option(help="Level of peak exposure: 0.99.")] = None,
    causes: Annotated[
        bool, Option("--causes", help="Also keep in --out what each defaulter leaves unpaid.")
    ] = False,
    out: Annotated[
        str | None, Option(metavar="DIR", help="A new folder for the tables and every loss.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on, extend or repair the run in --out.")
    ] = False,
    threads: ThreadsOption = None,
    scheduler: SchedulerOption = None,
) -> Any:
    """Simulate all arrangements on the same paths, and keep each path's losses with --out."""
    from fastclear.errors import InputError
    from fastclear.io.output import as_path
    from fastclear.io.run_folder import MANIFEST, resume_command

    if causes and out is None:
        raise InputError("causes: needs a folder for its rows. Give one as --out.")
    try:
        return ask(exposures=exposures or None, causes=causes or None)
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        if out and ((folder := as_path(out)) / MANIFEST).exists():
            cluster = f" --scheduler {scheduler}" if scheduler else ""
            error.add_note(f"Stopped. To carry on: {resume_command(folder)}{cluster}")
        raise


@question("exact")
def exact(ask: Ask, scenario: ScenarioArgument) -> Any:
    """Work out expected exposures and losses without sampling."""
    return ask()


def report(
    run: _Run,
    out: Annotated[
        str | None, Option(metavar="FILE", help="A new file. Default: RUN/report.html.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a run as one HTML page that works offline and prints well."""
    from fastclear.io.run_folder import REPORT
    from fastclear.questions.losses.read import read

    result = read(run)
    file = Path(run, REPORT) if out is None else out
    _print_files(result, [result.report(file, overwrite=overwrite)])


def export(
    run: _Run,
    out: Annotated[
        str | None, Option(metavar="DIR", help="Where the files go. Default: RUN/tables.")
    ] = None,
    format: Annotated[str, Option(metavar="csv|parquet", help="Their format.")] = "csv",
    overwrite: OverwriteOption = False,
) -> None:
    """Write each table of a run as a CSV or Parquet file."""
    from fastclear.io.run_folder import EXPORT
    from fastclear.questions.losses.read import read

    result = read(run)
    folder = Path(run, EXPORT) if out is None else out
    _print_files(result, result.export(folder, overwrite=overwrite, **given(format=format)))


def _print_files(result: "Result", files: list[Path]) -> None:
    """Nothing else is printed, so say if the run is incomplete, or how its input was read."""
    from fastclear.questions.losses.view import unfinished
    from fastclear.show.text import speller

    print(*map(speller(), map(str, files)), sep="\n")
    notices = () if result.scenario is None else result.scenario.market.notices
    for text in (*(alert.text for alert in unfinished(result)), *notices):
        print(f"warning: {speller(sys.stderr.encoding)(text)}", file=sys.stderr)
