"""The scenario that is made of a disclosure has the disclosed figures."""

import csv
import shutil

import numpy as np
import pytest
from markets import SHARED, needs_shared
from scipy import stats

import fastclear as fc
from fastclear.calibration.disclosure.fit import Assumptions
from fastclear.calibration.disclosure.read import open_disclosure
from fastclear.calibration.disclosure.scenario import write_scenario
from fastclear.calibration.disclosure.sizes import member_sizes, opposite_sides
from fastclear.cli import main
from fastclear.io.bundled import data_folder

RATES = ["--disclosure", "synthetic", "--service", "Synthetic rates"]


def book(scenario):
    """The CCP, with its margins and contributions. The first of each is the user's."""
    ccp = scenario.arrangements["today"].ccps[0]
    fund = ccp.waterfall.contributions["default_fund"]
    return ccp, ccp.accounts["initial_margin"].to_numpy(), fund.to_numpy()


def top(amounts, count):
    return np.sort(amounts)[-count:].sum() / amounts.sum()


def cover_2(scenario, confidence=0.999):
    """The two largest losses beyond margin, from the positions and SciPy's t."""
    ccp, margin, _ = book(scenario)
    dof = scenario.dependence.dof
    deviation = np.abs(ccp.positions["notional"].to_numpy()) * 0.01
    quantile = stats.t.ppf(confidence, dof) / stats.t.std(dof)
    return np.sort(deviation * quantile - margin[margin > 0])[-2:].sum()


def init(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["init", *map(str, arguments)])
    printed = capsys.readouterr()
    return ended.value.code, " ".join((printed.out + printed.err).split())


@pytest.mark.parametrize("own", [1e5, 50e6, 75e6, 200e6])
def test_the_disclosed_figures_hold_whatever_the_members_size(own):
    scenario = fc.from_disclosure("synthetic", "synthetic RATES", own)
    ccp, margin, fund = book(scenario)
    assert (scenario.market.member_names[0], len(fund), fund[0]) == ("You", 40, own)
    assert (margin.sum(), fund.sum()) == pytest.approx((14e9, 1.5e9))
    shares = [top(amounts, count) for amounts in (margin, fund) for count in (5, 10)]
    assert shares == pytest.approx([0.42, 0.64, 0.38, 0.6])
    layers = [(x.ccp_capital, x.fund_multiple) for x in ccp.waterfall.layers]
    assert layers == [(30e6, 0), (0, 1), (15e6, 0), (0, 2)]
    assert cover_2(scenario) == pytest.approx(1.3e9, rel=1e-5)
    assert scenario.market.members["pd"].to_pylist() == [0] + [0.003] * 39
    assert scenario.market.notices == ()
    assert scenario.own_member == "You"
    assert all(x in scenario.title for x in ("Synthetic CCP", "Synthetic rates", "2025-06-30"))


def test_each_option_reaches_the_scenario(tmp_path, capsys):
    options = {
        "own-contribution": "50,000,000",
        "own-margin": "3e8",
        "annual-pd": "1%",
        "market-correlation": 0.3,
        "default-correlation": 0.4,
        "portfolio-correlation": 0.6,
        "margin-confidence": 0.997,
        "stress-confidence": 0.9995,
        "members": 50,
        "assessment-multiple": 3,
        "kccp": "60,000,000",
    }
    assert not init(capsys, tmp_path, *RATES, *(f"--{k}={v}" for k, v in options.items()))[0]
    scenario = fc.load(tmp_path)
    ccp, margin, fund = book(scenario)
    last = scenario.market.members.to_pylist()[-1]
    assert [last[x] for x in ("pd", "market_correlation", "default_correlation")] == [
        0.01,
        0.3,
        0.4,
    ]
    assert scenario.market.classes["market_correlation"].to_pylist() == [0.6]
    assert (len(fund), fund[0], margin[0]) == (50, 5e7, 3e8)
    assert (ccp.waterfall.layers[-1].fund_multiple, ccp.k_ccp) == (3, 6e7)
    assert cover_2(scenario, 0.9995) == pytest.approx(1.3e9, rel=1e-5)
    assert cover_2(scenario, 0.997) == pytest.approx(0, abs=1)


