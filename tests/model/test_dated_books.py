"""Books of several dates give, on each date, what that date's book alone would."""

import datetime
import json
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import fastclear as fc
from fastclear.cli import main
from fastclear.model.accounts import book_of
from fastclear.model.dates import book_dates, on_date
from fastclear.notes import codes_of
from fastclear.plan.plan import Plan

DAYS = [str(day) for day in np.busday_offset("2025-01-01", np.arange(130))]
DATES = DAYS[120:123]
MEMBERS = {"member": ["A", "B", "C"], "pd": [0.01, 0.02, 0.03]}


def prices(seed=0):
    levels = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, (2, 130)).cumsum(axis=1))
    return {"date": DAYS, "oil": levels[0], "gas": levels[1]}


def books(seed=0):
    """The account c opens on the second date, and b2 closes after it."""
    rng = np.random.default_rng(seed)
    accounts, positions, funds = [], [], []
    for date, names in zip(DATES, ["a b b2", "a b b2 c", "a b c"], strict=True):
        for name in names.split():
            kind = "client" if name == "b2" else "house"
            accounts.append({"as_of": date, "account": name, "member": name[0], "kind": kind})
            for held in ("oil", "gas"):
                row = {"account": name, "asset_class": held, "notional": rng.normal(0, 1000)}
                positions.append(row | {"as_of": date})
        funds += [{"as_of": date, "member": m, "default_fund": rng.uniform(5, 9)} for m in "ABC"]
    return accounts, positions, funds


def scenario(accounts, positions, funds=None, *, as_of=None, history=None, margin=None, pnl=None):
    ccp = fc.CCP(
        name="H",
        accounts=accounts,
        positions=positions,
        pnl=pnl,
        margin=margin or {"confidence": 0.95, "decay": 0.94},
        waterfall={"contributions": funds},
    )
    return fc.Scenario(
        market={"members": MEMBERS, "as_of": as_of, "horizon_days": 1},
        history=None if history is False else history or {"prices": prices()},
        arrangements={"now": {"ccps": [ccp]}},
    )


def only(rows, date):
    return [{k: v for k, v in row.items() if k != "as_of"} for row in rows if row["as_of"] == date]


def figures(scenario, like=None):
    plan = Plan(scenario, like=like)
    (ccp,) = plan.ccps
    return ccp.accounts.names, ccp.sets.margin.tolist(), ccp.fund, plan.history.days


def save(rows, path):
    pyarrow.csv.write_csv(pa.Table.from_pylist(rows), path)
    return path


@pytest.mark.parametrize("date", DATES)
def test_a_date_gives_what_its_own_book_and_history_would(date):
    accounts, positions, funds = books()
    cut = {name: column[: DAYS.index(date) + 1] for name, column in prices().items()}
    alone = scenario(only(accounts, date), only(positions, date), history={"prices": cut})
    names, margins, _, days = figures(alone)
    fund = pytest.approx(sum(row["default_fund"] for row in only(funds, date)))
    latest = scenario(accounts, positions, funds)
    chosen = scenario(accounts, positions, funds, as_of=date)
    changed = latest.replace(market=latest.market.replace(as_of=date))
    for each in (chosen, changed, on_date(latest, date)):
        assert figures(each, Plan(latest)) == (names, margins, fund, days)
        assert book_dates(each)[-1] == days[-1] == date


def test_a_margin_is_the_quantile_of_the_days_up_to_the_date():
    accounts, positions, _ = books()
    levels = np.array([prices()[name][:122] for name in ("oil", "gas")])
    held = [row["notional"] for row in only(positions, DATES[1])[:2]]
    losses = np.sort(-(held @ (levels[:, 1:] / levels[:, :-1] - 1)))
    made = scenario(accounts, positions, as_of=DATES[1], margin={"confidence": 0.95})
    assert figures(made)[1][0] == pytest.approx(losses[-7])


@pytest.mark.parametrize("later", [-5.0, 1e6, np.nan])
def test_no_later_price_alters_a_figure_or_raises_a_doubt(later):
    odd = prices()
    odd["oil"][122:] = later
    accounts, positions, _ = books()
    seen = scenario(accounts, positions, as_of=DATES[1], history={"prices": odd})
    assert figures(seen) == figures(scenario(accounts, positions, as_of=DATES[1]))


