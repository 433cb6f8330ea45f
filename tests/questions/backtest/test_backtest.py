"""Back-tests, against a plain loop over the days."""

import json
import math

import numpy as np
import pytest

import fastclear as fc
from fastclear.cli import main
from fastclear.plan.plan import Plan

DAYS, NAMES = 260, ["A", "B", "C"]
RNG = np.random.default_rng(7)
STORM = 1 + 3 * np.exp(-(((np.arange(DAYS) - 190) / 15) ** 2))
MOVES = RNG.standard_t(4, (DAYS, 3)) * 0.01 * STORM[:, None]
LABELS = np.busday_offset("2020-01-01", np.arange(DAYS)).astype(str).tolist()
NET = RNG.normal(0, 100, (4, 3))
PNL = RNG.standard_t(3, (4, DAYS))
HOLDERS = [0, 1, 2, 0]
PAIRS = [(0, 1), (0, 2), (1, 2)]
STRESSED = {"start": LABELS[10], "end": LABELS[150], "weight": 0.25}
RULES = [
    {},
    {"lookback": 100, "measure": "es"},
    {"decay": 0.9, "lookback": 100},
    {"decay": 0.97, "measure": "es"},
    {"lookback": 100, "offset_cap": 0.8, "buffer": 0.25},
    {"decay": 0.94, "lookback": 80, "offset_cap": 0.8, "stressed": STRESSED, "buffer": 0.25}
    | {"floor_lookback": 120},
]


def history(moves):
    return {"moves": {"day": LABELS[: len(moves)]} | dict(zip("xyz", moves.T, strict=True))}


def cleared(rule, moves=MOVES, pnl=None, horizon=1, given=None, **market):
    """Three house accounts, and a client of A."""
    accounts = [*NAMES, "client"]
    table = {"account": accounts, "member": [NAMES[m] for m in HOLDERS]}
    table |= {"kind": ["house"] * 3 + ["client"]} | ({"initial_margin": given} if given else {})
    ccp = fc.CCP(
        name="House",
        accounts=table,
        positions={
            "account": np.repeat(accounts, 3).tolist(),
            "asset_class": list("xyz") * 4,
            "notional": NET.ravel(),
        },
        pnl=None if pnl is None else {"day": LABELS} | dict(zip(accounts, pnl, strict=True)),
        margin={"confidence": 0.95} | rule,
    )
    return fc.Scenario(
        market={"members": {"member": NAMES, "pd": [0.01] * 3}, "horizon_days": horizon, **market},
        history=history(moves),
        arrangements={"today": {"ccps": [ccp]}},
        # The moves are independent draws, and some are made awkward on purpose.
        accept=["overlap", "stale", "jump", "never-falls"],
    )


def bilateral(rule):
    positions = {
        "member": [NAMES[i] for i, _ in PAIRS for _ in "xyz"],
        "counterparty": [NAMES[j] for _, j in PAIRS for _ in "xyz"],
        "asset_class": list("xyz") * 3,
        "notional": NET[:3].ravel(),
    }
    members = {"member": NAMES, "pd": [0.01] * 3}
    return fc.Scenario(
        market={"members": members, "positions": positions, "horizon_days": 1},
        history=history(MOVES),
        arrangements={"pairs": {"margin": {"confidence": 0.95} | rule}},
    )


def first_day(rule):
    return max(rule.get("lookback", 20), rule.get("floor_lookback", 0), 60 * ("decay" in rule)) - 1


def by_hand(parts, rule):
    """Each day's margin of a set whose gains are the sum of `parts`, as [part, day]."""

    def tail(gains):
        worst = np.sort(-gains)[::-1][: math.ceil(len(gains) / 20)]
        return max(worst.mean() if rule.get("measure") == "es" else worst[-1], 0)

    def capped(parts):
        cap = rule.get("offset_cap", 1)
        return cap * tail(parts.sum(axis=0)) + (1 - cap) * sum(map(tail, parts))

    decay, variance = rule.get("decay", 1), [np.mean(parts[:, :60] ** 2, axis=1)]
    for move in parts.T:
        variance.append(decay * variance[-1] + (1 - decay) * move**2)
    deviation, margins = np.sqrt(variance).T, []
    for known in range(first_day(rule) + 1, DAYS + 1):
        recent = parts[:, :known] * deviation[:, [known]] / deviation[:, :known]
        core = capped(recent[:, -rule.get("lookback", DAYS) :])
        if "stressed" in rule and known > 150:
            core = 0.75 * core + 0.25 * capped(parts[:, 10:151])
        if "floor_lookback" in rule:
            core = max(core, capped(parts[:, known - rule["floor_lookback"] : known]))
        full = core * (1 + rule.get("buffer", 0))
        margins.append(max(core, min(full, margins[-1])) if margins else full)
    return np.array(margins)


