"""What only a whole process shows: its peak memory, and how long a command takes."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import fastclear as fc
from benchmarks import markets
from benchmarks.timing import seconds

_PEAK = """
import resource, sys, fastclear as fc
from benchmarks.calls import streamed
from benchmarks.markets import *
{program}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""
PEAKS = {
    "reference job, 10 million paths": "fc.simulate(reference(), 10**7)",
    "reference job, a billion paths": "fc.simulate(reference(), 10**9)",
    "reference job, 100 million paths, saved": "streamed(reference(), 10**8)",
    "2,000 members, a million positions": "fc.simulate(scattered(2000, 20, 50_000), 10**6)",
    "book on 2,500 days, a million paths": "fc.simulate(book(days=2500), 10**6)",
    "adequacy of that book": "fc.adequacy(book(days=2500))",
    "adequacy of 60 dates of that book": "fc.adequacy(dated_book())",
    "filtered back-test of 2,000 accounts": "fc.backtest(backtested(0.97, 2000))",
}
# BOOK is a folder of CSV files with 4,000 days, RUN a saved run, and NEW a name that is free.
COMMANDS = (
    "--help",
    "compare banks",
    "compare banks --report NEW.html",
    "compare BOOK --member M7",
    "init NEW",
    "run dealers --paths 100000",
    "check banks",
    "exact banks",
    "cost banks",
    "sweep banks --vary dependence.dof=3,5,9",
    "break-even dealers dependence.dof --method exact --measure expected_unpaid --low 3 --high 9",
    "adequacy clearing-house",
    "stress dealers --quantile 0.001",
    "size-fund clearing-house --probability 1e-4",
    "backtest clearing-house",
    "check BOOK",
    "adequacy BOOK",
    "backtest BOOK",
    "calibrate BOOK/moves.csv --market K1 --values returns",
    "explain RUN",
    "report RUN --out NEW.html",
    "export RUN --out NEW",
    "study linked-ccps --out NEW",
)


def _python(*arguments: str, folder: Path = Path(__file__).parents[1], **environment: str) -> str:
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        check=True,
        text=True,
    ).stdout


def peak_megabytes(name: str) -> float:
    """The peak resident memory of a process that runs one of `PEAKS`."""
    return float(_python("-c", _PEAK.format(program=PEAKS[name])))


def command_seconds(command: str, cold: bool = False) -> float:
    """The wall time of a command; if `cold`, with no compiled kernels to load."""
    with tempfile.TemporaryDirectory() as folder:
        if "BOOK" in command:
            Path(folder, "BOOK").mkdir()
            markets.write_book(markets.book(120, 3000, 150, 4000), Path(folder, "BOOK"))
        if "RUN" in command:
            fc.simulate(markets.banks(100), 10**6, out=Path(folder, "RUN"))
        run = partial(_python, "-m", "fastclear", folder=Path(folder))
        if cold:
            return seconds(partial(run, *command.split(), NUMBA_CACHE_DIR=f"{folder}/cache"))
        run(*command.replace("NEW", "first").split())
        return seconds(partial(run, *command.split()))