def test_without_a_service_they_are_listed(tmp_path, capsys):
    code, text = init(capsys, tmp_path / "new", "--disclosure", "synthetic")
    assert not code
    assert all(words in text for words in ("Synthetic rates", "200,000,000 EUR, 18 members"))
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (RATES, "--own-contribution: this is missing"),
        ([*RATES, "--own-contribution=2e9"], "together hold 1,500,000,000"),
        ([*RATES, "--own-contribution=-1"], "--own-contribution: should be greater than 0"),
        ([*RATES, "--own-contribution=1e7", "--annual-pd=3"], "For 3%, write 0.03"),
        ([*RATES, "--own-contribution=1e7", "--stress-confidence=0.99"], "must be above"),
        ([*RATES[:3], "Synthetic rate", "--own-contribution=1"], "Did you mean 'Synthetic rates'"),
        ([*RATES[:2], "--own-contribution=1e7"], "'Synthetic rates', 'Synthetic power'"),
        ([*RATES, "--own-contribution=50"], "small:contribution"),
        ([*RATES, "--own-contribution=5e7", "--own-margin=500"], "small:margin"),
        ([*RATES, "--own-contribution=5e7", "--assign=Repo"], "--assign"),
        (["--service", "Rates"], "--service needs --disclosure"),
        ([*RATES, "--template=ccp"], "not both"),
    ],
)
def test_bad_options_are_named_and_nothing_is_written(arguments, words, tmp_path, capsys):
    code, text = init(capsys, tmp_path / "new", *arguments)
    assert (code, words in text) == (2, True), text
    assert not (tmp_path / "new").exists()


def changed(tmp_path, *changes):
    """A copy of the bundled disclosure, with each old text replaced by the next."""
    folder = shutil.copytree(data_folder() / "disclosure", tmp_path / "copy")
    for file in folder.iterdir():
        text = file.read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            text = text.replace(old, new)
        file.write_text(text)
    return folder


def rates(folder, **options):
    return fc.from_disclosure(folder, "Synthetic rates", 5e7, **options)


def doubts(folder, **options):
    with pytest.raises(fc.InputError) as refused:
        rates(folder, **options)
    return [problem.code for problem in refused.value.problems]


def stress(peak):
    return "780000000,1300000000", f",{peak}", "560000000,950000000", ","


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        (stress(""), "assumed:tail"),
        (stress(2e7), "fitted:margin"),
        (stress(4.5e9), "fitted:stress"),
        ((",3000000000,45000000", ",,45000000"), "assumed:committed_assessments"),
        ((",3000000000,45000000", ",3000000000,"), "assumed:kccp"),
        ((",24,16,0,", ",,,,"), "assumed:members"),
        ((",0.995", ","), "assumed:margin_confidence"),
        ((",0.38,0.6", ",0.1,0.18"), "unmatched:df_share_top5"),
    ],
)
def test_what_is_missing_or_does_not_fit_is_said(changes, code, tmp_path):
    disclosure = open_disclosure(changed(tmp_path, *changes), None, ())
    assumed = Assumptions(own_contribution=5e7)
    file, notes = write_scenario(tmp_path / "new", disclosure, "Synthetic rates", assumed)
    assert {note.code: note for note in notes}[code] in fc.load(file).description


@pytest.mark.parametrize(
    ("cells", "confidence", "days"),
    [
        ("2,0.99", 0.99, 2),
        ("2-day,99.70%", 0.997, 2),
        ("5 days for house and 7 days for clients,99.2", 0.992, 5),
        ("3-7,99.5% OTC and 99% listed", 0.99, 3),
        ("See the notes,See the notes", 0.993, 4),
    ],
)
def test_the_margins_level_and_period_are_those_disclosed(cells, confidence, days, tmp_path):
    # A fat tail gives this stress loss at each of these levels.
    peak = 2.3e9 if confidence < 0.995 else 1.3e9
    folder = changed(tmp_path, ",5,0.995", f",{cells}", *stress(peak))
    (folder / "notes.csv").write_text(
        'Field,Comment\n6.4.5,"Synthetic power: 99.1%\nSynthetic rates: 99.3%"\n4.4.2,It is 4 days.'
    )
    scenario = rates(folder)
    margin = book(scenario)[0].margin
    assert (margin.confidence, margin.period_days) == (confidence, days)
    assert cover_2(scenario, confidence) == pytest.approx(0, abs=1)
    assert cover_2(scenario) == pytest.approx(peak, rel=1e-5)


