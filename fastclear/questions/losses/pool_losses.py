"""What the paths of one pool of CCPs say, once the exact parts have corrected them."""

from collections.abc import Iterator
from dataclasses import fields
from functools import reduce
from itertools import compress
from operator import add
from typing import Any, NamedTuple

import numpy as np

from fastclear.engine.lines import member_layers
from fastclear.estimate import Estimate, cells, effective_paths, probability
from fastclear.kernels.aimed.records import ALL_LOST, ANY_LOST, ASSESSED, BORNE, LEFT, TORN_UP
from fastclear.kernels.workspace import AMOUNT, CAPITAL_USE, OWN_LOSS, REACHED, UNCOVERED
from fastclear.model import waterfall
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.plan.ties import TIE
from fastclear.runs.notes import HANDFUL
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.sampler import Sampler

# A tenth or more of the paths are spread over a CCP's losses as they come. So an event that has
# not been seen is rarer among those losses than about this many in the number of paths.
_UNSEEN = 30


class Losses(NamedTuple):
    """Expected losses in one arrangement, or the part of them at one pool's CCPs."""

    shared: Estimate  # by member
    torn_up: Estimate  # by member: its share of what is uncovered, were survivors to bear that
    doubt: Floats  # by member: how far `shared` may be out, where too few paths reached it
    unpaid: Estimate
    bilateral: Estimate = Estimate(0)  # by member
    ccp_capital: Estimate = Estimate(0)
    uncovered: Estimate = Estimate(0)

    @property
    def members(self) -> Estimate:
        return self.bilateral + self.shared

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*map(add, self, other))


def _is_thin(estimate: Estimate) -> Flags:
    return HANDFUL * estimate.sampling_error**2 >= estimate.value**2


