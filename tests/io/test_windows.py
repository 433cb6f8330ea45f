"""Files that other programs hold, shells and consoles, as on Windows.

There the files are really held. Elsewhere the calls that Windows would refuse are made to fail.
"""

import errno
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import wait
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
import pytest
from run_cases import (
    assert_same_run,
    break_off,
    checkpoint_always,
    contents,
    python,
    segment,
    small,
)

import fastclear as fc
from fastclear.io import held
from fastclear.io.shell import shell_word
from fastclear.runtime.background import Background

WINDOWS = sys.platform == "win32"


class Holder:
    """Another program, which opens files and later lets go of them all."""

    def __init__(self):
        self.paths, self._open = set(), ExitStack()

    def hold(self, path):
        self.paths.add(path)
        opener = pa.memory_map if path.suffix == ".arrow" else open
        self._open.enter_context(opener(str(path)))

    def let_go(self):
        self.paths.clear()
        self._open.close()


@pytest.fixture
def holder(monkeypatch):
    holder = Holder()

    def refusing(call):
        def refuse(*paths, **options):
            if holder.paths & set(map(Path, paths)):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return call(*paths, **options)

        return refuse

    if not WINDOWS:
        for name in ("replace", "unlink"):
            monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(held, "SHORT_WAIT", 0.01)
    yield holder
    holder.let_go()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fc.simulate(small(), 6 * segment(), out=tmp_path_factory.mktemp("unbroken"))


def test_a_run_waits_for_a_brief_reader_of_the_manifest(tmp_path, holder, unbroken):
    fc.simulate(small(), segment(), out=tmp_path)
    holder.hold(tmp_path / "manifest.json")

    def let_go_once_the_run_waits():
        while not (tmp_path / ".writing-manifest.json").exists():
            time.sleep(0.01)
        time.sleep(0.1)
        holder.let_go()

    threading.Thread(target=let_go_once_the_run_waits, daemon=True).start()
    fc.simulate(paths=unbroken.paths, out=tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


def test_a_run_outlives_a_reader_who_holds_the_manifest_for_long(
    tmp_path, holder, unbroken, monkeypatch
):
    checkpoint_always(monkeypatch)
    seen, saves, then = [], [], Background.then
    monkeypatch.setattr(Background, "then", lambda *job: saves.append(then(*job)) or saves[-1])

    def progress(done, wanted):
        # A checkpoint is saved while the run goes on.
        wait(saves)
        seen.append(fc.read(tmp_path).paths // segment())
        if done == 2 * segment():
            holder.hold(tmp_path / "manifest.json")
        if done == 4 * segment():
            holder.let_go()

    with pytest.warns(UserWarning, match="another program has .*manifest.json open"):
        fc.simulate(
            small(), unbroken.paths, out=tmp_path, threads=1, chunk_paths=1, progress=progress
        )
    # The first checkpoint stood, and could be read, while the next two were passed over.
    assert seen[:5] == [0, 1, 1, 1, 4]
    assert_same_run(tmp_path, unbroken)


@pytest.mark.filterwarnings("ignore:another program has")
@pytest.mark.parametrize("finished", [True, False])
def test_a_manifest_held_for_ever_leaves_the_last_good_state(
    tmp_path, holder, unbroken, monkeypatch, finished
):
    if finished:
        fc.simulate(small(), 2 * segment(), out=tmp_path)
    else:
        break_off(tmp_path, unbroken.paths, 3 * segment())
    before, files = fc.read(tmp_path), contents(tmp_path)
    monkeypatch.setattr(held, "LONG_WAIT", 0.01)
    holder.hold(tmp_path / "manifest.json")
    with pytest.raises(PermissionError, match=r"close that program.*manifest\.json"):
        fc.simulate(paths=unbroken.paths, out=tmp_path, resume=True)
    assert files.items() <= contents(tmp_path).items()
    assert fc.read(tmp_path).tables == before.tables
    holder.let_go()
    fc.simulate(paths=unbroken.paths, out=tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


def test_a_mapped_table_leaves_the_run_finished(tmp_path, holder, unbroken):
    fc.simulate(small(), segment(), out=tmp_path)
    holder.hold(tmp_path / "members.arrow")
    # This one has no rows, so that the file which is there is already right.
    holder.hold(tmp_path / "links.arrow")
    stale = "Out of date, because another program kept the file open: 'members.arrow'. "
    with pytest.warns(UserWarning, match=stale):
        fc.simulate(paths=unbroken.paths, out=tmp_path, resume=True)
    found = fc.read(tmp_path)
    assert found.complete
    assert found.tables == unbroken.tables
    assert found.notes[0].startswith(stale)
    holder.let_go()
    fc.simulate(out=tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken)


def test_other_faults_are_not_waited_out(tmp_path):
    tries = []
    with pytest.raises(FileNotFoundError):
        held.patiently(lambda: tries.append(1) or (tmp_path / "absent").read_bytes(), tmp_path)
    assert tries == [1]


TYPED = {
    "run-1": "run-1",
    r"C:\runs\today": r'"C:\runs\today"',
    "my run": '"my run"',
    "R&D (old)": '"R&D (old)"',
    "Ann's": '"Ann\'s"',
    "a,b=c^d": '"a,b=c^d"',
    "D:\\": r'"D:\\"',
    r"\\server\share\a b": r'"\\server\share\a b"',
}


@pytest.mark.parametrize("path", TYPED)
def test_windows_gets_double_quotes(path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_word(path) == TYPED[path]


def test_this_systems_shell_reads_back_what_was_quoted():
    words = [sys.executable, "-c", "import sys; print(*sys.argv[1:], sep=chr(10))", *TYPED]
    line = " ".join(map(shell_word, words))
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert done.stdout.splitlines() == list(TYPED)


def test_nothing_else_quotes_for_a_shell():
    package = Path(fc.__file__).parent
    assert [file.name for file in package.rglob("*.py") if b"shlex" in file.read_bytes()] == [
        "shell.py"
    ]


def test_a_path_that_the_console_cannot_encode_is_escaped(tmp_path):
    run = fc.simulate(small(), 100, out=tmp_path / "run").folder
    for command in (["init", "\u0416"], ["report", run, "--out", "\u0416.html"]):
        done = python("-m", "fastclear", *command, cwd=tmp_path, PYTHONIOENCODING="cp1252")
        assert r"\u0416" in done.stdout
