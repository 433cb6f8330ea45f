"""What the tests of long runs share."""

import json
import math
import os
import signal
import subprocess
import sys
import time
import traceback
from functools import cache
from pathlib import Path

import pyarrow.dataset
import pytest
from markets import uneven

import fastclear as fc
from fastclear.engine.settings import Settings
from fastclear.runs import run
from fastclear.sampling.pieces import new_engine

posix_only = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
FASTCLEAR = [sys.executable, "-m", "fastclear"]


class Stop(Exception):
    """Breaks off a run from its progress function."""


@cache
def small():
    """A market whose paths are quick, and leave few rows."""
    scenario = uneven(3, members=5, waterfalls=True, copula="t", dof=5)
    members = scenario.market.members
    rare = members.set_column(members.column_names.index("pd"), "pd", [[0.004] * len(members)])
    return scenario.replace(market=scenario.market.replace(members=rare))


@cache
def segment(**settings):
    """The fewest paths that a run of `small()` computes at a time."""
    return new_engine(small(), Settings(**settings)).segment


def checkpoint_always(monkeypatch):
    def is_due(self, seconds_left):
        self._saving.wait()
        return self._due < math.inf

    monkeypatch.setattr(run.Run, "_is_due", is_due)


def stop_at(paths):
    def progress(done, wanted):
        if done >= paths:
            raise Stop

    return progress


def break_off(folder, paths, at, **options):
    """Leave an unfinished run of `small()`, stopped as it reaches `at` paths."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stop):
        checkpoint_always(patch)
        options = {"threads": 1, "chunk_paths": 1, "progress": stop_at(at)} | options
        fc.simulate(small(), paths, out=folder, **options)


def rows_on_disk(folder):
    """Every row in the folder, as someone without fastclear would find them."""
    return pyarrow.dataset.dataset(Path(folder, "losses"), format="arrow").to_table()


def manifest_of(folder):
    return json.loads(Path(folder, "manifest.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_run(folder, unbroken):
    """The folder is finished, equals `unbroken` bit for bit, and has no stray file."""
    found, manifest = fc.read(folder), manifest_of(folder)
    assert (found.complete, found.paths, found.notes) == (True, unbroken.paths, unbroken.notes)
    assert found.tables == unbroken.tables
    assert rows_on_disk(folder).equals(unbroken.losses.to_table())
    listed = [*manifest["tables"].values(), *manifest["parts"], manifest["state"]]
    files = {path.relative_to(folder).as_posix() for path in contents(folder)}
    others = {name for name in files if not name.startswith("scenario/")}
    assert others == {"manifest.json", ".fastclear-lock", *(entry["file"] for entry in listed)}


def fork(work):
    """Start `work()` in a child process, and return its id."""
    if child := os.fork():
        return child
    try:
        # A child that hangs must not hang the tests.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def python(*arguments, cwd=None, **environment):
    """Run a new interpreter, which must succeed. A variable set to None is removed."""
    variables = {k: str(v) for k, v in (os.environ | environment).items() if v is not None}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=variables,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done