def test_rows_may_come_in_any_order_and_a_table_without_dates_holds_on_all():
    accounts, positions, _ = books()
    mixed = scenario(only(accounts, DATES[1]), positions[::-1], as_of=DATES[0])
    assert figures(mixed)[1] == figures(scenario(accounts, positions, as_of=DATES[0]))[1]


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("As of", lambda day: day.strftime("%d.%m.%Y")),
        ("Business Date", lambda day: day.strftime("%Y%m%d")),
        ("COB date", lambda day: day.strftime("%d-%b-%Y")),
        ("AsOfDate", lambda day: f"{day} 18:30:00"),
        ("as_of", lambda day: (day - datetime.date(1899, 12, 30)).days),
        ("as_of", lambda day: datetime.datetime.combine(day, datetime.time(18))),
        ("Tag", lambda day: day),
    ],
)
def test_headers_and_dates_as_people_save_them(header, spell, tmp_path):
    accounts, positions, _ = books()
    rows = [
        {header: spell(datetime.date.fromisoformat(date))} | row
        for date in DATES
        for row in only(positions, date)
    ]
    columns = {"as_of": header} if header == "Tag" else {}
    plain = fc.CCP(name="H", accounts=accounts, positions=positions)
    for table in (rows, pa.Table.from_pylist(rows), save(rows, tmp_path / "p.csv")):
        assert plain.replace(positions=fc.Source(table, columns=columns)) == plain


def test_a_file_a_day_by_pattern_or_list(tmp_path):
    accounts, positions, _ = books()
    for date in DATES:
        save(only(positions, date), tmp_path / f"positions_{date.replace('-', '')}.csv")
        save([row for row in accounts if row["as_of"] == date], tmp_path / f"a{date[-2:]}.csv")
    pyarrow.csv.write_csv(pa.table(prices()), tmp_path / "prices.csv")
    save(pa.table(MEMBERS).to_pylist(), tmp_path / "members.csv")
    (tmp_path / "scenario.toml").write_text(f"""
        history.prices = "prices.csv"
        market = {{ members = "members.csv", horizon_days = 1 }}
        [[arrangements.now.ccps]]
        name = "H"
        accounts = {json.dumps([f"a{date[-2:]}.csv" for date in DATES])}
        positions = "positions_*.csv"
        margin = {{ confidence = 0.95, decay = 0.94 }}
    """)
    for date in DATES:
        expected = figures(scenario(accounts, positions, as_of=date))
        assert figures(fc.load(tmp_path, as_of=date)) == expected
    save(only(positions, DATES[0]), tmp_path / "positions_copy.csv")
    with pytest.raises(fc.InputError, match="positions_copy"):
        fc.load(tmp_path)


def test_where_chooses_dates_or_one_book_for_every_date():
    accounts, positions, funds = books()
    two = {"as_of": DATES[:2]}
    made = scenario(
        fc.Source(accounts, where=two),
        fc.Source(positions, where=two),
        fc.Source(funds, where={"as_of": DATES[0]}),
    )
    assert book_dates(made) == DATES[:2]
    assert figures(made)[2] == pytest.approx(sum(row["default_fund"] for row in funds[:3]))
    renamed = [{"Tag": row["as_of"]} | only([row], row["as_of"])[0] for row in positions]
    one = fc.Source(renamed, columns={"as_of": "Tag"}, where={"as_of": DATES[0]})
    first = only(accounts, DATES[0])
    assert scenario(first, one) == scenario(first, only(positions, DATES[0]))


def refusal(*tables, **keys):
    with pytest.raises(fc.InputError) as error:
        scenario(*tables, **keys)
    (problem,) = error.value.problems
    return problem


def test_a_date_that_one_table_lacks_is_named():
    accounts, positions, funds = books()
    for gone in DATES:
        short = [row for row in positions if row["as_of"] != gone]
        assert gone in refusal(accounts, short, funds)
    assert book_dates(scenario(accounts, short, as_of=DATES[1])) == DATES[:2]


def test_positions_of_an_account_that_is_not_open_name_the_date_and_row():
    accounts, positions, _ = books()
    problem = refusal(accounts, [*positions, positions[4] | {"as_of": DATES[2]}])
    assert "row 21" in problem and "'b2'" in problem and DATES[2] in problem


@pytest.mark.parametrize("cell", [None, "soon"])
def test_a_row_without_a_date_is_refused(cell):
    accounts, positions, _ = books()
    positions[3]["as_of"] = cell
    assert "row 4" in refusal(accounts, positions)


def test_a_named_column_without_any_date_is_refused():
    accounts, positions, _ = books()
    rows = [row | {"Tag": "soon"} for row in only(positions, DATES[0])]
    assert "row 1" in refusal(accounts, fc.Source(rows, columns={"as_of": "Tag"}))


