"""What each of an arrangement's netting sets holds. No pd, margin level or waterfall affects it."""

from typing import NamedTuple

import numpy as np

from fastclear.model.arrangement import Arrangement
from fastclear.model.market import Market
from fastclear.model.reuse import reused
from fastclear.model.routing import Routing, route_by, routing_of
from fastclear.plan.margins import period_scale
from fastclear.plan.sets import Holdings, Indices, Risk


class Netting(NamedTuple):
    """Bilateral set `s` is between `first[s]` and `second[s]`. A CCP has a set for each member."""

    bilateral: Holdings
    first: Indices
    second: Indices
    ccps: list[Holdings]
    links: list[Holdings]


def netting_of(risk: Risk, spec: Arrangement, market: Market) -> Netting:
    rules = [spec.margin, *(x.margin for x in spec.ccps), *(x.margin for x in spec.links)]
    scales = [period_scale(rule, risk.horizon_days) for rule in rules]
    return reused(_net, risk, routing_of(spec, market), spec.cross_class_netting, scales)


def _net(risk: Risk, routing: Routing, across_classes: bool, scales: list[float]) -> Netting:
    routes, scale = route_by(routing, risk.positions), iter(scales)
    bilateral = risk.hold_bilateral(routes.bilateral, across_classes, next(scale))
    ends = risk.ends
    if not across_classes or bilateral.count < ends.shape[1]:
        ends = ends.take(bilateral.pairs, 1)
    return Netting(
        bilateral,
        ends[0],
        ends[1],
        [
            risk.hold(flow, flow.members(risk.positions), len(inside), next(scale))
            for flow, inside in zip(routes.ccps, routing.belongs, strict=True)
        ],
        [risk.hold(flow, np.zeros_like(flow.position), 1, next(scale)) for flow in routes.links],
    )
