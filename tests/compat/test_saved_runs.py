"""What earlier releases saved opens whole, and a plain run keeps its draws."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

import fastclear as fc
from fastclear.io.run_folder import checksum

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Each folder, and the scenario file that it was run from.
PLAIN = {
    "format1/run": "format1/scenario",
    "format1/interrupted": "format1/scenario",
    "format2/runs/scenario": "format2/scenario",
}
WEIGHTED = {
    "format1/importance": "format1/scenario",
    "format2/runs/factor_book": "format2/factor_book",
}
SOURCES = PLAIN | WEIGHTED
# Its release let the stressed margin and the floor net in full, despite offset_cap.
UNCAPPED = "format2/runs/book"
SAVED = SOURCES | {UNCAPPED: "format2/book"}


def assert_same(was, now, place="losses"):
    """Every column, but for the rounding of another CPU."""
    for key in was.column_names:
        if pa.types.is_floating(was[key].type):
            np.testing.assert_allclose(now[key], was[key], 1e-4, 1e-6, err_msg=f"{place}.{key}")
        else:
            assert now[key].to_pylist() == was[key].to_pylist(), f"{place}.{key}"


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_run_opens_whole(name, tmp_path):
    folder = FIXTURES / name
    saved, manifest = fc.read(folder), json.loads((folder / "manifest.json").read_text())
    assert saved.scenario == fc.load(FIXTURES / SAVED[name])
    assert saved.complete == (name != "format1/interrupted")
    assert set(manifest["notes"]) <= set(saved.notes)
    for table, entry in manifest["tables"].items():
        written = feather.read_table(folder / entry["file"])
        assert_same(written, saved.tables[table], table)
    assert saved.losses.count_rows() > 0
    assert all(arrangement in repr(saved) for arrangement in saved.scenario.arrangements)


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_seed_keeps_its_draws(name, tmp_path):
    saved = fc.read(FIXTURES / name)
    again = fc.simulate(FIXTURES / PLAIN[name], saved.paths, seed=saved.seed, out=tmp_path)
    assert_same(saved.losses.to_table(), again.losses.to_table())


@pytest.mark.parametrize("name", SOURCES)
def test_a_replayed_path_has_the_losses_that_were_saved(name):
    losses = fc.read(FIXTURES / name).losses.to_table()
    paths = losses["path"].to_numpy()
    amounts = losses["ccp_loss"].to_numpy() + losses["bilateral_loss"].to_numpy()
    path = int(paths[amounts.argmax()])
    replayed = fc.explain(FIXTURES / name, path).members["loss"].to_numpy()
    assert replayed.sum() == pytest.approx(amounts[paths == path].sum(), rel=1e-5)


@pytest.mark.parametrize("name", SOURCES)
def test_a_saved_run_extends_without_its_original_files(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    saved = fc.read(folder)
    paths = 3 * saved.paths
    fc.simulate(paths=paths, out=folder, resume=True)
    settings = {key: saved.details[key] for key in ("seed", "sampling", "exposures")}
    at_once = fc.simulate(fc.load(FIXTURES / SAVED[name]), paths, out=tmp_path / "new", **settings)
    extended = fc.read(folder)
    for table in at_once.tables:
        assert_same(at_once.tables[table], extended.tables[table], table)
    assert_same(at_once.losses.to_table(), extended.losses.to_table())


def test_resuming_a_finished_run_of_an_earlier_release_changes_nothing(tmp_path):
    folder = shutil.copytree(FIXTURES / "format1/run", tmp_path / "run")
    before = (folder / "manifest.json").read_text()
    assert fc.simulate(out=folder, resume=True).complete
    assert (folder / "manifest.json").read_text() == before


@pytest.mark.parametrize("name", ["format1/run", *WEIGHTED])
def test_a_run_whose_draws_have_changed_opens_but_is_not_drawn_again(name, tmp_path):
    """Another seed in the manifest stands for another sampler in the code."""
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    manifest = json.loads((folder / "manifest.json").read_text()) | {"seed": 123}
    (folder / "manifest.json").write_text(json.dumps(manifest | {"checksum": checksum(manifest)}))
    saved = fc.read(folder)
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.simulate(paths=2 * saved.paths, out=folder, resume=True)
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.explain(folder)


def test_a_run_whose_margins_were_corrected_is_not_drawn_again(tmp_path):
    folder = shutil.copytree(FIXTURES / UNCAPPED, tmp_path / "run")
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.simulate(paths=8_000, out=folder, resume=True)
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.explain(folder)


def test_a_seed_keeps_its_days_of_a_history(tmp_path):
    """With the margins that were saved, every loss is the same."""
    saved = fc.read(FIXTURES / UNCAPPED)
    (house,) = saved.scenario.arrangements["today"].ccps
    accounts = saved.accounts.select(["account", "member", "kind", "ported", "initial_margin"])
    as_saved = saved.scenario.replace(
        arrangements={"today": {"ccps": [house.replace(accounts=accounts)]}}
    )
    again = fc.simulate(as_saved, saved.paths, seed=saved.seed, out=tmp_path)
    assert_same(saved.losses.to_table(), again.losses.to_table())


def test_an_earlier_run_extends_whatever_the_order_of_its_members(tmp_path):
    fc.simulate("dealers", 20_000, out=tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format": 2}))
    assert fc.simulate(paths=20_001, out=tmp_path, resume=True).complete


@pytest.mark.parametrize("scenario", ["dealers", "clearing-house"])
def test_a_changed_sampler_is_noticed_under_the_same_version_number(scenario, tmp_path):
    fc.simulate(scenario, 500, sampling="importance", exposures=True, out=tmp_path)
    assert fc.simulate(paths=501, out=tmp_path, resume=True).complete
    # Another seed stands for another sampler.
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["seed"] += 1
    manifest["checksum"] = checksum(manifest)
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.simulate(paths=502, out=tmp_path, resume=True)
    with pytest.raises(fc.InputError, match="cannot repeat"):
        fc.explain(tmp_path)


def test_resuming_with_other_prices_is_refused(tmp_path):
    folder = shutil.copytree(FIXTURES / "format2/runs/book", tmp_path / "run")
    scenario = fc.load(FIXTURES / "format2/book")
    other = scenario.replace(history=scenario.history.replace(durations={"bond": 5}))
    with pytest.raises(fc.InputError, match=r"history\.durations\.bond was 8"):
        fc.simulate(other, 8_000, out=folder, resume=True)
