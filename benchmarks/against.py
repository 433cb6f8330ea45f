"""Take turns with the fastclear of another Python, such as that of an older checkout."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import IO

from benchmarks.timing import QUICK, enough_paths

# Runs this many paths, and returns the seconds.
_Timed = Callable[[int], float]
# Each row's job, and its paths if they are fixed.
_ROWS = {
    "reference job": ("reference", None),
    "reference job, streamed": ("streamed", None),
    "large job": ("large", None),
    "exposures": ("exposures", None),
    "large job, 400,000 paths": ("large", 400_000),
    "  of that, set-up": ("set-up", 400_000),
    "large job, 1,024 paths": ("large", 1024),
}


@contextmanager
def _serving(python: str, label: str) -> Iterator[tuple[IO[str], IO[str]]]:
    command, pipe = [python, str(Path(__file__).with_name("contender.py"))], subprocess.PIPE
    try:
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1)
    except OSError as error:
        sys.exit(f"cannot run {python}: {error.strerror}. Name a Python that has fastclear.")
    with process:
        assert process.stdin and process.stdout
        print(f"{label:7}{_answer(process.stdout)}")
        yield process.stdin, process.stdout


def _answer(answers: IO[str]) -> str:
    return answers.readline().strip() or sys.exit("A contender stopped, with the error above.")


def _run(requests: IO[str], answers: IO[str], job: str, paths: int) -> float:
    print(job, paths, file=requests)
    return float(_answer(answers))


def _turns(ours: _Timed, theirs: _Timed, paths: int | None) -> list[tuple[float, float]]:
    """Seconds for the same paths. Who goes first alternates, so that a drift favours neither."""
    rounds = 1 if QUICK else 21 if paths else 7
    paths, times = paths or enough_paths(ours) // 2, []
    for run in (ours, theirs):
        run(paths)
    for turn in range(rounds):
        took = {run: run(paths) for run in (ours, theirs)[:: (-1) ** turn]}
        times.append((took[ours], took[theirs]))
    return times


def against(python: str) -> None:
    with _serving(sys.executable, "this") as here, _serving(python, "other") as there:
        print(f"\n{'medians':26}{'this, s':>9}{'other, s':>10}{'speed':>8}  range")
        for name, (job, paths) in _ROWS.items():
            times = _turns(partial(_run, *here, job), partial(_run, *there, job), paths)
            ours, theirs = map(median, zip(*times, strict=True))
            ratios = [other / this for this, other in times]
            print(
                f"{name:26}{ours:9.3f}{theirs:10.3f}{median(ratios):7.2f}x"
                f"  {min(ratios):.2f} to {max(ratios):.2f}",
                flush=True,
            )
