"""However a run stops, what was finished opens, and resuming gives the unbroken run."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import pyarrow.compute as pc
import pytest
from run_cases import (
    FASTCLEAR,
    assert_same_run,
    break_off,
    checkpoint_always,
    exit_code,
    fork,
    manifest_of,
    posix_only,
    segment,
    small,
    wait_until,
)

import fastclear as fc
from fastclear.cli import main
from fastclear.cli.process import guarded
from fastclear.io.files import AtomicFile
from fastclear.questions.losses.read import judged
from fastclear.questions.losses.sample import sample_paths

pytestmark = posix_only
PATHS = 3 * segment() + 777
# The command, without the usual wait for its first checkpoint.
PROMPT = """
from fastclear.cli import main
from fastclear.runs import run
run._FIRST_WAIT = 0.01
main()
"""
PIECEMEAL = {"threads": 1, "chunk_paths": 1}
# All tables are written and removed alike, so the first and the last stand for these.
SAME_AGAIN = (
    *("ccps", "comparison", "totals", "defaults", "layers"),
    *("member_layers", "links", "contagion", "worst_paths"),
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fc.simulate(small(), PATHS, out=tmp_path_factory.mktemp("unbroken"))


def fail_at(step, folder, failure):
    """Call `failure` at this change to the folder, counting from 0. Only for a child process."""
    steps, write, torn = itertools.count(), AtomicFile.write, set()
    in_turn = threading.RLock()

    def changing():
        with in_turn:
            if next(steps) == step:
                failure()

    def audit(event, arguments):
        if event not in ("os.rename", "os.remove", "os.mkdir", "os.rmdir"):
            return
        path = Path(os.fsdecode(arguments[event == "os.rename"]))
        matters = path.exists() if event in ("os.remove", "os.rmdir") else not path.is_dir()
        if matters and path.is_relative_to(folder) and path.stem not in SAME_AGAIN:
            changing()

    def write_in_halves(file, *buffers):
        data = b"".join(buffers)
        half = len(data) // 2
        write(file, data[:half])
        if file not in torn and (file._temporary.name != ".writing-table") and half > 500:
            torn.add(file)
            changing()
        write(file, data[half:])

    sys.addaudithook(audit)
    AtomicFile.write = write_in_halves


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def check_what_is_left(folder, unbroken):
    """The paths in the folder, once they are shown to be the first of the unbroken run."""
    if not (folder / "manifest.json").exists():
        with pytest.raises(fc.InputError, match=r"no paths yet|is not a run"):
            fc.read(folder)
        return 0
    left, rows = fc.read(folder), unbroken.losses.to_table()
    assert left.complete == (left.paths == left.requested_paths)
    assert left.complete or "incomplete" in left.notes[0]
    assert left.losses.to_table().equals(rows.filter(pc.less(rows["path"], left.paths)))
    if left.paths:
        assert left.tables == first_tables(left.paths, left.complete)
    return left.paths


@cache
def first_tables(paths, complete):
    """Only a finished run takes its thin means from elsewhere than its paths."""
    return (
        fc.simulate(small(), paths) if complete else judged(sample_paths(small(), paths))
    ).tables


def killed_runs(tmp_path, prepare):
    """Folders whose run was killed at each change in turn, until one gets to its end."""
    for step in itertools.count():
        folder = tmp_path / str(step)
        prepare(folder)

        def work(step=step, folder=folder):
            fail_at(step, folder, kill)
            fc.simulate(small(), PATHS, out=folder, resume=True, **PIECEMEAL)

        if (code := exit_code(fork(work))) == 0:
            return
        assert code == -signal.SIGKILL
        yield folder


@pytest.mark.slow
def test_a_kill_at_every_step_of_a_new_run(tmp_path, unbroken, monkeypatch):
    checkpoint_always(monkeypatch)
    found = []
    for folder in killed_runs(tmp_path, lambda folder: None):
        found.append(check_what_is_left(folder, unbroken))
        fc.simulate(small(), PATHS, out=folder, resume=True)
        assert_same_run(folder, unbroken)
    assert len(found) > 30
    assert found == sorted(found)
    assert set(found) == {0, segment(), 2 * segment(), PATHS}


def test_a_kill_at_every_step_of_repairing_and_extending_a_run(tmp_path, unbroken):
    start, paths = tmp_path / "start", segment() + 99
    fc.simulate(small(), paths, out=start)
    (start / manifest_of(start)["parts"][0]["file"]).write_bytes(b"")
    kills = 0
    for folder in killed_runs(tmp_path, lambda folder: shutil.copytree(start, folder)):
        kills += 1
        assert fc.read(folder).paths >= paths
        fc.simulate(paths=PATHS, out=folder, resume=True)
        assert_same_run(folder, unbroken)
    assert kills > 15


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_error_in_the_middle_of_a_write_reaches_the_caller(
    tmp_path, unbroken, monkeypatch, error
):
    checkpoint_always(monkeypatch)
    write, calls, found = AtomicFile.write, [], set()

    def failing_write(file, *buffers):
        calls.append(None)
        # A full disk stays full.
        if len(calls) == failing or (len(calls) > failing and isinstance(error, OSError)):
            raise error
        write(file, *buffers)

    def attempt(folder):
        calls.clear()
        with monkeypatch.context() as patch:
            patch.setattr(AtomicFile, "write", failing_write)
            fc.simulate(small(), PATHS, out=folder, **PIECEMEAL)

    failing = 10**9
    attempt(tmp_path / "counted")
    for failing in [*range(1, len(calls), len(calls) // 11), len(calls)]:
        with pytest.raises(type(error)):
            attempt(folder := tmp_path / str(failing))
        assert not list(folder.glob(".writing-*"))
        found.add(check_what_is_left(folder, unbroken))
        fc.simulate(small(), PATHS, out=folder, resume=True)
        assert_same_run(folder, unbroken)
    assert found == {0, segment(), 2 * segment()}


def test_a_disk_that_takes_no_more_ends_the_command_with_the_way_on(tmp_path, unbroken):
    import resource

    folder, log = tmp_path / "run", tmp_path / "log"
    break_off(folder, PATHS, at=2 * segment())

    def work():
        sys.stderr = log.open("w")
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        with pytest.raises(SystemExit, match="1"):
            main(["run", "--resume", "--out", str(folder)])

    assert exit_code(fork(work)) == 0
    assert log.read_text().splitlines() == [
        f"error: {folder}: {os.strerror(errno.EFBIG)}",
        f"Stopped. To carry on: fastclear run --resume --out {folder}",
    ]
    assert check_what_is_left(folder, unbroken) == segment()
    fc.simulate(out=folder, resume=True)
    assert_same_run(folder, unbroken)


def test_one_command_after_another_is_stopped_by_a_signal(tmp_path):
    folder, paths = tmp_path / "run", 0
    fc.simulate(small(), 1, out=folder)
    for sent, code in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, -15)):
        program = FASTCLEAR if sent == signal.SIGINT else [sys.executable, "-c", PROMPT]
        command = [*program, "run", "--paths", "1e11", "--resume", "--out", folder, "--json"]
        with subprocess.Popen(
            [*command, "--threads", "1"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # Background jobs inherit a deaf ear to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                wait_until(
                    lambda paths=paths: (
                        manifest_of(folder)["paths"] > paths + 1 or process.poll() is not None
                    )
                )
                with pytest.raises(fc.InputError, match="another run is writing"):
                    fc.simulate(out=folder, resume=True)
                assert not fc.read(folder).complete
                process.send_signal(sent)
                output, errors = process.communicate(timeout=60)
            finally:
                process.kill()
        assert (process.returncode, output) == (code, "")
        assert "Traceback" not in errors
        paths = fc.read(folder).paths
    fc.simulate(paths=paths + 5, out=folder, resume=True)
    assert_same_run(folder, fc.simulate(small(), paths + 5, out=tmp_path / "unbroken"))


def test_ctrl_c_ends_a_command_that_cannot_hear_it():
    def work():
        signal.signal(signal.SIGINT, lambda *_: None)
        guarded(lambda: (os.kill(os.getpid(), signal.SIGINT), time.sleep(100)), True)()

    assert exit_code(fork(work)) == 130


def test_a_child_that_outlives_a_killed_run_does_not_keep_its_folder_locked(tmp_path, unbroken):
    folder, (waiting, release) = tmp_path / "run", os.pipe()
    started, starting = os.pipe()

    def orphan():
        os.close(release)
        os.write(starting, b"!")
        os.read(waiting, 1)

    def progress(done, wanted):
        fork(orphan)
        os.read(started, 1)
        kill()

    try:
        child = fork(lambda: fc.simulate(small(), PATHS, out=folder, progress=progress))
        assert exit_code(child) == -signal.SIGKILL
        fc.simulate(out=folder, resume=True)
    finally:
        for end in (waiting, release, started, starting):
            os.close(end)
    assert_same_run(folder, unbroken)
