"""A file has the same bytes whether it passes the system's cache or not, whatever the disk does."""

import errno
import os
from types import SimpleNamespace

import numpy as np
import pytest
import xxhash
from markets import reference

import fastclear as fc
from fastclear.io import direct
from fastclear.io.direct import DirectFile, DiskPace
from fastclear.io.files import AtomicFile

BLOCK, STAGE = 2**12, 2**13


@pytest.fixture
def disk(monkeypatch, tmp_path):
    """A disk that takes direct writes and notes their sizes, and a clock that only the test moves.

    Like a real one, it wants direct writes in whole blocks, and all others without the flag.
    """
    disk = SimpleNamespace(now=0.0, seconds=0.0, sizes=[], fault=lambda size: size)
    disk.flushed_after, disk.flush_seconds = [], 0.0
    flags, cached = {}, AtomicFile._write

    def write(descriptor, data):
        assert flags[descriptor] and os.lseek(descriptor, 0, os.SEEK_CUR) % BLOCK == 0
        disk.sizes.append(size := disk.fault(len(data)))
        disk.now += disk.seconds
        return os.write(descriptor, data[:size])

    def write_cached(file, buffers):
        assert not buffers or not flags.get(file._file.fileno())
        cached(file, buffers)

    def flush(_):
        disk.flushed_after.append(len(disk.sizes))
        disk.now += disk.flush_seconds

    monkeypatch.setattr(direct, "flush_data", flush)
    monkeypatch.setattr(direct, "_STAGE", STAGE)
    monkeypatch.setattr(direct, "_set_direct", lambda file, on: not flags.update({file: on}))
    monkeypatch.setattr(direct, "os", SimpleNamespace(write=write))
    monkeypatch.setattr(direct, "time", SimpleNamespace(monotonic=lambda: disk.now))
    monkeypatch.setattr(AtomicFile, "_write", write_cached)
    return disk


def long_run():
    pace = DiskPace()
    pace.expect(1e12)
    return pace


def assert_writes_whole(folder, size, pace=None):
    rng = np.random.default_rng(size)
    data = rng.bytes(size)
    pieces = np.split(np.frombuffer(data, np.uint8), np.sort(rng.integers(size + 1, size=11)))
    with DirectFile(folder, "test", pace or long_run()) as file:
        for at in range(0, len(pieces), 3):
            file.write(*(piece.tobytes() for piece in pieces[at : at + 3]))
        if size % 2:
            file.close()
        entry = file.commit("whole")
    assert (folder / "whole").read_bytes() == data
    assert entry == {"file": "whole", "bytes": size, "xxh3": xxhash.xxh3_64_hexdigest(data)}


