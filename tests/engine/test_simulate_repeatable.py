"""A seed decides every number, however the work is split or the input is ordered."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from engine_cases import SAMPLINGS, T, cells, estimates, positions, tangled

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths
from fastclear.show.declared import rows_with

ROW_ORDER = ["path", "arrangement", "member"]


def rows(result):
    table = result.losses.to_table()
    for name in ROW_ORDER[1:]:
        at = table.column_names.index(name)
        table = table.set_column(at, name, table[name].cast(pa.string()))
    return table


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("exposures", [False, True])
def test_threads_and_chunks_change_no_bit(sampling, exposures, tmp_path):
    members, dependence = (18, {}) if exposures else (7, T)
    scenario = tangled(1, members, 0.3, contagion=True, pd=0.05, **dependence)
    options = {"sampling": sampling, "exposures": exposures}
    paths = 10_007 if exposures else 30_011
    first, *others = (
        sample_paths(
            scenario, paths, threads=threads, chunk_paths=chunk, out=tmp_path / str(n), **options
        )
        for n, (threads, chunk) in enumerate([(1, None), (2, 1), (3, paths // 2), (7, 10**9)])
    )
    assert len(rows(first)) > paths / 10
    for other in others:
        assert other.tables == first.tables
        assert rows(other).equals(rows(first))
    assert sample_paths(scenario, paths, **options).tables == first.tables


def test_measuring_exposures_moves_no_loss(tmp_path):
    scenario = tangled(3, 6, contagion=True, **T)
    for sampling in SAMPLINGS:
        without, measured = (
            sample_paths(
                scenario, 2000, sampling=sampling, exposures=on, out=tmp_path / f"{sampling}{on}"
            )
            for on in (False, True)
        )
        assert rows(measured).equals(rows(without))


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_run_has_exactly_the_paths_asked_for(sampling, tmp_path):
    # Someone defaults and owes on nearly every path, so a stray path would show.
    scenario = tangled(4, 8, pd=0.8)
    longest = rows(sample_paths(scenario, 5000, sampling=sampling, out=tmp_path / "longest"))
    assert len(np.unique(longest["path"])) > 4500
    for paths in (1, 15, 16, 17, 255, 257, 4099):
        result = sample_paths(scenario, paths, sampling=sampling, out=tmp_path / str(paths))
        assert result.paths == paths
        assert rows(result).equals(longest.filter(longest["path"].to_numpy() < paths))


@pytest.mark.parametrize("paths", [1, 15, 17, 4099])
def test_every_sum_counts_exactly_the_paths_asked_for(paths):
    scenario = tangled(4, 6, pd=0.8)
    members = scenario.market.members
    certain = members.set_column(1, "pd", pa.array([1.0] * 6))
    one_factor = {"asset_class": scenario.market.class_names, "volatility": [0.01] * 5}
    market = scenario.market.replace(
        members=certain, classes=one_factor | {"market_correlation": [1.0] * 5}
    )
    scenario = scenario.replace(market=market, dependence=fc.Dependence(market_quantile=0.01))
    result = sample_paths(scenario, paths, exposures=True)
    assert result.defaults["probability"].to_pylist() == [1] * 6
    exposure = result.members["expected_exposure"].to_pylist()
    assert result.member_exposures["mean_after_margin"].to_pylist() == pytest.approx(
        exposure, rel=1e-4
    )


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_order_of_input_rows_changes_no_number(sampling):
    rng = np.random.default_rng(0)
    scenario = tangled(5, 18, 0.4, contagion=True, pair_correlation=np.corrcoef(rng.random((5, 9))))
    tables = {name: getattr(scenario.market, name) for name in ("members", "classes", "positions")}
    tables = {name: table.take(rng.permutation(len(table))) for name, table in tables.items()}
    trades = tables["positions"].to_pydict()
    tables["positions"] = trades | {
        "member": trades["counterparty"],
        "counterparty": trades["member"],
        "notional": [-size for size in trades["notional"]],
    }
    shuffled = scenario.replace(market=scenario.market.replace(**tables))
    one, other = (
        sample_paths(each, 3000, sampling=sampling, exposures=True) for each in (scenario, shuffled)
    )
    assert other.members["member"][:18].to_pylist() == tables["members"]["member"].to_pylist()
    assert cells(other) == cells(one)
    assert (other.worst_paths, other.exceedance) == (one.worst_paths, one.exceedance)


def test_every_bit_of_the_seed_counts():
    scenario, seeds = tangled(6, 5), [0, 1, 2**31, 2**32, 2**32 + 1, 2**63, 2**63 + 1, 2**64 - 1]
    losses = {sample_paths(scenario, 100, seed=s).totals["expected_loss"][0].as_py() for s in seeds}
    assert len(losses) == len(seeds)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_paths_past_32_bits_repeat_no_draws(sampling):
    """Each kind of draw is read alone, so that no other can hide a repeat."""
    names = [f"M{i}" for i in range(40)]
    market = fc.Market(
        members={"member": names, "pd": [1.0] + [0.5] * 39},
        classes={"asset_class": ["common", "own"], "volatility": [1, 1], "common_share": [1, 0]},
        positions=positions([(names[0], name, "own", 1) for name in names[1:]]),
    )
    dependence = fc.Dependence(copula="t", dof=200)
    arrangements = {"bilateral": fc.Arrangement()}
    scenario = fc.Scenario(market=market, dependence=dependence, arrangements=arrangements)
    run = sample_paths(scenario, 100, sampling=sampling)
    # A replay needs only the seed, so the run need not really be this long.
    run = replace(run, details=run.details | {"paths": 10**15})
    starts = (0, 2**31, 2**32, 2**33, 2**36, 2**40, 2**48)
    for offset in (0, 21):
        days = [fc.explain(run, start + offset) for start in starts]
        for drawn in (
            [day.market_factor for day in days],
            [day.default_factor for day in days],
            [day.scale for day in days],
            [round(day.moves["move"][0].as_py() / day.scale, 6) for day in days],
        ):
            assert len(set(drawn)) == len(starts)
        defaults = np.array([np.isin(names, day.defaulters["member"].to_pylist()) for day in days])
        owed = [rows_with(day.netting_sets, member="M0") for day in days]
        owed = [sets.sort_by("counterparty")["owed"].to_numpy() for sets in owed]
        for drawn in (defaults, owed):
            assert np.abs(np.corrcoef(drawn) - np.eye(len(starts))).max() < 0.75


def small_runs():
    scenario = tangled(9, 18, 0.5, contagion=True, pd=0.1, **T)
    runs = (sample_paths(scenario, 8000, sampling=s, exposures=True, threads=1) for s in SAMPLINGS)
    return [pair for run in runs for pair in estimates(run).values() if pair[0] is not None]


@pytest.mark.slow
def test_the_generic_cpu_target_gives_the_native_numbers(tmp_path):
    """Without fused multiply-adds the last bits differ, which can tip a rare path over a line."""
    code = "import json, engine.test_simulate_repeatable as t; print(json.dumps(t.small_runs()))"
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    environment = os.environ | target | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=environment,
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert any(tmp_path.rglob("*.nbc")), "the kernels were not compiled afresh"
    generic, (native, error) = np.array(json.loads(done.stdout))[:, 0], np.array(small_runs()).T
    assert (np.abs(generic - native) <= error + 1e-5 * np.abs(native)).all()
    assert np.mean(np.abs(generic - native) <= 1e-4 * np.abs(native)) > 0.9