@pytest.mark.parametrize(("given", "dof"), [(None, 6.5), (4, 4)])
def test_a_mild_stress_loss_raises_the_margins_level_and_keeps_a_fat_tail(given, dof, tmp_path):
    folder = changed(tmp_path, *stress(2e7))
    scenario = rates(folder, dof=given)
    assert scenario.dependence.dof == dof
    assert book(scenario)[0].margin.confidence > 0.995
    assert cover_2(scenario) == pytest.approx(2e7, rel=1e-4)
    with pytest.raises(fc.InputError, match="--margin-confidence"):
        rates(folder, margin_confidence=0.995)


def test_a_severe_stress_loss_is_a_rarer_one_and_leaves_the_margins_level(tmp_path):
    folder = changed(tmp_path, *stress(4.5e9))
    scenario = rates(folder)
    assert (scenario.dependence.dof, book(scenario)[0].margin.confidence) == (2.5, 0.995)
    assert cover_2(scenario, 0.999) < 4.5e9 < cover_2(scenario, 0.9999)
    with pytest.raises(fc.InputError, match="--stress-confidence"):
        rates(folder, stress_confidence=0.999)


def test_a_larger_stress_loss_never_gives_a_smaller_far_loss(tmp_path):
    peaks = [2e7, 5e8, 1.1e9, 1.2e9, 1.4e9, 2.8e9, 3.2e9, 4.5e9]
    scenarios = [rates(changed(tmp_path / str(peak), *stress(peak))) for peak in peaks]
    assert np.diff([cover_2(scenario, 0.99999) for scenario in scenarios]).min() >= -1


def test_a_stress_loss_that_is_not_plausible_is_refused(tmp_path):
    with pytest.raises(fc.InputError, match="--stress-confidence"):
        rates(changed(tmp_path, *stress(2e10)))


@pytest.mark.parametrize("field", ["4.1.9", "4.1.10"])
def test_assessments_that_may_be_in_another_field_are_asked_about(field, tmp_path):
    folder = changed(tmp_path, "4.1.8", field)
    assert doubts(folder) == [f"assessments:4.1.8:{field}"]
    for options, last in (
        ({"assessment_multiple": 2}, 2),
        ({"assessment_multiple": 0}, 0),
        ({"accept": ["assessments"]}, 0),
    ):
        scenario = rates(folder, **options)
        assert book(scenario)[0].waterfall.layers[-1].fund_multiple == last
        assert (" 3bn" in scenario.description) == (not last)


def test_a_doubt_stops_only_the_scenario_that_rests_on_its_figure(tmp_path, capsys):
    folder = changed(tmp_path, ",45000000,", ",#REF!,", "560000000", "#REF!")
    assert doubts(folder) == ["unreadable:syntheticrates:4.2.1"]
    assert book(fc.from_disclosure(folder, "Synthetic power", 5e6))[0].k_ccp == 4e6
    assert book(rates(folder, kccp=4e7))[0].k_ccp == 4e7
    options = ["--disclosure", folder, *RATES[2:], "--own-contribution=5e7"]
    code, text = init(capsys, tmp_path / "new", *options)
    assert (code, "--accept" in text, (tmp_path / "new").exists()) == (2, True, False)
    assert not init(capsys, tmp_path / "new", *options, "--accept=unreadable")[0]
    assert book(fc.load(tmp_path / "new"))[0].k_ccp is None


def test_one_fund_needs_no_service_and_rows_can_be_assigned(tmp_path, capsys):
    file = tmp_path / "q2.csv"
    file.write_text("Level,Identifier,4.1.4,6.1.1\nFund,Main,1e8,5e8\nFund,Repo,,2e8\n")
    options = ["--disclosure", file, "--own-contribution=1e6"]
    assert init(capsys, tmp_path / "new", *options)[0] == 2
    assert not init(capsys, tmp_path / "new", *options, "--assign", "Repo=Main")[0]
    assert book(fc.load(tmp_path / "new"))[1].sum() == pytest.approx(7e8)


