"""Scenarios from files and from Python: what they mean, and what is refused."""

import json
import pickle
from itertools import product
from statistics import NormalDist

import numpy as np
import pandas as pd
import polars as pl
import pytest
from markets import SHARED, needs_shared, uneven

import fastclear as fc
from fastclear.cli import main
from fastclear.io.bundled import write_template
from fastclear.model.dependence import correlation_matrix

MEMBERS = {"member": ["A", "B", "C"], "pd": [0.1, 0, 1], "region": ["North", "north ", "North"]}
CLASSES = {"asset_class": ["x", "y", "z"], "volatility": [0.1, 0.2, 0.3]}
MATRIX = [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]


def market(*trades, **fields):
    names = ("member", "counterparty", "asset_class", "notional")
    positions = {name: [trade[c] for trade in trades] for c, name in enumerate(names)}
    return fc.Market(**{"members": MEMBERS, "classes": CLASSES, "positions": positions} | fields)


def book(made):
    return list(zip(*(part.tolist() for part in made.book), strict=True))


def scenario(**dependence):
    return fc.Scenario(
        market=market(("A", "B", "x", 1)), dependence=dependence, arrangements={"bilateral": {}}
    )


@pytest.fixture
def file(tmp_path):
    return write_template(tmp_path / "my market")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_rows_from_one_side_add_up_whatever_the_spelling():
    made = market(("B", "a", "X", 5), (" b", "A", "x", -2), ("A", "C", "y", 1), ("A", "C", "y", -1))
    assert book(made) == [(0, 1, 0, -3)]
    assert made.positions["counterparty"].to_pylist() == ["A", "A", "C", "C"]
    assert made.members["region"].to_pylist() == ["North"] * 3
    assert not made.notices


def test_mirrored_rows_count_once_with_a_notice():
    made = market(("A", "B", "x", 0.1), ("A", "B", "x", 0.2), ("B", "A", "x", -0.3))
    assert book(made) == [(0, 1, 0, pytest.approx(0.3))]
    assert "counts once" in made.notices[0]
    assert made.replace(horizon_days=2).notices == made.notices


def test_disagreeing_sides_stop_unless_told():
    trades = ("A", "B", "x", 10), ("B", "A", "x", -6), ("A", "C", "x", 1), ("C", "A", "x", 1)
    with pytest.raises(fc.InputError) as refusal:
        market(*trades)
    first, second, cure = refusal.value.problems
    assert "rows 1 and 2: in 'x', 'A' reports 10 against 'B', which reports -6" in first
    assert "'C'" in second
    assert "both_sides" in cure
    assert book(market(*trades, both_sides="average")) == [(0, 1, 0, 8)]
    assert book(market(*trades, both_sides="add")) == [(0, 1, 0, 16)]


def test_row_order_changes_no_bit_of_a_sum():
    rng = np.random.default_rng(0)
    trades = [("A", str(rng.choice(["B", "C"])), "x", rng.lognormal(0, 5)) for _ in range(200)]
    assert book(market(*trades)) == book(market(*(trades[t] for t in rng.permutation(200))))


def test_snapshots_that_add_up_are_pointed_out():
    row = {"member": "A", "counterparty": "B", "asset_class": "x", "notional": 1}
    made = market(positions=[row | {"Date": "2025-01-31"}, row | {"Date": "2025-02-28"}])
    assert 'as_of = "Date"' in made.notices[0]


def test_scenarios_pickle_compare_and_round_trip():
    made = uneven(1, waterfalls=True, links=True, class_correlation=np.eye(4))
    copy = pickle.loads(pickle.dumps(made))
    assert copy == made == made.replace(market=made.market.replace(members=made.market.members))
    assert hash(copy) == hash(made)
    assert book(copy.market) == book(made.market)
    assert made != uneven(2, waterfalls=True, links=True, class_correlation=np.eye(4))
    assert made != made.replace(arrangements=dict(reversed(made.arrangements.items())))
    with pytest.raises(fc.InputError) as refusal:
        market(("A", "A", "x", 1))
    assert pickle.loads(pickle.dumps(refusal.value)).problems == refusal.value.problems


