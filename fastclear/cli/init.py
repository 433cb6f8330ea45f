"""`fastclear init`."""

import shlex
from typing import Annotated

import typer


def command(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder to write to.")],
) -> None:
    """Write a small commented scenario to start from."""
    from fastclear.io.template import write_template

    scenario = write_template(folder)
    quoted = shlex.quote(str(scenario))
    print(f"Wrote {scenario} and its tables. Edit them, then:")
    print(f"  fastclear check {quoted}\n  fastclear run {quoted}")