class PoolLosses:
    """A sampler's sums so far. `exact` has the quadrature's losses for every CCP of the plan."""

    def __init__(
        self, plan: Plan, sampler: Sampler, exact: list[Any], precision: float, batches: int
    ) -> None:
        self.plan = plan
        self.sampler = sampler
        self.exact = exact
        self.precision = precision
        self.sums = sampler.new_sums(batches)
        self.rounds = 0
        self.ccps = plan.ccps
        self.numbers: list[int] = sampler.pool.venue[: len(sampler.pool.risk)].tolist()
        self.arrangements: list[int] = sampler.pool.arrangements.tolist()
        self.reach = {number: self._within_reach(number) for number in self.numbers}
        self.liable = {a: self._liable(self._in(a)) for a in self.arrangements}

    @property
    def paths(self) -> int:
        return self.rounds * len(self.sums.by_ccp) * WIDE

    @property
    def has_thin_layer(self) -> bool:
        """Whether some layer has been reached, but too seldom to say how often."""
        reached = self._chance(self.sums.by_layer[..., REACHED])
        return bool((_is_thin(reached) & (reached.value > 0)).any())

    def add(self, batches: range, sums: list[Floats]) -> None:
        for field, more in zip(fields(self.sums), sums, strict=True):
            getattr(self.sums, field.name)[batches.start : batches.stop] += more

    def _in(self, a: int) -> list[int]:
        return [number for number in self.numbers if self.ccps[number].arrangement == a]

    def _exactly(self, numbers: list[int], name: str) -> Estimate | None:
        """The sum of an exact figure over these CCPs, if each has it."""
        known = reduce(Estimate.__add__, (getattr(self.exact[number], name) for number in numbers))
        return known if np.all(known.error <= self.precision / 3 * known.value) else None

    def _chance(self, sums: Floats) -> Estimate:
        return Estimate.sampled(sums / max(self.rounds * WIDE, 1))

    def _drawn(self, numbers: list[int]) -> Floats:
        """What these CCPs' own defaulters left unpaid on the paths, by batch."""
        return np.asarray(self.sums.by_ccp[:, numbers, OWN_LOSS, AMOUNT].sum(axis=1))

    def _amount(self, a: int, sums: Floats) -> Estimate:
        numbers = self._in(a)
        drawn = self._drawn(numbers)
        if (own := self._exactly(numbers, "own")) is None or not drawn.any():
            return self._chance(sums)
        return Estimate.sampled(sums, (drawn, own))

    def _best(self, a: int, numbers: list[int], name: str, sums: Floats) -> Estimate:
        known = self._exactly(numbers, name)
        return self._amount(a, sums) if known is None else known

    def _unseen(self, whole: Estimate) -> Floats:
        """The most that a part of the `whole` can be, if no path has shown it."""
        return whole.value * _UNSEEN / max(self.paths, 1)

    def _doubted(self, estimate: Estimate, whole: Estimate, possible: Flags | bool) -> Estimate:
        """Where few paths or none saw a part of the `whole`, add the error of one more sighting."""
        error = np.where(_is_thin(estimate) & possible, self._unseen(whole) / 3, 0.0)
        return estimate + Estimate(np.zeros_like(error), error)

    def _if_unseen(self, estimate: Estimate, whole: Estimate, possible: Flags | bool) -> Estimate:
        return self._doubted(estimate, whole, (estimate.value == 0) & possible)

    def _has_capital(self, number: int) -> Flags:
        """For each layer, and then for what is uncovered: whether a loss could cost the CCP."""
        capital = [*(layer.ccp_capital for layer in self.ccps[number].layers), 0]
        return self.reach[number] & (np.array(capital) > 0)

    def _unpaid(self, a: int, numbers: list[int]) -> Estimate:
        return self._best(a, numbers, "own", self._drawn(numbers))

    def left_unpaid(self, a: int) -> Estimate:
        """By member. It is exact if its total is, and else from the same paths as that."""
        numbers = self._in(a)
        exact: Estimate = reduce(Estimate.__add__, (self.exact[n].unpaid for n in numbers))
        if self._exactly(numbers, "own") is not None:
            return exact
        venues = [self.numbers.index(number) for number in numbers]
        sums = self.sums.by_membership[:, :, LEFT, : len(self.plan.members)][:, venues]
        left = self._chance(sums.sum(axis=1))
        return self._doubted(left, left.total(), exact.value != 0)

    def _any_loss(self, a: int) -> Estimate:
        return self._chance(self.sums.by_ccp[:, self._in(a), OWN_LOSS, REACHED]).total()

    def _layers(self, number: int) -> range:
        return range(*self.sampler.ccps.layer_start[number : number + 2])

    def losses(self, a: int) -> Losses:
        numbers = self._in(a)
        members = len(self.plan.members)
        by_member = self.sums.by_member[:, self.arrangements.index(a), :, :members]
        amounts = self.sums.by_ccp[..., AMOUNT][:, numbers].sum(axis=1)
        layers = [layer for number in numbers for layer in self._layers(number)]
        shared = self._best(a, numbers, "shares", by_member[:, BORNE])
        unpaid = self._unpaid(a, numbers)
        doubt = np.zeros(members)
        if self._exactly(numbers, "shares") is None:
            doubt = np.where(_is_thin(shared) & self.liable[a], self._unseen(unpaid), 0.0)
        uncovered = self._best(a, numbers, "uncovered", amounts[:, UNCOVERED])
        if self._exactly(numbers, "uncovered") is None:
            possible = any(self.reach[number][-1] for number in numbers)
            uncovered = self._doubted(uncovered, unpaid, possible)
        capital = self.sums.by_layer[:, layers, CAPITAL_USE].sum(axis=1)
        has_capital = any(self._has_capital(number).any() for number in numbers)
        return Losses(
            shared=shared,
            torn_up=self._amount(a, by_member[:, TORN_UP]),
            doubt=doubt,
            unpaid=unpaid,
            ccp_capital=self._if_unseen(self._amount(a, capital), unpaid, has_capital),
            uncovered=uncovered,
        )

    def _within_reach(self, number: int) -> Flags:
        """For each layer, and then for what is uncovered: whether a loss could get that far."""
        ccp = self.ccps[number]
        plan = self.plan
        most = np.inf
        if plan.values.is_discrete and not self.sampler.ccps.linked[number]:
            first = self.sampler.pool.first_membership[self.numbers.index(number)]
            unpaid = self.sampler.pool.unpaid[:, first : first + len(plan.members)]
            most = (unpaid @ (plan.pd > 0)).max()
        above = np.array([depth.ccp_capital for depth in ccp.depths])
        return above < most * (1 - TIE)

    def _liable(self, numbers: list[int]) -> Flags:
        """The members that these CCPs' rules could charge for someone else's default."""
        plan = self.plan
        liable = np.zeros(len(self.plan.members), np.bool_)
        can_lose = liable.copy()
        for number in numbers:
            ccp = self.ccps[number]
            liable |= ccp.liable(compress(ccp.layers, self.reach[number]))
            can_lose |= (ccp.risk > 0) & plan.can_cost
        groups = np.unique(plan.group[can_lose])
        others = len(groups) - np.isin(plan.group, groups).astype(int)
        return liable & (plan.pd < 1) & (others > 0)

    def _keys(self, number: int) -> dict[str, Any]:
        ccp = self.ccps[number]
        return {"arrangement": self.plan.arrangements[ccp.arrangement].name, "ccp": ccp.spec.name}

    def layer_rows(self, number: int) -> dict[str, Any]:
        """One CCP's block of the table `layers`."""
        ccp = self.ccps[number]
        a = ccp.arrangement
        by_ccp = self.sums.by_ccp[:, number]
        sums = np.zeros((len(by_ccp), len(ccp.layers) + 1, 3))
        sums[:, :-1] = self.sums.by_layer[:, self._layers(number)]
        sums[:, -1, :2] = by_ccp[:, UNCOVERED]
        sizes = [*(layer.size(ccp.fund) for layer in ccp.layers), None]
        any_loss = self._any_loss(a)
        possible = np.array([size != 0 for size in sizes]) & self.reach[number]
        possible &= any_loss.value > 0
        unpaid = self._amount(a, self._drawn(self._in(a)))
        use = self._doubted(self._amount(a, sums[..., AMOUNT]), unpaid, possible)
        shares, uncovered = (self._exactly([number], name) for name in ("shares", "uncovered"))
        if ccp.spec.waterfall is None and shares is not None and uncovered is not None:
            use = Estimate(*np.transpose([[*shares.total()], [*uncovered]]))

        capital = self._amount(a, sums[..., CAPITAL_USE])
        capital = self._if_unseen(capital, unpaid, self._has_capital(number))
        return self._keys(number) | {
            "layer": [*(layer.name for layer in ccp.layers), waterfall.UNCOVERED],
            "size": sizes,
            **self._reached(a, sums[..., REACHED], possible),
            **cells(expected_use=use, ccp_capital_use=capital),
        }

    def _reached(self, a: int, sums: Floats, possible: Flags | bool) -> dict[str, Any]:
        """The columns for the chance of an event, from the sums of its weights."""
        paths = max(self.paths, 2)
        reached = self._chance(sums)
        any_loss = self._any_loss(a)
        squares = reached.se**2 * (paths - 1) + reached.value**2
        moments = paths * np.array([reached.value, squares])
        chance = probability(moments, paths, float(any_loss.value) * _UNSEEN / 3, possible)
        # The few paths that got there may all have had small weights.
        doubted = self._doubted(reached, any_loss, possible)
        upper = np.minimum(doubted.value + 3 * doubted.error, 1)
        return {
            "probability": chance.value,
            "probability_se": doubted.se,
            "probability_upper": np.maximum(chance.upper, upper),
            "effective_paths": effective_paths(moments),
        }

    def ccp_rows(self) -> Iterator[dict[str, Any]]:
        """Each CCP's loss on its own defaulters."""
        for a in self.arrangements:
            for number in self._in(a):
                loss = self._unpaid(a, [number])
                is_sampled = not self._exactly([number], "own")
                loss = self._if_unseen(loss, self._unpaid(a, self._in(a)), is_sampled)
                yield self._keys(number) | cells(expected_loss=loss)

    def link_rows(self) -> Iterator[dict[str, Any]]:
        """The two rows of the table `links` for each link between these CCPs."""
        for a in self.arrangements:
            arrangement = self.plan.arrangements[a]
            names = {self.ccps[number].spec.name for number in self._in(a)}
            for number, link in enumerate(arrangement.links, self.sampler.ccps.link_start[a]):
                if (ends := list(link.spec.between))[0] not in names:
                    continue
                sums = self.sums.by_link[:, number]
                unpaid = self._unpaid(a, self._in(a))
                loss = self._doubted(self._amount(a, sums[..., AMOUNT]), unpaid, True)
                keys = {"arrangement": arrangement.name, "ccp": ends, "partner": ends[::-1]}
                yield keys | self._reached(a, sums[..., REACHED], True) | cells(expected_loss=loss)

    def in_line(self, a: int, name: str, line: int) -> Estimate:
        """The part of `Losses.shared` in the layers of this name, which are the plan's `line`."""
        numbers = self._in(a)
        plan = self.plan
        ccps = [self.ccps[number] for number in numbers]
        if (shares := self._exactly(numbers, "shares")) is not None:
            # Then one layer has them all.
            is_first = any(next(member_layers(ccp), None) == name for ccp in ccps)
            return shares if is_first else Estimate(np.zeros(len(plan.members)))
        liable = np.zeros(len(plan.members), np.bool_)
        for number, ccp in zip(numbers, ccps, strict=True):
            layers = compress(ccp.layers, self.reach[number])
            liable |= ccp.liable(layer for layer in layers if layer.name == name)
        loss = self._amount(a, self.sums.by_line[:, line, : len(plan.members)])
        return self._doubted(loss, self._unpaid(a, numbers), liable & self.liable[a])

    def chance_rows(self, number: int) -> Iterator[dict[str, Any]]:
        """One CCP's block of the table `chances`: a row for each member that contributes."""
        ccp = self.ccps[number]
        if not len(paying := np.flatnonzero(ccp.contribution)):
            return
        sums = self.sums.by_membership[:, self.numbers.index(number)][..., paying]
        layers = [x for x in compress(ccp.layers, self.reach[number]) if x.fund_multiple]
        events = {
            "any_contribution": (ANY_LOST, bool(layers)),
            "whole_contribution": (ALL_LOST, sum(x.fund_multiple for x in layers) >= 1),
            "assessment": (ASSESSED, not all(x.prefunded for x in layers)),
        }
        any_loss = self._any_loss(ccp.arrangement)
        liable = self.liable[ccp.arrangement][paying]
        chances = {
            name: self._doubted(self._chance(sums[:, event]), any_loss, liable & possible)
            for name, (event, possible) in events.items()
        }
        names = [self.plan.members[member] for member in paying]
        yield self._keys(number) | {"member": names} | cells(**chances)