def codes(result):
    return {getattr(note, "code", None) for note in result.notes}


def by_member(result, column):
    return result.days[column].to_numpy().reshape(-1, 3).T


@pytest.mark.parametrize("with_pnl", [False, True])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_accounts_follow_the_rule_day_by_day(rule, with_pnl):
    result = fc.backtest(cleared(rule, pnl=PNL if with_pnl else None))
    parts = [np.vstack([(MOVES * NET[a]).T, *[PNL[a]] * with_pnl]) for a in range(4)]
    margins, first = np.array([by_hand(each, rule) for each in parts]), first_day(rule)
    losses, holds = -np.sum(parts, axis=1)[:, first:], np.eye(3)[HOLDERS].T
    assert result.first_day == LABELS[first]
    assert by_member(result, "initial_margin") == pytest.approx(holds @ margins)
    assert by_member(result, "variation_margin") == pytest.approx(holds @ losses)
    calls = losses + np.diff(margins, prepend=margins[:, :1])
    assert by_member(result, "call") == pytest.approx(holds @ calls)
    breached = losses[:, 1:] > margins[:, :-1]
    assert result.coverage["breaches"].to_pylist() == breached.sum(axis=1).tolist()
    assert result.breaches["day"].to_pylist() == [
        LABELS[first + d] for d in np.nonzero(breached)[1]
    ]
    assert result.breaches["loss"].to_numpy() == pytest.approx(losses[:, 1:][breached])


@pytest.mark.parametrize("rule", RULES[1::2], ids=str)
def test_each_side_of_a_pair_posts_for_its_own_losses(rule):
    result, first = fc.backtest(bilateral(rule)), first_day(rule)
    margins, losses, breaches = np.zeros((3, DAYS - first)), np.zeros((3, DAYS - first)), {}
    for pair, net in zip(PAIRS, NET, strict=False):
        for member, other, sign in zip(pair, pair[::-1], (1, -1), strict=True):
            margin, loss = by_hand((sign * MOVES * net).T, rule), -sign * MOVES[first:] @ net
            margins[member] += margin
            losses[member] += loss
            breaches[NAMES[member], NAMES[other]] = np.sum(loss[1:] > margin[:-1])
    assert by_member(result, "initial_margin") == pytest.approx(margins)
    assert by_member(result, "variation_margin") == pytest.approx(losses)
    rows = result.coverage.to_pylist()
    assert {(row["member"], row["counterparty"]): row["breaches"] for row in rows} == breaches
    assert result.totals["breaches"][0].as_py() == len(result.breaches) == sum(breaches.values())
    assert f"{sum(breaches.values()) / (6 * (DAYS - first - 1)):.1%}" in repr(result)


def test_sets_of_one_class_are_named_by_it_and_those_without_margin_are_not_tested():
    rules = {"apart": {"margin": {"confidence": 0.95}, "cross_class_netting": False}, "none": {}}
    rows = fc.backtest(bilateral({}).replace(arrangements=rules)).coverage.to_pylist()
    breaches = {row["account"]: row["breaches"] for row in rows}
    assert len(rows) == len(breaches) == 18
    gains = -MOVES[:, 1] * NET[2, 1]
    assert breaches["C with B in y"] == np.sum(-gains[20:] > by_hand(gains[None], {})[:-1])


def test_a_shortfall_on_a_generated_network_says_how_often_it_holds():
    def drawn(seed):
        gross = {"member": NAMES, "x": [90, 70, 60], "y": [30, 40, 50], "z": [20, 20, 20]}
        market = {"members": {"member": NAMES, "pd": [0.01] * 3}, "horizon_days": 1}
        return bilateral({}).replace(
            market=market | {"network": {"notionals": gross, "seed": seed}}
        )

    peaks = np.array([fc.backtest(drawn(n)).procyclicality["peak_call"] for n in range(4, 12)])
    assets = [(peaks[:, 0].min() + peaks[:, 0].max()) / 2, 1e9, 1e9]
    cash = {"member": NAMES, "liquid_assets": assets}
    result = fc.backtest(drawn(4), liquid_assets=cash, funding_days=1)
    shares = dict(zip(NAMES, (peaks > assets).mean(axis=0), strict=True))
    assert 0 < shares["A"] < 1
    for row in result.procyclicality.to_pylist() + result.shortfalls.to_pylist():
        assert row["share_of_networks"] == shares[row["member"]]
    assert f"A ({8 * shares['A']:.0f})" in " ".join(repr(result).split())


