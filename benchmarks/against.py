"""Take turns with the fastclear of another Python, such as that of an older checkout."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, median

from benchmarks.calls import CALLS, QUESTIONS
from benchmarks.timing import in_turns

# These benchmarks, but the other Python's own fastclear, which is loaded before the path changes.
_SERVE = f"""
import sys, fastclear
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
from benchmarks.against import serve
serve()
"""


def serve() -> None:
    """Make each call that is named on standard input, and say whether it worked."""
    prepared = cache(lambda name: CALLS[name](1))
    for name in sys.stdin:
        try:
            prepared(name.strip())()
        except Exception as error:
            print(repr(error), flush=True)
        else:
            print("done", flush=True)


@contextmanager
def _serving(python: str) -> Iterator[Callable[[str], str]]:
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [python, "-P", "-c", _SERVE], stdin=pipe, stdout=pipe, text=True
    ) as other:

        def call(name: str) -> str:
            assert other.stdin and other.stdout
            print(name, file=other.stdin, flush=True)
            return other.stdout.readline().strip() or sys.exit(f"{python} stopped.")

        yield call


def against(python: str, word: str = "") -> None:
    """The calls whose names have `word`. One that the other version lacks is timed here alone."""
    speeds = {}
    print(f"{'medians':42}{'this, s':>9}{'other, s':>10}{'speed':>8}  range")
    with _serving(sys.executable) as here, _serving(python) as there:
        for name in (name for name in CALLS if word in name):
            if (outcome := here(name)) != "done":
                sys.exit(f"{name}: {outcome}")
            if there(name) != "done":
                (ours,) = in_turns(partial(here, name))
                print(f"{name:42}{median(ours):9.3f}", flush=True)
                continue
            rounds = 3 if name in QUESTIONS else 7
            ours, theirs = in_turns(partial(here, name), partial(there, name), rounds=rounds)
            ratios = [other / this for this, other in zip(ours, theirs, strict=True)]
            speeds[name] = median(ratios)
            print(
                f"{name:42}{median(ours):9.3f}{median(theirs):10.3f}{speeds[name]:7.2f}x"
                f"  {min(ratios):.2f} to {max(ratios):.2f}",
                flush=True,
            )
    if speeds.keys() >= QUESTIONS.keys():
        mean = geometric_mean(speeds[name] for name in QUESTIONS)
        print(f"{f'geometric mean of the first {len(QUESTIONS)}':61}{mean:7.2f}x")
