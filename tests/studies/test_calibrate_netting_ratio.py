"""The calibration of r1 from monthly values, against a slow NumPy twin."""

import datetime
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from numba import njit

import fastclear as fc
from fastclear.kernels.random.philox import philox
from fastclear.studies.clearing_cost import BILATERAL_SHARES, calibrate_netting_ratio, stand_in

NET, GROSS = stand_in(3)
ORDER = np.argsort(list(BILATERAL_SHARES))
SHARES = np.array(list(BILATERAL_SHARES.values()))[ORDER]


def calibrate(net=NET, gross=GROSS, **options):
    usual = {"bilateral_shares": BILATERAL_SHARES, "draws": 60}
    return calibrate_netting_ratio(net, gross, **usual | options)


def changed(table, **columns):
    given = {name: table[name].to_numpy() for name in table.column_names}
    return pa.table(given | {name: change(given[name]) for name, change in columns.items()})


def other_side(table):
    return table.rename_columns(["counterparty", "member", *table.column_names[2:]])


@njit
def words(proposal, item):
    return philox(proposal, 0, item, 0, 1)


def twin(proposal, months):
    """Steps 1 to 7, as the paper lists them."""
    net = NET["net_value"].to_numpy().reshape(4, 31)[:, months]
    gross = GROSS["gross_value"].to_numpy().reshape(4, 5, 31)[:, ORDER][..., months]
    signs = (np.array([words(proposal, item) for item in range(5)]) + 0.5) / 2**31 - 1
    signed = signs.reshape(4, 5, 1) * gross
    bilateral = signed / signed.sum(axis=1, keepdims=True) * net[:, None]
    owed = np.maximum(bilateral, 0).sum(axis=1).mean(axis=1)
    net_to_gross = np.mean(np.maximum(net, 0).mean(axis=1) / np.where(owed > 0, owed, 1))

    def covariance(paths):
        return np.cov((paths[:, 1:] - paths[:, :1]) / np.sqrt(months[1:]))

    c = covariance((bilateral / SHARES[:, None]).reshape(20, -1)).reshape(4, 5, 4, 5)
    s = np.sqrt(np.einsum("jkjk->jk", c))
    cleared = np.sqrt(np.einsum("jkmk->k", c)).sum()
    ratios = [cleared / np.sqrt(np.einsum("jkjl->j", c)).sum(), cleared / s.sum()]
    seen, a, q = covariance(net), s @ SHARES, s**2 @ SHARES**2
    across, between = (np.diag(seen) - q) / (a**2 - q), seen / np.outer(a, a)
    np.fill_diagonal(between, 1)
    pairs = (1 - across) * (s**2).sum(axis=1) + across * s.sum(axis=1) ** 2
    classes = np.einsum("jm,jk,mk->k", between, s, s)
    restricted = [np.nan] * 2
    if min(*pairs, *classes) >= 0:
        restricted = np.sqrt(classes).sum() / np.array([np.sqrt(pairs).sum(), s.sum()])
    crossed = np.any(np.ptp(np.sign(signed.sum(axis=1)), axis=1) > 0)
    return [net_to_gross, *ratios, *restricted, crossed]


@pytest.mark.parametrize("months", [np.arange(31), np.array([0, 1, 2, 5, 9, 10, 20, 30])])
def test_every_variant_matches_the_twin(months):
    result = calibrate(*(t.filter(np.isin(t["month"], months)) for t in (NET, GROSS)))
    summary = result.sampling.to_pylist()
    proposals = np.array([twin(n, months) for n in range(summary[0]["proposals"])])
    inside = (proposals[:, 0] >= 0.05) & (proposals[:, 0] <= 0.25)
    accepted = proposals[inside]
    assert inside.sum() == 60 and inside[-1] and not inside.all()
    usable = accepted[np.isfinite(accepted[:, 3])]
    samples = [accepted[:, 1:3], proposals[:60, 1:3], usable[:, 3:5]]
    means = np.concatenate([x.mean(axis=0) for x in samples])
    errors = np.concatenate([x.std(axis=0, ddof=1) / np.sqrt(len(x)) for x in samples])
    np.testing.assert_allclose(result.ratios["netting_ratio"], means, rtol=1e-7)
    np.testing.assert_allclose(result.ratios["netting_ratio_se"], errors, rtol=1e-6)
    assert summary[0]["acceptance_rate"] == pytest.approx(inside.mean())
    assert summary[0]["net_to_gross"] == pytest.approx(accepted[:, 0].mean())
    assert summary[0]["sign_change_rate"] == pytest.approx(accepted[:, 5].mean())
    assert summary[1]["acceptance_rate"] == 1
    assert summary[2]["dropped"] == 60 - len(usable) > 0


