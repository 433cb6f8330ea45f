"""The dataset `causes`: what each defaulter leaves unpaid on each path."""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np
import pyarrow as pa
import pytest
from engine_cases import SAMPLINGS, T, certain_move, tangled
from run_cases import assert_same_run, break_off, manifest_of, segment, small
from twin import Twin

import fastclear as fc
from fastclear.cli import main
from fastclear.questions.losses.sample import sample_paths

MARKETS = {
    "links": {"members": 18},
    "contagion": {"members": 7, "contagion": True, "groups": True, **T},
    "clients": {"books": True, "groups": True},
    "history": {"history": "fx", "books": True, "contagion": True},
}


def sums(dataset, amounts, *keys):
    table = dataset.to_table().group_by(keys).aggregate([(name, "sum") for name in amounts])
    return {
        tuple(row[key] for key in keys): sum(row[f"{name}_sum"] for name in amounts)
        for row in table.to_pylist()
    }


def test_a_default_by_contagion_is_a_cause_too():
    trades = [("B", "A", 10), ("C", "B", 4), ("C", "D", 7)]
    pd = {"A": 1, "B": 0, "C": 0, "D": 0}
    scenario = certain_move(trades, pd, fc.Arrangement(), 1, capital={"B": 2}, recovery=0.5)
    rows = fc.simulate(scenario, 2, causes=True).causes.to_table()
    assert rows.column_names == ["path", "arrangement", "member", "unpaid", "weight"]
    assert [tuple(row.values()) for row in rows.to_pylist()] == [
        (path, "only", member, pytest.approx(unpaid), 1)
        for path in (0, 1)
        for member, unpaid in (("A", 5), ("B", 2))
    ]


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("market", MARKETS)
def test_causes_sum_to_what_is_unpaid_on_each_path(market, sampling, tmp_path):
    scenario = tangled(1, **MARKETS[market])
    run = sample_paths(scenario, 1500, sampling=sampling, causes=True, out=tmp_path)
    caused = sums(run.causes, ["unpaid"], "arrangement", "path")
    borne = sums(run.losses, ["bilateral_loss", "ccp_loss"], "arrangement", "path")
    assert len(borne) > 500
    for key, loss in borne.items():
        # Elsewhere CCPs bear some, and some is uncovered.
        assert caused[key] >= loss * (1 - 1e-6)
        assert key[0] != "bilateral" or caused[key] == pytest.approx(loss)
    for row in run.worst_paths.to_pylist():
        assert caused[row["arrangement"], row["path"]] == pytest.approx(row["unpaid"])
    without = sample_paths(scenario, 1500, sampling=sampling)
    assert without.tables == run.tables


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("market", ["contagion", "clients"])
def test_weighted_causes_agree_with_the_twin(market, sampling):
    scenario = tangled(2, **MARKETS[market])
    paths = 8000
    table = sample_paths(scenario, paths, sampling=sampling, causes=True).causes.to_table()
    twin = Twin(scenario)
    positions, defaulted = twin.draw(paths, np.random.default_rng(0))
    amounts = table["unpaid"].to_numpy() * table["weight"].to_numpy()
    names, members = (np.array(table[key].to_pylist()) for key in ("arrangement", "member"))
    for name, cleared in twin.arrangements.items():
        left = cleared.settle(cleared.value(positions), defaulted).left_by
        for member, theirs in zip(twin.names, left.T, strict=True):
            ours = amounts[(names == name) & (members == member)]
            error = np.sqrt(ours @ ours + theirs @ theirs)
            assert abs(ours.sum() - theirs.sum()) <= 4 * error


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("causes")
    return fc.simulate(small(), 5 * segment() + 9, causes=True, out=folder, threads=1)


def test_causes_are_the_same_however_they_are_computed_and_kept(unbroken, tmp_path):
    expected = unbroken.causes.to_table()
    assert len(expected) > 100
    for options in ({"threads": 3, "chunk_paths": 1}, {"threads": 2, "out": tmp_path}):
        run = fc.simulate(small(), unbroken.paths, causes=True, **options)
        assert run.causes.to_table().equals(expected)


@pytest.mark.slow
def test_causes_come_back_from_other_processes(unbroken):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        run = fc.simulate(small(), unbroken.paths, causes=True, executor=pool, chunk_paths=1)
    assert run.causes.to_table().equals(unbroken.causes.to_table())


def test_a_run_with_causes_resumes_and_is_repaired(unbroken, tmp_path):
    break_off(tmp_path, unbroken.paths, 3 * segment(), causes=True)
    early = fc.read(tmp_path)
    expected = unbroken.causes.to_table()
    assert early.causes.to_table().equals(
        expected.filter(expected["path"].to_numpy() < early.paths)
    )
    assert fc.simulate(out=tmp_path, resume=True).causes.to_table().equals(expected)

    part = tmp_path / manifest_of(tmp_path)["parts"][1]["file"]
    assert part.parent.name == "causes"
    part.write_bytes(part.read_bytes()[::-1])
    damaged = fc.read(tmp_path)
    assert damaged.notes[0].code == "damaged"
    assert damaged.losses.count_rows() == unbroken.losses.count_rows()
    with pytest.raises(fc.InputError, match=part.name):
        _ = damaged.causes
    assert fc.simulate(out=tmp_path, resume=True).causes.to_table().equals(expected)
    assert_same_run(tmp_path, unbroken)


def test_causes_that_were_not_kept_are_neither_read_nor_added_later(tmp_path):
    run = fc.simulate(small(), 10, out=tmp_path)
    assert not (tmp_path / "causes").exists()
    with pytest.raises(fc.InputError, match="causes=True"):
        _ = run.causes
    with pytest.raises(fc.InputError, match="causes was False"):
        fc.simulate(paths=20, out=tmp_path, resume=True, causes=True)


def test_the_command_keeps_causes_only_in_a_folder(tmp_path):
    command = ["run", "dealers", "--paths", "100", "--causes"]
    with pytest.raises(SystemExit, match="2"):
        main(command)
    with suppress(SystemExit):
        main([*command, "--out", str(tmp_path)])
    assert "unpaid" in fc.read(tmp_path).causes.schema.names


def test_a_run_without_defaults_has_the_columns(tmp_path):
    scenario = certain_move([("A", "B", 1)], {"A": 0, "B": 0}, fc.Arrangement(), 1)
    for out in (None, tmp_path):
        table = fc.simulate(scenario, 10, causes=True, out=out).causes.to_table()
        assert (len(table), table.schema.field("unpaid").type) == (0, pa.float64())
