"""What every page does so that it can be forwarded as it is."""

import re
import shutil

import pyarrow as pa

import fastclear as fc
from fastclear.io.bundled import bundled_scenarios
from fastclear.notes import Doubt, Note, codes_of, folded, settle
from fastclear.show.amounts import per_cent


def test_like_notes_are_one_and_keep_their_names_and_figures():
    blanks = {"oil": "12", "ust_10y": "1,400", "a": "3"}
    like = [Note(f"holiday:{k}", f"{k!r} has {n} blank days.") for k, n in blanks.items()]
    others = [Note("holiday:gold", "'gold' has none."), Note("thin", "3 paths."), "4 paths."]
    first, *rest = folded([like[0], *others, *like[1:]])
    assert rest == others
    assert first.startswith(like[0])
    assert '"ust_10y" (1,400), "a" (3)' in first


def test_accepted_doubts_are_one_note_and_keep_their_codes():
    codes = ["jump:wti:2020-04-20", "jump:brent:2020-04-21", "stale"]
    notes = settle([Doubt(code, code) for code in codes], ["jump", "stale"])
    assert codes_of(notes) == [f"accepted:{code}" for code in codes]
    (shown,) = folded(notes)
    assert "jump (wti 2020-04-20, brent 2020-04-21); stale" in shown


def test_a_scenario_with_no_title_is_named_by_its_folder_or_file(tmp_path):
    folder = shutil.copytree(bundled_scenarios()["dealers"].parent, tmp_path / "q3-book")
    text = re.sub(r"(?m)^title.*", "", (folder / "scenario.toml").read_text("utf-8"))
    for file, name in (("scenario.toml", "q3-book"), ("proposal.toml", "q3-book: proposal")):
        (folder / file).write_text(text, "utf-8")
        assert repr(fc.cost(folder / file)).splitlines()[0] == name


def test_a_column_shows_no_dust_and_no_digits_by_chance():
    table = pa.table({"member": ["a", "b", "c"], "cost": [10 / 3, 2.8673, 1e-15]})
    rows = [line.split() for line in repr(fc.Result("x", {"members": table})).splitlines()]
    assert rows[-3:] == [["a", "3.333"], ["b", "2.867"], ["c", "0"]]


def test_a_page_names_a_file_without_its_folders(tmp_path):
    notes = ("/home/me/my data/a.csv, row 3: 1/2.", r"x.toml: C:\Users\me\b.xlsx: EUR/USD.")
    page = fc.Result("x", {}, notes=notes).report(tmp_path / "page.html").read_text("utf-8")
    assert "<li>a.csv, row 3: 1/2.</li><li>x.toml: b.xlsx: EUR/USD.</li>" in page


def test_a_rare_chance_has_no_exponent():
    assert per_cent(8.85e-9, 2e-10) == ("0.000000885%", "0.00000002%")


def test_a_sweep_over_dates_is_headed_with_their_span():
    dates = ["2024-08-28", "2024-08-29"]
    result = fc.sweep("clearing-house", {"market.as_of": dates}, method="cost")
    assert "as of 2024-08-28 to 2024-08-29." in " ".join(repr(result).split())
