"""Every member's expected loss: exact where it can be, and sampled to a precision elsewhere."""

from operator import add
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate
from fastclear.kernels.aimed.records import BATCHES
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, sum_by
from fastclear.quadrature.losses import expected_losses
from fastclear.questions.losses.answer import Request
from fastclear.questions.losses.pool_losses import Part, PoolLosses
from fastclear.questions.losses.verdicts import SURE
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.sampler import ROUND, Sampler, samplers
from fastclear.sampling.workers import Workers

# The most between two reports of progress, in nanoseconds of `Sampler.work`.
_STEP_WORK = 2e9
# A step adds at most this many times the paths so far.
_MOST_GROWTH = 15
# While no path has reached some member that could lose, a pool goes on to this many rounds.
_SEARCH_ROUNDS = 64
# While a verdict or a layer's chance is open, paths are added up to this much work in all.
_SPARE_WORK = 1.5e8
# For signs alone, rounds are this many times shorter. One such round is enough only if this many
# errors would change no sign, or are within the precision.
_SHORTER = 4
_ERRORS = 4
Task = tuple[Sampler, range, range]


class Losses(NamedTuple):
    """Expected losses in one arrangement. `Part` explains the fields."""

    bilateral: Estimate
    shared: Estimate
    torn_up: Estimate
    doubt: Floats
    unpaid: Estimate
    ccp_capital: Estimate
    uncovered: Estimate

    @property
    def members(self) -> Estimate:
        return self.bilateral + self.shared

    def plus(self, part: Part) -> "Losses":
        return Losses(self.bilateral, *map(add, self[1:], part))


def by_group(amounts: Estimate, plan: Plan) -> Estimate:
    """The sums of members' amounts."""
    parts = amounts.value, amounts.error, amounts.noise
    value, error, noise = (sum_by(plan.group, len(plan.group_names), part) for part in parts)
    return Estimate(value, error, noise)


def _is_noise(change: Estimate) -> Flags:
    return np.abs(change.value) < SURE * change.sampling_error


def _run(task: Task) -> list[Floats]:
    return task[0].run(*task[1:])


def _within(rounds: np.ndarray, cost: np.ndarray, most: float) -> Floats:
    """Each pool's rounds, scaled down if together they would cost more than `most`."""
    return np.asarray(rounds * min(most / max(rounds @ cost, 1), 1))


