"""The chance that one CCP's prefunded layers are exhausted, for any size of its fund."""

import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import special

from fastclear.kernels.aimed.records import FOLDS, FoldSums
from fastclear.kernels.workspace import OWN_LOSS, REACHED, UNCOVERED
from fastclear.model import waterfall
from fastclear.model.arrangement import Arrangement
from fastclear.model.routing import route
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Layer, Waterfall
from fastclear.plan.funds import default_fund
from fastclear.plan.layers import layer_table
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.plan.sets import Floats
from fastclear.questions.fund_size.search import Chance
from fastclear.runs.sample import sample_paths
from fastclear.sampling.aimed.sampler import ROUND, samplers
from fastclear.sampling.workers import Workers

# The search gives up at this many times the standard deviations of the arrangement's cleared sets.
_LIMIT = 1e6
# Funds this far under them count as none.
_NEGLIGIBLE = 1e-9
# A layer that is put behind the prefunded ones, to see whether they run out.
_BEHIND = "behind"
# Aimed paths are added, up to this many times as many, until a chance has the first relative error
# if it cannot yet be told from the target, and the second if it can.
_MOST_TIMES, _FINE, _COARSE = 16, 0.02, 0.1
# About this share of aimed paths goes to any loss at all, however small, which bounds all weights.
_UNAIMED = 0.1


class Trials(ABC):
    """A size is the waterfall's `size`. Where contributions are given, it is their sum."""

    def __init__(self, whole: Plan, plan: ArrangementPlan, c: int, options: dict[str, Any]) -> None:
        self.whole, self.plan, self.c, self.options = whole, plan, c, options
        self.ccp = ccp = plan.ccps[c]
        self.rules = ccp.spec.waterfall or Waterfall()
        self.linked = is_linked(plan, c)
        self.scales_given = self.rules.contributions is not None and ccp.fund > 0
        self.risk = float(sum(other.sets.deviation.sum() for other in plan.ccps)) or 1.0
        self.limit = _LIMIT * self.risk
        # What the result records of the sampling, and whether any chance counted a path twice.
        self.sampling, self.overlaps = dict[str, Any](), False

    @abstractmethod
    def chance(self, size: float) -> Chance:
        """That a fund of this size is exhausted."""

    def fund(self, size: float) -> tuple[float, Floats]:
        """The fund that a size comes to, and each member's contribution."""
        ccp = self.ccp
        if self.scales_given:
            return size, ccp.contribution * (size / ccp.fund)
        return default_fund(size, ccp.risk, ccp.is_member, self.rules.minimum_contribution, None)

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

    def __init__(self, whole: Plan, plan: ArrangementPlan, c: int, options: dict[str, Any]) -> None:
        super().__init__(whole, plan, c, options)
        scenario = whole.scenario
        pairs_only = len(self.ccp.sets.position) and not self.ccp.has_book
        if self.linked or scenario.contagion or not pairs_only:
            self._trial = scenario.model_copy(update={"arrangements": {plan.name: plan.spec}})
        else:
            self._trial = _alone(scenario, plan, c)

    def _with_fund(self, size: float) -> Scenario:
        if self.linked:
            size = max(size, _NEGLIGIBLE * self.risk)
        keys: dict[str, Any] = {
            "size": size,
            "minimum_contribution": self.rules.minimum_contribution,
        }
        if self.scales_given:
            inside, names = self.ccp.is_member, np.array(self.whole.members)
            paid_in = {"member": names[inside], "default_fund": self.fund(size)[1][inside]}
            keys = {"contributions": paid_in}
        ((name, spec),) = self._trial.arrangements.items()
        rules, own = Waterfall(**keys, layers=self._layers(size)), self.ccp.spec.name
        ccps = [ccp.replace(waterfall=rules) if ccp.name == own else ccp for ccp in spec.ccps]
        return self._trial.model_copy(update={"arrangements": {name: spec.replace(ccps=ccps)}})

    def chance(self, size: float) -> Chance:
        run = sample_paths(self._with_fund(size), sampling="importance", **self.options)
        self.sampling = {key: run.details[key] for key in ("paths", "seed", "sampling")}
        name = self.ccp.spec.name
        layers = {row["layer"]: row for row in run.layers.to_pylist() if row["ccp"] == name}
        ways = [layers[waterfall.UNCOVERED]]
        if self.linked:
            # Only with no member left to assess is a loss passed on or uncovered. It can be both.
            ways += [row for row in run.links.to_pylist() if row["partner"] == name]
            chances = [way["probability"] for way in ways]
            ways.insert(0, layers[_BEHIND])
            self.overlaps |= sum(chances) - max(chances) > ways[0]["probability_se"]
        seen = [way for way in ways if way["probability"]] or ways[:1]
        value, upper = (
            min(sum(way[key] for way in seen), 1.0) for key in ("probability", "probability_upper")
        )
        error = math.hypot(*(way["probability_se"] for way in seen))
        return Chance(value, error, upper, (value / error) ** 2 if error else math.inf)


