"""Charts show the numbers of the tables, and users' text as it is."""

import io
import sys

import numpy as np
import pytest
from markets import reference
from matplotlib.figure import Figure
from matplotlib.text import Text
from report_cases import AWKWARD, RUN_CHARTS, awkward_market, by_hand, market

import fastclear as fc


def texts(figure):
    return [text.get_text().replace("\n", " ") for text in figure.findobj(Text)]


def row_names(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_bars_are_the_changes_and_whiskers_three_standard_errors():
    (axes,) = fc.charts.change_by_member(by_hand()).axes
    bars, whiskers = axes.containers
    assert row_names(axes) == ["Ash", "Cherry", "Box"]
    assert [bar.get_width() for bar in bars] == pytest.approx([-4, 0.1, 1])
    ends = [segment[:, 0] for segment in whiskers.lines[2][0].get_segments()]
    np.testing.assert_allclose(ends, [[-5.5, -2.5], [-0.35, 0.55], [0.4, 1.6]])
    assert len({bar.get_facecolor() for bar in bars}) == 3
    assert {"-4", "+0.1", "+1"} <= set(texts(axes))
    assert not any("%" in text for text in texts(axes))


def test_changes_in_per_cent_are_shares_of_each_members_own_loss():
    (axes,) = fc.charts.change_by_member(by_hand(), per_cent=True).axes
    assert [bar.get_width() for bar in axes.containers[0]] == pytest.approx([-40, 10 / 6, 25])
    assert {"-40%", "+1.7%", "+25%"} <= set(texts(axes))


def test_what_is_unpaid_is_split_among_those_who_bear_it():
    members, capital, _whiskers = fc.charts.who_bears(by_hand()).axes[0].containers
    assert [bar.get_width() for bar in members] == pytest.approx([20, 17.1])
    assert [bar.get_width() for bar in capital] == pytest.approx([0, 1.9])


def test_of_many_members_the_largest_on_both_sides_are_named_and_all_are_ranked():
    result = fc.exact(reference(members=40))
    rows = [row for row in result.comparison.to_pylist() if row["arrangement"] == "cleared"]
    rows.sort(key=lambda row: row["change"])
    assert rows[0]["change"] < 0 < rows[-1]["change"]
    named, strip = fc.charts.change_by_member(result).axes
    assert len(row_names(named)) == 30
    assert {row["member"] for row in rows if row["change"] > 0} < set(row_names(named))
    assert row_names(named)[:: 30 - 1] == [rows[0]["member"], rows[-1]["member"]]
    np.testing.assert_allclose(
        strip.collections[0].get_offsets()[:, 1], [r["change"] for r in rows]
    )


def test_exceedance_curves_end_where_the_paths_do():
    bilateral, cleared = fc.charts.loss_exceedance(by_hand()).axes[0].lines
    assert bilateral.get_xydata().tolist() == [[1, 0.1], [10, 0.05], [100, 0.001]]
    assert cleared.get_xydata().tolist() == [[1, 0.08], [10, 0.02]]


def test_the_waterfall_draws_a_bound_for_a_layer_never_reached():
    (axes,) = fc.charts.waterfall(by_hand()).axes
    assert row_names(axes) == ["survivor fund (40)", "uncovered"]
    markers = {line.get_marker(): line.get_xdata()[0] for line in axes.lines}
    assert (markers["o"], markers["<"]) == (0.02, 0.0003)
    assert {"1 in 50", "under 1 in 3,300"} <= set(texts(axes))


def test_the_network_has_a_line_for_each_netting_set():
    # Three pairs; clearing one of the two classes adds a set for each of three members.
    bilateral, cleared, _key = fc.charts.network(by_hand()).axes
    assert len(bilateral.collections[0].get_segments()) == 3
    assert len(cleared.collections[0].get_segments()) == 6


@pytest.mark.filterwarnings("ignore:Glyph")
def test_every_chart_draws_awkward_names_as_text():
    had_pyplot = "matplotlib.pyplot" in sys.modules
    result = fc.simulate(awkward_market(), paths=5_000)
    for name in RUN_CHARTS:
        figure = getattr(fc.charts, name)(result)
        assert isinstance(figure, Figure)
        # Typesetting "$^$" or the unclosed fraction would raise.
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert any("$" in text for text in texts(figure))
    assert set(AWKWARD[1:6]) <= set(texts(fc.charts.change_by_member(result)))
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def test_a_chart_says_what_it_lacks():
    exact = fc.exact(market(["Ash", "Box", "Cherry"]))
    with pytest.raises(fc.InputError, match=r"needs a result of fc\.simulate"):
        fc.charts.loss_exceedance(exact)
    with pytest.raises(fc.InputError, match=r"or of fc\.explain"):
        fc.charts.worst_path(exact)
    with pytest.raises(fc.InputError, match="no change to draw"):
        fc.charts.change_by_member(exact)
    with pytest.raises(fc.InputError, match="Did you mean 'cleared'"):
        fc.charts.network(exact, arrangements=["claered"])
