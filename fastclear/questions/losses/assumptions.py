"""Each of a scenario's least certain assumptions, at either end of a plausible range."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastclear.model.scenario import Scenario
from fastclear.plan.margins import margin_multiple
from fastclear.plan.sets import Flags, Floats
from fastclear.questions.evaluate import Point, edited_at
from fastclear.wording import number, percent

# A factor of 3 in a default probability is about three notches of a rating.
_PD_FACTOR, _VOLATILITY_FACTOR = 3, 1.25
_FAT_DOF = 4.0


class Case(NamedTuple):
    """A point, as in a sweep, at which every volatility is also multiplied by `scale`."""

    assumption: str
    setting: str
    point: Point
    scale: float = 1.0

    def edit(self, scenario: Scenario) -> Scenario:
        point = dict(self.point)
        if self.scale != 1:
            volatility = scenario.market.classes["volatility"].to_numpy()
            point["market.classes.volatility"] = volatility * self.scale
        return edited_at(scenario._scaled(), point)


def cases(scenario: Scenario, member: str) -> list[Case]:
    """Those that apply to the scenario."""
    others = np.array(scenario.market.member_names) != member
    found = [*_default_probabilities(scenario, others), *_tails(scenario)]
    if _values_are_assumed(scenario):
        factors = 1 / _VOLATILITY_FACTOR, _VOLATILITY_FACTOR
        found += [Case("volatility", f"{factor - 1:+.0%}", {}, factor) for factor in factors]
    return [*found, *_correlations(scenario, others)]


def together(chosen: list[Case]) -> Case:
    point = {key: value for case in chosen for key, value in case.point.items()}
    return Case("all at once", "worse ends", point, math.prod(case.scale for case in chosen))


def _values_are_assumed(scenario: Scenario) -> bool:
    """Whether all margins are amounts, which stand whatever the factor model of values.

    Margins from a rule would rise with volatility, and so say nothing of their adequacy.
    """
    if scenario._has_days or len(scenario.market.book.notional):
        return False
    tables = (ccp.accounts for ccp in scenario._ccps)
    return all(each is not None and not each["initial_margin"].null_count for each in tables)


def _default_probabilities(scenario: Scenario, others: Flags) -> Iterator[Case]:
    members = scenario.market.members
    name, period = ("annual_pd", " a year") if "annual_pd" in members.column_names else ("pd", "")
    pd = members[name].to_numpy()
    for factor, words in ((1 / _PD_FACTOR, "a third"), (_PD_FACTOR, "tripled")):
        moved = np.where(others, np.minimum(pd * factor, 1), pd)
        if np.ptp(moved[others]) == 0:
            words = percent(moved[others][0], 2) + period
        if (moved != pd).any():
            yield Case("others' PD", words, {f"market.members.{name}": moved})


def _tails(scenario: Scenario) -> Iterator[Case]:
    """Margins stay the quantile that they were, so that only what lies beyond them changes."""
    given = scenario.dependence
    rules = [*{ccp.margin for ccp in scenario._ccps}]
    tried = {"fatter": _FAT_DOF}
    if (dof := given.dof) is not None:
        tried = {"thinner": 2 * dof, "fatter": min(1 + dof / 2 if dof > 2 else dof / 2, _FAT_DOF)}
    for words, each in tried.items():
        scale = 1.0
        if _values_are_assumed(scenario) and len(rules) == 1:
            moved = given.replace(copula="t", dof=each)
            was, now = (margin_multiple(rules[0], x.value_dof) for x in (given, moved))
            scale = was / now if now else 1.0
        point = {"dependence.copula": "t", "dependence.dof": each}
        yield Case("tail", f"{words}, dof {number(each, 3)}", point, scale)


def _correlations(scenario: Scenario, others: Flags) -> Iterator[Case]:
    """Each is halved, and then taken half of the way to its limit."""
    market = scenario.market
    left = 1 - sum(scenario.dependence.default_factors.values())
    room = np.maximum(left, market.members["default_correlation"].to_numpy())
    columns: list[tuple[str, str, str, Flags, Floats | float]] = [
        ("members", "market_correlation", "market", others, 1.0),
        ("members", "default_correlation", "default", others, room),
    ]
    if _values_are_assumed(scenario):
        limit = np.sqrt(1 - market.classes["common_share"].to_numpy())
        columns.append(("classes", "market_correlation", "portfolio", limit >= 0, limit))
    for table, name, label, changed, most in columns:
        given = getattr(market, table)[name].to_numpy()
        stronger = (given + np.where(given < 0, -most, most)) / 2
        for words, values in (("halved", given / 2), ("stronger", stronger)):
            moved = np.where(changed, values, given)
            if (moved != given).any():
                if np.ptp(moved[changed]) == 0:
                    words = f"{moved[changed][0]:.3g}"
                yield Case(f"{label} correlation", words, {f"market.{table}.{name}": moved})
