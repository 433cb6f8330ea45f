"""Books, routed trades, P&L vectors, links and contagion together, against enumeration."""

import numpy as np
import pytest
from linked_books_by_hand import DAYS, MEMBERS, SETS, LinkedBooks

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

BOOKS = LinkedBooks(5)


@pytest.fixture(scope="module")
def scenario():
    return BOOKS.scenario()


@pytest.fixture(scope="module")
def expected():
    return BOOKS.expected()


def by_member(table, column):
    values = dict(zip(table["member"].to_pylist(), table[column].to_pylist(), strict=True))
    return np.array([values[member] for member in MEMBERS])


def test_stresses(scenario):
    crossed = toppled = 0
    for day in np.argsort(-np.abs(BOOKS.moves).sum(axis=1))[:4]:
        for groups in SETS[:6]:
            result = fc.stress(scenario, list(groups), day=DAYS[day])
            found = [*by_member(result.members, "loss"), result.totals["uncovered"][0].as_py()]
            np.testing.assert_allclose(found, BOOKS.settle(groups, day), 1e-6, 1e-5)
            crossed += sum(result.links["loss"].to_pylist())
            toppled += result.totals["toppled"][0].as_py()
    assert crossed
    assert toppled


@pytest.mark.parametrize(
    "ask",
    [
        lambda scenario: sample_paths(scenario, paths=100_000),
        lambda scenario: sample_paths(scenario, paths=30_000, sampling="importance"),
        lambda scenario: fc.compare(scenario, precision=0.02),
    ],
    ids=["plain", "importance", "compare"],
)
def test_expected_losses(scenario, expected, ask):
    members = ask(scenario).members
    gap = by_member(members, "expected_loss") - expected[:-1]
    assert (np.abs(gap) < 4 * by_member(members, "expected_loss_se")).all()


def test_under_a_history_a_t_copula_needs_no_variance(scenario):
    fat = scenario.replace(dependence={"copula": "t", "dof": 2})
    assert (fat.dependence.dof, fat.dependence.applies_to) == (2, "defaults")