def _alone(scenario: Scenario, plan: ArrangementPlan, c: int) -> Scenario:
    """A market of only what one CCP clears. Without links or contagion, nothing else affects it."""
    market, flow = scenario.market, route(plan.spec, scenario.market).ccps[c]
    held, names = market.book, pa.array(market.member_names)
    once = flow.share > 0
    at, classes = flow.position[once], pa.array(market.class_names)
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


class Aimed(Trials):
    """Aimed sampling, for a CCP under a history, with neither links nor contagion.

    Every path has a default on a day when that costs the CCP something, and the days are drawn in
    proportion to the chance of one. So rare defaults cost no precision.
    """

    def __init__(
        self, whole: Plan, plan: ArrangementPlan, c: int, options: dict[str, Any], target: float
    ) -> None:
        super().__init__(whole, plan, c, options)
        self._target, self._workers = target, Workers(options["threads"])
        self.sampling = {"paths": 0, "seed": options["seed"], "sampling": "aimed"}

    def _with_fund(self, size: float) -> Plan:
        """The plan of this CCP alone. Its margins do not change, so they are not planned again."""
        rules, (fund, paid_in) = Waterfall(layers=self._layers(size)), self.fund(size)
        spec = self.ccp.spec.model_copy(update={"waterfall": rules})
        ccp = replace(
            self.ccp, spec=spec, fund=fund, contribution=paid_in, layers=layer_table(rules)
        )
        trial = copy(self.whole)
        trial.arrangements = (replace(self.plan, ccps=(ccp,), links=()),)
        return trial

    def chance(self, size: float) -> Chance:
        (sampler,) = samplers(self._with_fund(size), self.options["seed"])
        if not sampler.can_lose:
            return Chance(0.0, 0.0, 0.0, math.inf)
        folds, sums = self._workers.split(FOLDS), np.zeros((FOLDS, 2))
        done, first = 0, math.ceil(self.options["paths"] / ROUND)
        while True:
            rounds = range(done, done := 4 * done or first)
            parts = self._workers.map(partial(sampler.run, rounds=rounds), folds)
            sums += np.vstack([FoldSums(*part).by_ccp[:, 0, :, REACHED] for part in parts])
            chance = _from_folds(sums, done * ROUND)
            near = abs(chance.value - self._target) < 3 * chance.error
            if done >= _MOST_TIMES * first or chance.error < chance.value * (_COARSE, _FINE)[near]:
                self.sampling["paths"] = max(self.sampling["paths"], done * ROUND)
                return chance


def _from_folds(sums: Floats, paths: int) -> Chance:
    """`sums` has the weights of each fold's paths with a loss, and with one that is uncovered."""
    folds = sums * (FOLDS / paths)
    value = float(folds[:, UNCOVERED].mean())
    error = float(folds[:, UNCOVERED].std(ddof=1) / math.sqrt(FOLDS))
    seen = (value / error) ** 2 if error else math.inf if value else 0.0
    each = error**2 / value if value else folds[:, OWN_LOSS].mean() / (_UNAIMED * paths)
    upper = float(special.gammaincinv(seen + 1, 0.95) * each) if math.isfinite(seen) else value
    return Chance(min(value, 1.0), error, min(upper, 1.0), seen)
