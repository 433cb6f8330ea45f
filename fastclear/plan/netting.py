"""What each of an arrangement's netting sets holds. No pd, margin level or waterfall affects it."""

from typing import NamedTuple

import numpy as np

from fastclear.model.arrangement import Arrangement
from fastclear.model.market import Market
from fastclear.model.routing import route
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
    scale = (period_scale(rule, risk.horizon_days) for rule in rules)
    routes, across_classes = route(spec, market), spec.cross_class_netting
    bilateral = risk.hold_bilateral(routes.bilateral, across_classes, next(scale))
    ends = risk.ends
    if not across_classes or bilateral.count < ends.shape[1]:
        ends = ends.take(bilateral.pairs, 1)
    return Netting(
        bilateral,
        ends[0],
        ends[1],
        [
            risk.hold(flow, flow.members(risk.positions), len(market.members), next(scale))
            for flow in routes.ccps
        ],
        [risk.hold(flow, np.zeros_like(flow.position), 1, next(scale)) for flow in routes.links],
    )
