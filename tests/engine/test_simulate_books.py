"""A CCP's own accounts, groups and history in a run: cases by hand, and what must always hold."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engine_cases import SAMPLINGS, T, columns, rows, streamed, tangled, total
from scipy import stats

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

ACCOUNT = ("account", "member", "kind", "initial_margin", "ported")
MODELS = ("factors", "history")


def book(accounts, notionals, model, *, pd=(1, 0), moves=(-1.0,), given=5, **ccp):
    """Members A and B, and one instrument. By default A defaults, and the instrument falls by 1."""
    ccp = fc.CCP(
        name="House",
        accounts=columns(ACCOUNT, [*accounts, ("b", "B", "house", 0, False)]),
        positions={"account": [row[0] for row in accounts], "swap": notionals},
        waterfall={"contributions": {"member": ["A", "B"], "default_fund": [given, 1e4]}},
        **ccp,
    )
    classes = {"asset_class": ["swap"], "volatility": [1.0], "market_correlation": [1.0]}
    # A history needs several days, so the market is pinned at its worst.
    days = [*moves, 1.0] if len(moves) == 1 else moves
    history = {"day": [f"day {n}" for n in range(len(days))], "swap": days}
    return fc.Scenario(
        market={"members": {"member": ["A", "B"], "pd": pd}, "classes": classes},
        dependence={"market_quantile": stats.norm.cdf(moves[0])} if len(moves) == 1 else {},
        history={"moves": history, "market": "swap"} if model == "history" else None,
        arrangements={"today": {"ccps": [ccp]}},
        accept=["amount-size", "per-cent", "thin-tail"],
    )


def unpaid(scenario, paths=100, **options):
    return sample_paths(scenario, paths, **options).totals["expected_unpaid"][0].as_py()


HOUSE = ("house", "A", "house", 100, False)
CLIENTS = [("short", "A", "client", 100, False), ("safe", "A", "client", 100, False)]


@pytest.mark.parametrize("model", MODELS)
def test_by_hand_a_house_30_inside_and_clients_50_beyond_and_40_inside_leave_15(model):
    result = sample_paths(book([HOUSE, *CLIENTS], [70, 150, 60], model), 100)
    assert result.totals["expected_unpaid"].to_pylist() == pytest.approx([15])
    assert result.members["expected_loss"].to_pylist() == pytest.approx([0, 15])
    assert result.members["loss_if_survives"].to_pylist() == [None, pytest.approx(15)]
    found = {row["account"]: row["beyond_margin"] for row in rows(result.accounts)}
    assert found == pytest.approx({"house": 0, "short": 50, "safe": 0, "b": 0})


@pytest.mark.parametrize("model", MODELS)
def test_closing_out_adds_to_the_debt_even_of_an_account_that_gains(model):
    costs = {"asset_class": ["swap"], "rate": [0.9], "threshold": [10]}
    scenario = book([HOUSE], [-800], model, moves=[-0.25], liquidation=costs)
    assert unpaid(scenario) == pytest.approx(0.9 * 790 - 200 - 100 - 5)


def random_book(seed):
    """A house account and 20 clients, all thinly margined, and a history of 50 days."""
    rng = np.random.default_rng(seed)
    accounts = [("house", "A", "house", 8, False)]
    accounts += [(f"c{n}", "A", "client", rng.uniform(0, 5), False) for n in range(20)]
    return accounts, list(rng.normal(0, 5, 21)), {"pd": (0.3, 0), "moves": rng.normal(size=50)}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_a_clients_surplus_meets_no_loss_and_a_ported_account_costs_nothing(model, seed):
    accounts, notionals, options = random_book(seed)
    before = unpaid(book(accounts, notionals, model, **options), 2000)
    assert before > 0
    for added in [("rich", "A", "client", 1e6, False), ("gone", "A", "client", 0, True)]:
        scenario = book([*accounts, added], [*notionals, 300], model, **options)
        assert unpaid(scenario, 2000) == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_splitting_a_house_account_in_two_changes_nothing(model, sampling):
    (_, *clients), (net, *notionals), options = random_book(7)
    halves = [("one", "A", "house", 1, False), ("two", "A", "house", 7, False)]
    whole = book([("house", "A", "house", 8, False), *clients], [net, *notionals], model, **options)
    split = book([*halves, *clients], [net + 32, -32, *notionals], model, **options)
    expected = unpaid(whole, 2000, sampling=sampling)
    assert unpaid(split, 2000, sampling=sampling) == pytest.approx(expected, rel=1e-6)


def test_a_path_takes_the_row_that_its_market_factor_points_to():
    moves = np.array([0.3, -2.0, 1.5, -0.5, 0.9])
    run = sample_paths(book([HOUSE], [100], "history", moves=moves), 40)
    for path in range(run.paths):
        day = fc.explain(run, path)
        expected = np.sort(moves)[int(5 * stats.norm.cdf(day.details["market_factor"]))]
        assert day.totals["unpaid"][0].as_py() == pytest.approx(max(-100 * expected - 105, 0))


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_day_that_sets_a_margin_is_no_breach_of_it(sampling):
    moves = np.random.default_rng(1).normal(size=50)
    accounts, rule = [("house", "A", "house", None, False)], {"confidence": 0.98}
    scenario = book(accounts, [1 / 3], "history", moves=moves, given=0, margin=rule)
    assert unpaid(scenario, 5000, sampling=sampling) == 0


MARKETS = {
    "factors": {"books": True, "groups": True, "contagion": True, **T},
    "history": {"books": True, "groups": True, "contagion": True, "history": "rates"},
}


@pytest.mark.parametrize("model", MARKETS)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_what_is_unpaid_is_borne_and_replays_equal_the_rows(model, sampling, tmp_path):
    scenario = tangled(5, **MARKETS[model])
    run = sample_paths(scenario, 2000, sampling=sampling, out=tmp_path / "run")
    for totals in rows(run.totals):
        layers, groups = (
            rows(x, arrangement=totals["arrangement"]) for x in (run.layers, run.groups)
        )
        rest = total(layers, "ccp_capital_use")
        rest += total([row for row in layers if row["layer"] == "uncovered"], "expected_use")
        assert totals["expected_unpaid"] == pytest.approx(totals["expected_loss"] + rest)
        for column in ("expected_unpaid", "expected_loss"):
            assert total(groups, column) == pytest.approx(totals[column])
    bilateral, shared, _ = streamed(run)
    for path in run.worst_paths["path"].to_pylist()[::20]:
        for row in rows(fc.explain(run, path).members):
            a, member = list(scenario.arrangements).index(row["arrangement"]), row["member"]
            at = a, scenario.market.member_names.index(member), path
            assert (row["bilateral_loss"], row["ccp_loss"]) == (bilateral[at], shared[at])


@pytest.mark.parametrize("model", MARKETS)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_threads_executors_resuming_and_exposures_change_no_bit(model, sampling, tmp_path):
    scenario, options = tangled(6, pd=0.05, **MARKETS[model]), {"sampling": sampling}
    whole = sample_paths(scenario, 3001, threads=1, **options)
    sample_paths(scenario, 2100, threads=3, out=tmp_path / "run", **options)
    assert sample_paths(paths=3001, out=tmp_path / "run", resume=True).tables == whole.tables
    with ThreadPoolExecutor(2) as pool:
        spread = sample_paths(scenario, 3001, executor=pool, chunk_paths=1, **options)
    assert spread.tables == whole.tables
    measured = sample_paths(scenario, 3001, exposures=True, **options)
    for table, column in (("accounts", "beyond_margin"), ("groups", "expected_loss")):
        expected = whole.tables[table][column].to_pylist()
        assert measured.tables[table][column].to_pylist() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_importance_sampling_sees_defaults_that_leave_nothing_unpaid(model):
    accounts, notionals, options = random_book(1)
    scenario = book(accounts, notionals, model, given=1e3, **options | {"pd": (1e-6, 1e-6)})
    result = sample_paths(scenario, 20_000, sampling="importance")
    (any_default, *_), moves = rows(result.defaults), options["moves"]
    assert any_default["probability"] == pytest.approx(2e-6, rel=0.05)
    # The defaults are independent of the market, so a client's loss is its pd times its exposure.
    for row in rows(result.accounts, kind="client"):
        if row["expected_exposure"] > 0.01 * np.abs(moves).mean():
            allowed = 5 * row["beyond_margin_se"]
            assert 0 < allowed < 3 * row["beyond_margin"]
            assert row["beyond_margin"] == pytest.approx(
                1e-6 * row["expected_exposure"], abs=allowed
            )


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_pnl_vectors_alone_need_no_classes(sampling):
    pnl = {"day": ["a", "b", "c", "d"], "A": [-9.0, -3, 5, 7], "B": [9.0, 3, -5, -7]}
    accounts = {"account": ["A", "B"], "member": ["A", "B"], "initial_margin": [2, 6]}
    scenario = fc.Scenario(
        market={"members": {"member": ["A", "B"], "pd": [0.5, 0]}},
        arrangements={"today": {"ccps": [fc.CCP(name="House", accounts=accounts, pnl=pnl)]}},
    )
    result = sample_paths(scenario, 20_000, sampling=sampling, exposures=True)
    (_, b), (ccp,) = rows(result.members), rows(result.ccp_exposures)
    assert b["expected_loss"] == pytest.approx(0.5 * (7 + 1) / 4, abs=4 * b["expected_loss_se"])
    assert ccp["mean_after_margin"] == pytest.approx(9 / 4, abs=4 * ccp["mean_after_margin_se"])


def test_too_many_days_for_the_members_are_refused(monkeypatch):
    monkeypatch.setattr("fastclear.engine.history.DAY_CELLS", 99)
    accounts, notionals, options = random_book(1)
    with pytest.raises(fc.InputError, match=r"100 days times CCPs times members.*fewer days"):
        sample_paths(book(accounts, notionals, "history", **options), 10)
