"""What a few paths, or the ends of a histogram, cannot tell is in the error or is null."""

import numpy as np
import pytest

from fastclear.engine.totals import Tails
from fastclear.estimate import few_paths_error
from fastclear.kernels.tally.histogram import bin_base, bin_of
from fastclear.questions.losses.sample import sample_paths
from fastclear.sampling.tails import tail


@pytest.mark.parametrize("hits", [3, 10, 30])
def test_intervals_from_a_handful_of_paths_hold_the_mean(hits):
    rng = np.random.default_rng(1)
    losses = [rng.exponential(size=count) for count in rng.poisson(hits, 4000) if count]
    total, error = np.array([(x.sum(), np.linalg.norm(x)) for x in losses]).T
    assert np.mean(abs(total - hits) < 1.96 * error) < 0.93
    assert np.mean(abs(total - hits) < 1.96 * few_paths_error(total, error, 30)) > 0.93 - 3 * 0.004


def test_a_run_widens_the_error_of_a_mean_that_few_paths_reach():
    members = sample_paths("dealers", 300).members
    mean, error = (members[name].to_numpy() for name in ("expected_loss", "expected_loss_se"))
    # The paths' own spread never makes an error larger than its mean.
    assert (error > 2 * mean).any()


def read(values):
    base = bin_base(np.ones(1))
    bins, counts = np.unique(bin_of(base, np.array(values)), return_counts=True)
    tails = Tails(bins.astype(np.int32), counts[:, None].astype(np.int64), np.zeros(0))
    return [x[0] for x in tail(tails, np.zeros(1, np.int64), base, 100, 0.9)]


def test_a_tail_beyond_the_histogram_is_null_and_one_below_it_is_within_its_error():
    assert np.isnan(read([1e9] * 20)).all()
    quantile, _, shortfall, _ = read([1.0] * 20 + [1e9])
    assert quantile == pytest.approx(1, rel=0.01)
    assert np.isnan(shortfall)
    quantile, quantile_se, shortfall, shortfall_se = read([1e-20] * 20)
    assert quantile <= quantile_se < 1e-9
    assert shortfall <= shortfall_se < 1e-9