@pytest.mark.parametrize(
    "given",
    [
        ",x,y,z\nx,1,.5,.2\ny,.5,1,-.1\nz,.2,-.1,1\nTotal,1.7,1.4,1.1\n",
        ",x,y,z\nx,1,,\ny,.5,1,\nz,.2,-.1,1\n\nAverage,.57,.45,1\nSource: our books\n",
        "k;x;y;z;Sum\nx;1;,5;,2;1,7\ny;,5;1;-,1;1,4\nz;,2;-,1;1;1,1\nSUM;1,7;1,4;1,1;4,2\n",
        ",x,y,z,Mean\nx,1,.5,.2,.57\ny,.5,1,-.1,.47\nz,.2,-.1,1,.37\n",
        MATRIX,
        np.array(MATRIX),
        pd.DataFrame(MATRIX, list("xyz"), list("xyz")).iloc[::-1],
        pl.DataFrame(MATRIX, list("xyz"), orient="row"),
        ",x,y,z\nx,1,.5,.2\ny,.5,1,-.1\nz,.2,-.1,1\n",
        "Correlations\n\nClass;Z;Y;X\nx;20%;50%;100%\nz;100%;;\ny;(10%);100%;\n",
        "asset_class,x,y,z,w\nx,1\ny,.5,1\nz,.2,-.1,1\nw,0,0,0,1\n",
    ],
)
def test_matrix_forms(given, tmp_path):
    if isinstance(given, str):
        (tmp_path / "matrix.csv").write_text(given)
        given = tmp_path / "matrix.csv"
    kept = scenario(pair_correlation=given).dependence.pair_correlation
    assert correlation_matrix(kept, list("xyz")).tolist() == MATRIX
    assert scenario(pair_correlation=kept).dependence.pair_correlation == kept


def test_a_class_called_total_stays_in_its_matrix():
    given = {"asset_class": ["x", "Total"], "x": [1, 0.5], "Total": [0.5, 1]}
    kept = fc.Dependence(class_correlation=given).class_correlation
    assert correlation_matrix(kept, ["x", "Total"]).tolist() == [[1, 0.5], [0.5, 1]]


@pytest.mark.parametrize("given", [1, -0.5, np.ones((3, 3)), "30%"])
def test_singular_matrices_are_legal(given):
    kept = scenario(class_correlation=given).dependence.class_correlation
    assert np.linalg.eigvalsh(correlation_matrix(kept, list("xyz")))[0] > -1e-12


@pytest.mark.parametrize(
    "given, words",
    [
        (-0.6, "at least -0.5"),
        (float("nan"), "between -1 and 1"),
        (np.eye(2), "2 rows, for 3 classes"),
        ([[1, 0], [0]], "square"),
        ([[1, 0.2], [0.3, 1]], "Make them equal"),
        ([[0.5, 0], [0, 1]], "not covariances"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "eigenvalue -0.8"),
        ({"asset_class": ["x"], "x": [1]}, "lacks 'y', 'z'"),
        ({"asset_class": ["x", "q"], "x": [1, 0], "y": [0, 1]}, "rows are 'x', 'q'"),
    ],
)
def test_what_cannot_be_a_correlation_matrix(given, words):
    with pytest.raises(fc.InputError, match=f"dependence.class_correlation.*{words}"):
        scenario(class_correlation=given)


