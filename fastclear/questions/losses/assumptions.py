"""A scenario with each of its least certain assumptions at either end of a plausible range."""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from fastclear.model.edits import edited
from fastclear.model.scenario import Scenario
from fastclear.plan.margins import margin_multiple
from fastclear.plan.sets import Floats
from fastclear.show.rules import has_history
from fastclear.wording import number, percent

# A factor of 3 in a default probability is about three notches of a rating.
_PD_FACTOR, _VOLATILITY_FACTOR = 3, 1.25
_FAT_DOF = 4.0
Edit = Callable[[Scenario], Scenario]


class Case(NamedTuple):
    assumption: str
    setting: str
    edit: Edit


def cases(scenario: Scenario, member: str) -> list[Case]:
    """Those that apply to the scenario."""
    others = np.array(scenario.market.member_names) != member
    found = [*_default_probabilities(scenario, others), *_tails(scenario), *_volatilities(scenario)]
    return [*found, *_correlations(scenario, others)]


def together(chosen: list[Case]) -> Case:
    def edit(start: Scenario) -> Scenario:
        return reduce(lambda so_far, case: case.edit(so_far), chosen, start)

    return Case("all at once", "worse ends", edit)


def _column(scenario: Scenario, table: str, name: str) -> Floats:
    values: Floats = getattr(scenario.market, table)[name].to_numpy()
    return values


def _edited(scenario: Scenario, values: dict[str, Any]) -> Scenario:
    return edited(scenario._scaled(), values)


def _setting(table: str, name: str, values: Floats) -> Edit:
    return partial(_edited, values={f"market.{table}.{name}": values})


def _default_probabilities(scenario: Scenario, others: np.ndarray) -> Iterator[Case]:
    name = "annual_pd" if "annual_pd" in scenario.market.members.column_names else "pd"
    pd = _column(scenario, "members", name)
    for factor, words in ((1 / _PD_FACTOR, "a third"), (_PD_FACTOR, "tripled")):
        moved = np.where(others, np.minimum(pd * factor, 1), pd)
        if np.ptp(moved[others]) == 0:
            words = percent(moved[others][0], 2)
            if name == "annual_pd":
                words += " a year"
        if (moved != pd).any():
            yield Case("others' PD", words, _setting("members", name, moved))


def _margins_are_given(scenario: Scenario) -> bool:
    """Whether all margins are amounts, which stand whatever the model of values."""
    return not len(scenario.market.book.notional) and all(
        ccp.accounts is not None and not ccp.accounts["initial_margin"].null_count
        for ccp in scenario._ccps
    )


def _scaled(scenario: Scenario, factor: float) -> Scenario:
    volatility = _column(scenario, "classes", "volatility")
    return _setting("classes", "volatility", volatility * factor)(scenario)


def _tails(scenario: Scenario) -> Iterator[Case]:
    """Margins stay the quantile that they were, so that only what lies beyond them changes."""
    dependence = scenario.dependence
    rules = {ccp.margin for ccp in scenario._ccps}
    rescale = not has_history(scenario) and _margins_are_given(scenario) and len(rules) == 1

    def with_dof(dof: float) -> Edit:
        def edit(start: Scenario) -> Scenario:
            made = _edited(start, {"dependence.copula": "t", "dependence.dof": dof})
            if not rescale:
                return made
            (rule,) = rules
            was, now = (margin_multiple(rule, x.dependence.value_dof) for x in (start, made))
            return _scaled(made, was / now) if now else made

        return edit

    tried = [_FAT_DOF]
    if (dof := dependence.dof) is not None:
        tried = [2 * dof, min(1 + dof / 2 if dof > 2 else dof / 2, _FAT_DOF)]
    for each in tried:
        fatter = each == tried[-1]
        words = f"{'fatter' if fatter else 'thinner'}, dof {number(each, 3)}"
        yield Case("tail", words, with_dof(each))


def _volatilities(scenario: Scenario) -> Iterator[Case]:
    """Margins from a rule would rise with volatility, and so say nothing of their adequacy."""
    if not has_history(scenario) and _margins_are_given(scenario):
        for factor in (1 / _VOLATILITY_FACTOR, _VOLATILITY_FACTOR):
            words = f"{factor - 1:+.0%}"
            yield Case("volatility", words, partial(_scaled, factor=factor))


def _correlations(scenario: Scenario, others: np.ndarray) -> Iterator[Case]:
    """Each is halved, and then taken half of the way to its limit."""
    left = 1 - sum(scenario.dependence.default_factors.values())
    room = np.maximum(left, _column(scenario, "members", "default_correlation"))
    columns: list[tuple[str, str, str, np.ndarray, Floats | float]] = [
        ("members", "market_correlation", "market", others, 1.0),
        ("members", "default_correlation", "default", others, room),
    ]
    # In a market of traded classes, a class's link to the market is measured and not assumed.
    if not has_history(scenario) and _margins_are_given(scenario):
        limit = np.sqrt(1 - _column(scenario, "classes", "common_share"))
        columns.append(("classes", "market_correlation", "portfolio", limit >= 0, limit))
    for table, name, label, changed, most in columns:
        given = _column(scenario, table, name)
        stronger = (given + np.where(given < 0, -most, most)) / 2
        for words, values in (("halved", given / 2), ("stronger", stronger)):
            moved = np.where(changed, values, given)
            if (moved != given).any():
                if np.ptp(moved[changed]) == 0:
                    words = f"{moved[changed][0]:.3g}"
                yield Case(f"{label} correlation", words, _setting(table, name, moved))
