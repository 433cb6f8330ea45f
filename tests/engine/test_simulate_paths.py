"""What must hold on every single path, and at the legal extremes of the model."""

from types import SimpleNamespace

import numpy as np
import pytest
from engine_cases import (
    SAMPLINGS,
    T_DEFAULTS,
    T,
    cells,
    certain_move,
    positions,
    rows,
    streamed,
    tangled,
    total,
)
from markets import uneven
from twin import MEMBER_LAYERS, Twin

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

MARKETS = {
    "small": {"members": 6, "pd": 0.4},
    "contagion": {"members": 9, "contagion": True, **T},
    "19, dense": {"members": 19, "density": 1, "contagion": True, "pd": 0.15},
    "35, sparse": {"members": 35, "density": 0.1, "contagion": True, **T_DEFAULTS},
}
REPLAYS = [8, pytest.param(200, marks=pytest.mark.slow)]


@pytest.fixture(scope="module", params=REPLAYS)
def count(request):
    return request.param


@pytest.fixture(scope="module", params=MARKETS)
def days(request, count):
    """A run's worst paths, and enough of its first ones to use every layer and a link."""
    seed = list(MARKETS).index(request.param)
    scenario = tangled(20 + seed, **MARKETS[request.param])
    run = sample_paths(scenario, 1000, sampling=SAMPLINGS[seed % 2])
    found = [fc.explain(run, path) for path in set(run.worst_paths["path"].to_pylist()[::10])]
    unseen = {*MEMBER_LAYERS, "skin_in_the_game", "uncovered", "link"}
    for path in range(run.paths):
        found.append(day := fc.explain(run, path))
        unseen -= {row["layer"] for row in rows(day.layers) if row["use"]}
        unseen -= {"link" for row in rows(day.links) if row["loss"]}
        if path >= count and not unseen:
            return found
    pytest.fail(f"no path used {unseen}")


def dust(day):
    """Values are drawn in single precision."""
    return 1e-6 * np.abs(day.netting_sets["owed"].to_numpy()).sum()


def twins_values(cleared, day, name):
    """A replay's netting sets in the twin's form. Those between two survivors do not matter."""
    twin, ccps = cleared.twin, [ccp.name for ccp in cleared.rules.ccps]
    bilateral, at_ccps = np.zeros((1, len(cleared.keys))), np.zeros((len(ccps), 1, len(twin.names)))
    for row in rows(day.netting_sets, arrangement=name):
        i = twin.names.index(row["member"])
        if row["cleared"]:
            at_ccps[ccps.index(row["counterparty"]), 0, i] = -row["owed"]
            continue
        j, k = twin.names.index(row["counterparty"]), row["asset_class"]
        key = min(i, j), max(i, j), k and twin.classes.index(k)
        bilateral[0, cleared.keys.index(key)] = row["owed"] * np.sign(i - j)
    links = [
        np.array([rows(day.links, arrangement=name, ccp=ccps[near], partner=ccps[far])[0]["owed"]])
        for near, far in cleared.ends
    ]
    return SimpleNamespace(bilateral=bilateral, ccps=list(at_ccps), links=links)


def test_the_twin_settles_each_path_the_same_way(days):
    twin = Twin(days[0].scenario)
    for day in days:
        for name, cleared in twin.arrangements.items():
            first = [row["member"] for row in rows(day.defaulters, arrangement=name, round=0)]
            settled = cleared.settle(twins_values(cleared, day, name), np.isin([twin.names], first))
            ccps, expected = [ccp.name for ccp in cleared.rules.ccps], {}
            for i, member in enumerate(twin.names):
                expected["members", (name, member), "bilateral_loss"] = settled.bilateral[0, i]
                for layer in MEMBER_LAYERS:
                    expected["members", (name, member), layer] = settled.by_layer[layer][0, i]
            for ccp, uses in zip(ccps, settled.uses, strict=True):
                expected |= {("layers", (name, ccp, k), "use"): use[0] for k, use in uses.items()}
            for (to, by), amount in settled.crossed.items():
                expected["links", (name, ccps[to], ccps[by]), "loss"] = amount[0]
            expected["totals", (name,), "unpaid"] = settled.unpaid[0]
            expected["totals", (name,), "toppled"] = settled.later_defaults.sum()
            found = cells(day, ("members", "layers", "links", "totals"))
            assert {key: found[key] for key in expected} == pytest.approx(expected, abs=dust(day))


