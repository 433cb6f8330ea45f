"""What each of an arrangement's netting sets holds. No pd, margin level or waterfall affects it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastclear.model.arrangement import Arrangement
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.model.routing import membership, route
from fastclear.plan.margins import period_scale
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.sets import Holdings, Indices, Risk


class Netting(NamedTuple):
    """Bilateral set `s` is between `first[s]` and `second[s]`. A CCP has a set for each member."""

    bilateral: Holdings
    first: Indices
    second: Indices
    ccps: Sequence[Holdings]
    links: Sequence[Holdings]

    def facing(self, member: int) -> "Netting":
        """Without the bilateral sets between other members."""
        if (own := (self.first == member) | (self.second == member)).all():
            return self
        held = self.bilateral
        entries = np.flatnonzero(own.repeat(np.diff(held.start)))
        bilateral = Holdings(
            risk=held.risk,
            start=np.append(0, np.diff(held.start)[own].cumsum()),
            position=held.position[entries],
            weight=held.weight[entries],
            scale=held.scale,
        )
        return self._replace(bilateral=bilateral, first=self.first[own], second=self.second[own])


def netting_of(risk: Risk, spec: Arrangement, market: Market) -> Netting:
    """Route the market's positions, and put each into its set."""

    def scale(rule: Margin) -> float:
        return period_scale(rule, risk.horizon_days)

    routes = route(spec, market)
    bilateral = risk.hold_bilateral(routes.bilateral, spec.cross_class_netting, scale(spec.margin))
    ends = risk.ends
    if not spec.cross_class_netting or bilateral.count < ends.shape[1]:
        ends = ends.take(bilateral.pairs, 1)
    ccps = [
        risk.hold(flow, flow.members(risk.positions), len(market.members), scale(ccp.margin))
        for ccp, flow in zip(spec.ccps, routes.ccps, strict=True)
    ]
    links = [
        risk.hold(flow, np.zeros_like(flow.position), 1, scale(link.margin))
        for link, flow in zip(spec.links, routes.links, strict=True)
    ]
    return Netting(bilateral, ends[0], ends[1], ccps, links)


def netting_like(risk: Risk, other: ArrangementPlan) -> Netting:
    """That of an arrangement with the same `netting_rules`, whose `Risk` nets as this one does."""
    ccps = [risk.taken_over(ccp.routed) for ccp in other.ccps]
    links = [risk.taken_over(link.sets) for link in other.links]
    return Netting(risk.taken_over(other.bilateral), other.first, other.second, ccps, links)


def netting_rules(spec: Arrangement, market: Market) -> list[Any]:
    """All that `netting_of` takes from an arrangement: equal rules net one `Risk` alike."""
    return [
        (spec.cross_class_netting, spec.margin.period_days),
        [
            (ccp.name, ccp.classes, membership(ccp, market).tolist(), ccp.margin.period_days)
            for ccp in spec.ccps
        ],
        [(link.between, link.margin.period_days) for link in spec.links],
    ]
