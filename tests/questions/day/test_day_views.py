"""What a settled day prints and draws agrees with its tables."""

import pytest
from report_cases import screen

import fastclear as fc


def drawn(figure):
    return [sum(bar.get_width() for bar in axes.patches) for axes in figure.axes]


def test_on_the_worst_path_what_is_unpaid_is_what_is_borne():
    run = fc.simulate("dealers", paths=20_000)
    worst = max(run.worst_paths.to_pylist(), key=lambda row: row["unpaid"])
    figure = fc.charts.worst_path(run)
    assert figure.get_suptitle() == f"Path {worst['path']} (USD million)"
    unpaid = fc.explain(run).totals["unpaid"].to_pylist()
    assert drawn(figure)[::2] == pytest.approx(unpaid)
    assert drawn(figure)[1::2] == pytest.approx(unpaid)
    assert max(drawn(figure)) == pytest.approx(worst["unpaid"])
    assert any(name.get_text().endswith(" others") for name in figure.axes[1].get_yticklabels())


def test_a_stress_is_drawn_like_a_path():
    day = fc.stress("dealers", ["Alder", "Birch"], moves={"rates": "-5%"})
    assert drawn(fc.charts.worst_path(day))[1::2] == pytest.approx(day.totals["unpaid"].to_pylist())
    with pytest.raises(fc.InputError):
        fc.charts.worst_path(fc.stress("dealers", moves={"rates": "-5%"}))


@pytest.mark.parametrize(
    "ask",
    [
        lambda: fc.stress("dealers", "Alder", moves={"rates": 0}),
        lambda: fc.stress("dealers", deviations=-3, top=0),
        lambda: fc.stress("clearing-house", day="2022-05-16"),
        lambda: fc.explain(fc.simulate("banks", 10), 0),
        lambda: fc.adequacy("clearing-house", defaulters=1, multiples=0.01),
    ],
)
def test_a_day_with_little_to_tell_still_prints_and_has_a_page(ask, tmp_path):
    result = ask()
    opening = result.summary[0].split(".")[0]
    assert opening in " ".join(str(result).split())
    assert opening in result.report(tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("defaulters", [None, "Alder"])
@pytest.mark.parametrize("cash", [None, {"member": ["Birch", "Elm"], "liquid_assets": [0, 0]}])
def test_a_stress_of_several_arrangements_fits_a_screen(defaulters, cash):
    day = fc.stress("dealers", defaulters, moves={"rates": "-5%"}, liquid_assets=cash)
    assert len(screen(day).splitlines()) <= 50
