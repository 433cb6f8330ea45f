"""The command line: argument parsing and nothing else. Each command imports its work late."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Annotated, Any, get_args, get_type_hints

import typer
from typer.core import TyperGroup

from fastclear.cli.process import guarded, spare_collections
from fastclear.version import __version__

# Each command's module, and its function if that is not `command`. --help lists them like this.
_QUESTIONS = {
    "Describe a market, a CCP's book or a disclosure": {
        "init": "calibration.disclosure.command",
        "check": "questions.check.command",
        "calibrate": "calibration.command",
    },
    "Who gains and who loses, and at what cost?": {
        "compare": "questions.losses.command:compare",
        "run": "questions.losses.command:run",
        "exact": "questions.losses.command:exact",
        "cost": "questions.cost.command",
    },
    "How far does that depend on the assumptions?": {
        "sweep": "questions.vary.command:sweep",
        "break-even": "questions.vary.command:break_even",
    },
    "Is the default fund adequate?": {
        "adequacy": "questions.day.command:adequacy",
        "stress": "questions.day.command:stress",
        "size-fund": "questions.fund_size.command",
    },
    "Would the margin have held, and what would it have called?": {
        "backtest": "questions.backtest.command",
    },
    "Look into a saved run, or pass it on": {
        "explain": "questions.day.command:explain",
        "report": "questions.losses.command:report",
        "export": "questions.losses.command:export",
    },
    "Do the papers' figures hold?": {"study": "studies.command"},
}
_COMMANDS = {name: home for homes in _QUESTIONS.values() for name, home in homes.items()}


class _ByQuestion(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _COMMANDS))
        for question, names in _QUESTIONS.items():
            rows = [(n.ljust(width), (self.commands[n].help or "").split("\n\n")[0]) for n in names]
            formatter.write(f"\n{question}\n")
            with formatter.indentation():
                formatter.write_dl(rows)


def _version(asked: bool) -> None:
    if asked:
        print(f"fastclear {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Who bears how much counterparty risk, and at what cost, under each way of clearing."""


def _number(text: str | float) -> float:
    with suppress(ValueError):
        return float(text)
    from fastclear.tables.values.numbers import one_number

    try:
        return one_number(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _read_numbers_as_files_do(command: Callable[..., None]) -> None:
    """Let each flag for a real number take "99.5%" or "0,995", as a scenario file does."""
    for hint in get_type_hints(command, include_extras=True).values():
        if get_args(hint)[:1] in [(float,), (float | None,)]:
            flag = get_args(hint)[1]
            flag.parser = _number
            flag.metavar = flag.metavar or "NUMBER"


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, a failure of the system with 1, Ctrl-C with 130."""
    app = typer.Typer(
        cls=_ByQuestion,
        callback=_root,
        epilog="Try: fastclear compare banks",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    # Whoever passes arguments is another program, and the process is theirs.
    own_process = arguments is None
    if own_process:
        spare_collections()
    for name, home in _COMMANDS.items():
        module, _, function = home.partition(":")
        command = getattr(import_module(f"fastclear.{module}"), function or "command")
        _read_numbers_as_files_do(command)
        app.command(name)(guarded(command, own_process))
    app(arguments, prog_name="fastclear")
