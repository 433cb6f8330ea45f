"""Each kind of result declares the tables that it really has, and is still a `Result`."""

import inspect
import pickle
from pathlib import Path
from typing import get_type_hints

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fastclear as fc
from fastclear.results import kinds

BOOK = "clearing-house"
MARGIN = "arrangements.bilateral.margin.confidence"


def calm():
    linked = fc.load(Path(__file__).parents[1] / "fixtures" / "format1" / "scenario")
    return linked.replace(contagion=None, dependence=fc.Dependence(class_correlation=0.25))


def prices():
    market, own = np.random.default_rng(1).standard_t(5, (2, 300))
    return {
        "date": np.busday_offset("2015-01-01", np.arange(300)),
        "index": 100 * np.exp(np.cumsum(0.01 * market)),
        "oil": 60 * np.exp(np.cumsum(0.012 * market + 0.016 * own)),
    }


# Between them these use every optional table.
MADE_BY = {
    "adequacy": lambda: fc.adequacy(BOOK, defaulters=[1], multiples=[1]),
    "backtest": lambda: fc.backtest(BOOK, start="2024-08-01"),
    "compare": lambda: fc.compare(BOOK, precision=0.5, member="Avon Bank"),
    "exact": lambda: fc.exact(BOOK),
    "explain": lambda: fc.explain(fc.simulate(BOOK, 10), 0),
    "simulate": lambda: fc.simulate(BOOK, 10, exposures=True),
    "stress": lambda: fc.stress(BOOK, ["Avon"], day="2022-05-16"),
    "check": lambda: fc.check(BOOK),
    "break_even": lambda: fc.break_even(
        calm(), MARGIN, 0.5, 0.9999, measure="expected_exposure", points=3
    ),
    "calibrate": lambda: fc.calibrate(prices(), market="index", horizon_days=1),
    "cost": lambda: fc.cost("dealers"),
    "size_fund": lambda: fc.size_fund(calm(), 1e-4, ccp="North", paths=2_000),
    "sweep": lambda: fc.sweep(calm(), {MARGIN: [0.9, 0.99]}),
    "system_exposure": lambda: fc.system_exposure(calm()),
}


@pytest.mark.parametrize("name", MADE_BY)
def test_a_result_has_what_its_function_declares(name):
    result, kind = MADE_BY[name](), inspect.signature(getattr(fc, name)).return_annotation
    declared = get_type_hints(kind)
    assert isinstance(result, fc.Result)
    assert type(result) is kind is getattr(kinds, kind.__name__)
    assert {key for key, hint in declared.items() if hint is pa.Table} == set(result.tables)
    assert [key for key in declared if not hasattr(result, key)] == []
    assert type(pickle.loads(pickle.dumps(result))) is kind


def test_losses_join_to_members_in_polars(tmp_path):
    result = fc.simulate("dealers", 2000, out=tmp_path)
    losses, members = pl.from_arrow(result.losses.to_table()), pl.from_arrow(result.members)
    joined = losses.cast({pl.Categorical: pl.String}).join(members, on=["arrangement", "member"])
    assert len(joined) == len(losses) > 0
    assert type(fc.read(tmp_path)) is kinds.RunResult
