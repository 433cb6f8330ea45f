"""What a cost prints and draws agrees with its tables."""

import pytest

import fastclear as fc
from fastclear.cli import main


def test_the_bars_add_up_to_the_totals():
    costs = fc.cost("dealers")
    held, paid = fc.charts.margin_and_cost(costs).axes
    rows = costs.totals.to_pylist()
    ends = [bar.get_x() + bar.get_width() for bar in held.containers[-1]]
    parts = "initial_margin", "default_fund", "capital", "skin_in_the_game"
    assert ends == pytest.approx([sum(row[part] for part in parts) for row in rows])
    assert [bar.get_width() for bar in paid.containers[0]] == [row["cost"] for row in rows]


def test_the_answer_names_those_who_pay_more_under_the_cheapest_arrangement():
    result = fc.cost("banks")
    rows = [row for row in result.comparison.to_pylist() if row["arrangement"] == "single_ccp"]
    answer = result.document().answer[0]
    named = [row["member"] for row in rows if row["member"] in answer]
    assert named == [row["member"] for row in rows if row["change"] > 0] != []


def test_the_command_writes_a_page_and_tables_for_one_member(tmp_path, capsys):
    files = ["--report", str(tmp_path / "cost.html"), "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="0"):
        main(["cost", "banks", "--member", "slate", *files])
    text = capsys.readouterr().out
    assert "Slate" in text
    assert "Agate" not in text
    assert "<svg" in (tmp_path / "cost.html").read_text(encoding="utf-8")
    assert (tmp_path / "comparison.csv").exists()