AWKWARD = {
    "ties": lambda moves, rng: np.sign(moves.round(2)) / 64,
    "a series that starts late": lambda moves, rng: (
        moves * (np.arange(DAYS)[:, None] > [0, 0, 130])
    ),
    "nothing moves at first": lambda moves, rng: moves * (np.arange(DAYS)[:, None] > 110),
    "rare jumps": lambda moves, rng: moves * np.where(rng.random(moves.shape) < 0.03, 9, 1e-9),
    "ever calmer": lambda moves, rng: np.abs(moves[0]) * np.geomspace(1, 1e-6, DAYS)[:, None],
    "a near hedge": lambda moves, rng: moves[:, :1] * [1, 1, -2] / NET[1] + 1e-9 * moves,
}


@pytest.mark.parametrize("rule", RULES[1:3], ids=str)
@pytest.mark.parametrize("kind", AWKWARD)
def test_rows_that_the_kernels_skip_are_never_in_the_tail(kind, rule):
    """The plan sorts every row, so each day's margin must be that of the history up to it."""
    moves = AWKWARD[kind](MOVES, np.random.default_rng(3))
    margins = by_member(fc.backtest(cleared(rule, moves)), "initial_margin")
    for known in (112, 135, DAYS):
        ccp = Plan(cleared(rule, moves[:known])).arrangements[0].ccps[0]
        own = ccp.accounts.by_member(ccp.sets.margin)
        assert margins[:, known - 1 - first_day(rule)] == pytest.approx(own, rel=1e-6, abs=0)


def priced(rule, moves=MOVES):
    prices = 100 * np.cumprod(1 + moves, axis=0)
    table = {"date": LABELS} | dict(zip("xyz", prices.T, strict=True))
    return cleared(rule, horizon=5).replace(history={"prices": table})


def test_prices_give_each_days_own_variation_margin():
    result = fc.backtest(priced({"lookback": 100}))
    assert result.first_day == LABELS[104]
    assert by_member(result, "variation_margin")[1] == pytest.approx(-MOVES[104:] @ NET[1])
    assert "calls-unknown" not in codes(result)


@pytest.mark.parametrize("seed", range(3))
def test_later_prices_change_no_earlier_margin_or_call(seed):
    rng, moves = np.random.default_rng(seed), MOVES.copy()
    cut = rng.integers(130, DAYS - 5)
    moves[cut:] = rng.normal(0, 0.05, moves[cut:].shape)
    before, after = (fc.backtest(priced(RULES[-1], given)).days for given in (MOVES, moves))
    same = 3 * (cut - 124)
    assert before["day"][same].as_py() == LABELS[cut]
    assert before[:same].equals(after[:same])
    assert not before[: same + 3].equals(after[: same + 3])


def test_calls_and_shortfalls_are_null_where_moves_overlap(tmp_path):
    cash = {"member": ["B"], "liquid_assets": [1e9]}
    result = fc.backtest(cleared({"lookback": 100}, horizon=5), liquid_assets=cash)
    assert result.days["call"].null_count == result.days["variation_margin"].null_count == 3 * 161
    for row in result.totals.to_pylist() + result.procyclicality.to_pylist():
        assert row["peak_call"] is row["peak_call_day"] is row.get("days_short") is None
    (row,) = result.shortfalls.to_pylist()
    assert (row["member"], row["day"], row["shortfall"]) == ("B", None, None)
    assert "calls-unknown" in codes(result)
    page = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == 1


def test_overlapping_pnl_hides_only_the_calls_of_its_own_member():
    scenario = priced({"lookback": 100})
    pnl = {"day": LABELS[5:], "client": np.convolve(PNL[3], np.ones(5), "valid")[1:]}
    house = scenario.arrangements["today"].ccps[0].replace(pnl=pnl)
    result = fc.backtest(scenario.replace(arrangements={"today": {"ccps": [house]}}))
    assert np.isnan(by_member(result, "call")[0]).all()
    assert by_member(result, "variation_margin")[1] == pytest.approx(-MOVES[104:] @ NET[1])
    assert result.totals["peak_call"].null_count == 1