def test_unpaid_equals_borne(days):
    for day in days:
        for row in rows(day.totals):
            name = row["arrangement"]
            by_members = total(rows(day.members, arrangement=name), "loss")
            by_others = sum(
                total(rows(day.layers, arrangement=name, layer=layer), "use")
                for layer in ("skin_in_the_game", "uncovered")
            )
            unpaid = total(rows(day.netting_sets, arrangement=name), "unpaid")
            assert by_members + by_others == pytest.approx(unpaid, abs=dust(day))


def test_no_layer_is_touched_before_the_one_above_is_empty(days):
    for day in days:
        for ccp in rows(day.ccps):
            layers = rows(day.layers, arrangement=ccp["arrangement"], ccp=ccp["ccp"])
            touched = [n for n, layer in enumerate(layers) if layer["use"]]
            deepest = len(layers) - 1 if ccp["to_links"] else max(touched, default=0)
            for layer in layers[:deepest]:
                assert layer["use"] == pytest.approx(layer["available"] or 0, abs=dust(day))


def test_nobody_pays_beyond_a_cap(days):
    twin = Twin(days[0].scenario)
    for day in days:
        for name, cleared in twin.arrangements.items():
            failed = {row["member"] for row in rows(day.defaulters, arrangement=name)}
            caps = np.zeros((len(twin.names), 3))
            for ccp, sets in zip(cleared.rules.ccps, cleared.ccps, strict=True):
                if rules := ccp.waterfall:
                    caps[:, :2] += np.outer(sets.contribution, [1, rules.assessment_multiple])
                    for row in rows(day.netting_sets, arrangement=name, counterparty=ccp.name):
                        gain = max(-row["owed"], 0) * rules.haircut_gains
                        caps[twin.names.index(row["member"]), 2] += gain
            for row in rows(day.members, arrangement=name):
                cap = caps[twin.names.index(row["member"])]
                paid = np.array([row[layer] for layer in MEMBER_LAYERS[1:]])
                assert ((paid >= 0) & (paid <= cap * (1 + 1e-5))).all()
                assert row["member"] not in failed or row["ccp_loss"] == 0
        for link in rows(day.links):
            assert 0 <= link["loss"] <= max(link["owed"] - link["margin"], 0) + dust(day)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("market", MARKETS)
def test_unpaid_equals_borne_over_a_whole_run(market, sampling):
    assert_sound(sample_paths(tangled(30, **MARKETS[market]), 5000, sampling=sampling))


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_own_layers_settle_each_path_as_the_twin_does_and_unpaid_equals_borne(sampling):
    scenario = tangled(33, 8, layers=True, contagion=True, pd=0.3)
    run, twin, used = sample_paths(scenario, 3000, sampling=sampling), Twin(scenario), set()
    assert_sound(run)
    for path in range(12):
        day = fc.explain(run, path)
        for name, cleared in twin.arrangements.items():
            first = [row["member"] for row in rows(day.defaulters, arrangement=name, round=0)]
            settled = cleared.settle(twins_values(cleared, day, name), np.isin([twin.names], first))
            lost = {row["member"]: row["loss"] for row in rows(day.members, arrangement=name)}
            assert [lost[x] for x in twin.names] == pytest.approx(settled.loss[0], abs=dust(day))
            layers = rows(day.layers, arrangement=name)
            uses = [use[0] for by_layer in settled.uses for use in by_layer.values()]
            assert [row["use"] for row in layers] == pytest.approx(uses, abs=dust(day))
            used |= {row["layer"] for row in layers if row["use"]}
            borne = sum(lost.values()) + sum(x["uncovered"][0] for x in settled.uses)
            borne += sum(use[0] for by_layer in settled.capital_uses for use in by_layer.values())
            unpaid = rows(day.totals, arrangement=name)[0]["unpaid"]
            assert borne == pytest.approx(unpaid, abs=dust(day))
    assert used >= {"own", "fund", "early", "last", "call", "uncovered"}


