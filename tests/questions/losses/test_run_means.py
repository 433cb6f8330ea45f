"""A run whose paths are too few for a mean, and the one verdict."""

from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest
from markets import reference, uneven

import fastclear as fc
from fastclear.questions.losses.expected import Expected
from fastclear.questions.losses.sample import sample_paths

SCENARIOS = Path(__file__).parents[3] / "shared" / "scenarios"
FIXTURES = Path(__file__).parents[1] / "fixtures"
real = pytest.mark.skipif(not SCENARIOS.exists(), reason="needs the shared scenarios")


def cells(table, column, **where):
    rows = [row for row in table.to_pylist() if where.items() <= row.items()]
    return np.array([row[column] for row in rows], float)


def codes(result):
    return {getattr(note, "code", None) for note in result.notes}


@cache
def thin(name):
    scenario = uneven(3, 6, waterfalls=True, links=True) if name == "links" else name
    return fc.simulate(scenario, 300)


def test_a_thin_run_has_exact_means_and_keeps_its_own(tmp_path):
    scenario = reference(6, pd=0.01)
    run, truth = fc.simulate(scenario, 2000, out=tmp_path), fc.exact(scenario)
    assert run.means_from == "compare" and "means:compare" in codes(run)
    for table in ("members", "totals", "ccps"):
        found, wanted = (cells(x.tables[table], "expected_loss") for x in (run, truth))
        assert found == pytest.approx(wanted, rel=2e-3)
    rows = run.losses.to_table()
    total = pc.sum(pc.add(rows["bilateral_loss"], rows["ccp_loss"])).as_py()
    for table in (run.members, run.totals):
        assert cells(table, "sample_loss").sum() == pytest.approx(total / 2000)
    saved = fc.read(tmp_path)
    assert (saved.tables, saved.notes) == (run.tables, run.notes)


def test_a_well_sampled_run_pays_for_nothing_else(monkeypatch):
    monkeypatch.delattr(Expected, "sample")
    run = fc.simulate(reference(), 400_000)
    assert run.means_from == "paths"
    assert run.members["expected_loss"] == run.members["sample_loss"]
    assert not run.comparison["verdict"].null_count


@pytest.mark.parametrize("name", ["banks", "clearing-house", "links"])
def test_the_tables_of_a_thin_run_add_up(name):
    run = thin(name)
    assert run.means_from == "compare"
    first = cells(run.members, "expected_loss", arrangement=run.totals["arrangement"][0].as_py())
    for total in run.totals.to_pylist():
        here = {"arrangement": total["arrangement"]}
        loss, pairs, shared = (
            cells(run.members, column, **here)
            for column in ("expected_loss", "bilateral_loss", "ccp_loss")
        )
        assert loss == pytest.approx(pairs + shared)
        assert loss.sum() == pytest.approx(total["expected_loss"])
        assert cells(run.comparison, "change", **here) == pytest.approx(loss - first)
        by_layer = cells(run.member_layers, "expected_loss", **here).reshape(-1, len(loss))
        assert by_layer.sum(axis=0) == pytest.approx(shared)
        for table, column in ((run.ccps, "expected_loss"), (run.layers, "expected_use")):
            cleared = cells(table, column, **here).sum()
            assert cleared + pairs.sum() == pytest.approx(total["expected_unpaid"], rel=2e-3)
        for column in ("expected_loss", "expected_unpaid") if "groups" in run.tables else ():
            assert cells(run.groups, column, **here).sum() == pytest.approx(total[column])


def test_aimed_layers_and_links_agree_with_many_plain_paths():
    run = thin("links")
    plain = sample_paths(run.scenario, 400_000, seed=7)
    for table, column in (
        ("links", "probability"),
        ("links", "expected_loss"),
        ("member_layers", "expected_loss"),
        ("ccps", "expected_loss"),
    ):
        (ours, ours_se), (theirs, theirs_se) = (
            [cells(x.tables[table], key) for key in (column, f"{column}_se")] for x in (run, plain)
        )
        seen = theirs > 5 * theirs_se
        assert seen.any()
        assert (abs(ours - theirs) < 4.5 * np.hypot(ours_se, theirs_se))[seen].all()


@pytest.mark.parametrize("contagion", [None, fc.Contagion()])
def test_threads_and_restarts_change_no_borrowed_mean(contagion, tmp_path):
    scenario = uneven(3, 5, waterfalls=True).replace(contagion=contagion)
    whole = fc.simulate(scenario, 300, threads=1)
    fc.simulate(scenario, 100, threads=2, out=tmp_path)
    assert whole.means_from == "compare"
    assert fc.simulate(paths=300, threads=3, out=tmp_path, resume=True).tables == whole.tables


def test_thin_groups_of_a_well_sampled_run_are_exact_and_still_add_up():
    scenario = reference(4, pd=0.2)
    members = scenario.market.members.drop_columns("pd").to_pydict()
    members |= {"pd": [0.2, 0.2, 0.2, 1e-7], "parent": list("abcd")}
    scenario = scenario.replace(market=scenario.market.replace(members=members, group_by="parent"))
    run, truth = fc.simulate(scenario, 400_000), fc.exact(scenario)
    assert run.means_from == "paths"
    found, wanted = (cells(x.groups, "expected_unpaid").reshape(2, 4) for x in (run, truth))
    assert found[:, 3] == pytest.approx(wanted[:, 3]) and found.all()
    assert found.sum(axis=1) == pytest.approx(cells(run.totals, "expected_unpaid"))