@pytest.mark.parametrize(("as_of", "nearest"), [("2024-01-01", 0), ("2026-01-01", -1)])
def test_an_as_of_that_is_no_date_of_the_book_offers_the_nearest(as_of, nearest):
    assert refusal(*books(), as_of=as_of).endswith(f"{DATES[nearest]}.")


@pytest.mark.parametrize("start", [DATES[0], DATES[1], DAYS[125]])
def test_a_book_before_the_history_is_refused(start):
    history = {"prices": prices(), "start": start}
    assert DATES[0] in refusal(*books(), history=history, margin={"period_days": 1})


def test_a_stressed_window_after_the_first_book_is_refused():
    stressed = {"start": DATES[1], "end": DAYS[-1], "weight": 0.25}
    assert DATES[0] in refusal(*books(), margin={"confidence": 0.5, "stressed": stressed})


@pytest.mark.parametrize("form", ["long", "wide", "transposed"])
def test_each_date_has_its_own_pnl_vectors(form, tmp_path):
    accounts = books()[0]
    rng = np.random.default_rng(0)
    cells = [
        {"as_of": row["as_of"], "account": row["account"], "day": day, "pnl": rng.normal()}
        for row in accounts
        for day in DAYS[DAYS.index(row["as_of"]) - 9 :][:11]
    ]
    rows = {}
    down, across = ("day", "account") if form == "wide" else ("account", "day")
    for cell in cells:
        row = rows.setdefault((cell["as_of"], cell[down]), {k: cell[k] for k in ("as_of", down)})
        row[cell[across]] = cell["pnl"]
    pnl = cells if form == "long" else list(rows.values())
    made = scenario(accounts, None, pnl=pnl, history=False, margin={"confidence": 0.9})
    for date in DATES:
        seen = [c["pnl"] for c in only(cells, date) if c["day"] <= date]
        book = book_of(on_date(made, date), made.arrangements["now"].ccps[0])
        assert book.pnl.ravel().tolist() == seen
    fc.simulate(made, paths=100, out=tmp_path / "run")
    assert figures(fc.read(tmp_path / "run").scenario) == figures(made)


def test_an_as_of_that_labels_the_days_of_pnl_is_no_date_of_a_book():
    pnl = {"As of": DAYS[:3], "a": [1.0, -2.0, 3.0]}
    made = scenario([{"account": "a", "member": "A"}], None, pnl=pnl, history=False)
    assert book_dates(made) == [] and figures(made)[3] == DAYS[:3]


def test_a_run_keeps_every_date(tmp_path):
    made = scenario(*books(), as_of=DATES[1])
    fc.simulate(made, paths=100, out=tmp_path / "run")
    for again in (fc.read(tmp_path / "run").scenario, pickle.loads(pickle.dumps(made))):
        assert again == made
        assert figures(on_date(again, DATES[0])) == figures(on_date(made, DATES[0]))


def test_a_sweep_varies_the_date_of_a_markets_positions():
    trade = {"member": "B", "counterparty": "A", "oil": [100, 300, 200], "as_of": DATES}
    market = {
        "members": MEMBERS,
        "classes": {"asset_class": ["oil"], "volatility": [0.1]},
        "positions": trade | {"member": ["B"] * 3, "counterparty": ["A"] * 3},
    }
    made = fc.Scenario(market=market, arrangements={"now": {}})
    swept = fc.sweep(made, {"market.as_of": DATES}, method="exact", table="totals").sweep
    exposure = 2 * 0.1 * np.array([100, 300, 200]) / np.sqrt(2 * np.pi)
    assert swept["expected_exposure"].to_numpy() == pytest.approx(exposure)


def test_an_account_named_cob_is_no_column_of_dates():
    pnl = {"day": DAYS[:3], "COB": [45000, -2, 3]}
    made = scenario([{"account": "COB", "member": "A"}], None, pnl=pnl, history=False)
    assert book_dates(made) == [] and figures(made)[3] == DAYS[:3]


def test_a_member_counts_from_its_first_account_or_contribution():
    accounts, positions, funds = books()
    late = [row for row in funds if (row["member"], row["as_of"]) != ("C", DATES[0])]
    for given, members in ((funds, 3), (late, 2)):
        checked = fc.check(scenario(accounts, positions, given, as_of=DATES[0]))
        assert checked.ccps["members"].to_pylist() == [members]


