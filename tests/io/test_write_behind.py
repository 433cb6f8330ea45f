"""A long run's losses go to the disk on the way. No write waits for that, and no error is lost."""

import errno
import os
import threading
from types import SimpleNamespace

import pytest
from run_cases import assert_same_run, segment, small

import fastclear as fc
from fastclear.io import write_behind
from fastclear.io.files import AtomicFile
from fastclear.io.write_behind import WriteBehind
from fastclear.runtime.background import Background

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows cannot rename an open file")
PLENTY = 1e12


@pytest.fixture
def disk(monkeypatch):
    """Notes the size of each file that is flushed and then dropped, and the open descriptors."""
    disk = SimpleNamespace(flushed=[], dropped=[], open=set(), fault=None, free=threading.Event())
    disk.free.set()

    def flush(descriptor):
        assert disk.free.wait(60)
        if disk.fault:
            raise OSError(disk.fault, os.strerror(disk.fault))
        disk.flushed.append(os.fstat(descriptor).st_size)

    def dup(descriptor):
        disk.open.add(second := os.dup(descriptor))
        return second

    disk.system = SimpleNamespace(
        dup=dup,
        close=lambda descriptor: disk.open.remove(descriptor) or os.close(descriptor),
        posix_fadvise=lambda *_: disk.dropped.append(disk.flushed[-1]),
    )
    monkeypatch.setattr(os, "fdatasync", flush, raising=False)
    monkeypatch.setattr(os, "posix_fadvise", disk.system.posix_fadvise, raising=False)
    monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
    monkeypatch.setattr(write_behind, "os", disk.system)
    yield disk
    assert not disk.open


def write(behind, folder, size, to_come=PLENTY):
    """A whole file, which is closed before it can be flushed."""
    with AtomicFile(folder, str(size)) as file:
        behind.before_writing([file], size, to_come)
        file.write(bytes(size))


def test_all_but_the_last_bytes_are_flushed_and_then_dropped(disk, tmp_path):
    behind = WriteBehind()
    for size, to_come in (1, PLENTY), (2, PLENTY), (3, 2**28 + 1), (4, 2**28), (5, 0):
        write(behind, tmp_path, size, to_come)
        behind._jobs.wait()
    behind.close()
    assert disk.flushed == disk.dropped == [1, 2]


def test_a_short_run_stays_in_the_cache(disk, tmp_path):
    behind = WriteBehind()
    for size in 1, 2, 3:
        write(behind, tmp_path, size, 2**31)
    behind.close()
    assert not disk.flushed


@pytest.mark.parametrize("most, flushed", [(9, [1, 2, 3, 4, 5]), (8, [1])])
def test_writes_go_on_during_a_stall_and_a_slow_disk_is_left_alone(
    disk, tmp_path, monkeypatch, most, flushed
):
    monkeypatch.setattr(write_behind, "_MOST_BEHIND", most)
    behind = WriteBehind()
    disk.free.clear()
    for size in 1, 2, 3, 4:
        write(behind, tmp_path, size)
    assert not disk.flushed
    disk.free.set()
    for size in 5, 6:
        behind._jobs.wait()
        write(behind, tmp_path, size)
    behind.close()
    assert disk.flushed == flushed


@pytest.fixture
def long_run(monkeypatch, tmp_path):
    """Runs nine pieces, of which none counts as one of the last. Each flush ends in time."""
    monkeypatch.setattr(write_behind, "_SHORT_RUN", -1)
    monkeypatch.setattr(write_behind, "_LAST_BYTES", -1)
    monkeypatch.setattr(Background, "is_idle", lambda jobs: jobs.wait() or True)

    def run(name, pieces=9, **options):
        options |= {"threads": 1, "chunk_paths": 1, "out": tmp_path / name}
        return fc.simulate(small(), pieces * segment(), **options)

    return run


def test_a_run_foresees_its_size(disk, tmp_path, monkeypatch, long_run):
    long_run("all")
    assert len(disk.flushed) == 8
    size = sum(part.stat().st_size for part in tmp_path.glob("all/losses/*"))
    monkeypatch.setattr(write_behind, "_LAST_BYTES", size * 3.4 / 9)
    disk.flushed.clear()
    long_run("some")
    # After each of the first five pieces there is more to come. The first has nothing to flush.
    assert len(disk.flushed) == 4


@pytest.mark.parametrize("pieces", [2, 9])
def test_a_disk_that_fails_stops_the_run_before_it_is_complete(disk, tmp_path, long_run, pieces):
    unbroken, disk.fault = long_run("whole", pieces), errno.ENOSPC
    with pytest.raises(OSError, match="failed"):
        long_run("failed", pieces)
    assert not fc.read(tmp_path / "failed").complete
    disk.fault = None
    long_run("failed", pieces, resume=True)
    assert_same_run(tmp_path / "failed", unbroken)


def test_a_system_that_cannot_do_it_stores_the_same_run(disk, tmp_path, long_run, monkeypatch):
    unbroken, disk.fault = long_run("whole"), errno.EINVAL
    long_run("refused")
    # As on Windows and macOS.
    del disk.system.posix_fadvise
    monkeypatch.delattr(os, "fdatasync")
    long_run("absent")
    for name in "refused", "absent":
        assert_same_run(tmp_path / name, unbroken)


def test_the_real_disk_gets_the_same_run(tmp_path, long_run):
    long_run("flushed")
    assert_same_run(tmp_path / "flushed", fc.simulate(small(), 9 * segment(), out=tmp_path / "not"))
