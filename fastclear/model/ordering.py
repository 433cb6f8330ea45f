"""A form of a scenario that does not depend on the order of rows in its tables."""

from dataclasses import replace

import numpy as np

from fastclear.model.positions import name_order, tidy_positions
from fastclear.model.scenario import Scenario


def in_name_order(scenario: Scenario) -> Scenario:
    """The same members, classes and positions, numbered in the order of their names."""
    market = scenario.market
    members, classes = name_order(market.member_names), name_order(market.class_names)
    if (np.diff(members) == 1).all() and (np.diff(classes) == 1).all():
        return scenario
    member, kind = np.argsort(members), np.argsort(classes)
    books = {
        date: tidy_positions(member.take(first), member.take(second), kind.take(held), notional)
        for date, (first, second, held, notional) in market._books.items()
    }
    ordered = market._with(classes=market.classes.take(classes), _books=books)
    rows = market._rows["members"]
    table = market.members.take(members)
    numbers = rows.numbers[members]
    spare = {header: texts.take(members) for header, texts in rows.spare.items()}
    ordered._keep("members", replace(rows, table=table, numbers=numbers, spare=spare))
    return scenario._with(market=ordered)