def test_the_command_writes_its_tables_and_its_page(tmp_path, capsys):
    (tmp_path / "cash.csv").write_text("Member;Liquid assets\nAvon Bank;0,5\n")
    options = ["--start", "2024-06-03", "--liquid-assets", str(tmp_path / "cash.csv"), "--json"]
    files = ["--out", str(tmp_path / "out"), "--report", str(tmp_path / "page.html")]
    with pytest.raises(SystemExit) as ended:
        main(["backtest", "clearing-house", *options, *files])
    assert ended.value.code == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["days"][0]["day"] == "2024-06-03"
    assert {row["liquid_assets"] for row in printed["shortfalls"]} == {0.5}
    tables = {"totals", "days", "coverage", "breaches", "procyclicality", "shortfalls"}
    assert {file.stem for file in (tmp_path / "out").iterdir()} == {*tables, "notes", "details"}
    assert (tmp_path / "page.html").is_file()


@pytest.mark.parametrize("seed", range(6))
def test_later_moves_change_no_earlier_margin(seed):
    rng, rule = np.random.default_rng(seed), RULES[seed % len(RULES)]
    cut, moves, pnl = rng.integers(first_day(rule) + 1, DAYS - 5), MOVES.copy(), PNL.copy()
    moves[cut:], pnl[:, cut:] = rng.normal(0, 0.1, moves[cut:].shape), 30 * rng.normal()
    before, after = (
        by_member(fc.backtest(cleared(rule, *given, horizon=1 + seed % 5)), "initial_margin")
        for given in ((MOVES, PNL), (moves, pnl))
    )
    same = cut - first_day(rule)
    assert np.array_equal(before[:, :same], after[:, :same])
    assert not np.allclose(before[:, same:], after[:, same:])


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_last_days_margin_is_the_scenarios_own(rule):
    rule = rule | {"buffer": None, "period_days": 10}
    for scenario in (cleared(rule, pnl=PNL, horizon=5, volatility_days=1), bilateral(rule)):
        own = fc.cost(scenario).members["initial_margin"].to_numpy()
        assert by_member(fc.backtest(scenario), "initial_margin")[:, -1] == pytest.approx(own)


def test_a_buffer_ends_between_none_and_the_scenarios_own():
    scenario = cleared({"decay": 0.9, "buffer": 0.25})
    ccp = Plan(scenario).arrangements[0].ccps[0]
    share = by_member(fc.backtest(scenario), "initial_margin")[:, -1]
    share = share / ccp.accounts.by_member(ccp.sets.margin)
    assert (share > 0.8 - 1e-12).all() and (share < 1 + 1e-12).all()


@pytest.mark.parametrize("rule", [RULES[2], RULES[-1]], ids=str)
def test_start_end_and_threads_change_no_figure(rule):
    whole = fc.backtest(cleared(rule), threads=1)
    part = fc.backtest(cleared(rule), LABELS[171], LABELS[200], threads=2)
    days = slice(171 - first_day(rule), 201 - first_day(rule))
    assert part.coverage["days"].to_pylist() == [30] * 4
    for column in ("initial_margin", "call"):
        assert by_member(part, column) == pytest.approx(by_member(whole, column)[:, days], 1e-12)


def test_many_sets_give_the_same_bits_on_any_number_of_threads():
    names = [f"M{n}" for n in range(48)]
    gross = {"member": names} | dict(
        zip("xyz", np.linspace(50, 90, 144).reshape(3, 48), strict=True)
    )
    market = {"members": {"member": names}, "network": {"notionals": gross}, "horizon_days": 1}
    rules = {"apart": {"margin": {"confidence": 0.95} | RULES[2], "cross_class_netting": False}}
    scenario = bilateral({}).replace(market=market, arrangements=rules)
    one, three = (fc.backtest(scenario, threads=threads) for threads in (1, 3))
    assert one.tables == three.tables
    own = fc.cost(scenario).members["initial_margin"].to_numpy()
    assert one.days["initial_margin"].to_numpy()[-48:] == pytest.approx(own)


