"""`exact` and `simulate` share only the plan, so each checks the other."""

import numpy as np
import pytest
from exact_cases import mixed
from markets import uneven

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

ESTIMATES = {
    "members": ("expected_loss", "bilateral_loss", "ccp_loss", "loss_if_survives"),
    "ccps": ("expected_loss",),
    "comparison": ("change",),
    "totals": ("expected_loss", "change", "expected_unpaid"),
    "layers": ("expected_use",),
    "defaults": ("probability",),
    "groups": ("expected_loss", "expected_unpaid"),
    "accounts": ("beyond_margin",),
}
COPULAS = [{}, {"copula": "t", "dof": 7.5}, {"copula": "t", "dof": 1.5, "applies_to": "defaults"}]


@pytest.mark.parametrize("seed", range(12))
def test_random_scenarios_agree_within_standard_errors(seed):
    rng = np.random.default_rng(seed)
    scenario = uneven(
        seed,
        members=int(rng.integers(5, 9)),
        waterfalls=seed % 4 == 3,
        links=seed % 5 == 4,
        market_quantile=rng.uniform(0.02, 0.98) if seed >= 6 else None,
        class_correlation=rng.uniform(-0.3, 1),
        pair_correlation=rng.uniform(-0.3, 1),
        **COPULAS[seed % 3],
    )
    assert_agree(fc.exact(scenario), sample_paths(scenario, paths=200_000, seed=seed))


@pytest.mark.parametrize("sampling", ["plain", "importance"])
@pytest.mark.parametrize(
    "case",
    [
        {"history": False},
        {"history": False, "alike": True} | COPULAS[1],
        {"history": False, "market_quantile": 0.1},
        {"history": True},
        {"history": True, "follows": False},
        {"history": True, "market_quantile": 0.1},
        {"history": True, "alike": True} | COPULAS[2],
    ],
    ids=str,
)
def test_books_agree_within_standard_errors(case, sampling):
    scenario = mixed(len(str(case)), **case)
    assert_agree(fc.exact(scenario), sample_paths(scenario, 200_000, seed=1, sampling=sampling))


@pytest.mark.parametrize("pinned", [{}, {"market_quantile": 0.02}], ids=str)
def test_a_large_market_is_weighed_exactly_though_tuned_roughly(pinned):
    scenario = uneven(5, members=70, copula="t", dof=4, **pinned)
    sampled = sample_paths(scenario, 10_000, seed=1, sampling="importance")
    assert_agree(fc.exact(scenario), sampled)


def assert_agree(exact, sampled):
    scores = []
    for name, columns in ESTIMATES.items():
        assert (name in exact.tables) == (name in sampled.tables)
        if name not in exact.tables:
            continue
        known, estimated = exact.tables[name], sampled.tables[name]
        assert set(estimated.schema) <= set(known.schema)
        for key in {"arrangement", "member", "ccp", "layer", "group", "account"} & set(
            known.column_names
        ):
            assert known[key].to_pylist() == estimated[key].to_pylist()
        if "size" in known.column_names:
            np.testing.assert_allclose(known["size"], estimated["size"], rtol=1e-14)
        for column in columns:
            truth, mean = known[column].to_numpy(), estimated[column].to_numpy()
            error = estimated[f"{column}_se"].to_numpy()
            assert (mean[truth == 0] == 0).all()
            # A mean that rests on a few paths has an unreliable standard error.
            usable = np.isfinite(truth) & (error > 0) & (error < 0.1 * np.abs(truth))
            scores += ((mean - truth)[usable] / error[usable]).tolist()
    assert len(scores) > 20
    assert np.abs(scores).max() < 4.5
