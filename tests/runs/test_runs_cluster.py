"""Executors and Dask clusters give one machine's result, bit for bit."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest
from run_cases import (
    FASTCLEAR,
    assert_same_run,
    checkpoint_always,
    posix_only,
    segment,
    small,
    wait_until,
)

import fastclear as fc
from fastclear.cli import main
from fastclear.sampling import pieces, workers

PATHS = 24 * segment() + 321
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return fc.simulate(small(), PATHS, out=tmp_path_factory.mktemp("alone"))


@pytest.fixture(scope="module")
def client(alone):
    """Two worker processes on loopback. `alone` has compiled the kernels for them."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


class Bare(Executor):
    """The least that an executor can be. It does each task on a new thread, like a new worker."""

    def submit(self, function, *arguments):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(function, *arguments)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("pool", [Bare, lambda: ThreadPoolExecutor(3)], ids=["bare", "threads"])
def test_any_executor_gives_the_same_run(tmp_path, alone, monkeypatch, pool, heavy):
    if heavy:
        # A large scenario goes only with the first tasks, and to workers that ask for it.
        monkeypatch.setattr(pieces, "_LIGHT_BYTES", 0)
    checkpoint_always(monkeypatch)
    with pool() as executor:
        fc.simulate(small(), PATHS, out=tmp_path, executor=executor, chunk_paths=2 * segment())
    assert_same_run(tmp_path, alone)


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 40_000, "sampling": "importance"},
        {"paths": 40_000, "exposures": True, "threads": 2},
        {"precision": 0.1},
        {"paths": 1},
    ],
    ids=str,
)
def test_every_kind_of_run_goes_through_an_executor(options):
    with ThreadPoolExecutor(2) as pool:
        shared = fc.simulate(small(), executor=pool, **options)
    assert shared.tables == fc.simulate(small(), **options).tables


def test_two_runs_share_an_executor(alone):
    def run(seed):
        return fc.simulate(small(), PATHS, seed=seed, executor=pool, chunk_paths=6 * segment())

    with ThreadPoolExecutor(1) as pool, ThreadPoolExecutor(2) as callers:
        first, second = callers.map(run, (1, 2))
    assert first.tables == alone.tables
    assert second.tables == fc.simulate(small(), PATHS, seed=2).tables


@pytest.mark.parametrize(
    "ask",
    [
        lambda **pool: fc.simulate(small(), 10, **pool),
        lambda **pool: fc.compare("banks", precision=0.2, tails=False, networks=1, **pool),
        lambda **pool: fc.sweep("dealers", {"dependence.dof": [3]}, method="cost", **pool),
    ],
    ids=["simulate", "compare", "sweep"],
)
def test_a_worker_of_another_version_is_refused(ask, monkeypatch):
    class Older(Executor):
        def submit(self, function, task):
            with monkeypatch.context() as worker:
                worker.setattr(workers, "__version__", "0.0.1")
                return Bare().submit(function, task)

    with pytest.raises(fc.InputError, match=r"0\.0\.1.*Install the same on both"):
        ask(executor=Older())


def test_a_failed_run_cancels_the_tasks_that_wait():
    futures = []

    class Failing(Executor):
        def submit(self, *_):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(MemoryError())
            return futures[-1]

    with pytest.raises(MemoryError):
        fc.simulate(small(), 10**12, executor=Failing())
    assert 1 < len(futures) < 10 * os.cpu_count()
    assert all(future.cancelled() for future in futures[1:])


@posix_only
def test_a_run_whose_process_pool_breaks_carries_on_in_another(tmp_path, alone, monkeypatch):
    checkpoint_always(monkeypatch)
    context, options = multiprocessing.get_context("fork"), {"out": tmp_path, "chunk_paths": 1}
    with ProcessPoolExecutor(2, context) as pool, pytest.raises(BrokenProcessPool):
        victim = pool.submit(os.getpid).result()

        def progress(done, wanted):
            if done == 3 * segment():
                os.kill(victim, signal.SIGKILL)

        fc.simulate(small(), PATHS, executor=pool, progress=progress, **options)
    assert 0 < fc.read(tmp_path).paths < PATHS
    with ProcessPoolExecutor(2, context) as pool:
        fc.simulate(executor=pool, resume=True, **options)
    assert_same_run(tmp_path, alone)


