"""The search for *cohorts*: a few members whose joint default could reach a layer of a CCP."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastclear.kernels.job import SPREAD
from fastclear.plan.plan import CCPPlan
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.records import Array
from fastclear.sampling.importance.aiming import Debtors

# A cohort's largest size, and how many cohorts and newcomers each step of the search tries.
LARGEST, _BEAM, _NEWCOMERS = 8, 12, 32
# Of a layer's cohorts of several members, the best are kept, and the best two of each size.
_KEPT = 24


class Cohorts(NamedTuple):
    """Components of the mixture: see `kernels.job.Tilts`."""

    members: Indices
    leaders: Indices
    aims: Indices
    set_blocks: Indices
    tilt: Floats  # its OFFSET still lacks the log of the share
    shift: Floats
    default_shift: Floats
    days: Floats  # [cohort, day]: in proportion to its chance of each
    share: Floats


def positions(values: Array, fill: int = -1) -> Indices:
    """[cohort, position], filled up to the width that the kernels read."""
    filled = np.full((len(values), LARGEST + 1), fill)
    filled[:, : values.shape[1]] = values
    return filled


def leaders_of(debtors: Debtors, members: Indices) -> Indices:
    """Each cohort's leaders, once each and in order, as `positions`."""
    leaders, beyond = np.sort(debtors.leader[members], axis=1), len(debtors.leader)
    leaders = np.sort(np.where(np.diff(leaders, prepend=-1) == 0, beyond, leaders), axis=1)
    return positions(np.where(leaders == beyond, -1, leaders))


def joined(parts: Sequence[Cohorts], debtors: Debtors, days: int) -> Cohorts:
    nobody = [positions(np.zeros((0, 0), np.int64))] * 4
    widths = SPREAD + 1, len(debtors.free), 2, days
    none = Cohorts._make([*nobody, *(np.zeros((0, width)) for width in widths), np.zeros(0)])
    return Cohorts._make(map(np.concatenate, zip(none, *parts, strict=True)))


class Start(NamedTuple):
    """Where a layer starts: after an amount, and a multiple of the survivors' contributions."""

    amount: float
    multiple: float


class Tried(NamedTuple):
    who: Indices  # [cohort, position]: candidates
    log_loss: Floats  # roughly, of what each is expected to pass to the layer
    found: Sequence[Floats]  # what else the value model will need to make components of them


class Search(ABC):
    """One CCP's components. A *candidate* is one way for a member to leave something unpaid."""

    member: Indices  # [candidate], in order

    def __init__(self, debtors: Debtors, ccp: CCPPlan, days: int) -> None:
        self.debtors, self.ccp, self.days = debtors, ccp, days

    @abstractmethod
    def attempt(self, who: list[Indices], starts: list[Start]) -> list[Tried]:
        """Aim cohorts of one size at the layers that start here, a list of them for each."""

    @abstractmethod
    def components(self, step: Tried, keep: Indices, share: Floats) -> Cohorts:
        """The chosen cohorts of an attempt."""

    def layers(self) -> list[Cohorts]:
        """Components whose shares add up to 1 for each layer that can be reached."""
        if not len(self.member):
            return []
        # Gains are left out, which can only aim too low.
        every = [
            Start(capital, multiple if self.ccp.fund else 0.0)
            for capital, multiple in self.ccp.depths
            if np.isfinite(multiple)
        ]
        who = dict.fromkeys(every, np.arange(len(self.member))[:, None])
        tried: dict[Start, list[Tried]] = {start: [] for start in who}
        while who:
            for start, step in zip(who, self.attempt([*who.values()], [*who]), strict=True):
                tried[start].append(step)
            # One defaulter is enough for the first layer, and others join of their own accord.
            grown = {start: self._grown(tried[start]) for start in who if any(start)}
            who = {start: cohorts for start, cohorts in grown.items() if len(cohorts)}
        return [self._best(steps) for steps in tried.values()]

    def _grown(self, tried: list[Tried]) -> Indices:
        """Each of the best cohorts with each newcomer, until larger ones no longer help."""
        last, top = tried[-1], max(step.log_loss.max() for step in tried)
        if len(tried) == LARGEST or last.log_loss.max() < top - 5:
            return last.who[:0]
        newcomers = np.argsort(-tried[0].log_loss, kind="stable")[:_NEWCOMERS]
        best = last.who[np.argsort(-last.log_loss, kind="stable")[:_BEAM]]
        old, new = np.nonzero((self.member[best][..., None] != self.member[newcomers]).all(axis=1))
        grown = np.sort(np.column_stack([best[old], newcomers[new]]), axis=1)
        grown = grown[np.lexsort(grown.T[::-1])]
        return grown[np.diff(grown, axis=0, prepend=-1).any(axis=1)]

    def _best(self, tried: list[Tried]) -> Cohorts:
        top = max(step.log_loss.max() for step in tried)
        several = np.sort(np.concatenate([[], *(step.log_loss for step in tried[1:])]))[-_KEPT:]
        parts = []
        for step in tried:
            order = np.argsort(-step.log_loss, kind="stable")
            if step is not tried[0]:
                order = order[: np.clip((step.log_loss >= several[0]).sum(), 2, _KEPT)]
            keep = order[step.log_loss[order] > top - 12]
            # The estimate of each cohort's loss is rough, so the shares are flatter than it.
            parts.append(self.components(step, keep, np.exp(0.7 * (step.log_loss[keep] - top))))
        cohorts = joined(parts, self.debtors, self.days)
        return cohorts._replace(share=cohorts.share / (cohorts.share.sum() or 1))
