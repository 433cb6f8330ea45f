"""What sharing a run out costs, against as many threads in one process.

asv times short runs. For the overhead on runs of a minute each:

    python -m benchmarks.bench_cluster
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context
from typing import Any

import fastclear as fc

WORKERS = 2
WAYS = ("threads", "processes", "dask")


@contextmanager
def _executor(way: str) -> Iterator[Any]:
    if way == "threads":
        yield None
    elif way == "processes":
        with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=WORKERS, threads_per_worker=1, **place) as cluster,
            Client(cluster) as client,
        ):
            yield client


@contextmanager
def warm_runner(way: str) -> Iterator[Callable[..., fc.Result]]:
    """A function that runs `dealers` this way, on workers that have loaded the kernels."""
    scenario = fc.load("dealers")
    fc.simulate(scenario, 100_000, threads=WORKERS)
    with _executor(way) as executor:

        def run(paths: int, **options: Any) -> fc.Result:
            threads = 1 if executor else WORKERS
            return fc.simulate(scenario, paths, threads=threads, executor=executor, **options)

        run(300_000, chunk_paths=1)
        yield run


class SharedRun:
    """Two million paths of `dealers` on two cores."""

    params, param_names = (WAYS,), ("way",)
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 240

    def setup(self, way: str) -> None:
        self.stack = ExitStack()
        self.run = self.stack.enter_context(warm_runner(way))

    def teardown(self, way: str) -> None:
        self.stack.close()

    def time_run(self, way: str) -> None:
        self.run(2_000_000)


def main() -> None:
    parser = argparse.ArgumentParser(description="The overhead of executors on a long run.")
    parser.add_argument("--seconds", type=float, default=60, help="how long each run is to take")
    parser.add_argument("--save", action="store_true", help="also write the losses: gigabytes")
    parser.add_argument("--ways", nargs="+", choices=WAYS[1:], default=WAYS[1:])
    asked = parser.parse_args()
    with warm_runner("threads") as run:
        paths = int(asked.seconds * 10**7 / run(10**7).seconds)
    seconds, tables = {}, {}
    for way in ("threads", *asked.ways):
        with warm_runner(way) as run, tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            tables[way] = run(paths, out=folder if asked.save else None).tables
            seconds[way] = time.perf_counter() - began
        overhead, same = seconds[way] / seconds["threads"] - 1, tables[way] == tables["threads"]
        print(f"{way:10}{paths:,} paths {seconds[way]:6.1f} s {overhead:+7.1%}  identical: {same}")


if __name__ == "__main__":
    main()
