"""`fastclear study`."""

from importlib import import_module
from typing import Annotated

import typer

from fastclear.questions.commands import JsonOption, show

_STUDIES = ("systematic-risk", "linked-ccps", "clearing-cost")


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(_STUDIES)}.")],
    out: Annotated[
        str, typer.Option(metavar="DIR", help="A new or empty folder for the charts and tables.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Reproduce a paper: its figures with their data, and printed against computed values."""
    from fastclear.model.roster import Words

    name = Words("study", _STUDIES).pick(name)
    result = import_module(f"fastclear.studies.{name.replace('-', '_')}").run(out)
    show(result, as_json)
