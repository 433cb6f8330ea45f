"""What the paths of one pool of CCPs say, once the exact parts have corrected them."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import reduce
from itertools import compress
from operator import add
from typing import NamedTuple

import numpy as np

from fastclear.engine.lines import member_layers
from fastclear.estimate import RAREST_SHARE, Estimate, cells, effective_paths, probability
from fastclear.kernels.aimed.records import ALL_LOST, ANY_LOST, ASSESSED, BORNE, LEFT, TORN_UP
from fastclear.kernels.workspace import AMOUNT, CAPITAL_USE, OWN_LOSS, REACHED, UNCOVERED
from fastclear.model import waterfall
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats
from fastclear.plan.ties import TIE
from fastclear.quadrature.losses import CCPLoss
from fastclear.questions.losses.answer import Block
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


def _is_too_rare(estimate: Estimate, whole: Estimate) -> Flags:
    return estimate.value < RAREST_SHARE * whole.value


class Pool:
    """A sampler's sums so far. `numbers` are those of its CCPs in the plan."""

    def __init__(self, sampler: Sampler, batches: int) -> None:
        self.sampler = sampler
        self.sums = sampler.new_sums(batches)
        self.rounds = 0
        self.numbers: list[int] = sampler.pool.venue[: len(sampler.pool.risk)].tolist()
        self.arrangements: list[int] = sampler.pool.arrangements.tolist()

    @property
    def paths(self) -> int:
        return self.rounds * len(self.sums.by_ccp) * WIDE

    @property
    def has_thin_layer(self) -> bool:
        """Whether some layer has been reached, but too seldom to say how often."""
        reached = self.mean(self.sums.by_layer[..., REACHED])
        return bool((_is_thin(reached) & (reached.value > 0)).any())

    def add(self, batches: range, sums: list[Floats]) -> None:
        for field, more in zip(fields(self.sums), sums, strict=True):
            getattr(self.sums, field.name)[batches.start : batches.stop] += more

    def mean(self, sums: Floats) -> Estimate:
        return Estimate.sampled(sums / max(self.rounds * WIDE, 1))


