"""Every member's size, from a total and the shares of the five and the ten largest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fastclear.tables.series import Floats

# Steeper than this, the largest member would hold nearly everything that five are said to.
_STEEPEST = 1.5


class Sizes(NamedTuple):
    """`amounts` fall with rank. `own` is the rank of the one that was given, from 0.

    `matched` lists the counts of largest members whose share is as disclosed.
    """

    amounts: Floats
    own: int | None
    matched: tuple[int, ...]

    @property
    def own_first(self) -> Floats:
        assert self.own is not None
        return np.append(self.amounts[self.own], np.delete(self.amounts, self.own))


def member_sizes(
    total: float, members: int, shares: Mapping[int, float], own: float | None = None
) -> Sizes:
    """Sizes that sum to `total`, in which the `n` largest hold `shares[n]` and one is `own`.

    Shares are averages over a quarter, so they may not agree with the rest. Then fewer are met.
    """
    counts = sorted(n for n in shares if n < members)
    for matched in (counts, counts[:1], counts[1:], []):
        edges = np.array([0, *matched, members])
        sums = total * np.diff([0, *(shares[n] for n in matched), 1])
        slope = _slope(members, counts[0], shares[counts[0]]) if counts else 1.0
        if (found := _ranked(edges, sums, slope, None)) is None:
            continue
        if own is None:
            return Sizes(found, None, tuple(matched))
        tiers = np.searchsorted(edges, np.argsort(np.abs(found - own)), "right") - 1
        for tier in dict.fromkeys(tiers.tolist()):
            if (found := _ranked(edges, sums, slope, (tier, own))) is not None:
                return Sizes(found, int(np.argmin(np.abs(found - own))), tuple(matched))
    raise ValueError(f"{own} is no part of {total}")


def _slope(members: int, count: int, share: float) -> float:
    """The power of its rank by which size would fall, for the `count` largest to hold `share`."""

    def excess(slope: float) -> float:
        sizes = np.arange(1, members + 1) ** -slope
        return float(sizes[:count].sum() / sizes.sum() - share)

    if excess(0.0) >= 0 or excess(_STEEPEST) <= 0:
        return 0.0 if excess(0.0) >= 0 else _STEEPEST
    return float(optimize.brentq(excess, 0.0, _STEEPEST))


def _ranked(
    edges: np.ndarray, sums: Floats, slope: float, own: tuple[int, float] | None
) -> Floats | None:
    """A power law within each tier of ranks, flattened until no tier overlaps the next."""
    slopes = np.full(len(sums), slope)
    dust = 1e-12 * sums.sum()
    for _ in range(300):
        tiers = []
        for b, amount in enumerate(sums):
            fixed = [own[1]] if own and own[0] == b else []
            shape = np.arange(edges[b] + 1 + len(fixed), edges[b + 1] + 1.0) ** -slopes[b]
            rest = amount - sum(fixed)
            if rest < -dust or (not len(shape) and rest > dust):
                return None
            tiers.append(np.sort([*fixed, *(max(rest, 0) * shape / shape.sum())])[::-1])
        overlaps = [b for b in range(len(sums) - 1) if tiers[b][-1] < tiers[b + 1][0] - dust]
        if not overlaps:
            return np.concatenate(tiers)
        slopes[[*overlaps, *(b + 1 for b in overlaps)]] *= 0.9
    return None


def opposite_sides(sizes: Floats) -> Floats:
    """+1 or -1 for each size, so that the two sides come close to balancing.

    By Karmarkar and Karp's differencing: the two largest parts are set against each other.
    """
    signs = np.ones(len(sizes))
    parts = sorted((size, [n]) for n, size in enumerate(sizes.tolist()))
    while len(parts) > 1:
        (large, kept), (small, turned) = parts.pop(), parts.pop()
        signs[turned] *= -1
        parts = sorted([*parts, (large - small, kept + turned)])
    return signs * signs[sizes.argmax()]