def test_sizes_keep_their_total_their_order_and_every_share_that_they_claim():
    rng = np.random.default_rng(3)
    for _ in range(60):
        members, own = int(rng.integers(2, 300)), float(10 ** rng.uniform(-5, -0.05))
        shares = dict(zip((5, 10), np.sort(rng.uniform(0.05, 1, 2)), strict=True))
        sizes = member_sizes(1.0, members, shares, own)
        amounts = sizes.amounts
        assert (len(amounts), amounts[sizes.own]) == (members, own)
        assert amounts.sum() == pytest.approx(1)
        assert amounts.min() >= 0
        assert np.diff(amounts).max() <= 1e-9
        assert [top(amounts, n) for n in sizes.matched] == pytest.approx(
            [shares[n] for n in sizes.matched]
        )
        assert abs(opposite_sides(amounts) @ amounts) <= amounts.max()


@needs_shared
@pytest.mark.parametrize("original", sorted((SHARED / "data/disclosures_2018q2").glob("*")))
def test_every_published_service_gives_a_scenario_with_its_figures(original, tmp_path):
    with (SHARED / "data/ccp_waterfalls_2018q2.csv").open(encoding="utf-8") as file:
        # LCH's French house, which follows its English one, shares a service's name with it.
        right = {row["service"]: row for row in reversed(list(csv.DictReader(file)))}
    disclosure = open_disclosure(original, None, ())
    for n, name in enumerate(service.name for service in disclosure.services):
        row = {key: float(x or 0) for key, x in list(right[name].items())[4:]}
        assumed = Assumptions(own_contribution=0.02 * row["default_fund_required"])
        if name == "Eurex Clearing":
            with pytest.raises(fc.InputError, match="--assessment-multiple 2"):
                write_scenario(tmp_path, disclosure, None, assumed)
            assumed = assumed.replace(assessment_multiple=2)
        file, notes = write_scenario(tmp_path / str(n), disclosure, name, assumed)
        scenario = fc.load(file)
        assert ("kccp-method" in [note.code for note in notes]) == ("Nasdaq" in scenario.title)
        ccp, margin, fund = book(scenario)
        assert len(fund) == (row["members"] or 25)
        found = {
            "initial_margin": margin.sum(),
            "default_fund_required": fund.sum(),
            "own_capital_before": ccp.waterfall.layers[0].ccp_capital,
            "kccp": ccp.k_ccp,
            "im_share_top5": top(margin, 5),
            "df_share_top5": top(fund, 5),
            "im_share_top10": top(margin, 10),
            "df_share_top10": top(fund, 10),
        }
        disclosed = {key: row[key] for key in found if row[key]}
        assert {key: found[key] for key in disclosed} == pytest.approx(disclosed)
        assert 2.5 <= scenario.dependence.dof <= 6.5
        if name in ("OTC_FX", "Seafood"):
            assert cover_2(scenario) < row["stress_cover2_peak"] < cover_2(scenario, 0.9995)
        else:
            assert cover_2(scenario) == pytest.approx(row["stress_cover2_peak"], rel=1e-4)
        stated = {
            "Equities": (0.997, 2),
            "Eurex Clearing": (0.99, 2),
            "OTC_FX": (0.997, 5),
            "Seafood": (0.992, 4),
        }
        if name in stated:
            assert (ccp.margin.confidence, ccp.margin.period_days) == stated[name]
        if name == "Interest_Rates":
            capital = fc.cost(scenario).members["fund_capital"][0].as_py()
            assert capital / fund[0] == pytest.approx(0.14455, abs=5e-6)


def test_a_disclosure_names_its_ccp_and_date_and_says_like_notes_once(tmp_path):
    folder = changed(tmp_path)
    (folder / "notes.csv").write_text("Field,Comment\n4.4.3,No affiliates.\n4.4.7,No affiliates.")
    result = fc.read_disclosure(folder)
    assert [note.code for note in result.notes if note.falls_under("remark")] == ["remark:4.4.3"]
    for shown in (repr(result), result.report(tmp_path / "page.html").read_text("utf-8")):
        assert all(x in shown for x in ("Synthetic CCP", "2025-06-30", "1.5bn", "4.4.7"))
