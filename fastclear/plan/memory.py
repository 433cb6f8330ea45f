"""Foresee whether a large market will fit in memory, before any work is done on it."""

from typing import NamedTuple

from fastclear.model.limits import check_memory
from fastclear.model.scenario import Scenario


class Needs(NamedTuple):
    """Bytes at the peak, as measured on dense networks."""

    pair: int
    position: int
    # In each arrangement: for a position, and for a bilateral netting set.
    routed: int
    netting_set: int


TO_PLAN = Needs(pair=60, position=60, routed=70, netting_set=90)
TO_SIMULATE = Needs(pair=240, position=60, routed=100, netting_set=160)


def check_fit(scenario: Scenario, needs: Needs) -> None:
    members, positions = len(scenario.market.members), len(scenario.market.book.notional)
    pairs = min(members * (members - 1) // 2, positions)
    size = needs.pair * pairs + needs.position * positions
    for arrangement in scenario.arrangements.values():
        sets = pairs if arrangement.cross_class_netting else positions
        size += needs.routed * positions + needs.netting_set * sets
    cure = "Use fewer members or classes, or fewer arrangements at a time."
    check_memory(size, f"{positions:,} positions in these arrangements", cure)
