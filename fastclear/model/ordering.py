"""A form of a scenario that does not depend on the order of rows in its tables."""

import numpy as np
from numpy.typing import NDArray

from fastclear.model.positions import Positions, name_order, tidy_positions
from fastclear.model.reuse import reused
from fastclear.model.scenario import Scenario


def in_name_order(scenario: Scenario) -> Scenario:
    """The same members, classes and positions, numbered in the order of their names."""
    market = scenario.market
    members, classes = name_order(market.member_names), name_order(market.class_names)
    if (np.diff(members) == 1).all() and (np.diff(classes) == 1).all():
        return scenario
    tables = {"members": market.members.take(members), "classes": market.classes.take(classes)}
    ordered = market.model_copy(update=tables)
    ordered._book = reused(_renumbered, market.book, np.argsort(members), np.argsort(classes))
    return scenario.model_copy(update={"market": ordered})


def _renumbered(book: Positions, member: NDArray[np.int64], kind: NDArray[np.int64]) -> Positions:
    first, second, asset_class, notional = book
    return tidy_positions(member.take(first), member.take(second), kind.take(asset_class), notional)
