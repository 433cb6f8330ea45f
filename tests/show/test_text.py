"""Results as a terminal and a notebook show them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from report_cases import AWKWARD, awkward_market, by_hand, screen, words
from rich.cells import cell_len

import fastclear as fc
from fastclear import wording
from fastclear.show.document import Document, Table


class Plain(fc.Result):
    def document(self):
        by = ["side"] if "points" in self.tables else []
        tables = [Table(name, by=by, most=30) for name in self.tables]
        return Document("A title", self.details.get("summary", []), tables)


def one_table(**columns):
    return Plain("other", {"points": pa.table(columns)})


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.2111, 0.0015, ("2.21", "")),
        (0.0546, 0.0015, ("0.055", "0.002")),
        (28.26, 0.12, ("28.3", "0.1")),
        (239607.2, 0.2, ("239,607", "")),
        (239607.2, 812.0, ("239,600", "800")),
        (0.0, 0.003, ("0.000", "0.003")),
        (4.07e-6, 2e-7, ("4.07e-06", "2e-07")),
    ],
)
def test_a_rough_figure_keeps_any_error_that_reaches_its_digits(value, error, shown):
    assert wording.rough(value, error * (1 + 1e-9)) == shown


def test_rounding_never_moves_an_estimate_by_much_of_its_error():
    rng = np.random.default_rng(1)
    for value in rng.normal(size=2000) * 10 ** rng.uniform(-12, 17, 2000):
        error = abs(value) * 10 ** rng.uniform(-1.5, 2)
        shown, shown_error = (float(t.replace(",", "")) for t in wording.rough(value, error))
        assert abs(shown - value) <= 0.53 * error
        assert shown_error == pytest.approx(error, rel=0.34, abs=0)


def test_chosen_values_are_not_rounded_into_each_other():
    text = words(one_table(confidence=[0.999, 0.99995, 0.99999], loss=[1 / 3, 2 / 3, 4 / 3]))
    assert "99.9% 0.3333 99.995% 0.6667 99.999% 1.333" in text


@pytest.mark.parametrize("width", [60, 80, 120])
def test_wide_tables_fit_and_lose_no_number(width):
    rng = np.random.default_rng(width)
    columns = {f"a_long_column_name_{c}": rng.integers(1, 10**12, 9) for c in range(14)}
    text = screen(one_table(member=AWKWARD, **columns), width=width, encoding="utf-8")
    assert max(map(cell_len, text.splitlines())) <= width
    assert {f"{value:,}" for column in columns.values() for value in column} <= set(text.split())


def test_names_are_neither_markup_nor_control_codes():
    names = ["[bold red]Bank[/]", "\x1b[2Jx\ny\u202e", "<img src=x onerror=alert(1)>"]
    result = replace(one_table(member=names), notes=tuple(names), details={"summary": names})
    text = screen(result, width=80)
    assert text.count("[bold red]Bank[/]") == text.count("\\x1b[2Jx\\ny\\u202e") == 3
    assert all(line.isprintable() for line in text.split("\n"))
    assert "<img" not in result._repr_html_()
    assert result._repr_html_().count("&lt;img src=x onerror=alert(1)&gt;") == 3


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "shift_jis"])
def test_legacy_terminals_get_text_that_they_can_show(encoding):
    text = screen(fc.cost(awkward_market()), width=80, encoding=encoding)
    assert text.encode(encoding).decode(encoding) == text
    assert "20.0 +/- 0.8" in words(by_hand(), encoding="ascii")


def test_odd_tables_print():
    assert words(Plain("check", {})).startswith("A title")
    odd = one_table(a=[None, None], b=[[1, 2], []], c=[True, None], d=[float("nan"), 1.5])
    assert "1, 2 yes nan - 1.5" in words(odd)


def test_a_large_estimate_has_no_digits_beyond_its_error():
    assert wording.rough(6_635_520, 511_418) == ("6,600,000", "500,000")
    assert wording.rough(53_419, 379) == ("53,400", "400")
    assert wording.number(6_635_520) == "6,635,520"


def test_a_long_table_is_cut_in_every_group_and_says_how_to_get_it_whole():
    text = words(one_table(side=["a"] * 500 + ["b"] * 500, n=range(1000), x=[0.5] * 1000))
    assert "b 500 0.5" in text
    assert "60 of 1,000 rows" in text
    assert "result.points" in text