def test_every_problem_is_reported_at_once(file):
    edit(file.parent / "members.csv", "Birch,0.01", "Birch,7")
    edit(file.parent / "members.csv", "Elm,", "alder,0,0,0,0,1\nElm,")
    edit(file.parent / "classes.csv", "0.7,0", "0.7,0.6")
    edit(file.parent / "positions.csv", "Cedar,Elm", "Cedar,Elmm")
    edit(file.parent / "positions.csv", "Birch,Elm", "Elm,Elm")
    edit(file.parent / "positions.csv", "-1000", "NaN\nBirch,Alder,rates,5")
    edit(file, "dof = 4", "dofs = 4")
    edit(file, "credit = 0.5", "credt = 0.5")
    edit(file, "0.99, period_days = 5", "99, period_days = 5")
    with pytest.raises(fc.InputError) as refusal:
        fc.load(file)
    problems = refusal.value.problems
    for words in (
        "members.csv, row 3: pd is 7",
        "members.csv, row 6: 'Alder' is listed twice, first in row 2",
        "classes.csv, row 4: market_correlation squared",
        "positions.csv, row 17: unknown member 'Elmm'. Did you mean 'Elm'?",
        "positions.csv, row 14: 'Elm' trades with itself",
        "positions.csv, row 18: notional is 'NaN'",
        "positions.csv, rows 2 and 19",
        "dependence.dofs: unknown key. Did you mean 'dof'?",
        "ccps[0].classes: unknown asset class 'credt'. Did you mean 'credit'?",
        "ccps[0].margin.confidence: should be less than 1, but is 99. For 99%, write 0.99.",
    ):
        assert sum(words in problem for problem in problems) == 1, (words, problems)
    assert len(problems) == 11


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("format = 1", "format = 4\nnovelty = 1", "format 4.*Upgrade"),
        ("format = 1", 'format = "x"', "Write format = 3"),
        ('"members.csv" ', '"member.csv"', "no such file. Did you mean 'members.csv'"),
        ('"members.csv" ', '"data\\members.csv"', "line 9.*Write / between"),
        ('"members.csv" ', "members.csv", "line 9.*quotation marks"),
        ('"members.csv" ', '{ file = "members.csv", colums = {} }', "Did you mean 'columns'"),
        ('"members.csv" ', "5", "market.members: should be a file's name"),
        ("dof = 4", "dof = 4,5", "decimal point"),
        ("period_days = 5", "period_days = 1e300", "period_days: should be less"),
        ("dof = 4", "dof = nan", "dof: should be a finite"),
        ("dof = 4", "dof = true", "dof: needs a number"),
        ("dof = 4", "dof = 4\nDOF = 5", "'dof' is given twice"),
        ("horizon_days = 5", "", "Add market.horizon_days"),
        ("horizon_days = 5", 'network = { shape = "ladder" }', "not both"),
        ("horizon_days = 5", "region_volatility = { north = 2 }", "unknown region 'north'"),
        ("# members = [", 'members = ["ALDER", ', "'Alder' is listed twice"),
        (
            "[arrangements.bilateral]",
            "[arrangements.Cleared]",
            "arrangements: .cleared. is listed twice",
        ),
    ],
)
def test_bad_scenario_files(file, old, new, words):
    edit(file, old, new)
    with pytest.raises(fc.InputError, match=words) as refusal:
        fc.load(file)
    assert all(problem.startswith(str(file)) for problem in refusal.value.problems)


def test_scenario_files_get_the_same_care_as_tables(file):
    edit(file, "# members = [", "members = [")
    clean = fc.load(file)
    for old, new in (
        ("[market]", "[Market]"),
        ('members = "members.csv"', 'Members = { File = "members.csv" }'),
        ("horizon_days", "horizon-days"),
        ('"t"', '" T"'),
        ("confidence = 0.99,", 'confidence = "99%",'),
        ("class_correlation = 0.3", 'class_correlation = "0,3"'),
        ("rates = 0.8", "Rates = 0.8"),
        ('"Birch"', '" BIRCH "'),
    ):
        edit(file, old, new)
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert fc.load(file) == fc.load(file.parent) == clean