def test_a_month_counts_whole():
    result = fc.backtest(cleared({}), "2020-08", "2020-09")
    assert (result.first_day, result.last_day) == ("2020-08-03", "2020-09-30")


def test_a_margin_is_tested_against_the_move_that_starts_on_its_day():
    result = fc.backtest(cleared({"lookback": 100}, horizon=5))
    margin = by_hand((MOVES * NET[1]).T, {"lookback": 100})
    breached = -MOVES[104:] @ NET[1] > margin[:-5]
    row = result.coverage.to_pylist()[1]
    assert (row["days"], row["breaches"]) == (156, breached.sum())
    assert (row["separate_days"], row["separate_breaches"]) == (32, breached[::5].sum())
    assert "accepted:overlap" in codes(result)


def test_a_given_margin_stands_on_every_day():
    result = fc.backtest(cleared({"lookback": 100}, given=[None, 3.0, None, 2.0]))
    margins = by_member(result, "initial_margin")
    assert margins[0] == pytest.approx(2 + by_hand((MOVES * NET[0]).T, {"lookback": 100}))
    assert set(margins[1]) == {3.0}
    assert "given-margin" in codes(result)


def test_procyclicality_is_the_largest_rise_within_each_span():
    result = fc.backtest(cleared(RULES[2]))
    margins = by_member(result, "initial_margin")
    rows = result.procyclicality.to_pylist() + result.totals.to_pylist()
    for row, margin in zip(rows, [*margins, margins.sum(axis=0)], strict=True):
        assert row["peak_to_trough"] == pytest.approx(max(margin) / min(margin))
        for name, span in (("rise_1_day", 1), ("rise_5_days", 5), ("rise_30_days", 30)):
            rises = (max(margin[n:] - margin[:-n]) for n in range(1, span + 1))
            assert row[name] == pytest.approx(max(rises))


def test_days_on_which_calls_pass_liquid_assets_are_named():
    scenario = cleared(RULES[2])
    calls = by_member(fc.backtest(scenario), "call")[2]
    assets = np.sort(calls)[-3]
    cash = {"member": ["C", "A"], "liquid_assets": [assets, 1e9]}
    result = fc.backtest(scenario, liquid_assets=cash, funding_days=1)
    days = [LABELS[99 + day] for day in np.flatnonzero(calls > assets)]
    assert result.shortfalls["day"].to_pylist() == days
    assert result.shortfalls["shortfall"].to_numpy() == pytest.approx(
        calls[calls > assets] - assets
    )
    assert f"for C, on 2 days: {days[0]} and {days[1]}" in " ".join(repr(result).split())
    assert "no-liquid-assets" in codes(result)


@pytest.mark.parametrize(
    ("rule", "options", "said"),
    [
        ({"lookback": 300}, {}, "260.*300|300.*260"),
        ({"lookback": 100}, {"end": LABELS[49]}, "has 50 rows up to .* needs 100"),
        ({}, {"start": "2030-01-01"}, "runs from 2020-01-01"),
        ({}, {"start": "soon"}, "soon"),
        ({}, {"liquid_assets": {"member": ["Z"], "liquid_assets": [1]}}, "'Z'"),
        ({}, {"liquid_assets": {"member": ["A", "A"], "liquid_assets": [1, 2]}}, "'A'"),
        ({}, {"liquid_assets": {"member": ["A"], "liquid_assets": [-1]}}, "liquid_assets"),
    ],
)
def test_what_cannot_be_done_is_refused(rule, options, said):
    with pytest.raises(fc.InputError, match=said):
        fc.backtest(cleared(rule), **options)


def test_a_scenario_without_a_history_is_refused():
    with pytest.raises(fc.InputError, match="needs a history"):
        fc.backtest("dealers")


@pytest.mark.parametrize("start", [None, LABELS[-1]])
def test_the_page_has_both_charts_even_for_one_day(start, tmp_path):
    result = fc.backtest(cleared(RULES[2]), start)
    page = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == 2
    assert ("No margin is tested" in page) == bool(start)
    assert "nan" not in str(result.to_dict()["coverage"])


def test_one_breach_in_a_year_is_amber_but_is_not_called_too_often():
    result = fc.backtest("clearing-house", start="2020", end="2020")
    assert "amber" in result.coverage["light"].to_pylist()
    assert min(result.coverage["one_sided_p"].to_pylist()) > 0.2
    assert "too often" not in " ".join(str(result).split())