@pytest.mark.parametrize("size", [0, 1, STAGE - 1, STAGE, STAGE + 1, 9 * STAGE + 77])
def test_every_whole_stage_goes_straight_to_a_fast_disk(size, disk, tmp_path):
    assert_writes_whole(tmp_path, size)
    assert disk.sizes == [STAGE] * (size // STAGE)


def test_only_a_long_run_is_written_directly_and_then_to_its_end(disk, tmp_path):
    pace = DiskPace()
    pace.expect(200e6)
    assert_writes_whole(tmp_path, 9 * STAGE, pace)
    assert not disk.sizes
    pace.expect(300e6)
    pace.expect(1e6)
    assert_writes_whole(tmp_path, 9 * STAGE, pace)
    assert len(disk.sizes) == 9


def test_a_run_says_how_much_it_will_write(disk, tmp_path, monkeypatch):
    fc.simulate(reference(), 50_000, out=tmp_path / "short")
    assert not disk.sizes
    monkeypatch.setattr(direct, "_SHORT_RUN", STAGE)
    fc.simulate(reference(), 10**6, threads=1, out=tmp_path / "long")
    assert len(disk.sizes) > 100


def test_a_disk_that_only_seems_fast_is_found_out_by_a_flush(disk, tmp_path):
    pace = long_run()
    # The count goes on from one file to the next.
    for _ in range(4):
        assert_writes_whole(tmp_path, 5 * STAGE, pace)
    assert disk.flushed_after == [8, 16]
    disk.flush_seconds = 0.05
    assert_writes_whole(tmp_path, 20 * STAGE, pace)
    assert len(disk.sizes) == 24


def fickle(seed):
    """A pace that changes its mind at random."""
    pace, rng = DiskPace(), np.random.default_rng(seed)
    pace.direct_pays = lambda: rng.random() < 0.85
    return pace


def test_a_file_may_turn_to_the_cache_after_any_stage(disk, tmp_path):
    for seed in range(30):
        assert_writes_whole(tmp_path, 20 * STAGE + seed, fickle(seed))
    assert 30 < len(disk.sizes) < 500


@pytest.mark.parametrize("seed", range(3))
def test_the_real_disk_gets_the_same_bytes_either_way(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(direct, "_STAGE", STAGE)
    assert_writes_whole(tmp_path, 20 * STAGE + seed, fickle(seed))


def test_the_real_disk_gets_the_same_bytes(tmp_path):
    assert_writes_whole(tmp_path, 3 * direct._STAGE + 77)


def test_a_slow_disk_is_left_to_the_cache_and_tried_again_much_later(disk, tmp_path):
    pace, disk.seconds = long_run(), 0.05
    for _ in range(2):
        assert_writes_whole(tmp_path, 9 * STAGE, pace)
        assert len(disk.sizes) == 1
    disk.now += 4
    assert_writes_whole(tmp_path, 9 * STAGE, pace)
    assert len(disk.sizes) == 2


def test_no_flush_waits_for_bytes_that_went_to_the_cache(disk, tmp_path):
    pace, disk.seconds = long_run(), 0.05
    with DirectFile(tmp_path, "test", pace) as file:
        file.write(bytes(20 * STAGE))
        disk.now, disk.seconds = 100.0, 0.0
        assert pace.direct_pays()
        file.write(bytes(20 * STAGE))
    assert (len(disk.sizes), disk.flushed_after) == (1, [])


def test_a_fast_disk_may_stall_but_not_for_long(disk):
    pace = long_run()
    pace.see(10**12, 1.0)
    pace.see(1, 0.4)
    assert pace.direct_pays()
    pace.see(1, 0.4)
    assert not pace.direct_pays()


def refusal(number):
    def fault(_):
        raise OSError(number, os.strerror(number))

    return fault


@pytest.mark.parametrize("fault", [refusal(errno.EINVAL), lambda size: size - 100, lambda _: 0])
def test_a_refused_or_short_write_goes_on_through_the_cache(fault, disk, tmp_path):
    disk.fault = lambda size: fault(size) if len(disk.sizes) == 2 else size
    assert_writes_whole(tmp_path, 9 * STAGE + 77)
    assert disk.sizes.count(STAGE) == 2


def test_a_full_disk_is_reported_and_leaves_no_file(disk, tmp_path):
    disk.fault = refusal(errno.ENOSPC)
    with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
        assert_writes_whole(tmp_path, 2 * STAGE)
    assert not list(tmp_path.iterdir())


def test_a_run_stores_the_same_losses_where_the_system_refuses(tmp_path, monkeypatch):
    monkeypatch.setattr(direct, "_STAGE", STAGE)
    monkeypatch.setattr(DiskPace, "direct_pays", lambda _: True)
    fc.simulate(reference(), 50_000, out=tmp_path / "direct")
    monkeypatch.setattr(direct, "_set_direct", lambda *_: False)
    fc.simulate(reference(), 50_000, out=tmp_path / "cached")
    one, other = (fc.read(tmp_path / name).losses.to_table() for name in ("direct", "cached"))
    assert one.nbytes > 10 * STAGE
    assert one.equals(other)