def test_an_account_that_no_path_reached_has_its_exact_loss():
    run, truth = thin("clearing-house"), fc.exact("clearing-house")
    wanted = cells(truth.accounts, "beyond_margin")
    assert cells(run.accounts, "beyond_margin") == pytest.approx(wanted)


@pytest.mark.parametrize("name", ["banks", "clearing-house", "links"])
def test_what_was_merely_not_seen_is_never_a_sure_zero(name):
    known = thin(name)
    unseen = sample_paths(known.scenario, 3, exposures=True)
    for run in (unseen, fc.compare(known.scenario, 0.5, networks=1, max_paths=1, tails=False)):
        for title in run.tables.keys() & known.tables.keys() - {"exceedance"}:
            table, truth = run.tables[title], known.tables[title]
            for column in set(table.column_names) & set(truth.column_names) - {"loss_var"}:
                if f"{column}_se" in table.column_names and column != "change_if_shared":
                    sure = (cells(table, column) == 0) & (cells(table, f"{column}_se") == 0)
                    assert not (abs(cells(truth, column)[sure]) > 1e-12).any(), (title, column)


def test_a_run_and_its_sweep_give_each_member_the_same_verdict():
    run = fc.simulate("dealers", 20_000)
    same = {"market.horizon_days": [run.scenario.market.horizon_days]}
    swept = fc.sweep("dealers", same, method="simulate", paths=20_000)
    verdicts = run.comparison["verdict"].to_pylist()
    assert swept.sweep["verdict"].to_pylist() == verdicts
    assert sum(swept.summary["members_gaining"].to_pylist()) == verdicts.count("gains") > 0


@pytest.mark.parametrize("method", ["exact", "simulate", "compare"])
def test_every_question_follows_the_exact_signs(method):
    scenario = reference(6)
    change = cells(fc.exact(scenario).comparison, "change")
    options = {"paths": 1000} if method == "simulate" else {}
    wanted = np.select([change < 0, change > 0], ["gains", "loses"], "unchanged").tolist()
    assert getattr(fc, method)(scenario, **options).comparison["verdict"].to_pylist() == wanted


@pytest.mark.parametrize(("ask", "paths"), [(fc.compare, {}), (fc.simulate, {"paths": 500_000})])
def test_a_member_whose_share_of_the_uncovered_outweighs_its_fall_loses(ask, paths):
    """A CCP with no resources charges nobody. Shared, its loss is that of a CCP without rules."""
    scenario = reference(6, pd=0.1, waterfall=fc.Waterfall(size=0))
    wanted = cells(fc.exact(reference(6, pd=0.1)).comparison, "change", arrangement="cleared")
    result = ask(scenario, **paths)
    assert result.details.get("means_from", "paths") == "paths"
    rows = result.comparison.to_pylist()[6:]
    for row, change in zip(rows, wanted, strict=True):
        assert row["change"] < 0 and row["basis"] == "change_if_shared"
        assert row["change_if_shared"] == pytest.approx(change, abs=4 * row["change_if_shared_se"])
        assert row["verdict"] in ("undecided", "loses" if change > 0 else "gains")
    assert "loses" in {row["verdict"] for row in rows}
    bars = fc.charts.change_by_member(result).axes[0].patches
    drawn = sorted(bar.get_width() for bar in bars)
    assert drawn == pytest.approx(sorted(row["change_if_shared"] for row in rows))


def test_a_run_saved_without_verdicts_gets_them():
    for manifest in FIXTURES.glob("format*/**/manifest.json"):
        run = fc.read(manifest.parent)
        assert not run.comparison["verdict"].null_count and repr(run)


@real
def test_keycorp_loses_once_uncovered_losses_are_shared():
    result = fc.compare(SCENARIOS / "us-dealers-2025/waterfalls.toml", networks=1, tails=False)
    row = next(
        row
        for row in result.comparison.to_pylist()
        if (row["arrangement"], row["member"]) == ("ccp_per_class", "KEYCORP")
    )
    assert row["change"] < 0 and (row["verdict"], row["basis"]) == ("loses", "change_if_shared")


@real
@pytest.mark.slow
@pytest.mark.parametrize("file", ["scenario.toml", "waterfalls.toml"])
def test_a_default_runs_intervals_cover_the_real_dealers_losses(file):
    scenario = fc.load(SCENARIOS / "us-dealers-2025" / file)
    if file == "scenario.toml":
        truth = cells(fc.exact(scenario).members, "expected_loss")
    else:
        # One finer answer would not do: its largest members get no more paths.
        others = (fc.compare(scenario, seed=10**6 + n, networks=1, tails=False) for n in range(200))
        truth = np.mean([cells(each.members, "expected_loss") for each in others], axis=0)
    runs = [fc.simulate(scenario, seed=seed).members for seed in range(100)]
    value, error = (
        np.array([cells(run, x) for run in runs]) for x in ("expected_loss", "expected_loss_se")
    )
    covered = abs(value - truth) <= 1.96 * error + 1e-9 * truth
    # The first arrangement is bilateral, and so exact.
    print(f"{file}: {covered.mean():.1%} in all, {covered[:, 25:].mean():.1%} where cleared")
    assert min(covered.mean(), covered[:, 25:].mean()) >= 0.93
