"""The systematic-risk and linking papers: every printed number and claim, and the two studies."""

import csv
import json
import math

import matplotlib
import numpy as np
import pytest
from markets import SHARED, needs_shared

import fastclear as fc
from fastclear.cli import main
from fastclear.studies import claims, linked_ccps, systematic_risk

STUDIES = {"systematic_risk": systematic_risk, "linked_ccps": linked_ccps}
ROWS = {name: study.PAPER.claims for name, study in STUDIES.items()}


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def points(folder, chart, **where):
    """A curve from a chart's data file, as {x: y}."""
    rows = [r for r in read(folder / f"{chart}.csv") if all(r[k] == v for k, v in where.items())]
    return {float(row["x"]): float(row["y"]) if row["y"] else None for row in rows}


@pytest.mark.parametrize(
    ("study", "row"),
    [
        pytest.param(study, row, id=f"{study}-{row['id']}")
        for study, rows in ROWS.items()
        for row in rows
        if row["status"] != "needs_confidential_data"
    ],
)
def test_row(study, row):
    """`reference` was computed by separate code. A row that is only an inequality has none."""
    found = claims.check(row, STUDIES[study].PAPER.measures)
    assert found["status"] == row["status"]
    if row["reference"] == "none":
        assert found["computed"] is None
    elif row["reference"]:
        assert found["computed"] == pytest.approx(float(row["reference"]), rel=1e-6, abs=1e-15)


@needs_shared
@pytest.mark.parametrize(
    ("study", "source"), [("systematic_risk", "kpg2018"), ("linked_ccps", "adp2013")]
)
def test_rows_are_all_those_of_the_reference(study, source):
    theirs = read(SHARED / "reference" / f"{source}.csv")
    for ours, row in zip(ROWS[study], theirs, strict=True):
        assert (ours["id"], ours["status"]) == (row["id"], row["status"])
        # The reference's intro_r2 repeats Table 3's rounded value, which we recompute.
        if ours["measure"] and row["computed"] not in ("true", "false") and row["id"] != "intro_r2":
            assert ours["reference"] == row["computed"]


@pytest.mark.parametrize(
    ("printed", "recorded", "computed", "verdict"),
    [
        ("121", "reproduced", 122, "not_reproduced"),
        ("121", "erratum", 121, "reproduced"),
        ("121", "erratum", 122, "erratum"),
        (">0", "reproduced", 0, "not_reproduced"),
        (">=0", "not_reproduced", 0, "reproduced"),
        ("none", "reproduced", 5, "not_reproduced"),
        ("none", "reproduced", math.inf, "reproduced"),
        ("none", "reproduced", math.nan, "not_reproduced"),
    ],
)
def test_the_verdict_follows_the_result(printed, recorded, computed, verdict):
    row = ROWS["linked_ccps"][0] | {"printed": printed, "status": recorded, "parameters": ""}
    assert claims.check(row, {row["measure"]: lambda: computed})["status"] == verdict


def test_parameters_become_a_grid():
    given = claims.arguments("book=long;members=2..4|80;level=0.98..0.982")
    assert given["book"] == "long"
    assert given["members"].tolist() == [[2], [3], [4], [80]]
    assert given["level"].tolist() == [[0.98, 0.981, 0.982]]


@pytest.mark.slow
def test_systematic_risk_study(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["study", "systematic-risk", "--out", str(tmp_path)])
    assert stop.value.code == 0
    text = " ".join(capsys.readouterr().out.split())
    for figure in (
        "121 members",
        "against 39",
        "0.338",
        "+90.0%",
        "+29.2%",
        "Section 3.4 0.88 0.95",
    ):
        assert figure in text

    for number in range(4, 20):
        assert (tmp_path / f"figure_{number:02}.png").read_bytes().startswith(b"\x89PNG")
        assert read(tmp_path / f"figure_{number:02}.csv")
    expected = [(row["id"], row["status"]) for row in ROWS["systematic_risk"]]
    assert [(row["id"], row["status"]) for row in read(tmp_path / "checks.csv")] == expected
    assert len(read(tmp_path / "disagreements.csv")) == 22 + 7

    assert points(tmp_path, "figure_04", series="break-even")[0.43] == 121
    engine = points(tmp_path, "figure_04", series="general engine")
    assert engine == pytest.approx(
        {n: points(tmp_path, "figure_04", series="0.8")[n] for n in engine}
    )
    by_state = points(tmp_path, "figure_05", series="break-even")
    assert (by_state[0.33], by_state[0.34]) == (None, 132)
    assert points(tmp_path, "figure_15", series="0.25")[3] == pytest.approx(0.11757623)
    for chart, panel, series, value in [
        ("figure_11", "Hedged member", "0.43", -0.039723306),
        ("figure_12", "Short member", "0.1", -0.027422052),
        ("figure_13", "Long member", "0.95", 0.89995956),
        ("figure_16", "Long member", "0.43", 0.447949 + 0.36493928),
        ("figure_17", "Long member", "0.43", 0.447949 - 0.89673868),
        ("figure_18", "Long member", "0.43", 0.084483662 + 0.053193846),
        ("figure_19", "Long member", "0.43", 0.084483662 - 0.067413403),
    ]:
        curve = points(tmp_path, chart, panel=panel, series=series)
        assert curve[16] == pytest.approx(value, abs=1e-6)


