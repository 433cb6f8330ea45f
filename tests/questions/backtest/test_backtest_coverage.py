"""Coverage statistics, against MathWorks' published examples for varbacktest.pof and .cci."""

import numpy as np
import pytest
from scipy import stats

from fastclear.questions.backtest.coverage import coverage


def statistics(days, breaches, confidence=0.99, overlap=1):
    breached = np.isin(np.arange(days), breaches)[None]
    row = coverage(breached, confidence, overlap, np.arange(days))
    return {k: np.ravel(v)[0] for k, v in row.items()}


@pytest.mark.parametrize(
    ("breaches", "confidence", "published"),
    [(57, 0.95, (0.46147, 0.49694)), (17, 0.99, (3.5118, 0.060933))],
)
def test_kupiec(breaches, confidence, published):
    row = statistics(1043, range(breaches), confidence)
    assert (row["kupiec"], row["kupiec_p"]) == pytest.approx(published, rel=2e-5)


def test_christoffersen():
    """53 runs, of which 4 last two days: the transitions are 932, 53, 53 and 4."""
    row = statistics(1043, [*range(10, 540, 10), 11, 21, 31, 41], 0.95)
    published = 0.25866, 0.61104
    assert (row["christoffersen"], row["christoffersen_p"]) == pytest.approx(published, rel=2e-5)


def test_basels_lights_turn_at_5_and_10_breaches_in_250_days():
    lights = [statistics(250, range(count))["light"] for count in (0, 4, 5, 9, 10)]
    assert lights == ["green", "green", "amber", "amber", "red"]


def test_no_breaches_fail_kupiec_but_not_the_one_sided_test():
    row = statistics(250, [])
    assert row["kupiec"] == pytest.approx(-500 * np.log(0.99))
    assert (row["one_sided_p"], row["christoffersen"], row["christoffersen_p"]) == (1, 0, 1)
    assert statistics(250, [7])["one_sided_p"] == pytest.approx(1 - 0.99**250)


@pytest.mark.parametrize("breaches", [[0], [249], [5, 50], range(250)])
def test_no_pattern_gives_nan(breaches):
    assert np.isfinite([v for k, v in statistics(250, breaches).items() if k != "light"]).all()


def test_a_run_that_overlap_explains_is_no_evidence_of_dependence():
    runs = [start + day for start in (100, 400, 700) for day in range(5)]
    assert statistics(1000, runs)["christoffersen_p"] < 1e-10
    assert statistics(1000, runs, overlap=5)["christoffersen_p"] > 0.5


def test_sound_margins_on_overlapping_moves_fail_no_more_often_than_chance_allows():
    daily = np.random.default_rng(1).standard_normal((2000, 1254))
    moves = np.lib.stride_tricks.sliding_window_view(daily, 5, axis=1).sum(axis=2)
    rows = coverage(moves > stats.norm.ppf(0.99) * np.sqrt(5), 0.99, 5, np.arange(moves.shape[1]))
    lights, alarm = np.array(rows["light"]), stats.binom.sf(4, 250, 0.01)
    assert rows["false_alarm"] == pytest.approx(alarm)
    assert np.mean(lights != "green") == pytest.approx(alarm, abs=3 * np.sqrt(alarm / 2000))
    assert np.sum(lights == "red") <= 3  # 0.5 are expected
    assert np.mean(rows["one_sided_p"] < 0.05) < 0.05
    assert np.mean(rows["kupiec_p"] < 0.01) < 0.01
