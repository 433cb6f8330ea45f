"""Every printed number of Ghamami and Glasserman (2016) that needs no confidential data."""

import csv

import numpy as np
import pytest
from markets import SHARED, needs_shared

import fastclear as fc
from fastclear.studies import clearing_cost
from fastclear.studies.clearing_cost import experiments, synthetic

# The reference column was computed independently of this package.
ROWS = clearing_cost.PAPER.claims


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiments, "STAND_IN_MARKETS", 100)
        patch.setattr(experiments, "KNOWN_MARKETS", 15)
        patch.setattr(experiments, "MAX_PROPOSALS", 10_000)
        yield clearing_cost.run(tmp_path_factory.mktemp("study"))
    experiments._stand_ins.cache_clear()
    experiments.recovery.cache_clear()


def test_every_row(study):
    checks = study.checks.to_pylist()
    assert sum(bool(row["reference"]) for row in ROWS) == 165
    for row, check in zip(ROWS, checks, strict=True):
        assert (check["id"], check["status"]) == (row["id"], row["status"])
        if not row["reference"]:
            assert check["computed"] is None
            continue
        sampled = row["measure"] in experiments.SAMPLED
        bound = {"abs": float(row["tolerance"])} if sampled else {"rel": 1e-7}
        assert check["computed"] == pytest.approx(float(row["reference"]), **bound), row["id"]


@needs_shared
def test_no_row_of_the_reference_is_left_out():
    with open(SHARED / "reference/gg2016.csv") as file:
        reference = [(row["id"], row["status"]) for row in csv.DictReader(file)]
    assert [(row["id"], row["status"]) for row in ROWS] == reference


def test_the_pattern_of_table_5(study):
    """Against medians from an independent implementation, which has errors of about our size."""
    medians = [5.20, 0.84, 2.30, 0.71, 3.26, 0.84]
    for row, expected in zip(study.table_5_stand_in.to_pylist(), medians, strict=True):
        assert row["stand_in"] == pytest.approx(expected, abs=4 * row["stand_in_se"] + 0.005)


def test_the_calibration_misses_what_class_values_reveal(study):
    rows = [row for row in study.recovery.to_pylist() if row["netting"] == "full"]
    true, calibrated = (np.array([row[key] for row in rows]) for key in ("true", "calibrated"))
    assert true.max() / true.min() > 10
    assert calibrated.max() / calibrated.min() < 1.5
    for row in rows:
        assert row["from_class_values"] == pytest.approx(
            row["true"], abs=4 * np.hypot(row["from_class_values_se"], row["true_se"])
        )


def test_the_files_are_written_and_the_stand_in_reads_back(study, tmp_path):
    folder = tmp_path / study.folder
    for name in ("where_clearing_is_cheaper", "calibration_recovery"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    lengths = [len(study.tables[f"table_{n}"]) for n in (7, 8, 10, 11, 12)]
    assert lengths == [9, 18, 13, 13, 13]
    files = [folder / f"synthetic_{name}_values.csv" for name in ("net", "gross")]
    from_files, direct = (
        clearing_cost.calibrate_netting_ratio(*tables, draws=20)
        for tables in (files, clearing_cost.stand_in())
    )
    assert from_files.ratios == direct.ratios
    with pytest.raises(fc.InputError, match="not empty"):
        clearing_cost.run(folder)


def test_synthetic_paths_have_the_papers_moments():
    paths = synthetic._lognormal_paths(np.random.default_rng(1), np.tile([0.47, 0.35], (40_000, 1)))
    for month in (0, -1):
        assert paths[:, month].mean() == pytest.approx(0.47, abs=4 * 0.35 / 200)
        assert paths[:, month].std() == pytest.approx(0.35, rel=0.04)