KILLED_WHILE_ANSWERING = """
import multiprocessing.connection, os, signal
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
import fastclear as fc

def die_halfway(connection, message):
    if len(message) > 1000:
        os.write(connection.fileno(), len(message).to_bytes(4, "big") + message[:500])
        os.kill(os.getpid(), signal.SIGKILL)

def sabotage():
    multiprocessing.connection.Connection._send_bytes = die_halfway

with ProcessPoolExecutor(2, multiprocessing.get_context("fork"), sabotage) as pool:
    try:
        fc.simulate("dealers", 100_000, executor=pool)
    except BrokenProcessPool:
        print("broken")
"""


@posix_only
def test_a_pool_worker_killed_halfway_through_its_answer_hangs_nothing(alone):
    command = [sys.executable, "-c", KILLED_WHILE_ANSWERING]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "broken\n", "")


def test_a_broken_executor_is_left_to_fail_its_own_tasks():
    """Python 3.11's pool never stops its workers if a task that it is failing was cancelled."""
    futures = []

    class Breaking(Executor):
        def submit(self, *_):
            if futures:
                raise BrokenProcessPool
            futures.append(Future())
            return futures[0]

    with pytest.raises(BrokenProcessPool):
        fc.simulate(small(), 10**12, executor=Breaking())
    assert not futures[0].cancelled()


def test_a_sweep_on_dask(client):
    vary = {"dependence.dof": [4, 6, 9]}
    options = {"method": "simulate", "paths": 20_000, "threads": 1}
    shared = fc.sweep(small(), vary, executor=client, **options)
    assert shared.tables == fc.sweep(small(), vary, **options).tables


def test_the_command_line_takes_a_scheduler(tmp_path, client, alone, capsys):
    fc.simulate(small(), 100, out=tmp_path)
    arguments = f"run --resume --paths {PATHS} --json --scheduler {client.scheduler.address}"
    before = client.cluster.scheduler.n_tasks
    with pytest.raises(SystemExit, match="0"):
        main([*arguments.split(), "--out", str(tmp_path)])
    assert client.cluster.scheduler.n_tasks > before
    assert json.loads(capsys.readouterr().out)["members"] == alone.members.to_pylist()
    assert_same_run(tmp_path, alone)


@posix_only
def test_a_dask_worker_is_killed_midway(tmp_path, client, alone):
    before = set(client.run(os.getpid).values())
    assert len(before - {os.getpid()}) == 2

    def progress(done, wanted):
        if done == 8 * segment():
            os.kill(min(before), signal.SIGKILL)

    fc.simulate(small(), PATHS, out=tmp_path, executor=client, chunk_paths=1, progress=progress)
    assert_same_run(tmp_path, alone)
    assert min(before) not in client.run(os.getpid).values()


def test_a_command_waits_for_workers_and_says_when_the_scheduler_is_lost(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        command = [*FASTCLEAR, "run", "dealers", "--out", tmp_path, "--scheduler", address]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: cluster.scheduler.tasks or process.poll() is not None)
    try:
        lines = process.communicate(timeout=120)[1].splitlines()
    finally:
        process.kill()
    assert (process.returncode, lines) == (
        1,
        [
            "warning: the Dask scheduler has no workers yet. Waiting for one.",
            f"error: lost the scheduler at {address}.",
            f"Stopped. To carry on: fastclear run --resume --out {tmp_path} --scheduler {address}",
        ],
    )


def refusal(capsys, address):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "dealers", "--scheduler", address])
    return capsys.readouterr().err


def test_a_bad_scheduler_address_is_bad_input(capsys):
    assert "--scheduler: cannot reach" in refusal(capsys, "tcp://127.0.0.1:port")


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_bad_input(capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "cannot reach" in refusal(capsys, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_without_dask_the_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in refusal(capsys, "tcp://127.0.0.1:port")