class Part:
    """A pool's CCPs in arrangement `a`. `exact` has the quadrature's losses at all the plan's."""

    def __init__(
        self, plan: Plan, pool: Pool, a: int, exact: list[CCPLoss], precision: float
    ) -> None:
        self.plan = plan
        self.pool = pool
        self.sums = pool.sums
        self.a = a
        self.exact = exact
        self.precision = precision
        self.ccps = {n: plan.ccps[n] for n in pool.numbers if plan.ccps[n].arrangement == a}
        self.numbers = list(self.ccps)
        self.reach = {number: self._within_reach(number) for number in self.numbers}
        # What the CCPs' own defaulters left unpaid on the paths, by batch, is the control variate.
        own = self.sums.by_ccp[:, self.numbers, OWN_LOSS]
        self.drawn = own[..., AMOUNT].sum(axis=1)
        self.known = self._exactly("own")
        self.unpaid = self.known or pool.mean(self.drawn)
        self.any_loss = pool.mean(own[..., REACHED]).total()
        self.losses = self._losses()

    @property
    def is_out_of_reach(self) -> bool:
        """Whether members lose so rarely here that no number of paths would say how much."""
        return bool(_is_too_rare(self.losses.shared.total(), self.unpaid))

    def _exactly(self, name: str, numbers: Sequence[int] = ()) -> Estimate | None:
        """The sum of an exact figure over its CCPs, or over these, if each has it."""
        known = reduce(add, (getattr(self.exact[n], name) for n in numbers or self.numbers))
        return known if np.all(known.error <= self.precision / 3 * known.value) else None

    def _amount(self, sums: Floats) -> Estimate:
        if self.known is None or not self.drawn.any():
            return self.pool.mean(sums)
        return Estimate.sampled(sums, (self.drawn, self.known))

    def _unseen(self, whole: Estimate) -> Floats:
        """The most that a part of the `whole` can be, if no path has shown it."""
        return whole.value * _UNSEEN / max(self.pool.paths, 1)

    def _doubted(self, estimate: Estimate, whole: Estimate, possible: Flags | bool) -> Estimate:
        """Where few paths or none saw a part of the `whole`, add the error of one more sighting."""
        is_unsure = _is_thin(estimate) | _is_too_rare(estimate, whole)
        error = np.where(is_unsure & possible, self._unseen(whole) / 3, 0.0)
        return estimate + Estimate(np.zeros_like(error), error)

    def _if_unseen(self, amount: Estimate, possible: Flags | bool) -> Estimate:
        is_unseen = (amount.value == 0) | _is_too_rare(amount, self.unpaid)
        return self._doubted(amount, self.unpaid, is_unseen & possible)

    def _within_reach(self, number: int) -> Flags:
        """For each layer, and then for what is uncovered: whether a loss could get that far."""
        sampler = self.pool.sampler
        most = np.inf
        if self.plan.values.is_discrete and not sampler.ccps.linked[number]:
            first = sampler.pool.first_membership[self.pool.numbers.index(number)]
            unpaid = sampler.pool.unpaid[:, first : first + len(self.plan.members)]
            most = (unpaid @ (self.plan.pd > 0)).max()
        starts = np.array([depth.ccp_capital for depth in self.ccps[number].depths])
        return starts < most * (1 - TIE)

    def _has_capital(self, number: int) -> Flags:
        """Likewise: whether a loss could cost the CCP."""
        capital = [*(layer.ccp_capital for layer in self.ccps[number].layers), 0]
        return self.reach[number] & (np.array(capital) > 0)

    def _layers(self, number: int) -> range:
        return range(*self.pool.sampler.ccps.layer_start[number : number + 2])

    def _liable(self, layer: str | None = None) -> Flags:
        """The members that the layers, or those of a name, could charge for another's default."""
        plan = self.plan
        liable, can_lose = np.zeros((2, len(plan.members)), np.bool_)
        for number, ccp in self.ccps.items():
            reached = compress(ccp.layers, self.reach[number])
            liable |= ccp.liable(each for each in reached if layer in (None, each.name))
            can_lose |= (ccp.risk > 0) & plan.can_cost
        groups = np.unique(plan.group[can_lose])
        others = len(groups) - np.isin(plan.group, groups).astype(int)
        return np.asarray(liable & (plan.pd < 1) & (others > 0))

    def _losses(self) -> Losses:
        members = len(self.plan.members)
        by_member = self.sums.by_member[:, self.pool.arrangements.index(self.a), :, :members]
        doubt = np.zeros(members)
        if (shared := self._exactly("shares")) is None:
            shared = self._amount(by_member[:, BORNE])
            is_unsure = _is_thin(shared) | _is_too_rare(shared.total(), self.unpaid)
            doubt[is_unsure & self._liable()] = self._unseen(self.unpaid)
        if (uncovered := self._exactly("uncovered")) is None:
            sums = self.sums.by_ccp[:, self.numbers, UNCOVERED, AMOUNT].sum(axis=1)
            possible = any(reach[-1] for reach in self.reach.values())
            uncovered = self._doubted(self._amount(sums), self.unpaid, possible)
        layers = [layer for number in self.numbers for layer in self._layers(number)]
        capital = self._amount(self.sums.by_layer[:, layers, CAPITAL_USE].sum(axis=1))
        capital = self._if_unseen(capital, any(self._has_capital(n).any() for n in self.numbers))
        torn_up = self._amount(by_member[:, TORN_UP])
        return Losses(shared, torn_up, doubt, self.unpaid, ccp_capital=capital, uncovered=uncovered)

    def left_unpaid(self) -> Estimate:
        """By member. It is exact if its total is, and else from the same paths as that."""
        exact: Estimate = reduce(add, (self.exact[number].unpaid for number in self.numbers))
        if self.known is not None:
            return exact
        venues = [self.pool.numbers.index(number) for number in self.numbers]
        sums = self.sums.by_membership[:, :, LEFT, : len(self.plan.members)][:, venues]
        left = self.pool.mean(sums.sum(axis=1))
        return self._doubted(left, left.total(), exact.value != 0)

    def in_line(self, name: str, line: int) -> Estimate:
        """The part of `Losses.shared` in the layers of this name, which are the plan's `line`."""
        if (shares := self._exactly("shares")) is not None:
            # Then one layer has them all.
            is_first = any(next(member_layers(ccp), None) == name for ccp in self.ccps.values())
            return shares if is_first else Estimate(np.zeros(len(self.plan.members)))
        loss = self._amount(self.sums.by_line[:, line, : len(self.plan.members)])
        return self._doubted(loss, self.unpaid, self._liable(name))

    def _keys(self, ccp: str | list[str]) -> Block:
        return {"arrangement": self.plan.arrangements[self.a].name, "ccp": ccp}

    def _reached(self, sums: Floats, possible: Flags | bool) -> Block:
        """The columns for the chance of an event, from the sums of its weights."""
        paths = max(self.pool.paths, 2)
        reached = self.pool.mean(sums)
        squares = reached.se**2 * (paths - 1) + reached.value**2
        moments = paths * np.array([reached.value, squares])
        chance = probability(moments, paths, float(self.any_loss.value) * _UNSEEN / 3, possible)
        # The few paths that got there may all have had small weights.
        doubted = self._doubted(reached, self.any_loss, possible)
        upper = np.minimum(doubted.value + 3 * doubted.error, 1)
        is_too_rare = _is_too_rare(reached, self.any_loss)
        return {
            "probability": chance.value,
            "probability_se": doubted.se,
            "probability_upper": np.maximum(chance.upper, upper),
            "effective_paths": np.where(is_too_rare, 0.0, effective_paths(moments)),
        }

    def layer_rows(self, number: int) -> Block:
        """One CCP's block of the table `layers`."""
        ccp = self.ccps[number]
        sums = np.zeros((len(self.drawn), len(ccp.layers) + 1, 3))
        sums[:, :-1] = self.sums.by_layer[:, self._layers(number)]
        sums[:, -1, :2] = self.sums.by_ccp[:, number, UNCOVERED]
        sizes = [*(layer.size(ccp.fund) for layer in ccp.layers), None]
        possible = np.array([size != 0 for size in sizes]) & self.reach[number]
        possible &= self.any_loss.value > 0
        use = self._doubted(self._amount(sums[..., AMOUNT]), self.unpaid, possible)
        shares, uncovered = (self._exactly(name, [number]) for name in ("shares", "uncovered"))
        if ccp.spec.waterfall is None and shares is not None and uncovered is not None:
            use = Estimate(*np.transpose([[*shares.total()], [*uncovered]]))
        capital = self._if_unseen(self._amount(sums[..., CAPITAL_USE]), self._has_capital(number))
        return self._keys(ccp.spec.name) | {
            "layer": [*(layer.name for layer in ccp.layers), waterfall.UNCOVERED],
            "size": sizes,
            **self._reached(sums[..., REACHED], possible),
            **cells(expected_use=use, ccp_capital_use=capital),
        }

    def chance_rows(self, number: int) -> Block:
        """One CCP's block of the table `chances`: a row for each member that contributes."""
        ccp = self.ccps[number]
        paying = np.flatnonzero(ccp.contribution)
        sums = self.sums.by_membership[:, self.pool.numbers.index(number)][..., paying]
        layers = [x for x in compress(ccp.layers, self.reach[number]) if x.fund_multiple]
        events = {
            "any_contribution": (ANY_LOST, bool(layers)),
            "whole_contribution": (ALL_LOST, sum(x.fund_multiple for x in layers) >= 1),
            "assessment": (ASSESSED, not all(x.prefunded for x in layers)),
        }
        liable = self._liable()[paying]
        chances = {
            name: self._doubted(self.pool.mean(sums[:, event]), self.any_loss, liable & possible)
            for name, (event, possible) in events.items()
        }
        names = [self.plan.members[member] for member in paying]
        return self._keys(ccp.spec.name) | {"member": names} | cells(**chances)

    def ccp_rows(self) -> Iterator[Block]:
        """Each CCP's loss on its own defaulters."""
        for number, ccp in self.ccps.items():
            sampled = self._amount(self.sums.by_ccp[:, number, OWN_LOSS, AMOUNT])
            loss = self._exactly("own", [number]) or self._if_unseen(sampled, True)
            yield self._keys(ccp.spec.name) | cells(expected_loss=loss)

    def link_rows(self) -> Iterator[Block]:
        """The two rows of the table `links` for each link between its CCPs."""
        names = {ccp.spec.name for ccp in self.ccps.values()}
        first = self.pool.sampler.ccps.link_start[self.a]
        for number, link in enumerate(self.plan.arrangements[self.a].links, first):
            if (ends := list(link.spec.between))[0] in names:
                sums = self.sums.by_link[:, number]
                loss = self._doubted(self._amount(sums[..., AMOUNT]), self.unpaid, True)
                keys = self._keys(ends) | {"partner": ends[::-1]}
                yield keys | self._reached(sums[..., REACHED], True) | cells(expected_loss=loss)
