"""Resuming, extending and repairing a run, and stopping one at a precision."""

import errno
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from markets import reference
from run_cases import assert_same_run, break_off, contents, manifest_of, segment, small

import fastclear as fc
from fastclear.notes import Note, codes_of
from fastclear.questions.losses.sample import sample_paths
from fastclear.runs import checkpoints

PATHS = 3 * segment() + 5


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fc.simulate(small(), PATHS, out=tmp_path_factory.mktemp("unbroken"))


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A run whose parts begin and end inside segments."""
    folder = tmp_path_factory.mktemp("extended")
    for paths in (1, 4000, segment(), segment() + 1, PATHS - 2000, PATHS):
        assert fc.simulate(small(), paths, out=folder, resume=True).paths == paths
    return folder


@pytest.fixture
def folder(extended, tmp_path):
    return shutil.copytree(extended, tmp_path / "run")


def test_extending_step_by_step_gives_the_unbroken_run(extended, unbroken):
    assert len(manifest_of(extended)["parts"]) >= 4
    assert_same_run(extended, unbroken)


@pytest.mark.parametrize(
    "settings",
    [
        {"sampling": "importance", "seed": 2**64 - 1},
        {"exposures": True, "tail_confidence": 0.9995, "peak_confidence": 0.9},
    ],
)
def test_a_resumed_run_remembers_its_settings_on_any_number_of_threads(tmp_path, settings):
    paths, folder = 3 * segment(**settings) + 9, tmp_path / "run"
    break_off(folder, paths, at=2 * segment(**settings), **settings)
    assert 0 < fc.read(folder).paths < paths
    assert not (folder / "members.arrow").exists()
    fc.simulate(out=folder, resume=True, threads=3)
    assert_same_run(folder, fc.simulate(small(), paths, out=tmp_path / "unbroken", **settings))


def test_resuming_computes_only_what_is_left(tmp_path):
    break_off(tmp_path, PATHS, at=3 * segment())
    seen = []
    options = {"threads": 1, "chunk_paths": 1, "progress": lambda done, _: seen.append(done)}
    fc.simulate(out=tmp_path, resume=True, **options)
    assert sorted(set(seen)) == [3 * segment(), PATHS]


def test_resuming_a_finished_run_changes_nothing(folder, unbroken):
    before = contents(folder)
    assert fc.simulate(out=folder, resume=True).tables == unbroken.tables
    assert contents(folder) == before


def test_a_result_keeps_its_own_rows_when_its_run_is_extended(folder, unbroken):
    earlier = fc.read(folder)
    later = fc.simulate(paths=2 * PATHS, out=folder, resume=True)
    assert later.losses.count_rows() > earlier.losses.count_rows() == unbroken.losses.count_rows()


def with_market(**changes):
    return small().replace(market=small().market.replace(**changes))


def with_one_position_doubled():
    positions = small().market.positions.to_pydict()
    positions["notional"][6] *= 2
    return with_market(positions=positions)


def with_another_margin():
    bilateral = small().arrangements["bilateral"]
    changed = bilateral.replace(margin=bilateral.margin.replace(confidence=0.95))
    return small().replace(arrangements=small().arrangements | {"bilateral": changed})


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"sampling": "importance"}, "sampling was 'plain', and is now 'importance'"),
        ({"exposures": True}, "exposures was False"),
        ({"tail_confidence": 0.99}, "tail_confidence was 0.999"),
        ({"paths": PATHS - 1}, "cannot shrink"),
        ({"scenario": "dealers"}, "market.members had 5 rows, and now has 16"),
        ({"scenario": with_market(horizon_days=4)}, "horizon_days was 5.0, and is now 4.0"),
        ({"scenario": with_one_position_doubled()}, "positions: notional in data row 7 was"),
        ({"scenario": with_another_margin()}, "bilateral.margin.confidence was 0.9, and is now"),
        (
            {
                "scenario": small().replace(
                    arrangements=dict(reversed(small().arrangements.items()))
                )
            },
            r"arrangements were \['bilateral', 'cleared'\]",
        ),
    ],
)
def test_resuming_as_another_run_is_refused_and_names_the_difference(folder, request_, words):
    before = contents(folder)
    with pytest.raises(fc.InputError, match=words):
        fc.simulate(**{"paths": 2 * PATHS} | request_, out=folder, resume=True)
    assert contents(folder) == before


def test_a_run_from_another_random_stream_opens_but_is_not_drawn_again(folder, unbroken):
    (folder / "manifest.json").write_text(json.dumps(manifest_of(folder) | {"random_stream": 0}))
    assert fc.read(folder).tables == unbroken.tables
    with pytest.raises(fc.InputError, match="random-stream version 0"):
        fc.simulate(out=folder, resume=True)
    with pytest.raises(fc.InputError, match="random-stream version 0"):
        fc.explain(folder)


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "flipped": flip_a_bit,
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "gone": lambda file: file.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("part", [0, 2, -1])
def test_a_damaged_part_is_named_and_recomputed(folder, unbroken, damage, part):
    name = manifest_of(folder)["parts"][part]["file"]
    DAMAGE[damage](folder / name)
    assert name in fc.read(folder).notes[0]
    with pytest.raises(fc.InputError, match=name):
        fc.read(folder).losses.to_table()
    assert name in fc.simulate(out=folder, resume=True).notes[0]
    assert_same_run(folder, unbroken)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_table_is_named_and_recomputed(folder, unbroken, damage):
    DAMAGE[damage](folder / "members.arrow")
    with pytest.raises(fc.InputError, match=r"members\.arrow.* damaged.*--resume"):
        fc.read(folder)
    assert "members.arrow" in fc.simulate(out=folder, resume=True).notes[0]
    assert_same_run(folder, unbroken)


@pytest.mark.parametrize("fault", ["damaged", "older"])
@pytest.mark.parametrize("paths", [PATHS, PATHS + segment()])
def test_a_checkpoint_that_cannot_be_used_is_added_up_again(
    folder, tmp_path, monkeypatch, fault, paths
):
    if fault == "damaged":
        flip_a_bit(folder / manifest_of(folder)["state"]["file"])
    else:
        monkeypatch.setattr(checkpoints, "_LAYOUT", checkpoints._LAYOUT + 1)
    codes = codes_of(fc.simulate(paths=paths, out=folder, resume=True).notes)
    assert ("repaired" in codes) == (fault == "damaged")
    assert_same_run(folder, fc.simulate(small(), paths, out=tmp_path / "unbroken"))


def test_a_users_files_in_the_folder_stay(folder):
    (current,) = folder.glob("checkpoints/*")
    names = ["notes.txt", "mine.arrow", "losses/mine.csv", f"checkpoints/{current.name}/mine.arrow"]
    names += [f"checkpoints/{name}/state.arrow" for name in ("mine", "202601", "000001 copy")]
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("mine")
    (folder / "checkpoints/empty").mkdir()
    fc.simulate(paths=PATHS + 1, out=folder, resume=True)
    assert all((folder / name).read_text() == "mine" for name in names)
    assert (folder / "checkpoints/empty").is_dir()
    assert not (current / "state.arrow").exists()


def test_an_export_or_report_that_a_run_outgrows_is_named_and_kept(folder):
    outdated = {"outdated:tables", "outdated:report.html"}
    fc.read(folder).export(folder / "tables")
    (folder / "report.html").write_text("A report")
    before = contents(folder / "tables")
    assert not outdated & set(codes_of(fc.simulate(out=folder, resume=True).notes))
    assert outdated <= set(codes_of(fc.simulate(paths=PATHS + 1, out=folder, resume=True).notes))
    assert contents(folder / "tables") == before
    assert f'"paths","{PATHS}"' in (folder / "tables/details.csv").read_text()


def test_a_folder_keeps_its_title_and_the_codes_of_its_notes(tmp_path):
    scenario = small().replace(title="Title", description="Description")
    scenario = scenario.replace(
        market=scenario.market._noting([Note("kind:case", "Text."), "Bare"])
    )
    fc.simulate(scenario, 100, out=tmp_path)
    fc.simulate(paths=200, out=tmp_path, resume=True)
    saved = fc.read(tmp_path)
    assert (saved.scenario.title, saved.scenario.description) == ("Title", "Description")
    assert codes_of(saved.scenario.market.notices)[-2:] == ["kind:case", None]
    printed = json.loads(json.dumps(saved.to_dict()))
    assert dict(zip(printed["notes"], printed["note_codes"], strict=True))["Text."] == "kind:case"
    fc.simulate(small().replace(title="Another"), 300, out=tmp_path, resume=True)
    assert fc.read(tmp_path).scenario.title == "Another"


@pytest.mark.parametrize("number", [524, errno.ENOTSUP, errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_takes_a_run(number, tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(number, "No locks here")

    monkeypatch.setattr("fastclear.io.lock._take", refuse)
    with pytest.warns(UserWarning, match="without locks"):
        assert fc.simulate(small(), 100, out=tmp_path).complete


def test_of_runs_that_race_for_a_folder_one_gets_it(tmp_path):
    def attempt(seed):
        try:
            return fc.simulate(small(), 1000, seed=seed, out=tmp_path / "run")
        except fc.InputError:
            return None

    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(attempt, range(4)))
    assert_same_run(
        tmp_path / "run", fc.simulate(small(), 1000, seed=winner.seed, out=tmp_path / "alone")
    )


def largest_error(result):
    loss, error = (result.members[c].to_numpy() for c in ("expected_loss", "expected_loss_se"))
    return np.max(error[loss > 0] / loss[loss > 0])


@pytest.mark.parametrize(("sampling", "precision"), [("plain", 0.05), ("importance", 0.01)])
def test_a_run_stops_soon_after_it_reaches_its_precision(sampling, precision):
    result = sample_paths(reference(), precision=precision, sampling=sampling, threads=1)
    assert result.complete
    assert 0.7 * precision < largest_error(result) <= precision
    assert result.relative_error == pytest.approx(largest_error(result))
    assert result.tables == sample_paths(reference(), result.paths, sampling=sampling).tables
    shown = fc.simulate(reference(), precision=precision, sampling=sampling)
    assert shown.paths == result.paths
    assert largest_error(shown) <= precision


def test_a_run_stops_at_the_same_path_however_it_is_split_or_broken_off(tmp_path):
    unbroken = fc.simulate(small(), precision=0.1, out=tmp_path / "unbroken", threads=3)
    assert unbroken.paths > 3 * segment()
    break_off(tmp_path / "run", None, at=2 * segment(), precision=0.1)
    fc.simulate(out=tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", unbroken)
    finer = fc.simulate(out=tmp_path / "run", resume=True, precision=0.05)
    assert finer.tables == fc.simulate(small(), precision=0.05).tables


def test_the_cap_on_paths_comes_first_and_says_so():
    result = fc.simulate(small(), 50_001, precision=1e-4)
    assert (result.paths, result.complete) == (50_001, True)
    assert "cap of 50,001 paths came before a relative error of 0.01%" in result.notes[0]


@pytest.mark.parametrize(("pd", "stops_early"), [(0.0, True), (1e-15, False)])
def test_no_loss_is_a_precise_answer_only_where_there_can_be_none(pd, stops_early):
    result = fc.simulate(reference(4, pd), 200_000, precision=0.01)
    assert (result.paths < 200_000) == stops_early
    assert (result.members["expected_loss"].to_numpy() == 0).all() == stops_early
