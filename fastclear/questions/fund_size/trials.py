"""The chance that one CCP's prefunded layers are exhausted, for any size of its fund."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.estimate import Probability
from fastclear.model import waterfall
from fastclear.model.arrangement import Arrangement
from fastclear.model.routing import route
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Layer, Waterfall
from fastclear.plan.funds import default_fund
from fastclear.plan.layers import layer_table
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.losses.sample import sample_paths
from fastclear.sampling.workers import Workers

# The search gives up at this many times the standard deviations of the arrangement's cleared sets.
_LIMIT = 1e6
# Funds this far under them count as none.
NEGLIGIBLE = 1e-9
# A layer that is put behind the prefunded ones, to see whether they run out.
_BEHIND = "behind"


class Request(NamedTuple):
    probability: float
    paths: int
    seed: int
    workers: Workers


class Trials(ABC):
    """A size is the waterfall's `size`. Where contributions are given, it is their sum."""

    def __init__(self, whole: Plan, plan: ArrangementPlan, c: int, request: Request) -> None:
        self.whole = whole
        self.plan = plan
        self.request = request
        self.ccp = ccp = plan.ccps[c]
        self.rules = ccp.spec.waterfall or Waterfall()
        self.linked = is_linked(plan, c)
        self.scales_given = self.rules.contributions is not None and ccp.fund > 0
        self.risk = float(sum(other.sets.deviation.sum() for other in plan.ccps)) or 1.0
        self.limit = _LIMIT * self.risk
        self._trial = whole.scenario.model_copy(update={"arrangements": {plan.name: plan.spec}})
        self._number = c
        # What the result records of the sampling.
        self.sampling: dict[str, Any] = {"paths": 0, "seed": request.seed, "sampling": "aimed"}

    @abstractmethod
    def chance(self, size: float) -> Probability:
        """That a fund of this size is exhausted."""

    def fund(self, size: float) -> tuple[float, Floats]:
        """The fund that a size comes to, and each member's contribution."""
        ccp = self.ccp
        if self.scales_given:
            return size, ccp.contribution * (size / ccp.fund)
        return default_fund(size, ccp.risk, ccp.is_member, self.rules.minimum_contribution, None)

    def _with_fund(self, size: float) -> Scenario:
        if self.linked:
            size = max(size, NEGLIGIBLE * self.risk)
        keys: dict[str, Any] = {
            "size": size,
            "minimum_contribution": self.rules.minimum_contribution,
        }
        if self.scales_given:
            inside = self.ccp.is_member
            names = np.array(self.whole.members)
            paid_in = {"member": names[inside], "default_fund": self.fund(size)[1][inside]}
            keys = {"contributions": paid_in}
        ((name, spec),) = self._trial.arrangements.items()
        rules = Waterfall(**keys, layers=self._layers(size))
        own = self.ccp.spec.name
        ccps = [ccp.replace(waterfall=rules) if ccp.name == own else ccp for ccp in spec.ccps]
        return self._trial.model_copy(update={"arrangements": {name: spec.replace(ccps=ccps)}})

    def _layers(self, size: float) -> tuple[Layer, ...]:
        """What lies behind a fund has no bearing on whether it runs out, so is ours to choose.

        With nothing behind it, exhaustion is the layer `uncovered`. A linked CCP would pass that
        on, so it gets one more layer, without limit, and then exhaustion is that layer.
        """
        layers = [
            Layer(**layer._replace(name=f"layer {n}")._asdict())
            for n, layer in enumerate(layer_table(self.rules))
            if layer.prefunded
        ]
        if self.linked:
            layers.append(Layer(name=_BEHIND, fund_multiple=self.limit / size))
        return tuple(layers) or (Layer(name=_BEHIND),)


def is_linked(plan: ArrangementPlan, c: int) -> bool:
    return any(c in (link.near, link.far) for link in plan.links)


class Simulated(Trials):
    """Runs of the engine, on a scenario that holds no more than it must, so that paths aim well."""

    def __init__(self, whole: Plan, plan: ArrangementPlan, c: int, request: Request) -> None:
        super().__init__(whole, plan, c, request)
        pairs_only = len(self.ccp.sets.position) and not self.ccp.has_book
        if pairs_only and not (self.linked or whole.scenario.contagion):
            self._trial = _alone(whole.scenario, plan, c)

    def chance(self, size: float) -> Probability:
        _, paths, seed, workers = self.request
        trial = self._with_fund(size)
        run = sample_paths(
            trial,
            paths,
            sampling="importance",
            seed=seed,
            threads=workers.threads,
            progress=workers.next_stage(),
        )
        self.sampling = {key: run.details[key] for key in ("paths", "seed", "sampling")}
        if not (self.linked or self.ccp.has_book or self.ccp.risk.any()):
            return Probability(0.0, 0.0, upper=0.0)
        name = self.ccp.spec.name
        layers = {row["layer"]: row for row in run.layers.to_pylist() if row["ccp"] == name}
        ways = [layers[waterfall.UNCOVERED]]
        overlap = 0.0
        if self.linked:
            # Only with no member left to assess is a loss passed on or uncovered. It can be both,
            # so the error allows for all the paths that the sum could count twice.
            ways += [row for row in run.links.to_pylist() if row["partner"] == name]
            chances = [way["probability"] for way in ways]
            overlap = sum(chances) - max(chances)
            ways.insert(0, layers[_BEHIND])
        seen = [way for way in ways if way["probability"]] or ways[:1]
        return Probability(
            value=sum(way["probability"] for way in seen),
            error=math.hypot(overlap, *(way["probability_se"] for way in seen)),
            upper=sum(way["probability_upper"] for way in seen),
        )


def _alone(scenario: Scenario, plan: ArrangementPlan, c: int) -> Scenario:
    """A market of only what one CCP clears. Without links or contagion, nothing else affects it."""
    market = scenario.market
    flow = route(plan.spec, market).ccps[c]
    held = market.book
    names = pa.array(market.member_names)
    once = flow.share > 0
    at = flow.position[once]
    classes = pa.array(market.class_names)
    positions = {
        "member": names.take(held.first[at]),
        "counterparty": names.take(held.second[at]),
        "asset_class": classes.take(held.asset_class[at]),
        "notional": held.notional[at] * flow.share[once],
    }
    cleared = classes.take(np.unique(held.asset_class[at])).to_pylist()
    arrangement = Arrangement(ccps=(plan.spec.ccps[c].replace(classes=cleared),))
    market = market.replace(positions=pa.table(positions), network=None)
    return scenario.model_copy(update={"market": market, "arrangements": {plan.name: arrangement}})
