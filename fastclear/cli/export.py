"""`fastclear export`."""

from pathlib import Path
from typing import Annotated, Any

import typer


def command(
    run: Annotated[str, typer.Argument(metavar="RUN", help="A folder from fastclear run --out.")],
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where the files go. Default: RUN/tables.")
    ] = None,
    format: Annotated[str, typer.Option(metavar="csv|parquet", help="Their format.")] = "csv",
) -> None:
    """Write each table of a run as a CSV or Parquet file."""
    from fastclear.io.run_folder import EXPORT
    from fastclear.questions.losses.read import read
    from fastclear.report.terminal.plain_text import print_files, print_warnings

    # The API checks the word, so that the command and Python refuse it alike.
    unchecked: Any = format
    result = read(run)
    print_files(result.export(Path(run, EXPORT) if out is None else out, unchecked))
    print_warnings(result)