class Expected:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan = plan
        self.request = request
        self.precision = precision = request.precision
        self.precise = request.precise(plan)
        self.spare_work = 0.0 if request.signs_only else _SPARE_WORK
        survivors = not request.signs_only and plan.facing is None
        self.exact = expected_losses(plan, precision / 10, survivors=survivors)
        seed = request.settings.seed
        ccps = [ccp for losses in self.exact for ccp in losses.ccps]
        self.batches = BATCHES // _SHORTER if request.signs_only else BATCHES
        self.round = self.batches * WIDE
        self.pools = [
            PoolLosses(plan, each, ccps, precision, self.batches) for each in samplers(plan, seed)
        ]

    @property
    def paths(self) -> int:
        return sum(pool.paths for pool in self.pools)

    def losses(self) -> list[Losses]:
        return self._summed(self._parts())

    def left_unpaid(self, a: int) -> Estimate:
        """What each group leaves unpaid in one arrangement."""
        cleared = (pool.left_unpaid(a) for pool in self.pools if a in pool.arrangements)
        return by_group(sum(cleared, self.exact[a].unpaid), self.plan)

    def _parts(self) -> list[dict[int, Part]]:
        return [{a: pool.part(a) for a in pool.arrangements} for pool in self.pools]

    def _summed(self, parts: list[dict[int, Part]]) -> list[Losses]:
        nobody = Estimate(np.zeros(len(self.plan.members)))
        summed = []
        for a, exact in enumerate(self.exact):
            losses = Losses(
                bilateral=exact.bilateral,
                shared=nobody,
                torn_up=nobody,
                doubt=nobody.value,
                unpaid=exact.bilateral.total(),
                ccp_capital=Estimate(0),
                uncovered=Estimate(0),
            )
            for part in (each[a] for each in parts if a in each):
                losses = losses.plus(part)
            summed.append(losses)
        return summed

    def sample(self, workers: Workers) -> bool:
        """Add paths, in steps that depend on nothing but the paths so far, until there are enough.

        Every pool that can lose may take a full round, whatever the cap. Returns whether the cap
        came first.
        """
        report = workers.next_stage()
        work = self.round * np.array([pool.sampler.work for pool in self.pools])
        # What a round of each pool counts towards the cap.
        cost = work
        cap = self.request.most_work
        if self.request.max_paths is not None:
            cost = np.full(len(work), self.round)
            cap = self.request.max_paths
        done = np.zeros(len(self.pools), np.int64)
        goal = wanted = np.array([pool.sampler.can_lose for pool in self.pools], np.int64)
        cap = max(cap, goal @ cost * ROUND / self.round)
        while (goal > done).any():
            self._advance(workers, goal)
            done = goal
            wanted = np.maximum(self._rounds_needed(), done)
            more = np.minimum(wanted - done, _MOST_GROWTH * done)
            more = np.ceil(_within(more, work, _STEP_WORK))
            goal = done + _within(more, cost, max(cap - done @ cost, 0)).astype(np.int64)
            likely = int(_within(wanted, cost, cap).sum()) if (goal > done).any() else 0
            report(self.paths, max(likely * self.round, self.paths))
        return bool((wanted > done).any())

    def _advance(self, workers: Workers, goal: np.ndarray) -> None:
        pools = []
        tasks = []
        for pool, rounds in zip(self.pools, goal.tolist(), strict=True):
            if rounds > pool.rounds:
                for batches in workers.split(self.batches):
                    pools.append(pool)
                    tasks.append((pool.sampler, batches, range(pool.rounds, rounds)))
                pool.rounds = rounds
        for pool, task, sums in zip(pools, tasks, workers.map(_run, tasks), strict=True):
            pool.add(task[1], sums)

    def _hangs_on_noise(self, summed: list[Losses]) -> bool:
        if self.precise.all() and any(pool.has_thin_layer for pool in self.pools):
            return True
        first, *others = summed
        for losses in others:
            change = losses.members - first.members
            if_shared = change + losses.torn_up - first.torn_up
            is_unclear = _is_noise(change) | (_is_noise(if_shared) & (change.value < 0))
            if is_unclear[self.precise].any():
                return True
        return False

    def _has_clear_signs(self, first: Losses, losses: Losses) -> bool:
        change = losses.members - first.members
        both = change, change + losses.torn_up - first.torn_up
        values = np.array([each.value for each in both])
        reach = _ERRORS * np.array([each.se for each in both]) + first.doubt + losses.doubt
        is_sure = (values > reach).all(axis=0) | (values < -reach).all(axis=0)
        return bool((is_sure | (reach <= self.precision * first.members.value).all(axis=0)).all())

    def _rounds_needed(self) -> np.ndarray:
        """For each pool, judging by the errors so far, and sharing out work as Neyman would."""
        parts = self._parts()
        rounds = np.array([pool.rounds for pool in self.pools])
        work = np.array([pool.sampler.work for pool in self.pools])
        needed = np.zeros(len(rounds))
        summed = self._summed(parts)
        if rounds.max() * self.round < ROUND:
            is_clear = all(self._has_clear_signs(summed[0], each) for each in summed[1:])
            return rounds if is_clear else rounds * _SHORTER
        for a, losses in enumerate(summed):
            loss = losses.members
            allowed = (self.precision * loss.value) ** 2
            short = self.precise & (loss.se**2 > allowed) & (loss.error**2 < allowed)
            spread = np.zeros((len(rounds), short.sum()))
            for n, of_pool in enumerate(parts):
                if (part := of_pool.get(a)) is None:
                    continue
                spread[n] = part.shared.sampling_error[short] * np.sqrt(rounds[n])
                if (part.doubt > self.precision * loss.value)[self.precise].any():
                    needed[n] = max(needed[n], _SEARCH_ROUNDS * ROUND // self.round)
            effort = np.sqrt(work) @ spread / (allowed - loss.error**2)[short]
            # A little more than seems enough, since the errors are estimates themselves.
            each = 1.1 * spread / np.sqrt(work)[:, None] * effort
            needed = np.maximum(needed, each.max(axis=1, initial=0))
        times = self.spare_work / max(rounds @ work * ROUND, 1)
        if (needed <= rounds).all() and times > 2 and self._hangs_on_noise(summed):
            needed = np.floor(rounds * times)
        return np.ceil(np.minimum(needed, 1e12)).astype(np.int64)