def test_two_ccps_need_the_same_dates():
    made = scenario(*books())
    (first,) = made.arrangements["now"].ccps
    second = fc.CCP(name="Second", accounts=books()[0][:3], positions=books()[1][:6])
    with pytest.raises(fc.InputError, match=rf"ccps\[1\].accounts.*{DATES[1]}"):
        made.replace(arrangements={"now": {"ccps": [first, second]}})


def test_pnl_without_dates_ends_on_the_books_date():
    pnl = {"day": DAYS[1:], "a": np.random.default_rng(0).normal(size=129)}
    made = scenario(*books(), pnl=pnl, as_of=DATES[0])
    assert (
        book_of(made, made.arrangements["now"].ccps[0]).pnl[0].tolist() == pnl["a"][:120].tolist()
    )


def test_a_history_that_ends_early_or_has_no_dates_is_noted():
    labelled = {"day": ["up", "down"], "oil": [0.1, -0.1], "gas": [0.1, -0.2]}
    cases = {"old-history": {"prices": prices(), "end": DAYS[100]}}
    cases["undated-history"] = {"moves": labelled}
    for code, history in cases.items():
        assert code in codes_of(scenario(*books(), history=history).market.notices)


def refused(*tables, **keys):
    with pytest.raises(fc.InputError) as refusal:
        scenario(*tables, **keys)
    return codes_of(refusal.value.problems)


def test_old_prices_are_refused_where_a_margin_follows_the_latest_days():
    history = {"prices": {name: column[:100] for name, column in prices().items()}}
    assert refused(*books(), history=history) == ["old-history"]
    plain = scenario(*books(), history=history, margin={"confidence": 0.95})
    assert "old-history" in codes_of(plain.market.notices)
    (ccp,) = plain.arrangements["now"].ccps
    filtered = ccp.replace(margin={"confidence": 0.95, "decay": 0.94})
    with pytest.raises(fc.InputError, match="old-history"):
        plain.replace(arrangements={"now": {"ccps": [filtered]}})


def test_margins_in_another_unit_on_an_earlier_date_are_refused(tmp_path):
    names = [f"a{n}" for n in range(6)]
    accounts = [
        {"as_of": date, "account": name, "member": "A", "initial_margin": margin}
        for date, margin in zip(DATES, (25, 25_000, 25), strict=True)
        for name in names
    ]
    positions = {"account": names, "oil": [1000, -1000] * 3}
    file = save(accounts, tmp_path / "accounts.csv")
    assert refused(file, positions) == ["amount-size:H:initial_margin"]


def test_pnl_that_an_open_account_loses_is_refused_if_the_rest_is_unbalanced():
    accounts = {"account": ["a", "b", "c"], "member": ["A", "B", "C"]}
    positions = {"account": ["a", "b", "c"], "oil": [10, -5, -5]}
    history = {"moves": {"day": ["up", "down"], "oil": [0.1, -0.1]}}
    pnl = {"as_of": [DATES[0]] * 2 + [DATES[1]] * 2, "day": ["up", "down"] * 2, "a": [8, -8] * 2}
    pnl["b"] = [-6, 6, None, None]
    dropped = pnl | {"c": [-2, 2, -2, 2]}
    assert refused(accounts, positions, history=history, pnl=dropped) == [f"dropped-pnl:{DATES[1]}"]
    scenario(accounts, positions, history=history, pnl=pnl | {"c": [-2, 2, -8, 8]})


def test_a_slip_in_a_sector_is_doubted_where_a_history_gives_the_classes():
    sound = scenario(*books())
    with pytest.raises(fc.InputError) as refusal:
        fc.Scenario(
            market={"members": MEMBERS | {"sector": ["bank", "bank.", "fund"]}},
            history=sound.history,
            dependence={"default_factors": {"sector": 0.2}},
            arrangements=sound.arrangements,
        )
    assert codes_of(refusal.value.problems) == ["names-alike:members:bank"]


def test_a_wide_book_may_gain_and_lose_classes_between_dates():
    wide = {"as_of": DATES, "account": ["a"] * 3, "oil": [1, None, 3], "gas": [None, 2, 4]}
    ccp = fc.CCP(name="H", accounts=[{"account": "a", "member": "A"}], positions=wide)
    assert ccp.positions["asset_class"].to_pylist() == ["oil", "gas", "oil", "gas"]
    assert ccp.positions["notional"].to_pylist() == [1, 2, 3, 4]
    with pytest.raises(fc.InputError, match="row 2"):
        ccp.replace(positions=wide | {"oil": ["1", "two", "3"]})


