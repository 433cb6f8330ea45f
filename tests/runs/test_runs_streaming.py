"""Threads take each other's paths, and rows are written while the next are computed."""

import errno
import io
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from markets import uneven
from run_cases import (
    Stop,
    assert_same_run,
    checkpoint_always,
    manifest_of,
    rows_on_disk,
    segment,
    small,
    stop_at,
)

import fastclear as fc
from fastclear.engine import engine as engines
from fastclear.engine.blocks import portion_starts
from fastclear.engine.engine import Engine, Piece
from fastclear.engine.settings import Settings
from fastclear.io import files
from fastclear.io.parts import Part
from fastclear.io.run_writer import RunWriter
from fastclear.runs.run import Run
from fastclear.runtime.background import Background
from fastclear.sampling.pieces import _Pace


def in_turn(order):
    """Threads at their most uneven: each runs alone, for as long as it can."""
    return lambda parallel, serial, threads: [serial(thread) for thread in order(range(threads))]


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("order", [list, reversed, None])
def test_rows_are_in_order_whoever_takes_the_shares(monkeypatch, threads, order):
    scenario = uneven(3, members=5, waterfalls=True)
    alone, shared = (Engine(scenario, Settings(), n, streaming=True) for n in (1, threads))
    stop = 29 * alone.segment + 5
    expected = pa.Table.from_batches(alone.run(0, stop).rows["losses"])
    if order:
        monkeypatch.setattr(engines, "run_on_threads", in_turn(order))
    # At first the rows have to grow, which also makes threads stop.
    for _ in range(3):
        assert pa.Table.from_batches(shared.run(0, stop).rows["losses"]).equals(expected)
    held = [workspace.rows.count[0] for workspace in shared._workspaces]
    assert max(held) < 2.1 / threads * len(expected)
    if order:
        assert max(held) > 1.2 / threads * len(expected)


