"""Back-tests of dated books, against a plain loop over the dates."""

import numpy as np
import pytest

import fastclear as fc
from fastclear.notes import codes_of

DAYS = np.busday_offset("2024-01-01", np.arange(120)).astype(str).tolist()
RNG = np.random.default_rng(3)
MOVES = RNG.standard_t(4, (120, 2)) * 0.01
HOLDERS = {"A": "A", "B": "B", "old": "A", "new": "B"}
NET = RNG.normal(0, 100, (120, 4, 2))
GIVEN = RNG.uniform(0.2, 2, (120, 4))
RULE = {"confidence": 0.9, "lookback": 50}


def open_on(day):
    """One client leaves after day 104, and another comes on day 103."""
    return [0, 1, *([2] if day <= 104 else []), *([3] if day >= 103 else [])]


def dated(days, rule=None, net=NET, pnl_ahead=None, **market):
    names = list(HOLDERS)
    held = [(day, at) for day in days for at in open_on(day)]
    keys = {"as_of": [DAYS[day] for day, _ in held], "account": [names[at] for _, at in held]}
    accounts = keys | {
        "member": [HOLDERS[name] for name in keys["account"]],
        "kind": ["house" if at < 2 else "client" for _, at in held],
    }
    if rule is None:
        accounts["initial_margin"] = [GIVEN[cell] for cell in held]
    book = {"positions": keys | {c: [net[cell][k] for cell in held] for k, c in enumerate("xy")}}
    if pnl_ahead is not None:
        cells = [(day, at, row) for day, at in held for row in range(day + 1 + pnl_ahead)]
        rows = [(DAYS[d], names[at], DAYS[row], net[d, at] @ MOVES[row]) for d, at, row in cells]
        columns = map(list, zip(*rows, strict=True))
        book = {"pnl": dict(zip(["as_of", "account", "day", "pnl"], columns, strict=True))}
    ccp = fc.CCP(name="House", accounts=accounts, margin=rule or {"confidence": 0.9}, **book)
    history = fc.History(moves={"day": DAYS, "x": MOVES[:, 0], "y": MOVES[:, 1]})
    return fc.Scenario(
        market=fc.Market(members={"member": ["A", "B"]}, **market),
        history=history if pnl_ahead is None else None,
        accept=["overlap"] if "horizon_days" in market else [],
        arrangements={"today": fc.Arrangement(ccps=[ccp])},
    )


def margin(book, day, at, rule):
    if rule is None:
        return GIVEN[book, at]
    return max(-np.sort(MOVES[day - 49 : day + 1] @ NET[book, at])[4], 0)


def by_member(amounts):
    totals = {"A": 0.0, "B": 0.0}
    for at, amount in amounts.items():
        totals[list(HOLDERS.values())[at]] += amount
    return np.array(list(totals.values()))


def twin(days, rule, overlap=1):
    """Each date's margins and calls by member, the tests of each account, and the breaches."""
    margins, calls, tests, breaches = [], [], dict.fromkeys(HOLDERS, 0), {}
    for before, day in zip([days[0], *days], days, strict=False):
        posted = {at: margin(day, day, at, rule) for at in open_on(day)}
        earlier = {at: margin(before, min(before, day - 1), at, rule) for at in open_on(before)}
        lost = {at: -NET[before, at] @ MOVES[day] for at in open_on(before)}
        margins.append(by_member(posted))
        calls.append(by_member(posted) - by_member(earlier) + by_member(lost))
        for at in open_on(day) if day + overlap < len(DAYS) else []:
            tests[list(HOLDERS)[at]] += 1
            if (loss := -NET[day, at] @ MOVES[day + overlap]) > posted[at]:
                breaches[list(HOLDERS)[at], DAYS[day]] = pytest.approx((posted[at], loss))
    return np.ravel(margins), np.ravel(calls), tests, breaches


def days_tested(result):
    return {row["account"]: row["days"] for row in result.coverage.to_pylist()}


def breaches_of(result):
    rows = result.breaches.to_pylist()
    return {(row["account"], row["day"]): (row["initial_margin"], row["loss"]) for row in rows}


