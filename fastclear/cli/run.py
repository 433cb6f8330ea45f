"""`fastclear run`."""

from typing import Annotated, Any

import typer
from typer import Option

from fastclear.questions.commands import JsonOption, ReportOption, check_report, show


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario file, or a bundled name: dealers. --resume can do without.",
        ),
    ] = None,
    paths: Annotated[
        float | None,
        Option(metavar="N", help="How many: 1000000, or 1e6. With --precision, the cap: 1e9."),
    ] = None,
    seed: Annotated[int | None, Option(help="The seed: 1.")] = None,
    sampling: Annotated[
        str | None, Option(metavar="plain|importance", help="Importance sampling aims at losses.")
    ] = None,
    precision: Annotated[
        float | None, Option(help="Stop when each expected loss has this relative error, as 0.01.")
    ] = None,
    tail_confidence: Annotated[
        float | None, Option(help="Level of loss VaR and expected shortfall: 0.999.")
    ] = None,
    exposures: Annotated[
        bool, Option("--exposures", help="Also draw every netting set, for exposures.")
    ] = False,
    peak_confidence: Annotated[float | None, Option(help="Level of peak exposure: 0.99.")] = None,
    out: Annotated[
        str | None, Option(metavar="DIR", help="A new folder for the tables and every loss.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on, extend or repair the run in --out.")
    ] = False,
    threads: Annotated[int | None, Option(help="By default, every CPU.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, to run on its workers.")
    ] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
) -> None:
    """Simulate all arrangements on the same paths, and keep each path's losses with --out."""
    from fastclear.io.output import as_path
    from fastclear.io.run_folder import MANIFEST, resume_command
    from fastclear.questions.losses.simulate import simulate
    from fastclear.sampling.executors import connect

    check_report(report)
    # These two are checked, and their faults worded, by `simulate`.
    unchecked: dict[str, Any] = {"paths": paths, "sampling": sampling}
    try:
        with connect(scheduler) as client:
            result = simulate(
                scenario,
                **unchecked,
                seed=seed,
                precision=precision,
                tail_confidence=tail_confidence,
                exposures=exposures or None,
                peak_confidence=peak_confidence,
                out=out,
                resume=resume,
                threads=threads,
                executor=client,
                progress=True,
            )
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        if out and ((folder := as_path(out)) / MANIFEST).exists():
            cluster = f" --scheduler {scheduler}" if scheduler else ""
            error.add_note(f"Stopped. To carry on: {resume_command(folder)}{cluster}")
        raise
    show(result, as_json, report)
