"""Networks generated from gross notionals."""

import numpy as np
import pytest

import fastclear as fc


def market(totals, order=None, **network):
    names = [f"M{i}" for i in range(len(totals))]
    order = range(len(totals)) if order is None else order
    notionals = [{"member": names[i], "asset_class": "k", "notional": totals[i]} for i in order]
    return fc.Market(
        members=[{"member": names[i], "pd": 0.1} for i in order],
        classes={"asset_class": ["k"], "volatility": [1]},
        network=fc.Network(notionals=notionals, **{"net_share": 1} | network),
    )


def matrix(made):
    at = np.array([int(name[1:]) for name in made.member_names])
    signed = np.zeros((len(at), len(at)))
    signed[at[made.book.first], at[made.book.second]] = made.book.notional
    return signed - signed.T


@pytest.mark.parametrize("seed", range(5))
def test_it_is_what_iterative_scaling_converges_to(seed):
    totals = np.random.default_rng(seed).lognormal(0, 1, 12)
    totals = np.minimum(totals, 0.8 * (totals.sum() - totals.max()))
    slow = 1 - np.eye(12)
    for _ in range(3000):
        slow *= (totals / slow.sum(axis=1))[:, None]
        slow *= totals / slow.sum(axis=0)
    np.testing.assert_allclose(np.abs(matrix(market(totals))), slow, rtol=1e-10)


def test_three_members_have_only_one_network():
    gross = np.abs(matrix(market([5, 4, 3], net_share=0.1)))
    np.testing.assert_allclose(gross, [[0, 0.3, 0.2], [0.3, 0, 0.1], [0.2, 0.1, 0]])


@pytest.mark.parametrize(
    "totals",
    [
        [2, 2],
        [2, 0, 2],
        [0, 0],
        [0.3, 0.1, 0.2],
        [3, 1, 2 + 1e-9],
        [1, 1, 1e-9],
        [1e12, 1e12, 5, 1e-3],
    ],
)
def test_totals_are_met_at_and_near_the_boundary(totals):
    np.testing.assert_allclose(np.abs(matrix(market(totals))).sum(axis=1), totals, rtol=1e-11)


def test_a_star_has_no_other_positions():
    assert len(market([6, 1, 2, 3]).book.notional) == 3


@pytest.mark.parametrize("totals", [[1, 7, 2], [0, 7, 0], [7 - 1e-6, 7]])
def test_totals_that_cannot_be_met_name_class_and_member(totals):
    with pytest.raises(fc.InputError, match=r"'k'.*'M1'.* 7,"):
        market(totals)


def test_row_order_changes_no_bit():
    rng = np.random.default_rng(3)
    totals = rng.lognormal(0, 1, 30)
    assert (matrix(market(totals)) == matrix(market(totals, rng.permutation(30)))).all()


def test_directions_are_fair_and_differ_by_seed():
    upper = np.triu_indices(100, 1)
    one, other = (np.sign(matrix(market([1] * 100, seed=seed))) for seed in (1, 2))
    for signs in (one[upper], (one * other)[upper]):
        assert abs(signs.mean()) < 4 / np.sqrt(len(signs))
    # No member leans long or short: net positions have the variance of 99 fair coins.
    assert abs((one.sum(axis=1) ** 2).mean() / 99 - 1) < 4 * np.sqrt(2 / 100)


def test_directions_follow_the_documented_hash():
    from hashlib import blake2b

    def key(name):
        digest = blake2b(name.encode(), digest_size=8, salt=(9).to_bytes(8, "little")).digest()
        return int.from_bytes(digest, "little")

    def mix(x):
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    signed = matrix(market([1] * 8, seed=9))
    for i, j in zip(*np.triu_indices(8, 1), strict=True):
        low, high = sorted([i, j], key=lambda n: key(f"m{n}"))
        long = mix(mix(key(f"m{low}") ^ key("k")) ^ key(f"m{high}")) >> 63
        assert (signed[low, high] > 0) == long


def test_networks_too_large_are_refused():
    with pytest.raises(fc.InputError, match=r"24,995,000 .*20,000,000"):
        fc.Market(
            members={"member": [f"M{i}" for i in range(5000)], "pd": [0] * 5000},
            classes={"asset_class": ["a", "b"], "volatility": [1, 1]},
            network=fc.Network(shape="ladder"),
        )
