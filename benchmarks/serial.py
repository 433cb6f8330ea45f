"""How much of a long run only one thread can do, and what that implies for more cores."""

import os
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import fastclear as fc
from benchmarks.markets import reference
from benchmarks.timing import SECONDS, clocked, enough_paths
from fastclear.engine import engine
from fastclear.io.parts import Part
from fastclear.runtime.background import Background
from fastclear.runtime.threads import default_threads

JOBS = {"reference": (16, 0.05), "large": (200, 0.005)}
CORES = 32


class Shares(NamedTuple):
    """Parts of all the work of a run, set-up included."""

    seconds: float
    gap: float  # mean seconds outside the kernels, for each piece
    serial: float  # while no kernel runs, waiting for the disk included
    waiting: float  # the part of that in which the run waits for its files to be written
    writing: float  # of rows, beside the kernels
    saving: float  # of checkpoints, as if on one more thread
    bytes_a_second: float  # of losses, for each core

    def speedup(self, cores: int) -> float:
        """Amdahl's law, or the pace of the thread that writes if that is slower."""
        return 1 / max(self.serial + (1 - self.serial) / cores, self.writing, self.saving)


def shares(job: str, streamed: bool, threads: int) -> Shares:
    """Time a run's stretches inside the kernels, and count each for all the cores in use."""
    run = partial(fc.simulate, reference(*JOBS[job]), threads=threads)
    paths, cores = 5 * enough_paths(run), min(threads, default_threads())
    inside, writing, beside, then = list[float](), list[float](), list[float](), Background.then
    kernels = clocked(engine.run_on_threads, time.perf_counter, inside)
    append = clocked(Part.add, time.thread_time, writing)

    waiting = list[float]()

    def holding_up(step: Callable[..., Any]) -> Callable[..., Any]:
        """Only the main thread's waits keep the kernels from running."""
        timed, main = clocked(step, time.perf_counter, waiting), threading.main_thread()
        return lambda *given: (timed if threading.current_thread() is main else step)(*given)

    wait, leave = holding_up(Background.wait), holding_up(Background.__exit__)

    def in_background(jobs: Background, work: Callable[[], object]) -> object:
        return then(jobs, clocked(work, time.thread_time, beside))

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(engine, "run_on_threads", kernels),
        patch.multiple(Background, then=in_background, wait=wait, __exit__=leave),
        patch.object(Part, "add", append),
        patch.object(os, "fsync", holding_up(os.fsync)),
    ):
        began = time.perf_counter()
        run(paths, out=folder if streamed else None)
        seconds = time.perf_counter() - began
        size = sum(file.stat().st_size for file in Path(folder).glob("losses/*"))
    alone = seconds - sum(inside)
    work = alone + cores * sum(inside)
    parts = alone, sum(waiting), sum(writing), sum(beside) - sum(writing), size
    return Shares(seconds, alone / len(inside), *(part / work for part in parts))


def serial() -> None:
    print(
        f"Runs of about {5 * SECONDS:g} s. The last two columns are projections to {CORES} cores."
    )
    heads = ["threads", "seconds", "ms a piece", "serial", "of it waits", "writing", "saving"]
    heads += ["speed-up", "disk, GB/s"]
    print(f"{'':20}" + "".join(f"{head:>11}" for head in heads))
    for job in JOBS:
        for streamed in (False, True):
            for threads in dict.fromkeys((default_threads(), CORES)):
                found = shares(job, streamed, threads)
                row = f"{job + ', streamed' * streamed:20}{threads:11}{found.seconds:11.1f}"
                row += f"{1000 * found.gap:11.1f}"
                if threads <= default_threads():
                    speedup = found.speedup(CORES)
                    row += f"{found.serial:11.2%}{found.waiting:11.2%}"
                    row += f"{found.writing:11.1%}{found.saving:11.1%}"
                    row += f"{speedup:10.1f}x{found.bytes_a_second * speedup / 1e9:11.1f}"
                print(row, flush=True)
    print(
        "A row with more threads than cores shows only how the time between pieces grows with\n"
        "threads. The projection leaves that out, and also what many cores cost each other in\n"
        "memory traffic, in a shared histogram and in waiting for a piece's last segment. For a\n"
        "streamed run it takes the disk or its cache to be as fast as the last column."
    )