@pytest.mark.parametrize("block", [None, 1, 8])
def test_every_thread_has_a_share_to_start_with(block):
    for threads in (1, 2, 5, 32):
        for segments in range(threads, 300, 7):
            starts = portion_starts(range(3, 3 + segments), threads, block)
            ends = np.append(starts[1:], 3 + segments)
            assert len(starts) >= threads and starts[0] == 3 and (ends > starts).all()
            if block and threads > 1:
                assert (starts // block == (ends - 1) // block).all()


@pytest.mark.parametrize("threads", [1, 2])
def test_a_slow_disk_gets_the_rows_as_they_were(tmp_path, monkeypatch, threads):
    paths, append, computed, overlaps = 8 * segment(), RunWriter.append, [], []
    fc.simulate(small(), paths, out=tmp_path / "quick")
    run = Engine.run

    def counted(engine, start, stop):
        piece = run(engine, start, stop)
        computed.append(stop)
        return piece

    def late(writer, batches):
        # The next piece is finished before this one is touched, and no later one begins.
        wanted, deadline = min(len(overlaps) + 2, 4), time.monotonic() + 60
        while len(computed) < wanted and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(0.02)
        overlaps.append(len(computed))
        append(writer, batches)

    monkeypatch.setattr(Engine, "run", counted)
    monkeypatch.setattr(RunWriter, "append", late)
    options = {"threads": threads, "chunk_paths": 2 * segment()}
    fc.simulate(small(), paths, out=tmp_path / "slow", **options)
    assert overlaps == [2, 3, 4, 4]
    assert rows_on_disk(tmp_path / "slow").equals(rows_on_disk(tmp_path / "quick"))


def test_a_run_that_stops_keeps_its_lock_until_the_writing_ends(tmp_path, monkeypatch):
    checkpoint_always(monkeypatch)
    append, leave, events = RunWriter.append, RunWriter.__exit__, []

    def late(writer, batches):
        time.sleep(0.05)
        append(writer, batches)
        events.append("written")

    monkeypatch.setattr(RunWriter, "append", late)
    monkeypatch.setattr(RunWriter, "__exit__", lambda *x: events.append("left") or leave(*x))
    options = {"threads": 1, "chunk_paths": 1, "progress": stop_at(2 * segment())}
    with pytest.raises(Stop):
        fc.simulate(small(), 9 * segment(), out=tmp_path, **options)
    assert events == ["written", "written", "left"]
    assert fc.read(tmp_path).paths == segment()
    assert not list(tmp_path.glob(".writing-*"))


def checkpoints_of(folder, monkeypatch, piece_seconds, hold_up=lambda: None):
    """After how many of six pieces a run saves, if all are due and each claims to take so long."""
    run, save, saved = Engine.run, RunWriter.save, []

    def noted(writer, result, *state):
        saved.append(result.details["paths"] // segment())
        if saved[-1] == 1:
            hold_up()
        save(writer, result, *state)

    monkeypatch.setattr(Engine, "run", lambda *x: replace(run(*x), seconds=piece_seconds))
    monkeypatch.setattr(RunWriter, "save", noted)
    monkeypatch.setattr(Run, "_set_due", lambda self: setattr(self, "_due", -1))
    monkeypatch.setattr("fastclear.runs.run._CHECKPOINT_SHARE", np.inf)
    fc.simulate(small(), 6 * segment(), out=folder, threads=1, chunk_paths=1)
    return saved


def test_paths_and_rows_go_on_while_a_checkpoint_waits_for_the_disk(tmp_path, monkeypatch):
    unbroken = fc.simulate(small(), 6 * segment(), out=tmp_path / "quick")
    append, written, seen = RunWriter.append, threading.Event(), []

    def noted(writer, batches):
        append(writer, batches)
        if batches["losses"][-1]["path"][-1].as_py() >= 5 * segment():
            written.set()

    monkeypatch.setattr(RunWriter, "append", noted)
    saved = checkpoints_of(tmp_path / "slow", monkeypatch, 9, lambda: seen.append(written.wait(60)))
    assert saved == [0, 1, 6] and seen == [True]
    assert_same_run(tmp_path / "slow", unbroken)


def test_no_checkpoint_starts_in_the_last_half_second(tmp_path, monkeypatch):
    monkeypatch.setattr(Background, "is_idle", lambda jobs: jobs.wait() or True)
    assert checkpoints_of(tmp_path, monkeypatch, 0.2) == [0, 1, 2, 3, 6]


def assert_parts_hold_their_paths(folder, paths):
    listed = manifest_of(folder)["parts"]
    assert [0, *(part["stop"] for part in listed)] == [*(part["start"] for part in listed), paths]
    assert len(list(folder.glob("losses/*"))) == len(listed)
    for part in listed:
        path = pa.ipc.open_file((folder / part["file"]).read_bytes()).read_all()["path"].to_numpy()
        assert len(path) == part["rows"]
        assert part["start"] <= path.min() <= path.max() < part["stop"]
    return listed


def test_a_write_that_fails_stops_the_run(tmp_path, monkeypatch):
    paths, add = 13 * segment() + 5, Part.add
    unbroken = fc.simulate(small(), paths, out=tmp_path / "one", threads=1)

    def failing(part, batches):
        add(part, batches)
        if batches[0]["path"][0].as_py() >= 6 * segment():
            raise OSError(errno.ENOSPC, "No space left")

    checkpoint_always(monkeypatch)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Part, "add", failing)
        fc.simulate(small(), paths, out=(folder := tmp_path / "full"), threads=1, chunk_paths=1)
    assert not list(folder.glob(".writing-*"))
    assert_parts_hold_their_paths(folder, 6 * segment())
    fc.simulate(paths=paths, out=folder, resume=True)
    assert_same_run(folder, unbroken)


@pytest.mark.parametrize("most", [1, 7, 10**6])
def test_a_file_is_whole_however_little_is_written_at_once(tmp_path, monkeypatch, most):
    class Reluctant(io.FileIO):
        def write(self, data):
            return super().write(data[:most])

    rng = np.random.default_rng(0)
    buffers = [rng.bytes(size) for size in rng.integers(0, 20, 200)]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode, **_: Reluctant(path, mode))
        file = files.AtomicFile(tmp_path, "test")
    for data in buffers:
        file.write(data)
    entry = file.commit("whole")
    assert (tmp_path / "whole").read_bytes() == b"".join(buffers)
    assert files.is_intact(tmp_path, entry)


def test_no_job_follows_one_that_failed():
    done = []
    with pytest.raises(ZeroDivisionError), Background() as jobs:
        jobs.then(lambda: time.sleep(0.02) or done.append(1))
        jobs.then(lambda: done.append(2))
        jobs.then(lambda: 1 / 0)
        jobs.then(lambda: done.append(3))
    assert done == [1, 2]


def test_a_thread_that_cannot_start_is_not_waited_for(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(RuntimeError, match="can't start"), Background() as jobs:
        jobs.then(print)


def pieces_of(paths, rows_a_path):
    """The lengths of a run's pieces, which may have 1,024 rows and take no time."""
    pace, row, lengths = _Pace(1, 2**20, 1.0, 1024, None), [None], []
    for start, stop in pace.spans(0, lambda _: paths, 1):
        pace.learn(Piece(start, stop, None, {"losses": [row * (stop - start) * rows_a_path]}, 0.0))
        lengths.append(stop - start)
    assert sum(lengths) == paths
    return np.array(lengths)


def test_the_last_pieces_of_a_streamed_run_are_short():
    pieces = pieces_of(100_000, 1)[2:]
    assert (pieces[:-20] == 1024).all() and pieces[-1] <= 1024 / 16
    # Each is written while the next is computed, so none but the last is much shorter than that.
    assert (pieces[1:-1] >= 0.7 * pieces[:-2]).all()


@pytest.mark.parametrize("paths, longest", [(16_000, 500), (999, 64)])
def test_a_short_run_keeps_its_rows_in_little_memory(paths, longest):
    assert pieces_of(paths, 1).max() == longest


def test_a_run_without_rows_neither_tapers_nor_holds_back():
    assert pieces_of(3000, 0).tolist() == [1, 32, 1024, 1943]
