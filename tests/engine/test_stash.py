"""Valuing a block's defaults member by member must give what valuing them path by path gives."""

import numpy as np
import pytest
from engine_cases import T, tangled

from benchmarks.markets import reference, scattered, uneven
from fastclear.engine import blocks, job
from fastclear.engine.engine import Engine
from fastclear.engine.settings import Settings
from fastclear.kernels import workspace
from fastclear.kernels.workspace import IN_PATH_ORDER
from fastclear.questions.losses.sample import sample_paths

CASES = {
    "one factor": lambda: uneven(40, copula="t", dof=4),
    "full rows": lambda: tangled(1, 35, 1, pd=0.01),
    "packed rows": lambda: tangled(2, 70, 0.3, pd=0.01, layers=True, **T),
    "contagion": lambda: tangled(3, 35, pd=0.01, contagion=True),
    "books and groups": lambda: tangled(4, 20, pd=0.01, books=True, groups=True),
    "history": lambda: tangled(5, 20, pd=0.01, books=True, history="fx"),
    "many defaults": lambda: tangled(6, 9, pd=0.5),
}


@pytest.fixture
def stashes(monkeypatch):
    """Call it to have even small markets valued by member, with room for so many claims."""
    made, usual = [], workspace.Stash

    def use(claims=100_000):
        def stash(of):
            made.append(sized := usual(of))
            sized.target, sized.amount = np.zeros(claims, np.int32), np.zeros(claims, np.float32)
            sized.seal()
            return sized

        monkeypatch.setattr(blocks, "_ALL_ROWS", 0)
        monkeypatch.setattr(blocks, "_EACH_ROW", 0)
        monkeypatch.setattr(workspace, "Stash", stash)
        return made

    # Shorter than a block, as in large markets.
    monkeypatch.setattr(job, "segment_paths", lambda *_: 128)
    return use


@pytest.mark.parametrize("case", CASES)
def test_the_order_changes_no_bit(case, stashes):
    scenario, paths = CASES[case](), 9_001
    expected, made = sample_paths(scenario, paths).tables, stashes()
    for options in ({"threads": 1}, {"threads": 3}, {"threads": 2, "chunk_paths": 128 * 23}):
        made.clear()
        assert sample_paths(scenario, paths, **options).tables == expected
        assert any(stash.amount.any() for stash in made)


def test_the_order_changes_no_streamed_row(stashes, tmp_path):
    scenario = tangled(1, 35, pd=0.05)
    expected, made = sample_paths(scenario, 2000, causes=True, out=tmp_path / "by path"), stashes()
    found = sample_paths(scenario, 2000, causes=True, out=tmp_path / "by member")
    assert found.tables == expected.tables and any(stash.amount.any() for stash in made)
    assert found.losses.to_table().equals(expected.losses.to_table())
    assert found.causes.to_table().equals(expected.causes.to_table())


def test_claims_that_do_not_fit_are_valued_again_in_order_of_path(stashes):
    scenario = CASES["full rows"]()
    expected = sample_paths(scenario, 5000).tables
    stashes(claims=900)
    assert sample_paths(scenario, 5000).tables == expected
    engine = Engine(scenario, Settings())
    engine.run(0, engine.job.block)
    assert engine._workspaces[0].counters[IN_PATH_ORDER] > 0


def test_only_long_rows_that_outgrow_the_cache_are_valued_by_member():
    def by_member(scenario, **settings):
        return bool(Engine(scenario, Settings(**settings)).job.stashed_defaults)

    large = uneven(200)
    assert by_member(large)
    assert not by_member(large, exposures=True)
    assert not by_member(reference())
    assert not by_member(scattered(1600, 2, 8000))
    assert not any(by_member(scattered(300, 2, 40_000, pd)) for pd in (0, 1e-4))


def test_a_block_shrinks_to_fit_a_thread_s_memory(monkeypatch):
    scenario, found = scattered(300, 2, 40_000), []
    for room in (2**27, 2**23, 2**20):
        monkeypatch.setattr(blocks, "_THREAD_BYTES", room)
        made = Engine(scenario, Settings()).job
        found.append((made.block, made.stashed_defaults))
    # At a pd of 0.5%. The last has room for too few defaults, and so takes no stash.
    assert found == [(2048, 11), (1024, 6), (512, 0)]


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_fetching_rows_ahead_changes_no_bit(sampling, monkeypatch):
    scenario = tangled(2, 35, 0.6, contagion=True, pd=0.02)
    expected = sample_paths(scenario, 300, sampling=sampling).tables
    monkeypatch.setattr("fastclear.engine.layout._CACHED", 0)
    assert sample_paths(scenario, 300, sampling=sampling).tables == expected
