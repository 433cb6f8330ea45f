"""Calibration from prices: known parameters come back, and a scenario reads the result."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from markets import SHARED, needs_shared
from scipy import stats

import fastclear as fc
from fastclear.calibration import factor_model
from fastclear.calibration.copula import fit_dof
from fastclear.cli import main
from fastclear.notes import codes_of

VOLATILITY, RHO = np.array([0.004, 0.012, 0.02]), np.array([-0.3, 0.43, 0.8])
RESIDUAL = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])


def returns(count, dof=None, seed=1):
    """Synthetic daily log returns of the market, with volatility 0.01, and three classes."""
    rng = np.random.default_rng(seed)
    market = rng.normal(size=(count, 1))
    own = rng.normal(size=(count, 3)) @ np.linalg.cholesky(RESIDUAL).T
    daily = np.hstack([0.01 * market, VOLATILITY * (RHO * market + np.sqrt(1 - RHO**2) * own)])
    return daily * (np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1))) if dof else 1)


def table(values, dates=None, **replaced):
    if dates is None:
        dates = np.busday_offset("2001-01-01", np.arange(len(values)))
    columns = dict(zip(["index", "a", "b", "c"], values.T, strict=True)) | replaced
    return pa.table(
        {"date": dates} | {k: pa.array(v, from_pandas=True) for k, v in columns.items()}
    )


def levels(daily):
    return 100 * np.exp(np.vstack([np.zeros(4), daily]).cumsum(axis=0))


DAILY = returns(400, dof=5)
LEVELS = levels(DAILY)
PRICES = table(LEVELS)


def fit(prices=PRICES, **options):
    return fc.calibrate(prices, **{"market": "index"} | options)


def assert_recovers(found, name, expected):
    distance = np.abs(np.array(found[name]) - expected) / np.array(found[f"{name}_se"])
    assert distance.max() < 3.5, name


def same(one, other):
    for name in ("volatility", "beta"):
        np.testing.assert_allclose(one.regression[name], other.regression[name], rtol=1e-9)


@pytest.mark.parametrize(("horizon", "dof", "gaps"), [(1, 6, 0), (5, None, 0), (5, None, 0.03)])
def test_known_parameters_come_back(horizon, dof, gaps):
    prices = levels(returns(3000 * horizon, dof))
    prices[np.random.default_rng(2).random(prices.shape) < gaps] = np.nan
    result = fit(table(prices), horizon_days=horizon)
    assert_recovers(result.regression, "volatility", VOLATILITY * np.sqrt(horizon))
    assert_recovers(result.regression, "market_correlation", RHO)
    assert_recovers(result.regression, "beta", RHO * VOLATILITY / 0.01)
    assert_recovers(result.regression, "r_squared", RHO**2)
    own, pairs = np.sqrt(1 - RHO**2), np.triu_indices(3, 1)
    assert_recovers(result.correlations, "residual_correlation", RESIDUAL[pairs])
    total = np.outer(RHO, RHO) + np.outer(own, own) * RESIDUAL
    assert_recovers(result.correlations, "correlation", total[pairs])
    copula = result.copula.to_pylist()[0]
    if dof:
        assert_recovers(result.copula, "dof", dof)
        assert 4 < copula["dof_lower"] < copula["dof"] < copula["dof_upper"] < 9
    else:
        assert copula["dof_lower"] > 25
    assert ("stretched" in codes_of(result.notes)) == bool(gaps)


def test_the_regression_is_ordinary_least_squares():
    weekly = DAILY.reshape(-1, 5, 4).sum(axis=1)
    result = fit()
    assert (result.windows, result.start, result.end) == (80, "2001-01-01", "2002-07-15")
    for row, series in zip(result.regression.to_pylist(), weekly.T[1:], strict=True):
        line = stats.linregress(weekly[:, 0], series)
        found = [row[key] for key in ("beta", "market_correlation", "r_squared", "volatility")]
        assert found == pytest.approx([line.slope, line.rvalue, line.rvalue**2, series.std(ddof=1)])


def test_standard_errors_match_the_spread_of_estimates():
    fits = [
        factor_model.regress(daily[:, 0], daily[:, 1:])[0]
        for daily in (returns(1000, 9, seed) for seed in range(400))
    ]
    for name in ("volatility", "market_correlation", "beta", "r_squared"):
        spread, claimed = np.std([f[name] for f in fits], 0), [f[f"{name}_se"] for f in fits]
        np.testing.assert_allclose(np.mean(claimed, 0), spread, rtol=4 / np.sqrt(2 * 400))


def test_the_interval_for_dof_covers_the_truth():
    fits = [fit_dof(returns(200, 4, seed), 0.8) for seed in range(50)]
    covered = np.mean([found.dof_lower <= 4 <= found.dof_upper for found in fits])
    assert covered == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / 50))


def test_the_copula_ignores_each_series_own_distribution():
    assert fit_dof(np.exp(50 * DAILY), 0.95) == fit_dof(DAILY, 0.95)
    assert fit_dof(np.column_stack([DAILY, -DAILY[:, 0]]), 0.95) == fit_dof(DAILY, 0.95)


def test_tied_changes_share_their_rank_whatever_their_order():
    tied = DAILY.round(3)
    assert fit_dof(tied[::-1], 0.95) == pytest.approx(fit_dof(tied, 0.95))
    assert fit_dof(-tied, 0.95) == pytest.approx(fit_dof(tied, 0.95))


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--duration", "a"], "a=YEARS"), (["--class", "a", "--class", "a=b"], "given twice")],
)
def test_a_bad_pair_on_the_command_line(flags, words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["calibrate", "prices.csv", "--market", "index", *flags])
    assert words in capsys.readouterr().err


def test_every_form_of_the_same_data_gives_the_same_fit():
    expected = fit()
    same(fit(table(DAILY), values="log_returns"), expected)
    same(fit(table(np.expm1(DAILY)), values="returns"), expected)
    same(fit(PRICES.take(np.arange(401)[::-1])), expected)
    same(fit(PRICES.take(np.arange(0, 401, 5))), expected)
    same(fit([PRICES.select(["date", "index"]), PRICES.drop_columns("index")]), expected)
    same(fit(PRICES.drop_columns("date")), expected)
    frame = PRICES.to_pandas()
    same(fit(frame.set_index(pd.DatetimeIndex(frame.pop("date").to_numpy()))), expected)
    logs = np.log(LEVELS)
    same(fit(table(LEVELS, a=120 - 25 * logs[:, 1]), durations={"a": 4}), expected)
    same(fit(table(LEVELS, b=logs[:, 2] - 9), differences=["b"]), expected)
    same(fit(start="2001-01-08", end="2002-01-07"), fit(PRICES.slice(5, 261)))


def test_columns_of_text_are_left_out_but_a_typo_among_prices_is_not(tmp_path):
    frame = PRICES.to_pandas()
    frame["currency"], frame["remark"], frame["settled"] = "USD", None, frame["date"]
    frame.loc[:2, "remark"] = ["half day", "2001", "revised"]
    frame["unused"] = None
    frame.to_csv(tmp_path / "prices.csv", index=False)
    halves = [frame.drop(columns=["b", "c"]), frame.drop(columns=["index", "a"])]
    for given in (frame, tmp_path / "prices.csv", halves):
        result = fit(given)
        same(result, fit())
        assert "'currency', 'remark', 'settled', 'unused'" in result.notes[0]
    with pytest.raises(fc.InputError, match="row 1: currency is 'USD'"):
        fit(frame, classes=["currency"])
    frame["a"] = ["1O1.5", *frame["a"][1:]]
    with pytest.raises(fc.InputError, match=r"row 1: a is '1O1\.5'"):
        fit(frame)


def test_a_file_as_a_spreadsheet_saves_it(tmp_path, capsys):
    rows = [
        f"{day:%d.%m.%y};{index:.15g};{120 - 25 * np.log(a):.15g}%".replace(".", ",").replace(
            ",", "/", 2
        )
        for day, index, a in zip(PRICES["date"].to_pylist(), *LEVELS.T[:2], strict=True)
    ]
    file = tmp_path / "prices.csv"
    file.write_text("\n".join(["Day;INDEX;Yield 10", *rows]), encoding="utf-16")
    command = ["calibrate", str(file), "--market", "index", "--duration", "yield_10=4", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main([*command, "--date-format", "%d/%m/%y"])
    (found,) = json.loads(capsys.readouterr().out)["regression"]
    assert found["beta"] == pytest.approx(fit().regression["beta"][0].as_py())


@pytest.mark.parametrize(("scale", "advice"), [(1e-4, "fractions, give 400"), (9, "give 0.04")])
def test_a_yield_in_the_wrong_unit_is_refused(scale, advice):
    with pytest.raises(fc.InputError, match=advice):
        fit(table(LEVELS, a=scale * LEVELS[:, 1]), durations={"a": 4})


def test_monthly_rows_have_a_horizon_of_21_days():
    dates = np.arange("1990-01", "2023-06", dtype="datetime64[M]").astype("datetime64[D]")
    result = fit(table(LEVELS, dates))
    assert result.horizon_days == 21
    same(result, fit(horizon_days=1))


def test_a_holiday_stretches_a_window_and_a_long_gap_drops_it():
    prices = LEVELS.copy()
    prices[10, 2] = np.nan
    result = fit(
        table(prices).take([*range(101), *range(140, 401)]), horizon_days=1, accept=["gap"]
    )
    changes = [*DAILY[:9], DAILY[9:11].sum(0) / np.sqrt(2), *DAILY[11:100], *DAILY[140:]]
    np.testing.assert_allclose(result.regression["volatility"], np.std(changes, 0, ddof=1)[1:])
    assert {"stretched", "across-gap"} <= set(codes_of(result.notes))


def test_a_negative_price_is_refused_until_the_user_chooses():
    negative, blank = LEVELS.copy(), LEVELS.copy()
    negative[20, 3], blank[20, 3] = -36.98, np.nan
    with pytest.raises(fc.InputError, match=r"'c' is -36\.98 on 2001-01-29.*skip_non_positive"):
        fit(table(negative))
    skipped = fit(table(negative), skip_non_positive=True)
    same(skipped, fit(table(blank)))
    assert "-36.98" in skipped.notes[0]


@pytest.mark.parametrize("common_fraction", [1, 0.4])
def test_a_scenario_reads_the_files_and_has_the_samples_risk(tmp_path, capsys, common_fraction):
    pyarrow.csv.write_csv(PRICES, tmp_path / "prices.csv")
    command = ["calibrate", str(tmp_path / "prices.csv"), "--market", "index", "--json"]
    command += ["--class", "equity=index", "--class", "a", "--class", 'oil, "crude"=c']
    command += ["--common-fraction", str(common_fraction), "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="0"):
        main(command)
    printed = json.loads(capsys.readouterr().out)
    (tmp_path / "members.csv").write_text("member,pd\nA,0.01\nB,0.01\n")
    (tmp_path / "positions.csv").write_text(
        'member,counterparty,asset_class,notional\nA,B,equity,3\nA,B,a,7\nA,B,"oil, ""crude""",-2\n'
    )
    scenario = fc.load(tmp_path / "calibrated.toml")
    dof = scenario.dependence.dof
    assert dof == printed["dof"]
    multiple = stats.t.ppf(0.99, dof) * np.sqrt((dof - 2) / dof) if dof else stats.norm.ppf(0.99)
    deviation = (DAILY.reshape(-1, 5, 4).sum(axis=1) @ [3, 7, 0, -2]).std(ddof=1)
    margin = fc.cost(scenario).members["initial_margin"][0].as_py()
    assert margin == pytest.approx(multiple * np.sqrt(2) * deviation)

    before = (tmp_path / "classes.csv").read_bytes()
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--horizon-days", "1"])
    assert "classes.csv already exists" in capsys.readouterr().err
    assert (tmp_path / "classes.csv").read_bytes() == before