def test_a_part_with_problems_is_still_compared_with_the_others():
    ccps = [{"name": "N", "classes": {"q": 80}, "k_ccp": -1}, {"classes": "x"}]
    arrangement = {"ccps": ccps, "links": [{"between": ["N", "S"]}], "marign": {}}
    unsound = {"members": MEMBERS, "classes": CLASSES, "network": {"shape": "star"}}
    with pytest.raises(fc.InputError) as refusal:
        fc.Scenario(market=unsound, arrangements={"a": arrangement}, unit=3)
    assert sorted(problem.partition(":")[0] for problem in refusal.value.problems) == [
        "arrangements.a.ccps[0].classes",
        "arrangements.a.ccps[0].classes.q",
        "arrangements.a.ccps[0].k_ccp",
        "arrangements.a.ccps[1].name",
        "arrangements.a.links[0].between",
        "arrangements.a.marign",
        "market.network.shape",
        "unit",
    ]


@pytest.mark.parametrize("name", ["banks", "clearing-house"])
def test_a_wrong_value_anywhere_is_taken_or_refused_without_a_traceback(name):
    loaded = fc.load(name)
    *_, arrangement = loaded.arrangements.values()
    ccp = arrangement.ccps[0]

    def in_arrangement(keys):
        return {"arrangements": {"a": keys}}

    places = [
        (loaded, lambda keys: keys),
        (loaded.market, lambda keys: {"market": keys}),
        (loaded.dependence, lambda keys: {"dependence": keys}),
        (loaded.history, lambda keys: {"history": keys}),
        (arrangement, in_arrangement),
        (ccp, lambda keys: in_arrangement({"ccps": [keys]})),
    ]
    refused = 0
    for part, placed in places:
        for key, wrong in product(type(part).model_fields if part else (), (None, [{}])):
            given = {field: getattr(part, field) for field in part.model_fields_set}
            try:
                made = loaded.replace(**placed(given | {key: wrong}))
            except fc.InputError:
                refused += 1
            else:
                assert made.market.member_names and made.arrangements
    assert refused


def test_a_copy_keeps_its_book_unless_the_trades_or_their_names_change():
    banks = fc.load("banks").market
    assert banks.replace(horizon_days=10).book is banks.book
    other = banks.replace(network=banks.network.replace(seed=9))
    afresh = fc.Market(members=banks.members, classes=banks.classes, network=other.network)
    assert book(afresh) == book(other) != book(banks)
    made = market(("A", "B", "x", 1))
    assert book(made.replace(members=made.members.take([2, 1, 0]))) == [(1, 2, 0, -1)]
    assert book(made.replace(classes=made.classes.take([2, 1, 0]))) == [(0, 1, 2, 1)]


def test_links_find_their_ccps_whatever_the_case():
    ccps = [{"name": name, "classes": "x"} for name in ("North", "South")]
    made = fc.Arrangement(ccps=ccps, links=[fc.Link(between=("north", "SOUTH "))])
    assert made.links[0].between == ("North", "South")


def test_too_many_members_are_refused():
    with pytest.raises(fc.InputError, match=r"5,001 rows .* limit of 5,000"):
        market(members={"member": list(range(5001)), "pd": [0] * 5001})


def test_bundled_scenario_loads_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dealers = fc.load("dealers")
    assert (len(dealers.market.members), len(dealers.market.classes)) == (16, 5)
    assert not dealers.market.notices
    with pytest.raises(fc.InputError, match="Did you mean 'dealers'"):
        fc.load("dealer")


@needs_shared
def test_the_regulatory_file_is_read_as_it_stands():
    prepared = fc.load(SHARED / "scenarios/us-dealers-2025/scenario.toml").market
    path = SHARED / "data/us_dealers_by_class.csv"
    columns = {"member": "name", "notional": "otc_notional"}
    source = fc.Source(path, columns=columns, where={"date": "2025-09-30"})
    assert book(prepared.replace(network=fc.Network(notionals=source))) == book(prepared)
    with pytest.raises(fc.InputError, match=r"second notional.*where"):
        fc.Network(notionals=fc.Source(path, columns=columns))


