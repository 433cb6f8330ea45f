"""Run jobs on request, with the fastclear of whichever Python runs this file. See `against.py`."""

import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import fastclear as fc


def streamed(scenario: fc.Scenario, paths: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fc.simulate(scenario, paths, out=folder)


def set_up(scenario: fc.Scenario, paths: int) -> float:
    """The seconds of a run that go on planning and packing, and on summing up."""
    module, spent = sys.modules[fc.simulate.__module__], list[float]()
    clocked = import_module("timing").clocked
    with ExitStack() as stack:
        for kind, steps in ((module.Engine, "__init__ drain"), (module.Run, "__init__ _result")):
            for name in steps.split():
                step = clocked(getattr(kind, name), time.perf_counter, spent)
                stack.enter_context(patch.object(kind, name, step))
        fc.simulate(scenario, paths)
    return sum(spent)


def main() -> None:
    # The other checkout's own `benchmarks` may define other jobs.
    reference = import_module("markets").reference
    jobs: dict[str, Callable[[int], object]] = {
        "streamed": partial(streamed, reference()),
        "reference": partial(fc.simulate, reference()),
        "large": partial(fc.simulate, reference(200, 0.005)),
        "set-up": partial(set_up, reference(200, 0.005)),
        "exposures": partial(fc.simulate, reference(), exposures=True),
    }
    print(Path(fc.__file__).parent, flush=True)
    for request in sys.stdin:
        job, paths = request.split()
        began, answer = time.perf_counter(), jobs[job](int(paths))
        print(answer if isinstance(answer, float) else time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main()
