"""The parts of a plan: its arrangements, and their CCPs and links."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastclear.model.arrangement import CCP, Arrangement, Link
from fastclear.plan.accounts import Accounts
from fastclear.plan.layers import Depth, LayerPlan
from fastclear.plan.sets import Flags, Floats, Holdings, Indices, NettingSets
from fastclear.runtime.lazy import cached_property


@dataclass(frozen=True, kw_only=True, eq=False)
class CCPPlan:
    """`sets` has a row for each of `accounts`, from its side. The other arrays are by member."""

    spec: CCP
    arrangement: int  # indexes the plan's `arrangements`
    is_member: Flags
    can_gain: Flags  # and so lose to a haircut
    routed: Holdings  # the trades between members that it clears
    accounts: Accounts
    sets: NettingSets
    fund_by_rule: float  # before minimum or given contributions
    fund: float
    contribution: Floats
    layers: tuple[LayerPlan, ...]

    @property
    def has_book(self) -> bool:
        """Whether it has accounts of its own, beyond the trades that are routed to it."""
        return self.sets.net is not None

    @cached_property
    def risk(self) -> Floats:
        """The sum of the standard deviations of each member's accounts."""
        return self.accounts.by_member(self.sets.deviation)

    @property
    def stake(self) -> Floats:
        """What each survivor's share of a layer's `fund_multiple` is in proportion to."""
        return self.contribution if self.spec.waterfall else self.risk

    @property
    def depths(self) -> list[Depth]:
        """Where each layer begins, and last what is uncovered."""
        sizes = [(0.0, 0.0), *((x.ccp_capital, x.fund_multiple) for x in self.layers)]
        return [Depth(*sums) for sums in np.cumsum(sizes, axis=0).tolist()]

    def liable(self, layers: Iterable[LayerPlan] | None = None) -> Flags:
        """The members whom its layers, or only these, can charge."""
        liable = np.zeros_like(self.is_member)
        for layer in self.layers if layers is None else layers:
            if layer.fund_multiple:
                liable |= self.stake > 0
            if layer.gains_share:
                liable |= self.can_gain
        return liable

    @property
    def margin_to_members(self) -> Floats:
        """What the CCP posts to each account."""
        return self.sets.counter_margin if self.spec.margin.two_way else np.zeros(self.sets.count)


@dataclass(frozen=True, eq=False)
class LinkPlan:
    """One set, from the side of CCP `near`, against CCP `far` (both index its arrangement's)."""

    spec: Link
    near: int
    far: int
    sets: NettingSets


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrangementPlan:
    """Bilateral set `s` is between members `first[s]` and `second[s]`, from the first's side."""

    name: str
    spec: Arrangement
    bilateral: NettingSets
    first: Indices
    second: Indices
    ccps: tuple[CCPPlan, ...]
    links: tuple[LinkPlan, ...]

    def per_member(self, of_first: Floats, of_second: Floats, members: int) -> Floats:
        """Sum amounts that fall to each side of the bilateral sets, by member."""
        firsts = np.bincount(self.first, of_first, members)
        return np.add(firsts, np.bincount(self.second, of_second, members), dtype=np.float64)

    def partners(self, ccp: int) -> list[CCPPlan]:
        """The CCPs with which one of this arrangement's has a link in use."""
        return [
            self.ccps[link.far if link.near == ccp else link.near]
            for link in self.links
            if ccp in (link.near, link.far) and link.sets.deviation.any()
        ]