def test_check_shows_shares_margins_and_funds():
    waterfall = fc.Waterfall(size=8, skin_in_the_game=1, assessment_multiple=2)
    margin = fc.Margin(confidence=0.99)
    ccp = fc.CCP(
        name="K", classes={"x": 0.5}, members=["A", "B"], margin=margin, waterfall=waterfall
    )
    made = market(("A", "B", "x", 100), ("A", "C", "x", -300), ("B", "C", "y", 100))
    result = fc.check(fc.Scenario(market=made, arrangements={"one": fc.Arrangement(ccps=[ccp])}))
    posted = pytest.approx(2 * 50 * 0.1 * NormalDist().inv_cdf(0.99))
    assert result.members["notional"].to_pylist() == [400, 200, 400]
    assert result.clearing["share_cleared"].to_pylist() == [0.125, 0, None]
    assert list(result.arrangements.to_pylist()[0].values()) == ["one", 0.1, posted, 8]
    assert list(result.ccps.to_pylist()[0].values()) == ["one", "K", 2, posted, 1, 8, 16]
    assert result.margins["default_fund"].to_pylist() == [4, 4, 0]
    assert "idle:asset classes" in [note.code for note in result.notes]


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_init_then_check_and_nothing_is_overwritten(tmp_path, capsys):
    assert command("init", tmp_path) == 0
    capsys.readouterr()
    assert command("check", tmp_path / "scenario.toml", "--json") == 0
    assert len(json.loads(capsys.readouterr().out)["members"]) == 5
    (tmp_path / "classes.csv").unlink()
    (tmp_path / "members.csv").write_text("mine")
    assert command("init", tmp_path) == 2
    assert (tmp_path / "members.csv").read_text() == "mine"
    assert not (tmp_path / "classes.csv").exists()
    assert command("check", tmp_path) == 2
    assert "classes.csv: there is no such file" in capsys.readouterr().err


def test_a_related_quantity_is_not_dropped_in_silence():
    members = MEMBERS | {"beta": [0.6] * 3}
    (doubt,) = market(("A", "B", "x", -1), members=members).notices
    assert doubt.code == "unused:members:beta"
    members |= {"market_correlation": [0.4] * 3}
    assert not market(("A", "B", "x", -1), members=members).notices


def test_a_volatility_above_the_notional_is_doubted():
    exported = pd.DataFrame(CLASSES | {"volatility": [60, 1, 0.3]})
    made = market(("A", "B", "x", -1), classes=exported)
    with pytest.raises(fc.InputError, match="volatility-size"):
        fc.Scenario(market=made, arrangements={"only": {}})


def with_arrangements(file, *headings):
    """The template's market under these headings, each of two words being a CCP's."""
    text = file.read_text().partition("[arrangements.")[0]
    for n, (name, *ccp) in enumerate(map(str.split, headings)):
        block = f'[[arrangements.{name}.ccps]]\nname = "C{n}"\nclasses = ["rates"]'
        text += f"{block if ccp else f'[arrangements.{name}]'}\n"
    file.write_text(text)
    return fc.load(file)


@pytest.mark.parametrize(
    ("headings", "meant"),
    [
        (["bilateral", "cleared", "claered ccp"], "cleared"),
        (["bilateral", "cleared", "central ccp"], "cleared"),
        (["linked ccp", "linkd ccp"], "linked"),
        (["Cleared ccp", "cleared_", "other"], "cleared_"),
    ],
)
def test_a_misspelt_arrangement_is_doubted(file, headings, meant):
    with pytest.raises(fc.InputError, match=f"{meant!r}.*stray-arrangement"):
        with_arrangements(file, *headings)


@pytest.mark.parametrize(
    "headings",
    [
        ["bilateral", "cleared ccp"],
        ["bilateral", "cleared", "cleared ccp", "cleared ccp"],
        ["cover2 ccp", "cover3 ccp", "option_a ccp", "option_b ccp"],
        ["bilateral", "cleared", "claered", "claered ccp"],
    ],
)
def test_arrangements_that_are_meant_get_no_notice(file, headings):
    assert not with_arrangements(file, *headings).market.notices
