"""A run folder is complete in itself, opens anywhere, and is never overwritten."""

import json
import re
import shutil
import warnings
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pytest
from markets import reference
from run_cases import Stop, assert_same_run, contents, manifest_of, rows_on_disk, small, stop_at

import fastclear as fc

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format1"
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    for paths in (20_000, 50_000):
        result = fc.simulate(small(), paths, exposures=True, out=folder, resume=True)
    return result


@pytest.fixture
def folder(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "run")


def with_pyarrow(losses):
    rows = pyarrow.dataset.dataset(losses, format="arrow").to_table()
    loss = pc.multiply(pc.add(rows["bilateral_loss"], rows["ccp_loss"]), rows["weight"])
    sums = rows.append_column("loss", loss).group_by(["arrangement", "member"])
    table = sums.aggregate([("loss", "sum")]).select(["arrangement", "member", "loss_sum"])
    return [row.values() for row in table.to_pylist()]


def with_pandas(losses):
    rows = pd.concat(map(pd.read_feather, losses.glob("*.arrow")))
    rows["loss"] = (rows.bilateral_loss + rows.ccp_loss) * rows.weight
    return rows.groupby(["arrangement", "member"], observed=True).loss.sum().reset_index().values


def with_polars(losses):
    loss = (pl.col("bilateral_loss") + pl.col("ccp_loss")) * pl.col("weight")
    rows = pl.scan_ipc(losses / "*.arrow")
    return rows.group_by("arrangement", "member").agg(loss.sum()).collect().rows()


def with_duckdb(losses):
    rows = duckdb.from_arrow(pyarrow.dataset.dataset(losses, format="arrow"))
    return rows.aggregate(
        "arrangement, member, sum((bilateral_loss + ccp_loss) * weight)"
    ).fetchall()


READERS = [with_pyarrow, with_pandas, with_polars, with_duckdb]


@pytest.mark.parametrize("reader", READERS)
def test_other_tools_find_the_expected_losses_in_the_rows(run, reader):
    sums = {(a, member): total for a, member, total in reader(Path(run.folder, "losses"))}
    expected = {
        (row["arrangement"], row["member"]): row["sample_loss"] * run.paths
        for row in run.members.to_pylist()
    }
    assert sums == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("reader", READERS)
def test_other_tools_open_a_run_without_a_loss(tmp_path, reader):
    fc.simulate(reference(3, pd=0.0), 100, out=tmp_path)
    assert len(reader(tmp_path / "losses")) == 0


def test_other_tools_open_every_table(run):
    for name, table in run.tables.items():
        file = Path(run.folder, f"{name}.arrow")
        assert pa.ipc.open_file(file).read_all().equals(table, check_metadata=True)
        assert pd.read_feather(file).equals(table.to_pandas())
        assert pl.read_ipc(file).to_dicts() == table.to_pylist()
        rows = duckdb.from_arrow(pyarrow.dataset.dataset(file, format="arrow")).fetchall()
        assert rows == [tuple(row.values()) for row in table.to_pylist()]


def test_a_folder_holds_only_json_and_plain_arrow(run):
    for file, data in contents(run.folder).items():
        if file.suffix == ".arrow":
            schema = pa.ipc.open_file(data).schema
            assert not any(isinstance(field.type, pa.BaseExtensionType) for field in schema)
        else:
            assert not data or json.loads(data)["format"] == 3


def test_the_manual_names_every_table_column_and_manifest_key(run):
    manual = "".join((DOCS / page).read_text("utf-8") for page in ("runs.md", "results.md"))
    named = set(re.findall(r"`(\w+)`", manual))
    columns = {name for table in run.tables.values() for name in table.column_names}
    wanted = {*run.tables, *columns, *run.losses.schema.names, *manifest_of(run.folder)}
    assert {name.removesuffix("_se") for name in wanted} - named == set()


def test_a_moved_run_needs_no_input_file(tmp_path):
    inputs = shutil.copytree(FORMAT_1 / "scenario", tmp_path / "inputs")
    unbroken = fc.simulate(inputs / "scenario.toml", 30_000, out=tmp_path / "unbroken")
    first = fc.simulate(inputs / "scenario.toml", 9_000, out=inputs / "run")
    story, moved = fc.explain(first), (inputs / "run").rename(tmp_path / "moved here")
    shutil.rmtree(inputs)
    assert fc.read(moved).tables == first.tables
    assert fc.explain(moved).tables == story.tables
    fc.simulate(paths=30_000, out=moved, resume=True)
    assert_same_run(moved, unbroken)


@pytest.mark.parametrize("shape", ["notionals", "ladder"])
def test_a_generated_network_is_stored_too(tmp_path, shape):
    scenario = fc.load("dealers") if shape == "notionals" else reference(market_quantile=0.1)
    first = fc.simulate(scenario, 2000, out=tmp_path)
    assert fc.simulate(fc.read(tmp_path).scenario, 2000).tables == first.tables
    assert fc.simulate(scenario, 2001, out=tmp_path, resume=True).paths == 2001


