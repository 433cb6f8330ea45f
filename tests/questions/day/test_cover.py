"""Cover 2 on dated books, against a plain NumPy twin and cases worked by hand."""

from math import ceil

import numpy as np
import pytest

import fastclear as fc
from fastclear.cli import main

MEMBERS = list("EDCBA")
GROUP = dict(zip(MEMBERS, "GGCBA", strict=True))
CLASSES = ["z", "y", "x"]
DAYS = np.busday_offset("2024-01-01", np.arange(150)).astype(str).tolist()
DATES = DAYS[-12::3]
RATE = 0.002


def columns(rows):
    return {key: [row[key] for row in rows] for key in rows[0]}


class Twin:
    """Books whose positions and margins change, and whose clients come and go."""

    def __init__(self, seed, rule=None, pnl=False, liquidation=False):
        rng = np.random.default_rng(seed)
        self.rule = rule
        self.rate = RATE * liquidation
        self.moves = 0.01 * rng.standard_t(3, (len(DAYS), 3))
        self.pnl = (
            {"a0": rng.normal(0, 9, len(DAYS)), "a1": rng.normal(0, 9, len(DAYS))} if pnl else {}
        )
        usual = rng.normal(0, 1000, (16, 3))
        self.books = {
            date: [
                {
                    "account": f"a{n}",
                    "member": MEMBERS[n % 5],
                    "kind": "house" if n < 5 else "client",
                    "ported": n > 13,
                    "initial_margin": None if rule else rng.uniform(20, 60),
                    "net": usual[n] * rng.uniform(0.6, 1.4, 3),
                }
                for n in range(16)
                if n < 4 or rng.random() < 0.8
            ]
            for date in DATES
        }

    def scenario(self, as_of=None, waterfall=None):
        rows = [row | {"as_of": date} for date, book in self.books.items() for row in book]
        positions = [
            {"as_of": row["as_of"], "account": row["account"], "asset_class": name, "notional": x}
            for row in rows
            for name, x in zip(CLASSES, row["net"], strict=True)
        ]
        accounts = columns(rows)
        del accounts["net"]
        ccp = {"name": "X", "accounts": accounts, "positions": columns(positions)}
        if self.rule:
            del accounts["initial_margin"]
            ccp["margin"] = self.rule
        if self.pnl:
            ccp["pnl"] = {"day": DAYS, **self.pnl}
        if self.rate:
            ccp["liquidation"] = {"asset_class": CLASSES, "rate": [RATE] * 3}
        ccp["waterfall"] = waterfall or {"size": 400, "skin_in_the_game": 50}
        members = {"member": MEMBERS, "pd": [0.01] * 5, "parent": list(GROUP.values())}
        members["parent"][2:] = [None] * 3
        return fc.Scenario(
            market={"members": members, "group_by": "parent", "as_of": as_of},
            history={"moves": {"day": DAYS, **dict(zip(CLASSES, self.moves.T, strict=True))}},
            arrangements={"today": {"ccps": [ccp]}},
        )

    def owed(self, row, date):
        return (-self.moves @ row["net"] - self.pnl.get(row["account"], 0))[: DAYS.index(date) + 1]

    def margins(self, date):
        if not self.rule:
            return {row["account"]: row["initial_margin"] for row in self.books[date]}
        margins = {}
        for row in self.books[date]:
            losses = np.sort(self.owed(row, date)[-self.rule.get("lookback", 0) :])[::-1]
            tail = losses[: ceil(round(len(losses) * (1 - self.rule["confidence"]), 9))]
            margins[row["account"]] = tail.mean() if "measure" in self.rule else tail[-1]
        return margins

    def losses(self, date, margins):
        """By group, on each day."""
        by_group = dict.fromkeys(GROUP.values(), 0.0)
        for member in MEMBERS:
            loss = np.zeros(DAYS.index(date) + 1)
            own = [row for row in self.books[date] if row["member"] == member]
            if member == "A" and not any(row["kind"] == "house" for row in own):
                loss -= margins.get("a4", 0)
            for row in own:
                cost = self.rate * np.abs(row["net"]).sum()
                excess = self.owed(row, date) + cost - margins.get(row["account"], 0)
                if not row["ported"]:
                    loss += excess if row["kind"] == "house" else np.maximum(excess, 0)
            by_group[GROUP[member]] += np.maximum(loss, 0)
        return by_group

    def payments(self, date):
        by_group = dict.fromkeys(GROUP.values(), 0.0)
        for member in MEMBERS:
            owed = (self.owed(row, date) for row in self.books[date] if row["member"] == member)
            by_group[GROUP[member]] += np.maximum(sum(owed, np.zeros(DAYS.index(date) + 1)), 0)
        return by_group


