"""A result has the tables that its class declares, and a column means one thing."""

import pickle
from collections import defaultdict
from pathlib import Path
from typing import get_type_hints

import numpy as np
import polars as pl
import pytest

import fastclear as fc
from fastclear.show.catalogue import CATALOGUE, entry_of
from tools import results_page

ROOT = Path(__file__).parents[2]
BOOK = "clearing-house"
RETURNS = dict(zip("ab", np.random.default_rng(1).normal(0, 0.01, (2, 400)), strict=True))
MADE_BY = {
    "adequacy": lambda: fc.adequacy(BOOK, defaulters=[1], multiples=[1]),
    "backtest": lambda: fc.backtest(BOOK, start="2024-08-01"),
    "break_even": lambda: fc.break_even("dealers", "dependence.dof", 3, 9, method="cost", points=3),
    "calibrate": lambda: fc.calibrate(RETURNS, market="a", values="log_returns"),
    "check": lambda: fc.check(BOOK),
    "compare": lambda: fc.compare(BOOK, precision=0.5, member="Avon Bank"),
    "cost": lambda: fc.cost("dealers"),
    "exact": lambda: fc.exact(BOOK),
    "explain": lambda: fc.explain(fc.simulate(BOOK, 10), 0),
    "read_disclosure": lambda: fc.read_disclosure(ROOT / "data" / "disclosure"),
    "simulate": lambda: fc.simulate(BOOK, 10, exposures=True),
    "size_fund": lambda: fc.size_fund(BOOK, 1e-3, paths=2000),
    "stress": lambda: fc.stress(BOOK, ["Avon"], day="2022-05-16"),
    "system_exposure": lambda: fc.system_exposure("dealers"),
}


@pytest.mark.parametrize("name", MADE_BY)
def test_a_result_has_what_its_function_declares(name):
    result = MADE_BY[name]()
    kind = get_type_hints(getattr(fc, name))["return"]
    assert type(result) is kind
    assert type(pickle.loads(pickle.dumps(result))) is kind
    declared = kind.declared()
    for key, table in result.tables.items():
        if key != "class_correlation":  # Its columns are the user's classes.
            assert set(table.column_names) <= set(declared[key].schema.names), key


def test_a_column_that_two_questions_mean_alike_is_in_the_catalogue():
    homes = defaultdict(set)
    for kind in results_page.results():
        for table in kind.declared().values():
            for field in table.schema:
                if field.name.removesuffix("_se") not in CATALOGUE:
                    homes[field.name, entry_of(field).meaning].add(
                        kind.__module__.rpartition(".")[0]
                    )
    assert len(homes) > 100
    assert {name: found for (name, _), found in homes.items() if len(found) > 1} == {}


def test_the_page_of_results_is_up_to_date():
    page = ROOT / "docs" / "results.md"
    written = "\n".join(results_page.lines()) + "\n"
    assert page.read_text(encoding="utf-8") == written, "run: make results"


def test_losses_join_to_members_in_polars(tmp_path):
    result = fc.simulate("dealers", 2000, out=tmp_path)
    losses = pl.from_arrow(result.losses.to_table()).cast({pl.Categorical: pl.String})
    joined = losses.join(pl.from_arrow(result.members), on=["arrangement", "member"])
    assert len(joined) == len(losses) > 0
    assert type(fc.read(tmp_path)) is type(result)
