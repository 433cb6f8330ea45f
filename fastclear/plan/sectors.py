"""Sectors: the labels of `default_factors`, each with a standard normal of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastclear.errors import listing
from fastclear.model.scenario import Scenario
from fastclear.model.sectors import labels_of
from fastclear.notes import Note
from fastclear.plan.sets import Flags, Floats, Indices


class Sectors(NamedTuple):
    """Numbered in the order of their names. Where a member has no sector, its share is 0."""

    names: list[tuple[str, str]]  # [sector]: its column and its label
    number: Indices  # [member, factor]
    share: Floats  # [member, factor]: of the variance that the market factor leaves


def sectors_of(scenario: Scenario, leader: Indices) -> Sectors:
    """A group has its leader's labels.

    A label ties defaults together only if two groups that may or may not default have it. Any
    other is left to the member's own draw, which changes no chance.
    """
    members = scenario.market.members
    pd = members["pd"].to_numpy()
    is_drawn = (leader == np.arange(len(leader))) & (pd > 0) & (pd < 1)
    names: list[tuple[str, str]] = []
    numbers = []
    shares = []
    for column, share in sorted(scenario.dependence.default_factors.items()):
        labels = np.array([label or "" for label in labels_of(members, column)])[leader]
        if share and len(shared := _shared(labels, is_drawn)):
            has_sector = np.isin(labels, shared)
            numbers.append(np.where(has_sector, len(names) + np.searchsorted(shared, labels), 0))
            shares.append(np.where(has_sector, share, 0.0))
            names += [(column, label) for label in shared.tolist()]
    shape = len(numbers), len(leader)
    return Sectors(names, np.array(numbers, np.int64).reshape(shape).T, np.reshape(shares, shape).T)


def _shared(labels: np.ndarray, is_drawn: Flags) -> np.ndarray:
    distinct, counts = np.unique(labels[is_drawn & (labels != "")], return_counts=True)
    return distinct[counts > 1]


def sector_notes(scenario: Scenario, leader: Indices, sectors: Sectors) -> Iterator[Note]:
    """Where labels do less than they seem to."""
    members = scenario.market.member_names
    for column, share in scenario.dependence.default_factors.items():
        labels = labels_of(scenario.market.members, column)
        if moved := [members[i] for i, head in enumerate(leader) if labels[i] != labels[head]]:
            yield Note(
                f"group-labels:{column}",
                f"A group defaults as one, in the {column} of its member with the highest pd (of "
                f"equals, the first by name). That overrides the {column} of {listing(moved)}.",
            )
        if share and column not in dict(sectors.names):
            yield Note(
                f"idle-factor:{column}",
                f"No two members that can default apart have the same {column}, so that factor "
                "changes nothing.",
            )
