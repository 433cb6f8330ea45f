"""Errors, far cells and dates counted from 1904, in .xls, .xlsb and .ods files.

The synthetic fixtures were written by xlwt, pyxlsbwriter and odfpy. In the last two, the records
for errors, and in .xlsb the flag for 1904 and the far cell, were then patched in.
"""

from pathlib import Path

import pytest

import fastclear as fc

FOLDER = Path(__file__).parents[1] / "fixtures" / "workbooks"
each_format = pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods"])


def market(name):
    return fc.Market(
        members={"member": list("ABC"), "pd": [0.01] * 3},
        classes={"asset_class": ["rates"], "volatility": [0.01]},
        positions=FOLDER / name,
    )


@each_format
@pytest.mark.parametrize(("name", "notionals"), [("error", [100, 7]), ("last_error", [100])])
def test_a_row_of_errors_gets_a_note(suffix, name, notionals):
    read = market(f"{name}.{suffix}")
    assert read.book.notional.tolist() == notionals
    (note,) = read.notices
    assert "row 3" in note
    assert "#REF!" in note


@each_format
def test_an_error_in_place_of_a_margin_gets_a_note(suffix):
    ccp = fc.CCP(name="H", accounts=FOLDER / f"margin.{suffix}")
    assert ccp.accounts["initial_margin"].to_pylist() == [5, None]
    (note,) = ccp._rows["accounts"].notices
    assert "row 3" in note
    assert "#REF!" in note


@each_format
@pytest.mark.parametrize("name", ["dates", "styled"])
def test_serial_dates_count_from_1904(suffix, name):
    # 42,735 days after 1 January 1904, as a bare number or formatted as a date.
    days = fc.History(moves=FOLDER / f"{name}.{suffix}").moves["day"]
    assert days.to_pylist() == ["2021-01-01", "2021-01-02"]


@each_format
@pytest.mark.filterwarnings("error")
def test_a_program_that_makes_warnings_errors_can_read_a_workbook(suffix):
    assert market(f"error.{suffix}").book.notional.tolist() == [100, 7]


def test_a_far_cell_is_passed_over_or_named():
    assert market("far.ods").book.notional.tolist() == [100]
    with pytest.raises(fc.InputError, match=r"sheet 'T'.*stray cell"):
        market("far.xlsb")