def assert_sound(result):
    """No unexplained null, no negative loss, no chance above 1, and all that is unpaid is borne."""
    notes, may_be_null = " ".join(result.notes), ["size"]
    may_be_null += ["loss_var", "loss_es"] * any(
        reason in notes for reason in ("left blank where fewer than", "blank expected shortfalls")
    )
    may_be_null += ["loss_if_survives"] * any(n.falls_under("survivors") for n in result.notes)
    found = cells(result)
    for (table, labels, column), value in found.items():
        if value is None and found[table, labels, column.removesuffix("_se")] == 0:
            continue  # not seen
        if value is not None or column.removesuffix("_se") not in may_be_null:
            assert value is not None, (table, labels, column)
            assert np.isfinite(value), (table, labels, column)
            assert value >= 0 or column == "change", (table, labels, column)
            assert value <= 1 or not column.startswith("probability"), (table, labels, column)
    for row in rows(result.totals):
        name = row["arrangement"]
        members, layers = (rows(t, arrangement=name) for t in (result.members, result.layers))
        borne = total(members, "expected_loss") + total(layers, "ccp_capital_use")
        borne += total([row for row in layers if row["layer"] == "uncovered"], "expected_use")
        assert borne == pytest.approx(row["expected_unpaid"], rel=1e-5)
        by_layer = total(rows(result.member_layers, arrangement=name), "expected_loss")
        assert by_layer == pytest.approx(total(members, "ccp_loss"), rel=1e-5)


def edited(scenario, table, **columns):
    given = getattr(scenario.market, table).to_pydict()
    count = len(next(iter(given.values())))
    given |= {name: np.resize(values, count).tolist() for name, values in columns.items()}
    return scenario.replace(market=scenario.market.replace(**{table: given}))


def base(**dependence):
    return tangled(31, 7, contagion=True, **dependence)


EXTREMES = {
    "rank one": lambda: base(class_correlation=1.0, pair_correlation=np.ones((5, 5))),
    "most negative": lambda: base(class_correlation=-0.25, pair_correlation=-0.25),
    "all market": lambda: edited(base(), "classes", market_correlation=[1, -1], common_share=0),
    "all common": lambda: edited(base(), "classes", market_correlation=0, common_share=1),
    "wrong way": lambda: edited(base(**T), "members", market_correlation=[1, -1]),
    "one cluster": lambda: edited(base(), "members", default_correlation=1),
    "pd 0 or 1": lambda: edited(base(), "members", pd=[0, 1]),
    "pd 0 or 1, t": lambda: edited(base(**T_DEFAULTS), "members", pd=[0, 1, 0.1]),
    "pd at the edges": lambda: edited(base(**T), "members", pd=[1e-300, 1 - 1e-16, 1e-12]),
    "no survivors": lambda: edited(base(**T), "members", pd=1),
    "no defaults": lambda: edited(base(), "members", pd=0),
    "full recovery": lambda: edited(base(), "members", recovery=1),
    "no capital": lambda: edited(base(), "members", capital=0),
    "no volatility": lambda: edited(base(), "classes", volatility=0),
    "tiny units": lambda: edited(base(), "classes", volatility=1e-12),
    "huge units": lambda: edited(base(**T), "positions", notional=[1e15, -3e14]),
    "dof 0.05": lambda: base(copula="t", dof=0.05, applies_to="defaults"),
    "dof just over 2": lambda: base(copula="t", dof=2.0001),
    "dof 1e12": lambda: base(copula="t", dof=1e12),
    "pinned far out": lambda: base(market_quantile=1e-15, **T),
}


