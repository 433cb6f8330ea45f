"""`fastclear report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A folder from fastclear run --out.")],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file. Default: RUN/report.html.")
    ] = None,
) -> None:
    """Write a run as one HTML page that works offline and prints well."""
    from fastclear.io.run_folder import REPORT
    from fastclear.questions.losses.read import read
    from fastclear.report.terminal.plain_text import print_files, print_warnings

    result = read(run)
    print_files([result.report(Path(run, REPORT) if out is None else out)])
    print_warnings(result)