def test_linked_ccps_study(tmp_path, capsys):
    settings = dict(dict.items(matplotlib.rcParams))
    with pytest.raises(SystemExit) as stop:
        main(["study", "linked-ccps", "--out", str(tmp_path), "--json"])
    assert stop.value.code == 0
    assert dict(dict.items(matplotlib.rcParams)) == settings
    result = json.loads(capsys.readouterr().out)
    assert "6.446192" in result["summary"][0] and "12.48" in result["summary"][1]
    assert [row["status"] for row in result["checks"]] == [r["status"] for r in ROWS["linked_ccps"]]

    names = [*(f"figure_{number}" for number in range(2, 8)), "one_third", "link_losses"]
    assert [row["file"] for row in result["figures"]] == [f"{name}.png" for name in names]
    for name in names:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert points(tmp_path, "figure_2", series="bilateral")[7] == pytest.approx(280.057481 / 27)
    assert points(tmp_path, "figure_3", series="linked")[7] == pytest.approx(119.288279 / 27)
    weighted = points(tmp_path, "figure_7", series="domestic CCP, linked")
    assert weighted[7] == pytest.approx(0.5 * 18.95985 / 27)
    assert min(points(tmp_path, "figure_5", series="general engine")) == pytest.approx(0.16367269)

    assert len(result["simulated_exposures"]) == 14
    for row in result["simulated_exposures"]:
        assert 0 < row["simulated_se"] < 0.01 * row["closed_form"]
        assert abs(row["simulated"] - row["closed_form"]) < 4 * row["simulated_se"]

    crossing = read(tmp_path / "link_losses.csv")
    for series, chance, amount in link_loss_twin(paths=100_000):
        for panel, sample in (("How often", chance), ("How much", amount)):
            row = next(r for r in crossing if (r["panel"], r["series"]) == (panel, series))
            error = math.hypot(float(row["y_se"]), sample.std() / math.sqrt(len(sample)))
            assert abs(float(row["y"]) - sample.mean()) < 4 * error
            curve = points(tmp_path, "link_losses", panel=panel, series=series)
            assert np.all(np.diff(list(curve.values())) <= 0)


def link_loss_twin(paths):
    """The study's link losses at no link margin, trade by trade in NumPy."""
    rng = np.random.default_rng(5)
    home, size = 7, 27
    first, second = np.triu_indices(size, 1)
    sides = np.zeros((len(first), size), np.float32)
    sides[np.arange(len(first)), first], sides[np.arange(len(first)), second] = 1, -1
    gains = rng.standard_normal((paths, len(first)), np.float32) @ sides
    defaults = rng.random((paths, size)) < 0.05
    margin = 1.2815516 * math.sqrt(size - 1)
    fund = 1.6448536 * math.sqrt(size - 1) - margin
    for series, own in (
        ("foreign to domestic", np.s_[home:]),
        ("domestic to foreign", np.s_[:home]),
    ):
        share = fund / gains[:, own].shape[1]
        loss = (defaults * np.maximum(-gains - margin - share, 0))[:, own].sum(1)
        uncovered = np.maximum(loss - share * (~defaults[:, own]).sum(1), 0)
        # A CCP owes its partner what its own members have lost between them.
        passed = np.minimum(uncovered, np.maximum(-gains[:, own].sum(1), 0))
        yield series, passed > 0, passed


@pytest.mark.parametrize("study", STUDIES.values())
def test_a_study_overwrites_nothing(study, tmp_path):
    kept = tmp_path / "checks.csv"
    kept.write_text("mine")
    with pytest.raises(fc.InputError, match="is not empty"):
        study.run(tmp_path)
    for path in (kept, kept / "below"):
        with pytest.raises(fc.InputError, match="is a file, not a folder"):
            study.run(path)
    with pytest.raises(fc.InputError, match="name is empty"):
        study.run("")
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "mine"


def test_an_unknown_study_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["study", "systemic-risk", "--out", str(tmp_path / "new")])
    assert stop.value.code == 2
    assert "Did you mean 'systematic-risk'?" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