def test_threads_and_row_order_change_nothing_but_the_seed_does():
    # Few draws would not be worth a second thread.
    many = partial(calibrate, draws=5_000)
    expected, rng = many(threads=1), np.random.default_rng(1)
    shuffled = [table.take(rng.permutation(len(table))) for table in (NET, GROSS)]
    for result in (many(threads=2), many(threads=5), many(*shuffled)):
        assert result.tables == expected.tables
    assert many(seed=2**64 - 1).ratios != expected.ratios


def test_it_cannot_see_a_hedge_and_says_so():
    hedged = calibrate(changed(NET, net_value=lambda x: x / 8))
    assert hedged.ratios == calibrate().ratios
    assert "mostly returns its prior" in hedged.notes[0]


def test_either_side_may_report_and_two_reports_are_averaged():
    expected = calibrate().ratios["netting_ratio"]
    mirrored = changed(other_side(NET), net_value=lambda x: -x)

    def both_sides(own, other, value, shift):
        own = changed(own, **{value: lambda x: 0.5 * x + shift})
        other = changed(other, **{value: lambda x: 1.5 * x + shift})
        return pa.concat_tables([own, other.select(own.column_names)])

    net = both_sides(NET, mirrored, "net_value", 0.01)
    gross = both_sides(GROSS, other_side(GROSS), "gross_value", 0)
    for tables in ((mirrored, GROSS), (net, gross)):
        found = calibrate(*tables, members=["Synthetic bank"])
        np.testing.assert_allclose(found.ratios["netting_ratio"], expected)
        assert found.sampling["counterparties"].to_pylist() == [4] * 3


def test_months_may_be_dates():
    def dates(months):
        return [datetime.date(2013 + m // 12, m % 12 + 1, 28) for m in months]

    dated = [changed(table, month=dates) for table in (NET, GROSS)]
    assert calibrate(*dated).ratios == calibrate().ratios


def test_a_name_in_another_case_is_the_same_member():
    gross = changed(GROSS, member=lambda names: [name.upper() for name in names])
    assert calibrate(gross=gross).ratios == calibrate().ratios


def test_with_one_class_the_split_is_certain():
    gross = GROSS.filter(np.array(GROSS["asset_class"]) == "rates")
    found = calibrate(gross=gross, variants=["unconstrained"]).ratios
    net = NET["net_value"].to_numpy().reshape(4, 31)
    changes = (net[:, 1:] - net[:, :1]) / np.sqrt(np.arange(1, 31))
    expected = changes.sum(axis=0).std() / changes.std(axis=1).sum()
    np.testing.assert_allclose(found["netting_ratio"], expected)


def test_a_ratio_on_the_edge_of_the_band_is_inside_it():
    """Only one of these four counterparties ever owes, so no ratio is above a quarter."""
    on_edge, wider = (
        calibrate(*stand_in(21), draws=1000, net_to_gross=(0.05, high)) for high in (0.25, 0.3)
    )
    assert on_edge.tables == wider.tables


def test_the_cap_is_kept_and_reported():
    result = calibrate(draws=200, max_proposals=200, variants="constrained")
    row = result.sampling.to_pylist()[0]
    assert row["proposals"] == 200 > row["draws"] > 0
    assert f"only {row['draws']} of 200 proposals" in result.notes[-1]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"net_to_gross": (0.99, 1), "max_proposals": 500}, "none of 500 proposals.*Widen"),
        (
            {"net": changed(NET, net_value=lambda x: -np.abs(x)), "max_proposals": 99},
            "never positive",
        ),
        ({"net": changed(NET, net_value=np.ones_like)}, "never change"),
        ({"net": NET.slice(1)}, "no value for month 0"),
        ({"gross": GROSS.slice(1)}, "no 'credit' value for month 0"),
        ({"gross": GROSS.slice(155)}, "no gross value to split it by"),
        ({"net": NET.slice(31)}, "this pair has no net values"),
        ({"net": NET.slice(0, 3)}, "3 months are too few"),
        ({"net": pa.concat_tables([NET, NET.slice(5, 1)])}, "an earlier row"),
        (
            {"net": pa.concat_tables([NET, other_side(NET).select(NET.column_names)])},
            "same sign",
        ),
        ({"net": changed(NET, counterparty=lambda _: NET["member"])}, "faces itself"),
        ({"net": changed(NET, month=lambda x: x / 2)}, "whole number"),
        ({"bilateral_shares": {"rates": 0.5}}, "'credit' has no share"),
        ({"bilateral_shares": BILATERAL_SHARES | {"rates": 0}}, "bilateral_shares.rates"),
        ({"members": ["Synthetic bnk"]}, "Did you mean 'Synthetic bank'"),
        ({"variants": ["restrained"]}, "variants"),
        ({"net_to_gross": (0.25, 0.05)}, "low below high"),
        ({"max_proposals": 10}, "below draws"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(fc.InputError, match=words):
        calibrate(**given)
