"""Life in other people's programs and installs: threads, children, and the cache of kernels."""

import json
import os
import shutil
import signal
import threading
import time
from importlib import import_module
from itertools import product
from pathlib import Path
from pkgutil import resolve_name

import pytest
from run_cases import exit_code, fork, posix_only, python, small

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths
from fastclear.runtime.lazy import cached_property

PACKAGE = Path(fc.__file__).parent


def needs_layer(layer):
    try:
        if layer == "tbb":
            import_module("numba.np.ufunc.parallel")._check_tbb_version_compatible()
        import_module(f"numba.np.ufunc.{layer}{'' if layer == 'workqueue' else 'pool'}")
    except ImportError:
        pytest.skip(f"Numba has no {layer} here")


@posix_only
@pytest.mark.parametrize(
    ("layer", "host"),
    [
        *product(["omp", "tbb"], ["spawn", "busy"]),
        *product(["workqueue"], ["idle", "busy"]),
        # A spawned child uses no layer.
        pytest.param("workqueue", "spawn", marks=pytest.mark.slow),
    ],
)
def test_threads_and_children_get_right_answers(layer, host):
    needs_layer(layer)
    # Compiled here, once for all.
    sample_paths(small(), 100_000, threads=2)
    program = Path(__file__).parents[1] / "host_program.py"
    done = python(program, host, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=2)
    assert done.stdout.split()[-1] == layer
    # TBB complains of a fork while the program's own threads use it.
    assert host == "busy" or (done.stdout.strip(), done.stderr) == (layer, "")


@pytest.mark.skipif(not Path("/proc/self/task").is_dir(), reason="counts Linux's threads")
def test_answers_start_none_of_arrows_threads_which_could_abort_the_exit(tmp_path):
    program = """
import os, fastclear as fc
house = fc.load("clearing-house")
before = set(os.listdir("/proc/self/task"))
for answer in fc.adequacy(house), fc.stress(house, quantile=0.001), fc.backtest(house):
    repr(answer), answer.report(f"{answer.kind}.html")
print(len(set(os.listdir("/proc/self/task")) - before))
"""
    done = python("-c", program, cwd=tmp_path, NUMBA_NUM_THREADS=1, OPENBLAS_NUM_THREADS=1)
    assert done.stdout == "0\n"


@posix_only
@pytest.mark.parametrize(
    "holder",
    [
        "numba.core.compiler_lock:global_compiler_lock",
        "llvmlite.binding.ffi:lib._lock",
        "fastclear.show.page:_one_at_a_time",
    ],
)
def test_a_child_forked_while_another_thread_holds_a_lock_does_not_wait_for_it(holder):
    right, taken = fc.simulate(small(), 100, threads=1).tables, threading.Event()

    def hold():
        with resolve_name(holder):
            taken.set()
            time.sleep(0.3)

    def work():
        signal.alarm(20)
        with resolve_name(holder):
            assert fc.simulate(small(), 100, threads=1).tables == right

    (thread := threading.Thread(target=hold)).start()
    assert taken.wait(60)
    assert exit_code(fork(work)) == 0
    thread.join()


@posix_only
def test_a_child_forked_while_another_thread_works_out_a_property_does_not_wait_for_it():
    entered, forked = threading.Event(), threading.Event()

    class Lazy:
        @cached_property
        def value(self):
            if threading.current_thread() is thread:
                entered.set()
                forked.wait(60)
            return 7

    def work():
        signal.alarm(20)
        assert Lazy().value == 7

    (thread := threading.Thread(target=lambda: Lazy().value)).start()
    assert entered.wait(60)
    child = fork(work)
    forked.set()
    assert exit_code(child) == 0
    thread.join()


TINY = """
from fastclear.runtime.jit import kernel
from fastclear.kernels.tiny_step import step

@kernel
def tiny(x):
    return step(x)

@kernel
def other(x):
    return x
"""
STEP = """
from fastclear.runtime.jit import inline
from fastclear.kernels.tiny_size import SIZE

@inline
def step(x):
    return x + SIZE
"""
CALL = """
from fastclear.runtime.compiling import announcing
from fastclear.kernels.tiny import other, tiny
with announcing(tiny):
    print(tiny(100))
with announcing(other):
    other(1)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, with a kernel that compiles in a moment."""
    copy = shutil.copytree(
        PACKAGE, tmp_path / "fastclear", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, text in (("tiny", TINY), ("tiny_step", STEP), ("tiny_size", "SIZE = 1\n")):
        (copy / "kernels" / f"{name}.py").write_text(text)
    return copy


def test_an_edit_two_files_away_never_leaves_a_stale_kernel(install):
    def call():
        options = {"NUMBA_CACHE_DIR": None, "PYTHONDONTWRITEBYTECODE": 1}
        done = python("-c", CALL, cwd=install.parent, **options)
        return done.stdout.strip(), done.stderr.count("Compiling the kernels")

    assert call() == ("101", 1)
    assert call() == ("101", 0)
    # An installer may well keep a file's size and date.
    helper = install / "kernels" / "tiny_size.py"
    stamp = helper.stat()
    helper.write_text("SIZE = 2\n")
    os.utime(helper, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert call() == ("102", 1)


def read_only(install):
    """Leave nowhere to cache kernels, even for root: a file stands where each folder would go."""
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (home := install.parent / "home").touch()
    return {"cwd": install.parent, "HOME": home, "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None}


@posix_only
def test_a_read_only_install_with_no_home_compiles_in_memory(install):
    done = python("-c", f"import fastclear; fastclear.simulate{CALL}", **read_only(install))
    assert done.stdout.strip() == "101"
    assert "set NUMBA_CACHE_DIR" in done.stderr
    assert not list(install.parent.rglob("*.nbi"))


@posix_only
@pytest.mark.slow
def test_a_read_only_install_with_no_home_runs_a_scenario(install):
    scenario = Path(__file__).parents[1] / "fixtures" / "format1" / "scenario" / "scenario.toml"
    done = python("-m", "fastclear", "run", scenario, "--json", **read_only(install))
    assert done.stderr.count("Compiling the kernels") == 1
    assert json.loads(done.stdout)["members"] == fc.simulate(scenario).members.to_pylist()