def largest_two(by_group):
    return np.sort(list(by_group.values()), axis=0)[-2:].sum(axis=0)


KINDS = [
    {},
    {"pnl": True, "liquidation": True},
    {"rule": {"confidence": 0.95}},
    {"rule": {"confidence": 0.95}, "liquidation": True},
    {"rule": {"confidence": 0.9, "measure": "es"}},
    {"rule": {"confidence": 0.95, "lookback": 50}},
    {"rule": {"confidence": 0.55}},
]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_each_date_and_its_change_agree_with_the_twin(seed, kind):
    twin = Twin(seed, **kind)
    rows = fc.adequacy(twin.scenario(), defaulters=2, multiples=1).cover.to_pylist()
    assert [row["as_of"] for row in rows] == DATES
    assert rows[0]["from_positions"] is None
    for before, row in zip([None, *rows], rows, strict=False):
        date = row["as_of"]
        losses = twin.losses(date, twin.margins(date))
        both = largest_two(losses)
        assert row["over_margin"] == pytest.approx(both.max(), rel=1e-12)
        assert row["shock"] == DAYS[both.argmax()]
        assert sum(losses[name][both.argmax()] for name in row["groups"]) == pytest.approx(
            both.max()
        )
        assert (row["prefunded"], row["utilisation"]) == pytest.approx((450, both.max() / 450))
        assert row["largest_payment"] == pytest.approx(largest_two(twin.payments(date)).max())
        if before:
            day = DAYS.index(before["shock"])
            old = twin.losses(date, twin.margins(before["as_of"]))
            moved, margined = (sum(x[g][day] for g in before["groups"]) for x in (old, losses))
            steps = np.diff([before["over_margin"], moved, margined, both.max()])
            parts = [row["from_positions"], row["from_margins"], row["from_new_case"]]
            assert parts == pytest.approx(steps, abs=1e-9)


@pytest.mark.parametrize("minimum", [None, 60])
@pytest.mark.parametrize("kind", [*KINDS[:3], {"rule": {"confidence": 0.95, "decay": 0.97}}])
def test_no_later_price_alters_an_earlier_date(kind, minimum):
    twin = Twin(11, **kind)
    fund = {"cover": 2, "minimum_contribution": minimum}
    options = {"defaulters": 2, "multiples": 1}
    then = fc.adequacy(twin.scenario(DATES[2], fund), **options).cover.to_pylist()
    twin.moves[DAYS.index(DATES[2]) + 1 :] *= 20
    now = fc.adequacy(twin.scenario(None, fund), **options).cover.to_pylist()
    assert len(then) == 3
    for old, new in zip(then, now, strict=False):
        assert list(old.values()) == [pytest.approx(value) for value in new.values()]
        assert minimum or new["prefunded"] == pytest.approx(new["over_margin"])
    assert now[3]["over_margin"] != pytest.approx(now[2]["over_margin"])


def test_the_latest_date_is_taken_apart():
    twin = Twin(1, pnl=True)
    result = fc.adequacy(twin.scenario(), defaulters=2, multiples=1)
    date = DATES[-1]
    losses = twin.losses(date, twin.margins(date))
    shocks = {row["shock"]: row["over_margin"] for row in result.shocks.to_pylist()}
    assert shocks == pytest.approx(dict(zip(DAYS, largest_two(losses), strict=False)))
    groups = {row["group"]: (row["shock"], row["over_margin"]) for row in result.groups.to_pylist()}
    assert groups == {g: (DAYS[x.argmax()], pytest.approx(x.max())) for g, x in losses.items()}
    case = result.cover.to_pylist()[-1]
    day = DAYS.index(case["shock"])
    wanted = {}
    for row in twin.books[date]:
        if GROUP[row["member"]] in case["groups"] and not row["ported"]:
            keys = [(row["account"], name) for name in CLASSES]
            wanted |= zip(keys, -row["net"] * twin.moves[day], strict=True)
            if row["account"] in twin.pnl:
                wanted[row["account"], None] = -twin.pnl[row["account"]][day]
    drivers = {(x["account"], x["asset_class"]): x["loss"] for x in result.drivers.to_pylist()}
    assert drivers == pytest.approx(wanted)


