"""The chance that one CCP's prefunded layers are exhausted, for any size of its fund."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.estimate import RAREST_SHARE, Estimate, Probability, poisson_bound
from fastclear.kernels.aimed.exhaustion import Funds, exhaust_funds
from fastclear.kernels.aimed.records import BATCHES, Block
from fastclear.model import waterfall
from fastclear.model.arrangement import Arrangement
from fastclear.model.routing import route
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Layer, Waterfall
from fastclear.plan.funds import default_fund, pro_rata
from fastclear.plan.layers import layer_table
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.plan.ties import TIE
from fastclear.questions.losses.sample import sample_paths
from fastclear.runtime.compiling import announcing
from fastclear.runtime.lazy import cached_property
from fastclear.runtime.records import aligned
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.sampler import ROUND, Sampler, samplers
from fastclear.sampling.workers import Workers

# The search gives up at this many times the standard deviations of the arrangement's cleared sets.
_LIMIT = 1e6
# Funds this far under them count as none.
_NEGLIGIBLE = 1e-9
# A layer that is put behind the prefunded ones, to see whether they run out.
_BEHIND = "behind"
# Under a history paths are added, up to this many times as many, until a chance has the first
# relative error if it is near the target, and the second if it is not.
_MOST_TIMES = 16
_FINE, _COARSE = 0.02, 0.1
# The usual relative error of one of the engine's paths, under the factor model.
_ENGINE_NOISE = 4.0
# A chance is near the target within this share of it, and three standard errors.
_NEAR = 0.1
# Paths for the target are aimed at a fund that is exhausted this many times as often.
_AHEAD = 1.25
# More than the kernel's error in a path's largest fund, as a share of it.
_PAST_STEP = 2e-8
# About this share of aimed paths goes to any loss at all, however small, which bounds all weights.
_UNAIMED = 0.1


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
            size = max(size, _NEGLIGIBLE * self.risk)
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
        value = sum(way["probability"] for way in seen)
        any_loss = max(row["probability"] for row in layers.values())
        if 0 < value <= RAREST_SHARE * any_loss:
            return _bounded(value, any_loss, paths)
        return Probability(
            value=value,
            error=math.hypot(overlap, *(way["probability_se"] for way in seen)),
            upper=sum(way["probability_upper"] for way in seen),
        )


def _bounded(value: float, any_loss: float, paths: int) -> Probability:
    """A chance that no path showed, or that is too rare for their spread to be its error."""
    sighting = any_loss / _UNAIMED / paths
    return Probability(value, sighting if value else 0.0, upper=poisson_bound(0) * sighting)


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


class _Paths:
    """Paths that are aimed at one fund. They miss no way to exhaust it, or any larger one."""

    def __init__(self, sampler: Sampler, funds: Funds, workers: Workers) -> None:
        self._sampler = sampler
        self._funds = funds
        self._workers = workers
        # [round, batch, path]
        self._weight = self._largest = np.zeros((0, BATCHES, WIDE))

    def __len__(self) -> int:
        return self._weight.size

    def add(self, paths: int) -> None:
        if not self._sampler.can_lose:
            return
        parts = self._workers.split(math.ceil(paths / ROUND) * BATCHES)
        drawn = np.concatenate(list(self._workers.map(self._draw, parts)))
        self._workers.count(paths, 0)
        weight, largest = drawn.transpose(1, 0, 2).reshape(2, -1, BATCHES, WIDE)
        self._weight = np.concatenate([self._weight, weight])
        self._largest = np.concatenate([self._largest, largest])

    def _draw(self, blocks: range) -> Floats:
        pool, aims = self._sampler.pool, self._sampler.aims
        debts = aligned((len(pool.group), WIDE), np.float64)
        out = np.empty((len(blocks), 2, WIDE))
        first = len(self) // WIDE + blocks.start
        with announcing(exhaust_funds):
            exhaust_funds(pool, aims, Block(pool, aims), self._funds, debts, first, out)
        return out

    def chance(self, size: float) -> Probability:
        if not len(self):
            return Probability(0.0, 0.0, upper=0.0)
        sums = np.where(self._largest >= size, self._weight, 0).sum(axis=(0, 2))
        value, error = map(float, Estimate.sampled(sums * (BATCHES / len(self))))
        any_loss = float(self._weight.mean())
        if value <= RAREST_SHARE * any_loss:
            return _bounded(value, any_loss, len(self))
        if not error:
            return Probability(value, error, upper=value)
        seen = (value / error) ** 2
        return Probability(value, error, upper=poisson_bound(seen) * value / seen)

    def size_for(self, chance: float) -> float:
        """The largest fund that these paths exhaust so often, or else their own."""
        order = np.argsort(-self._largest, axis=None, kind="stable")
        enough = np.cumsum(self._weight.ravel()[order]) >= chance * len(self)
        return float(self._largest.ravel()[order[enough]].max(initial=self._funds.size))

    def step_before(self, size: float) -> float:
        """Just past where the chance last drops, if that is near. A search may close in on it."""
        step = float(self._largest[self._largest < size].max(initial=0)) * (1 + _PAST_STEP)
        return step if size / _AHEAD < step < size else size


class Aimed(Trials):
    """Every path has a default that costs the CCP something, so rare defaults cost no precision.

    A size takes the paths of a smaller one, unless they are too few for it. A fund that only
    many separate defaults can exhaust is left to the engine, which makes several default at once.
    """

    def __init__(self, whole: Plan, plan: ArrangementPlan, c: int, request: Request) -> None:
        super().__init__(whole, plan, c, request)
        self._paths: dict[float, _Paths] = {}
        self._too_deep = math.inf

    @cached_property
    def _engine(self) -> Simulated:
        return Simulated(self.whole, self.plan, self._number, self.request)

    def chance(self, size: float) -> Probability:
        if size < self._too_deep:
            if (chance := self._from_paths(size)) is not None:
                return chance
            self._too_deep = size
        return self._engine.chance(size)

    def _from_paths(self, size: float) -> Probability | None:
        """None where the engine would do better."""
        aim = max((each for each in self._paths if each <= size), default=size)
        if aim in self._paths:
            target = self.request.probability
            paths = self._paths[aim]
            chance = paths.chance(size)
            if not self._is_near(chance):
                is_unseen = not chance.value and chance.upper < target
                if self._is_precise(chance) or (is_unseen and self.whole.values.is_discrete):
                    return chance
                aim = paths.step_before(size) if self.whole.values.is_discrete else size
            elif paths.chance(aim).value > _AHEAD**2 * target:
                aim = min(size, paths.size_for(_AHEAD * target))
        if aim not in self._paths:
            self._paths[aim] = self._aimed_at(aim)
        paths = self._paths[aim]
        while self._needs_more(paths, size):
            paths.add(3 * len(paths))
        self.sampling["paths"] = max(self.sampling["paths"], len(paths))
        chance = paths.chance(size)
        will_do = self.whole.values.is_discrete or not len(paths) or self._noise(chance) < 1
        return chance if will_do else None

    def _noise(self, chance: Probability) -> float:
        """Its error, over what the engine's paths usually reach."""
        usual = _ENGINE_NOISE * chance.value / math.sqrt(self.request.paths)
        return float(chance.se / usual) if usual else math.inf

    def _is_near(self, chance: Probability) -> bool:
        target = self.request.probability
        return bool(abs(chance.value - target) < _NEAR * target + 3 * chance.se)

    def _is_precise(self, chance: Probability) -> bool:
        return bool(chance.se < chance.value * (_FINE if self._is_near(chance) else _COARSE))

    def _needs_more(self, paths: _Paths, size: float) -> bool:
        if not 0 < len(paths) < _MOST_TIMES * self.request.paths:
            return False
        chance = paths.chance(size)
        if self.whole.values.is_discrete:
            return not self._is_precise(chance)
        # Four times the paths halve the error, and still cost no more than the engine's.
        return 1 <= self._noise(chance) < 2 and len(paths) < 4 * self.request.paths

    def _aimed_at(self, size: float) -> _Paths:
        # The margins do not change, so they are not planned again.
        trial = Plan(self._with_fund(size), like=self.whole)
        (only,) = trial.arrangements
        ccp = only.ccps[self._number]
        trial.arrangements = (replace(only, ccps=(ccp,), links=()),)
        (sampler,) = samplers(trial, self.request.seed)
        share = self.fund(1.0)[1] if self.scales_given else pro_rata(1, ccp.risk, ccp.is_member)
        funds = Funds(
            size=float(size),
            least=_NEGLIGIBLE * self.risk,
            most=2 * self.limit,
            share=share,
            minimum=self.fund(0.0)[1],
            capital=float(sum(layer.ccp_capital for layer in ccp.layers)),
            fund_multiple=float(sum(layer.fund_multiple for layer in ccp.layers)),
            gains_share=float(sum(layer.gains_share for layer in ccp.layers)),
            tie=float(sampler.ccps.tie[0]),
            tie_share=TIE,
            lost=trial.loss_given_default,
        )
        paths = _Paths(sampler, funds, self.request.workers)
        paths.add(self.request.paths)
        return paths