def test_a_name_like_a_formula_is_written_inert_and_read_back(tmp_path):
    fit(classes={"=3+3": "a", "b": "b"}, out=tmp_path)
    for name in ("classes.csv", "class_correlation.csv"):
        assert '"=' not in (tmp_path / name).read_text()
    (tmp_path / "members.csv").write_text("member,pd\nA,0.01\nB,0.01\n")
    (tmp_path / "positions.csv").write_text("member,counterparty,=3+3\nA,B,3\n")
    assert fc.load(tmp_path / "calibrated.toml").market.class_names == ["=3+3", "b"]


def test_very_heavy_tails_apply_to_defaults_alone(tmp_path):
    rng = np.random.default_rng(1)
    heavy = rng.normal(size=(500, 4)) / np.sqrt(rng.chisquare(1.3, (500, 1))) / 1e4
    result = fit(table(heavy), values="log_returns", horizon_days=1, out=tmp_path, accept="jump")
    assert result.dof < 2
    assert 'applies_to = "defaults"' in (tmp_path / "calibrated.toml").read_text()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"market": "indx"}, "Did you mean 'index'"),
        ({"classes": ["a", "a"]}, "listed twice"),
        ({"durations": {"z": 5}}, "'z' is not a column"),
        ({"durations": {"a": 5}, "differences": ["a"]}, "has a duration too"),
        ({"values": "returns"}, "looks like prices"),
        ({"prices": table(DAILY)}, "If these are returns"),
        ({"prices": table(100 * DAILY), "values": "returns"}, "as fractions"),
        ({"prices": table(DAILY), "values": "returns", "differences": ["a"]}, "applies to prices"),
        ({"prices": PRICES.slice(0, 50)}, "share 9 windows"),
        ({"prices": table(LEVELS, b=np.full(401, np.nan)), "classes": ["a", "b"]}, "'b'"),
        ({"prices": table(LEVELS, b=np.ones(401)), "accept": "stale"}, "'b' has no volatility"),
        ({"prices": PRICES.select(["date", "index"])}, "only series"),
        ({"prices": PRICES.take([0, *range(401)])}, "2001-01-01 appears twice"),
        ({"prices": PRICES.take(np.arange(0, 401, 5)), "horizon_days": 2}, "multiple of 5"),
        ({"prices": PRICES.take(np.arange(0, 401, 10))}, "14 days apart"),
        ({"prices": [PRICES, PRICES]}, "two columns are named"),
        ({"prices": [PRICES.select([0, 1]), PRICES.select([2])]}, "joined on dates"),
        ({"prices": [PRICES.select([0, 1]), PRICES.select([0, 2])[::5]]}, "one frequency"),
        ({"prices": []}, "no table"),
        ({"start": "2030-01-01"}, "no row lies between"),
        ({"start": "01/02/2001"}, "no clear date"),
        ({"horizon_days": 0}, "horizon_days"),
        ({"confidence": 95}, "confidence"),
        ({"out": __file__}, "is a file, not a folder"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(fc.InputError, match=words):
        fit(**given)


@needs_shared
def test_real_series_with_holidays_and_a_negative_oil_price():
    """Against the volatilities that the US dealers scenario has, fitted to Friday prices."""
    files = [SHARED / f"data/markets_daily_{kind}.csv" for kind in ("open", "restricted")]
    options = {"market": "sp500", "durations": {"ust_10y": 5}}
    options["classes"] = {"rates": "ust_10y", "equity": "sp500", "oil": "brent", "wti": "wti"}
    with pytest.raises(fc.InputError, match=r"'wti' is -36\.98 on 2020-04-20"):
        fc.calibrate(files, **options)
    with pytest.raises(fc.InputError, match="'sp500' has no figure"):
        fc.calibrate(files, **options, skip_non_positive=True)
    oil = ["jump:brent:2020-04-21", "jump:wti:2020-04-21"]
    result = fc.calibrate(files, **options, skip_non_positive=True, end=2022, accept=oil)
    assert_recovers(result.regression.slice(0, 3), "volatility", [0.0059, 0.0257, 0.0525])
    assert result.start.startswith("2006-01") and result.end.startswith("2022-12")


def test_the_view_gives_each_volatility_and_the_tail(tmp_path):
    rng = np.random.default_rng(1)
    index, own = rng.normal(0, 0.01, (2, 500)) / np.sqrt(rng.chisquare(5, 500) / 5)
    returns = {"index": index, "oil": index + own}
    result = fc.calibrate(returns, market="index", values="log_returns", horizon_days=1)
    for shown in (repr(result), result.report(tmp_path / "page.html").read_text("utf-8")):
        assert all(x in shown for x in ("oil", f"{(index + own).std():.3f}", f"{result.dof:.2f}"))