@pytest.mark.parametrize("extreme", EXTREMES)
def test_legal_extremes_give_sound_tables(extreme):
    scenario = EXTREMES[extreme]()
    lossless = extreme in ("no defaults", "full recovery", "no volatility")
    for sampling in SAMPLINGS:
        result = sample_paths(scenario, 2000, sampling=sampling, exposures=True)
        assert_sound(result)
        assert any(result.totals["expected_unpaid"].to_pylist()) != lossless


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("dof", [0.05, 0.6, 1, 2, 3.3, 1e6, 1e12])
def test_any_dof_keeps_each_pd(dof, sampling):
    """The chances of at least 1, 2, ... defaults add up to the expected number."""
    scenario = uneven(5, 5, copula="t", dof=dof, applies_to="defaults")
    found = sample_paths(scenario, 50_000, sampling=sampling).defaults
    chance, error = found["probability"].to_numpy(), found["probability_se"].to_numpy()
    expected = scenario.market.members["pd"].to_numpy().sum()
    assert chance.sum() == pytest.approx(expected, abs=4.5 * error.sum())


def test_a_huge_dof_gives_the_gaussian_losses():
    exact = fc.exact(uneven(5, 5)).members["expected_loss"].to_numpy()
    found = sample_paths(uneven(5, 5, copula="t", dof=1e12), 200_000).members
    assert (abs(found["expected_loss"] - exact) < 4.5 * found["expected_loss_se"].to_numpy()).all()


def test_perfectly_correlated_members_default_in_the_order_of_their_pd():
    pd = [0.4, 0.3, 0.2, 0.1, 0.05]
    scenario = edited(uneven(5, 5), "members", pd=pd, market_correlation=0, default_correlation=1)
    found = sample_paths(scenario, 50_000).defaults
    assert (
        abs(found["probability"].to_numpy() - pd) < 4.5 * found["probability_se"].to_numpy()
    ).all()


WATERFALLS = [
    None,
    fc.Waterfall(),
    fc.Waterfall(size=30, assessment_multiple=1, haircut_gains=True),
]


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("waterfall", WATERFALLS, ids=["pro rata", "empty", "full"])
def test_members_without_risk_lose_nothing(waterfall, sampling, tmp_path):
    """Idle has no trades, and Flat's cancel at the CCP. They are often the only survivors."""
    trades = [("A", "Flat", 100), ("Flat", "B", 100)]
    cleared = fc.Arrangement(ccps=[fc.CCP(name="CCP", classes=["swap"], waterfall=waterfall)])
    scenario = certain_move(trades, {"A": 1, "B": 0.5, "Flat": 0, "Idle": 0}, cleared, -2)
    result = sample_paths(scenario, 2000, sampling=sampling, out=tmp_path, exposures=True)
    assert_sound(result)
    assert not streamed(result)[1][0, 2:].any()
    if waterfall is None:
        uncovered = rows(result.layers, layer="uncovered")[0]
        assert uncovered["probability"] == pytest.approx(0.5, abs=5 * uncovered["probability_se"])
        assert uncovered["expected_use"] == pytest.approx(200 * uncovered["probability"], rel=1e-5)


def test_a_market_without_trades_loses_nothing():
    scenario = uneven(5, 5, waterfalls=True)
    one, other = scenario.market.member_names[:2]
    market = scenario.market.replace(positions=positions([(one, other, "rates", 0.0)]))
    for sampling in SAMPLINGS:
        result = sample_paths(
            scenario.replace(market=market), 500, sampling=sampling, exposures=True
        )
        assert_sound(result)
        assert result.totals["expected_unpaid"].to_pylist() == [0, 0]