@pytest.mark.parametrize("classes", [["oil"], ["oil", "gas"], ["oil", "gas", "coal"]])
@pytest.mark.parametrize(("dates", "names"), [(1, "ab"), (3, "ab"), (3, "a")])
def test_a_bad_cell_among_few_rows_of_a_wide_book_is_named(classes, dates, names):
    rows = [{"as_of": date, "account": name} for date in DATES[:dates] for name in names]
    rows = [row | dict.fromkeys(classes, "5") for row in rows]
    rows[0]["oil"] = "5x"
    with pytest.raises(fc.InputError) as error:
        fc.CCP(name="H", accounts={"account": ["a", "b"], "member": ["A", "B"]}, positions=rows)
    (problem,) = error.value.problems
    assert "row 1: oil is '5x'" in problem


def test_a_row_of_units_is_passed_over(tmp_path):
    rows = [f"{date},{name},{name.upper()},7" for date in DATES for name in "ab"]
    file = tmp_path / "accounts.csv"
    file.write_text("\n".join(["as_of,account,member,initial_margin", "date,,,USD", *rows]))
    assert figures(scenario(file, {"account": ["a", "b"], "oil": [1, -1]}))[1][:2] == [7, 7]


@pytest.mark.parametrize(
    ("kind", "oil"),
    [
        ("moves", [0.01, -0.01] * 50 + [-0.3]),
        ("moves", np.linspace(0.3, -0.3, 101)),
        ("prices", [101, 100] * 50 + [70]),
        ("prices", [100] * 100 + [70]),
    ],
)
def test_days_made_up_by_hand_are_not_doubted(kind, oil):
    accounts = {"account": ["a", "b"], "member": ["A", "B"], "initial_margin": [10, 10]}
    positions = {"account": ["a", "b"], "oil": [100, -60]}
    history = {kind: {"date": DAYS[:101], "oil": oil}}
    cover = fc.adequacy(scenario(accounts, positions, history=history)).cover
    assert cover["over_margin"].to_pylist() == pytest.approx([20])


def test_a_command_takes_the_date(capsys):
    with pytest.raises(SystemExit):
        main(["check", "clearing-house", "--as-of", "2024-08-20", "--json"])
    margin = json.loads(capsys.readouterr().out)["ccps"][0]["initial_margin"]
    latest = fc.load("clearing-house")
    earlier = fc.check(on_date(latest, "2024-08-20"))
    assert margin == pytest.approx(earlier.ccps["initial_margin"][0].as_py())
    assert margin != pytest.approx(fc.check(latest).ccps["initial_margin"][0].as_py())


def test_units_totals_and_remarks_need_no_date(tmp_path):
    accounts, positions, _ = books()
    header, *rows = save(positions, tmp_path / "p.csv").read_text().splitlines()
    lines = ["Daily positions", header, ",(name),(USD m),", *rows, "", "Total,,12,", "Source: risk"]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    assert scenario(accounts, tmp_path / "p.csv") == scenario(accounts, positions)


def test_a_currency_that_changes_between_dates_is_doubted():
    accounts, positions, _ = books()
    rows = [row | {"ccy": "EUR" if row["as_of"] == DATES[0] else "USD"} for row in positions]
    assert "currency:positions:ccy" in refusal(accounts, rows)


def test_a_part_of_a_scenario_keeps_its_date():
    accounts, positions, _ = books()
    dated = scenario(accounts, positions)
    fixed = scenario(only(accounts, DATES[0]), only(positions, DATES[0]))
    part = dated.model_copy(update={"arrangements": fixed.arrangements}).replace(unit="USD")
    assert figures(part)[3][-1] == DATES[-1]
    assert figures(dated.replace(arrangements=fixed.arrangements))[3][-1] == DAYS[-1]


def test_no_later_move_alters_a_fund_for_dated_trades():
    def sized(last_move):
        trades = [{"member": "A", "counterparty": "B", "oil": 500, "as_of": day} for day in DATES]
        moves = np.random.default_rng(0).normal(0, 0.01, len(DAYS))
        moves[123:] = last_move
        made = fc.Scenario(
            market={"members": MEMBERS, "positions": trades},
            history={"moves": {"day": DAYS, "oil": moves}},
            arrangements={"now": {"ccps": [{"name": "H", "classes": ["oil"]}]}},
        )
        return fc.size_fund(made, 0.005, paths=2000).funds["size"][0].as_py()

    assert sized(0.0) == sized(-0.05) > 0