def oil(fund=(100, 100, 100), recovery=0.0, **book):
    """A and B each lose 300 on the first day, against margins of 100."""
    ccp = {
        "name": "X",
        "accounts": {"account": list("abc"), "member": list("ABC"), "initial_margin": [100] * 3},
        "positions": {"account": list("abc"), "oil": [1000, 1000, -2000]},
        "waterfall": {"contributions": {"member": list("ABC"), "default_fund": fund}},
    }
    return fc.Scenario(
        market={"members": {"member": list("ABC"), "pd": [0.01] * 3, "recovery": [recovery] * 3}},
        history={"moves": {"day": DAYS[:2], "oil": [-0.3, 0.01]}},
        arrangements={"today": {"ccps": [ccp | book]}},
    )


OPTIONS = {"day": DAYS[:2], "a": [-5, 1], "c": [5, -1]}
CRASH = {"shock": ["crash"], "oil": [-0.5]}
CRASH_PNL = {"shock": ["crash"], "a": [-20], "c": [20]}


def test_the_headline_counts_no_contribution_and_no_recovery():
    result = fc.adequacy(oil(recovery=0.9))
    (row,) = result.cover.to_pylist()
    assert (row["as_of"], row["groups"]) == (None, ["A", "B"])
    assert (row["over_margin"], row["prefunded"], row["largest_payment"]) == (400, 300, 600)
    assert all(said in result.summary[0] for said in ("400", "300", "133%", "NOT", "recoveries"))
    assert result.worst["ccp"].null_count == result.members["ccp"].null_count == 0


def test_the_headline_says_when_only_the_full_settlement_fails():
    # A takes the 300 that it does not use with it, and B leaves 150 against C's 50.
    result = fc.adequacy(oil(fund=(500, 50, 50)), defaulters=2)
    assert result.cover["utilisation"][0].as_py() == pytest.approx(400 / 600)
    assert "FAILS" in result.summary[0]


def test_a_full_settlement_of_other_than_two_says_how_many_default():
    assert "with 3 defaulters" in fc.adequacy(oil(), defaulters=3).summary[0]
    assert "with 1 defaulter" in fc.adequacy(oil(), defaulters=1).summary[0]


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"shocks": CRASH}, {"crash": 820}),
        ({"shocks": CRASH, "with_history": True}, {"crash": 820, DAYS[0]: 405, DAYS[1]: 0}),
        ({"shock_pnl": CRASH_PNL | {"a": [-120]}}, {"crash": 20}),
    ],
)
def test_shocks_as_pnl_add_to_what_positions_do(options, wanted):
    result = fc.adequacy(oil(pnl=OPTIONS), **{"shock_pnl": CRASH_PNL} | options, defaulters=2)
    shocks = {row["shock"]: row["over_margin"] for row in result.shocks.to_pylist()}
    assert shocks == pytest.approx(wanted)
    assert result.worst["unpaid"][0].as_py() == pytest.approx(max(wanted["crash"] - 200, 0))


def test_a_shock_feeds_no_margin_and_no_fund():
    twin = Twin(3, rule={"confidence": 0.99})
    scenario = twin.scenario(waterfall={"cover": 2})
    shock = np.array([-0.5, 0.4, 0.3])
    shocks = {"shock": ["crash"], **dict(zip(CLASSES, shock[:, None], strict=True))}
    plain = fc.adequacy(scenario, defaulters=2, multiples=1).cover
    cover = fc.adequacy(scenario, shocks, 2, 1, with_history=True).cover
    assert cover["prefunded"].to_pylist() == pytest.approx(plain["prefunded"].to_pylist())
    margins = [twin.margins(date) for date in DATES]
    twin.moves[:] = shock
    wanted = [largest_two(twin.losses(*each))[0] for each in zip(DATES, margins, strict=True)]
    assert cover["over_margin"].to_pylist() == pytest.approx(wanted)


def test_dated_shock_pnl_holds_on_its_own_date():
    twin = Twin(0)
    gains = {"as_of": DATES, "shock": ["crash"] * 4, "a0": [-100, -200, -300, -400]}
    cover = fc.adequacy(twin.scenario(), shock_pnl=gains, defaulters=2).cover
    wanted = [100 * n - twin.margins(date)["a0"] for n, date in enumerate(DATES, 1)]
    assert cover["over_margin"].to_pylist() == pytest.approx(wanted)
    with pytest.raises(fc.InputError, match=DATES[0]):
        fc.adequacy(twin.scenario(), shock_pnl={key: x[1:] for key, x in gains.items()})


