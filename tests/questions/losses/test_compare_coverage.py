"""Over many seeds, `compare`'s 95% intervals hold the truth as often as they should."""

import numpy as np
import pytest

import fastclear as fc
from benchmarks.markets import dealers

SEEDS = 300
pytestmark = pytest.mark.slow


def one_ccp(scenario, **changes):
    arrangement = scenario.arrangements["single_ccp"]
    ccps = [arrangement.ccps[0].replace(**changes)]
    return scenario.replace(arrangements={"cleared": arrangement.replace(ccps=ccps)})


def losses(scenario, precision, seed):
    rows = fc.compare(scenario, precision, seed, tails=False).members
    return rows["expected_loss"].to_numpy(), rows["expected_loss_se"].to_numpy()


def check_coverage(scenario, truth):
    values, errors = np.stack([losses(scenario, 0.01, seed) for seed in range(SEEDS)], axis=1)
    covered, smallest = np.abs(values - truth) <= 1.96 * errors, np.argsort(truth)[:8]
    print(f"all {covered.mean():.3f}, smallest {covered[:, smallest].mean():.3f}")
    assert truth[smallest].max() < truth.max() / 30
    assert 0.93 <= covered.mean() <= 0.97
    assert 0.93 <= covered[:, smallest].mean() <= 0.97
    assert covered.mean(axis=0).min() >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / SEEDS)


def test_intervals_cover_the_exact_answer():
    """Endless assessments on a tiny fund share pro rata to risk, but are sampled as a waterfall."""
    endless = fc.Waterfall(size=1e-6, assessment_multiple=1e15)
    scenario = dealers(waterfalls=False)
    # Where all the large members can fail at once, one seed would take tens of millions of paths.
    members = scenario.market.members.select(["member", "pd"])
    scenario = scenario.replace(market=scenario.market.replace(members=members))
    truth = fc.exact(one_ccp(scenario)).members["expected_loss"].to_numpy()
    check_coverage(one_ccp(scenario, waterfall=endless), truth)


def test_intervals_cover_under_a_whole_waterfall():
    """Nothing is exact here. The truth is a run too long for its rule of stopping to bias it."""
    scenario = one_ccp(dealers(True))
    check_coverage(scenario, losses(scenario, 0.001, SEEDS)[0])