@pytest.mark.parametrize("rule", [None, RULE])
@pytest.mark.parametrize("days", [range(100, 110), range(100, 120), [100, 101, 104, 105, 109]])
def test_each_date_has_its_own_positions_and_margins(days, rule):
    result = fc.backtest(dated(days, rule))
    margins, calls, tests, breaches = twin(list(days), rule)
    assert result.days["day"].unique().to_pylist() == [DAYS[day] for day in days]
    np.testing.assert_allclose(result.days["initial_margin"], margins)
    np.testing.assert_allclose(result.days["call"], calls)
    assert days_tested(result) == tests
    assert breaches and breaches_of(result) == breaches
    codes = codes_of(result.notes)
    assert ("days-without-book" in codes) == (len(days) == 5)
    assert ("move-not-ended" in codes) == (days[-1] == 119)
    assert "given-margin" not in codes


def test_long_moves_test_dates_that_do_not_overlap():
    days = [100, 101, 102, 103, 108, 109, 116, 118]
    result = fc.backtest(dated(days, horizon_days=3))
    *_, tests, breaches = twin(days, None, overlap=3)
    assert (days_tested(result), breaches_of(result)) == (tests, breaches)
    apart = {row["account"]: row["separate_days"] for row in result.coverage.to_pylist()}
    assert apart == {"A": 4, "B": 4, "old": 2, "new": 3}


def test_a_later_start_or_an_earlier_date_alters_no_figure():
    scenario = dated(range(100, 110), RULE)
    whole = fc.backtest(scenario).days
    assert fc.backtest(scenario, start=DAYS[107]).days == whole.slice(14)
    assert fc.backtest(dated(range(100, 110), RULE, as_of=DAYS[103])).days == whole.slice(0, 8)
    with pytest.raises(fc.InputError, match=DAYS[109]):
        fc.backtest(scenario, start=DAYS[112])


def test_days_before_the_first_book_hold_one_fixed():
    scenario = dated(range(100, 110), RULE)
    for end, book, own in [(None, 100, 10), (DAYS[99], 109, 0)]:
        result = fc.backtest(scenario, start=DAYS[90], end=end)
        assert (result.first_book, result.days_held, result.day_count) == (DAYS[book], 10, 10 + own)
        held = [{at: margin(book, d, at, RULE) for at in open_on(book)} for d in range(90, 100)]
        expected = np.ravel([by_member(each) for each in held])
        np.testing.assert_allclose(result.days["initial_margin"][:20], expected)
        assert DAYS[book] in repr(result)


def test_dated_pnl_is_tested_only_where_it_has_the_next_day():
    days = list(range(100, 106))
    margins, calls, tests, breaches = twin(days, RULE)
    result = fc.backtest(dated(days, RULE, pnl_ahead=1))
    np.testing.assert_allclose(result.days["call"], calls)
    assert (days_tested(result), breaches_of(result)) == (tests, breaches)
    blind = fc.backtest(dated(days, RULE, pnl_ahead=0))
    np.testing.assert_allclose(blind.days["initial_margin"], margins)
    assert not any(days_tested(blind).values())
    assert blind.days["call"].null_count == 10
    assert "later-pnl" in codes_of(blind.notes)
    assert repr(blind)


def test_payments_between_members_follow_dated_positions():
    """On the last day A loses 10 on the trade of the day before, and B needs that to pay C."""
    trades = [(1, "A", "B", 1), (1, "B", "C", 1), (2, "A", "B", 100), (2, "B", "C", 100)]
    trades += [(3, "A", "B", -7), (3, "B", "C", -7)]
    day, member, other, notional = map(list, zip(*trades, strict=True))
    positions = {"as_of": [DAYS[d] for d in day], "member": member, "counterparty": other}
    positions |= {"asset_class": ["x"] * 6, "notional": notional}
    scenario = fc.Scenario(
        market=fc.Market(members={"member": list("ABC")}, positions=positions),
        history=fc.History(moves={"day": DAYS[:4], "x": [0.0, 0.0, 0.0, -0.1]}),
        arrangements={"bilateral": fc.Arrangement()},
    )
    result = fc.backtest(scenario, liquid_assets={"member": ["A", "B"], "liquid_assets": [4, 1]})
    short = {row["member"]: row["shortfall"] for row in result.shortfalls.to_pylist()}
    assert short == pytest.approx({"A": 6, "B": 5})
