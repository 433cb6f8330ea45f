"""What the engine promises about its own workings."""

import numpy as np
import pytest
from engine_cases import SAMPLINGS, T_DEFAULTS, T, certain_move, tangled
from markets import reference
from numba import typeof

import fastclear as fc
from benchmarks.markets import scattered
from fastclear.engine.engine import Engine
from fastclear.engine.settings import Settings
from fastclear.kernels.job import Job
from fastclear.kernels.losses import run_paths, run_threads
from fastclear.kernels.tally.histogram import TALLY
from fastclear.questions.losses.sample import sample_paths


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_threads_that_share_a_histogram_change_no_bit(sampling, monkeypatch):
    options = {"paths": 30_000, "sampling": sampling, "exposures": True}
    alone = sample_paths(tangled(2, 6), threads=1, **options)
    monkeypatch.setattr("fastclear.engine.totals._OWN_BYTES", 1)
    assert sample_paths(tangled(2, 6), threads=3, **options).tables == alone.tables


def test_the_longer_queues_of_a_large_tally_change_no_bit(monkeypatch):
    scenario, paths, drained, drain = reference(), 2_000_000, [], Engine.drain

    def note(engine):
        drained.append((engine._workspaces[0].counts.queue_length, drain(engine)))
        return drained[-1][1]

    monkeypatch.setattr(Engine, "drain", note)
    usual = sample_paths(scenario, paths, threads=1)
    monkeypatch.setattr("fastclear.kernels.tally.histogram._CACHED_TALLY", 0)
    assert sample_paths(scenario, paths, threads=1).tables == usual.tables
    (short, _), (long, tails) = drained
    # Each of the three queues has filled several times, on average.
    assert short < long < tails.counts.sum() / 10


@pytest.mark.parametrize("threads", [1, 3])
def test_a_tally_that_overflows_loses_no_count(threads, monkeypatch):
    drained, drain = [], Engine.drain
    monkeypatch.setattr(Engine, "drain", lambda self: drained.append(drain(self)) or drained[-1])
    # B loses the same on every path, so its bin and the market's count every path.
    scenario = certain_move([("A", "B", 1)], {"A": 1, "B": 0}, fc.Arrangement(), -1)
    paths = 10 * np.iinfo(TALLY).max
    sample_paths(scenario, paths, threads=threads)
    assert sum(drained[1:], drained[0]).counts.tolist() == [[paths], [paths]]


@pytest.mark.parametrize("order", [("bilateral", "cleared"), ("cleared", "bilateral")])
def test_sums_cover_members_whom_only_a_ccp_charges(order, tmp_path):
    """Bilateral losses touch few of these members, who take two words of `PathLosses.touched`."""
    scenario, paths = scattered(1100, 2, 3000), 600
    scenario = scenario.replace(arrangements={name: scenario.arrangements[name] for name in order})
    result = sample_paths(scenario, paths, out=tmp_path)
    rows, names = result.losses.to_table().to_pandas(), scenario.market.member_names
    assert (rows.ccp_loss > 0).sum() > 10 * (rows.bilateral_loss > 0).sum() > 0
    loss = np.zeros((2, len(names), paths))
    member = rows.member.map({name: n for n, name in enumerate(names)}).astype(int)
    loss[1 * (rows.arrangement == order[1]), member, rows.path] = (
        rows.bilateral_loss + rows.ccp_loss
    )
    # Without a waterfall the survivors bear all that is unpaid.
    assert result.totals["expected_unpaid"].to_numpy() == pytest.approx(loss.sum(axis=1).mean(-1))
    for table, name, values in (
        (result.members, "sample_loss", loss),
        (result.comparison, "change", loss - loss[0]),
    ):
        error = values.std(axis=-1, ddof=1).ravel() / paths**0.5
        assert table[name].to_numpy() == pytest.approx(values.mean(-1).ravel(), abs=1e-16)
        # Only a member who lost on no path may have an unknown error.
        known = table[f"{name}_se"].is_valid().to_numpy()
        assert not values.reshape(-1, paths)[~known].any()
        assert table[f"{name}_se"].to_numpy()[known] == pytest.approx(error[known], abs=1e-16)


@pytest.mark.parametrize("options", [{}, T, {"groups": True}])
def test_the_plain_kernel_gives_the_bits_of_the_full_one(options, monkeypatch):
    scenario = tangled(3, 20, **options)
    assert str(typeof(Engine(scenario, Settings()).job)) == "PlainJob"
    plain = sample_paths(scenario, 20_000)
    monkeypatch.setattr(Job, "extras", ("segment",))
    assert str(typeof(Engine(scenario, Settings()).job)) == "Job"
    assert sample_paths(scenario, 20_000).tables == plain.tables


def test_two_compiled_kernels_serve_every_scenario(tmp_path):
    scenarios = reference(3), tangled(8, 35, 0.1, **T_DEFAULTS), tangled(8, 5, contagion=True, **T)
    scenarios += tangled(8, books=True, groups=True), tangled(8, books=True, history="fx")
    for n, scenario in enumerate(scenarios):
        sample_paths(scenario, 40_000 if n == 0 else 100, threads=2, exposures=n == 1)
        run = sample_paths(scenario, 100, threads=1, sampling="importance", out=tmp_path / str(n))
        fc.explain(run, 5)
    assert sorted(str(job) for job, _ in run_paths.signatures) == ["Job", "PlainJob"]
    assert len(run_threads.signatures) <= 1


def test_too_many_members_times_arrangements_are_refused_before_planning():
    scenario = scattered(600, 1, 10)
    many = {f"A{number}": fc.Arrangement() for number in range(100)}
    with pytest.raises(fc.InputError, match="60,000 members times arrangements"):
        sample_paths(scenario.replace(arrangements=many), 10)
