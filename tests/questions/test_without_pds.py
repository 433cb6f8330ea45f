"""Members may leave out their pds, until a question needs them."""

from functools import partial

import numpy as np
import pytest

import fastclear as fc

DAYS = np.busday_offset("2024-01-01", np.arange(300)).astype(str)
MOVES = {"day": DAYS, "rates": np.random.default_rng(2).normal(0, 0.01, 300)}
NAMES = ["A", "B", "C", "D"]


def book(**pds):
    ccp = fc.CCP(
        name="H",
        accounts={"account": NAMES, "member": NAMES},
        positions={"account": NAMES, "rates": [900, -200, -300, -400]},
        margin={"confidence": 0.9, "lookback": 100},
        waterfall={"cover": 2},
    )
    members = {"member": NAMES, "parent": ["P", "P", None, None], **pds}
    return fc.Scenario(
        market={"members": members, "group_by": "parent"},
        history={"moves": MOVES},
        arrangements={"today": {"ccps": [ccp]}},
    )


@pytest.mark.parametrize("pds", [{}, {"annual_pd": [None, 0.01, None, 0.02]}])
@pytest.mark.parametrize(
    "ask",
    [fc.adequacy, partial(fc.stress, defaulters=["A"], day=DAYS[5]), fc.backtest, fc.cost],
)
def test_a_question_that_needs_none_gives_what_any_pds_would(ask, pds):
    found, expected = ask(book(**pds)), ask(book(pd=[0.01] * 4))
    assert found.tables == expected.tables
    assert str(found)


def test_check_shows_a_blank_as_a_blank(tmp_path):
    result = fc.check(book(pd=[None, 0.01, None, 0.02]))
    assert result.members["pd"].to_pylist() == [None, 0.01, None, 0.02]
    assert result.members["annual_pd"].is_null().to_pylist() == [True, False, True, False]
    assert result.groups["pd"].to_pylist() == [None, None, 0.02]
    assert ">nan<" not in fc.check(book()).report(tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    "ask",
    [
        fc.exact,
        fc.compare,
        partial(fc.simulate, paths=10),
        partial(fc.simulate, paths=10, sampling="importance"),
        partial(fc.size_fund, probability=1e-4),
    ],
)
def test_a_question_about_chances_asks(ask):
    with pytest.raises(fc.InputError, match="annual_pd") as error:
        ask(book())
    assert "fill" not in str(error.value)
    with pytest.raises(fc.InputError, match="'B' has no pd"):
        ask(book(pd=[0.01, None, 0.01, 0.01]))


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(fc.InputError, match="annual_pd"):
        fc.simulate(book(), paths=10, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