def test_a_newer_format_asks_for_an_upgrade(folder):
    (folder / "manifest.json").write_text('{"format": 4, "all": "else has changed"}')
    before = contents(folder)
    for attempt in (fc.read, fc.explain, lambda out: fc.simulate(out=out, resume=True)):
        with pytest.raises(fc.InputError, match=r"format 4.*Upgrade fastclear"):
            attempt(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "",
        lambda text: "[]",
        lambda text: text.replace('"seed": 1', '"seed": 2'),
        lambda text: text.replace('"dof": 5', '"dof": 6'),
        lambda text: text.replace('"parts"', '"pieces"'),
        lambda text: text.replace('"format": 3', '"format": "3"'),
    ],
)
def test_a_damaged_manifest_is_named(folder, edit):
    manifest = folder / "manifest.json"
    manifest.write_text(edit(manifest.read_text()))
    for attempt in (fc.read, lambda out: fc.simulate(out=out, resume=True)):
        with pytest.raises(fc.InputError, match=r"manifest\.json is damaged"):
            attempt(folder)


def test_a_damaged_scenario_is_named(folder):
    (folder / "scenario" / "positions.arrow").write_bytes(b"ARROW1")
    with pytest.raises(fc.InputError, match=r"positions\.arrow is missing or damaged"):
        fc.read(folder)


def test_a_folder_that_is_no_run_says_so(tmp_path):
    for place, words in ((tmp_path, "has no manifest"), (tmp_path / "no", "no such folder")):
        with pytest.raises(fc.InputError, match=words):
            fc.read(place)


@pytest.mark.parametrize(
    ("out", "resume", "words"),
    [
        ("run", False, "Add --resume"),
        ("run/scenario", False, "exists, and is not empty"),
        ("run/scenario", True, "has no manifest.json to resume from"),
        ("run/members.arrow", False, "is a file"),
        ("run/members.arrow/inside", False, "cannot write"),
    ],
)
def test_nothing_is_overwritten(folder, out, resume, words):
    before = contents(folder)
    with pytest.raises(fc.InputError, match=words):
        fc.simulate(small(), 10, out=folder.parent / out, resume=resume)
    assert contents(folder) == before


def test_another_programs_manifest_is_left_alone(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "an app"}')
    before = contents(tmp_path)
    for resume in (False, True):
        with pytest.raises(fc.InputError):
            fc.simulate(small(), 10, out=tmp_path, resume=resume)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "bad",
    [
        {"paths": 0},
        {"paths": 2.5},
        {"paths": True},
        {"paths": 10**15 + 1},
        {"paths": 10**10 + 1, "sampling": "importance"},
        {"seed": -1},
        {"seed": 2**64},
        {"threads": 0},
        {"threads": 5000},
        {"precision": 0},
        {"precision": 1},
        {"precision": float("nan")},
        {"sampling": "importnce"},
        {"tail_confidence": 99.9},
        {"executor": "tcp://127.0.0.1:1"},
        {"scenario": None},
        {"out": ""},
    ],
    ids=str,
)
def test_a_bad_request_is_named_before_a_folder_is_made(tmp_path, bad):
    with pytest.raises(fc.InputError, match=f"^{next(iter(bad))}"):
        fc.simulate(**{"scenario": small(), "out": tmp_path / "run"} | bad)
    assert not (tmp_path / "run").exists()


def test_a_run_that_will_not_fit_is_warned_of_before_its_rows_are_written(tmp_path, monkeypatch):
    fc.simulate(reference(), 200_000, out=tmp_path / "sample")
    size = sum(part["bytes"] for part in manifest_of(tmp_path / "sample")["parts"]) * 5_000

    def start(name, free):
        monkeypatch.setattr(shutil, "disk_usage", lambda _: (10 * size, 0, free))
        with warnings.catch_warnings(action="error"):
            fc.simulate(reference(), 10**9, out=tmp_path / name, progress=stop_at(1))

    with pytest.raises(UserWarning, match=r"1,000,000,000 paths need about [\d.]+ GB"):
        start("tight", size // 2)
    assert not list((tmp_path / "tight" / "losses").iterdir())
    with pytest.raises(Stop):
        start("roomy", size * 2)


def test_a_run_stays_in_its_folder_when_the_program_changes_directory(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    result = fc.simulate(
        small(), 50_000, out="run", progress=lambda *_: monkeypatch.chdir(tmp_path / "elsewhere")
    )
    assert not list((tmp_path / "elsewhere").iterdir())
    assert result.losses.count_rows() == len(rows_on_disk(tmp_path / "run")) > 0
