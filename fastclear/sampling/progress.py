"""What a run says while it works. All of it goes to standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

Report = Callable[[int, int], None]


def no_report(done: int, wanted: int) -> None:
    """For work that nobody watches."""


@contextmanager
def progress_reports(progress: bool | Report, unit: str = "paths") -> Iterator[Report]:
    """A function to call with the paths done and wanted: a bar, log lines, or the user's own."""
    if callable(progress):
        yield progress
    elif not progress:
        yield no_report
    else:
        with _bar(unit) as report:
            yield report


@contextmanager
def _bar(unit: str) -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_interactive):
        yield _log_lines(unit)
        return
    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f} " + unit),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1, visible=False)
        yield lambda done, wanted: bar.update(task, completed=done, total=wanted, visible=True)


def _log_lines(unit: str) -> Report:
    """A line every ten seconds, for a batch job's log."""
    last = time.monotonic()

    def report(done: int, wanted: int) -> None:
        nonlocal last
        if time.monotonic() - last > 10:
            last = time.monotonic()
            # A log that nobody reads any more must not end the run.
            with suppress(OSError):
                print(f"{done:,} of {wanted:,} {unit} ({done / wanted:.0%})", file=sys.stderr)

    return report
