"""What all charts and pages share."""

import matplotlib
import pytest
from report_cases import AWKWARD, by_hand

import fastclear as fc
from fastclear.show import style


def page_of(result, folder):
    return result.report(folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("width", "lines"), [(30, 2), (44, 1), (12, 2)])
def test_long_names_are_shortened_but_stay_apart(width, lines):
    names = [*AWKWARD, "W" * 71, "W" * 70 + "V"]
    labels = style.fitted(names, width, lines)
    assert len(set(labels)) == len(names)
    assert all(label.count("\n") < lines for label in labels)
    assert max(len(line) for label in labels for line in label.split("\n")) <= width + 5
    assert "North" in labels[6]
    assert "South" in labels[7]


def test_a_notebook_can_show_a_chart():
    assert fc.charts.waterfall(by_hand())._repr_png_().startswith(b"\x89PNG")


def test_the_page_is_the_same_whatever_style_the_caller_uses(tmp_path):
    plain = page_of(by_hand(), tmp_path)
    with matplotlib.rc_context({"text.color": "white", "font.size": 30, "text.usetex": True}):
        before = dict(matplotlib.rcParams.copy())
        assert page_of(by_hand(), tmp_path) == plain
        assert dict(matplotlib.rcParams.copy()) == before


def test_another_file_is_never_overwritten(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    result = by_hand()
    with pytest.raises(fc.InputError, match="already exists"):
        result.report(tmp_path / "report.html")
    with pytest.raises(fc.InputError, match="is a folder"):
        result.report(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