@pytest.mark.parametrize(
    ("shock_pnl", "said"),
    [
        (None, "shock_pnl"),
        (CRASH_PNL | {"shock": ["crush"]}, "crush"),
        ({"shock": ["crash"], "a": [-20]}, "'c'"),
        (CRASH_PNL | {"d": [1]}, "'d'"),
    ],
)
def test_shocks_that_leave_part_of_the_book_unmoved_are_refused(shock_pnl, said):
    with pytest.raises(fc.InputError, match=said):
        fc.adequacy(oil(pnl=OPTIONS), CRASH, shock_pnl=shock_pnl)


def test_a_routed_market_has_rows_for_each_arrangement_and_date():
    """A is long against B, and then against C too. Its margin is its second worst loss."""
    positions = {
        "as_of": [DAYS[3], DAYS[4], DAYS[4]],
        "member": ["A", "A", "A"],
        "counterparty": ["B", "B", "C"],
        "asset_class": ["oil"] * 3,
        "notional": [100, 100, 200],
    }
    ccps = [{"name": "X", "classes": ["oil"]}, {"name": "Y", "classes": ["oil"]}]
    ccps[1]["margin"] = {"confidence": 0.7}
    scenario = fc.Scenario(
        market={"members": {"member": list("ABC")}, "positions": positions},
        history={"moves": {"day": DAYS[:5], "oil": [-0.3, -0.1, 0.05, 0.02, 0.01]}},
        arrangements={"bilateral": {}, "bare": {"ccps": ccps[:1]}, "margined": {"ccps": ccps[1:]}},
    )
    cover = fc.adequacy(scenario).cover.to_pydict()
    assert cover["ccp"] == ["X", "X", "Y", "Y"]
    assert cover["over_margin"] == pytest.approx([30, 90, 20, 60])
    assert cover["from_positions"][1::2] == pytest.approx([60, 60])
    assert cover["from_margins"][1::2] == pytest.approx([0, -20])


@pytest.mark.parametrize("rule", [None, {"confidence": 0.95}])
def test_hedges_too_close_for_single_precision_are_valued_exactly(rule):
    twin = Twin(5, rule=rule)
    twin.moves[:, 1] = twin.moves[:, 0] + 1e-8 * twin.moves[:, 1]
    for book in twin.books.values():
        for row in book:
            row["net"] = 1e8 * row["net"][0] * np.array([1, -1, 0])
    cover = fc.adequacy(twin.scenario(), defaulters=1, multiples=1).cover
    wanted = [largest_two(twin.losses(date, twin.margins(date))).max() for date in DATES]
    assert cover["over_margin"].to_pylist() == pytest.approx(wanted, rel=1e-6)


def test_a_ccp_of_one_group():
    members = {"member": ["A", "B"], "pd": [0.01] * 2, "parent": ["G", "G"]}
    accounts = {"account": ["a", "b"], "member": ["A", "B"], "initial_margin": [10, 10]}
    ccp = {"name": "X", "accounts": accounts, "pnl": {"day": ["up"], "a": [-30], "b": [30]}}
    market = {"members": members, "group_by": "parent"}
    result = fc.adequacy(fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}}))
    (row,) = result.cover.to_pylist()
    assert (row["groups"], row["over_margin"], row["utilisation"]) == (["G"], 20, None)


def test_the_command_takes_shocks_as_pnl_and_opens_its_page_with_cover_2(tmp_path, capsys):
    files = {
        "members.csv": "member,pd\nA,0.01\nB,0.01",
        "accounts.csv": "account,member,initial_margin\na,A,10\nb,B,10",
        "pnl.csv": "day,a,b\n2024-01-02,-30,30\n2024-01-03,5,-5",
        "crash.csv": "shock,a,b\ncrash,787,-787",
        "book.toml": '[market]\nmembers = "members.csv"\n[[arrangements.today.ccps]]\nname = "X"\n'
        'accounts = "accounts.csv"\npnl = "pnl.csv"\nwaterfall = { size = 1000 }',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    page = tmp_path / "page.html"
    flags = ["--shock-pnl", tmp_path / "crash.csv", "--with-history", "--report", page]
    with pytest.raises(SystemExit, match="0"):
        main(["adequacy", *map(str, [tmp_path / "book.toml", *flags])])
    for text in (capsys.readouterr().out, page.read_text()):
        assert text.index("77.7%") < text.index("exhausted at")
    assert text.index("77.7%") < text.index("2024-01-02") < text.index("exhausted at")
