"""Every member's expected loss: exact where it can be, and sampled to a precision elsewhere."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from fastclear.estimate import Estimate
from fastclear.kernels.aimed.records import BATCHES
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, sum_by
from fastclear.quadrature.losses import expected_losses
from fastclear.questions.losses.answer import Answer, Figures, Request
from fastclear.questions.losses.pool_losses import Losses, Part, Pool
from fastclear.questions.losses.verdicts import SURE, if_shared
from fastclear.runtime.simd import WIDE
from fastclear.sampling.aimed.sampler import ROUND, Sampler, samplers
from fastclear.sampling.workers import Workers
from fastclear.wording import counted

# The most between two reports of progress, in nanoseconds of `Sampler.work`.
_STEP_WORK = 2e9
# A step adds at most this many times the paths so far.
_MOST_GROWTH = 15
# While no path has reached some member that could lose, a pool goes on to this many rounds.
_SEARCH_ROUNDS = 64
# While a verdict or a layer's chance is open, paths are added up to this much work in all.
_SPARE_WORK = 1.5e8
# Rounds are this many times shorter for signs alone,
_SHORTER = 4
# and for one member's assumptions, if a full round would be more work than this.
_DEAR_ROUND = 3e7
# A sign is clear if this many errors would not change it, or are within the precision.
_ERRORS = 4
# A short round's errors are rough. To stop wherever they only just meet the precision would pick
# out those that are too small, so they must be this many times finer.
_AMPLY = 1.5


class Expected:
    """`losses` has each arrangement's, as the exact parts and the paths so far give them."""

    def __init__(self, plan: Plan, request: Request, workers: Workers) -> None:
        self.plan = plan
        self.request = request
        self.precision = request.precision
        self.precise = request.precise(plan)
        self.is_rough = request.signs_only or plan.facing is not None
        seed = request.settings.seed
        with workers.aside(lambda each, _: samplers(each, seed), [plan], 0) as aimed:
            self.exact = expected_losses(plan, self.precision / 10, survivors=not self.is_rough)
            (made,) = aimed
        self.work = np.array([each.work for each in made])
        is_short = request.signs_only or (self.is_rough and ROUND * self.work.sum() > _DEAR_ROUND)
        self.batches = BATCHES // _SHORTER if is_short else BATCHES
        self.round = self.batches * WIDE
        self.pools = [Pool(each, self.batches) for each in made]
        self.capped = False

    @property
    def paths(self) -> int:
        return sum(pool.paths for pool in self.pools)

    def sample(self, workers: Workers) -> None:
        """Add paths, in steps that depend on nothing but the paths so far, until there are enough.

        Every pool that can lose may take a full round, whatever the cap.
        """
        report = workers.next_stage()
        work = self.round * self.work
        # What a round of each pool counts towards the cap.
        cost = work
        cap = self.request.most_work
        if self.request.max_paths is not None:
            cost = np.full(len(work), self.round)
            cap = self.request.max_paths
        goal = np.array([pool.sampler.can_lose for pool in self.pools], np.int64)
        cap = max(cap, goal @ cost * ROUND / self.round)
        while True:
            self._advance(workers, goal)
            done = goal
            wanted = np.maximum(self._rounds_needed(done), done)
            more = np.minimum(wanted - done, _MOST_GROWTH * done)
            more = np.ceil(_within(more, work, _STEP_WORK))
            goal = done + _within(more, cost, max(cap - done @ cost, 0)).astype(np.int64)
            if (goal == done).all():
                break
            likely = int(_within(wanted, cost, cap).sum()) * self.round
            report(self.paths, max(likely, self.paths))
        report(self.paths, self.paths)
        self.capped = bool((wanted > done).any())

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
        ccps = [ccp for losses in self.exact for ccp in losses.ccps]
        self.parts = [
            Part(self.plan, pool, a, ccps, self.precision)
            for pool in self.pools
            for a in pool.arrangements
        ]
        self.losses = []
        for a, exact in enumerate(self.exact):
            nobody = Estimate(np.zeros(len(self.plan.members)))
            pairs = Losses(nobody, nobody, nobody.value, exact.bilateral.total(), exact.bilateral)
            self.losses.append(reduce(Losses.plus, (x.losses for x in self.parts_of(a)), pairs))

    def parts_of(self, a: int) -> list[Part]:
        return [part for part in self.parts if part.a == a]

    def _rounds_needed(self, rounds: np.ndarray) -> np.ndarray:
        """For each pool, judging by the errors so far, and sharing out work as Neyman would."""
        if self.request.signs_only and all(map(self._has_clear_signs, self.losses[1:])):
            return rounds
        if rounds.max(initial=0) * self.round < ROUND and not self._is_amply_precise():
            return rounds * _SHORTER
        needed = np.zeros(len(rounds))
        for a, losses in enumerate(self.losses):
            loss = losses.members
            allowed = (self.precision * loss.value) ** 2
            short = self.precise & (loss.se**2 > allowed) & (loss.error**2 < allowed)
            spread = np.zeros((len(rounds), short.sum()))
            for part in self.parts_of(a):
                n = self.pools.index(part.pool)
                if not part.is_out_of_reach:
                    spread[n] = part.losses.shared.sampling_error[short] * np.sqrt(rounds[n])
                if (part.losses.doubt > self.precision * loss.value)[self.precise].any():
                    needed[n] = max(needed[n], _SEARCH_ROUNDS * ROUND // self.round)
            effort = np.sqrt(self.work) @ spread / (allowed - loss.error**2)[short]
            # A little more than seems enough, since the errors are estimates themselves.
            each = 1.1 * spread / np.sqrt(self.work)[:, None] * effort
            needed = np.maximum(needed, each.max(axis=1, initial=0))
        times = 0 if self.is_rough else _SPARE_WORK / max(rounds @ self.work * ROUND, 1)
        if (needed <= rounds).all() and times > 2 and self._hangs_on_noise():
            needed = np.floor(rounds * times)
        return np.ceil(np.minimum(needed, 1e12)).astype(np.int64)

    def _is_amply_precise(self) -> bool:
        return not self.request.signs_only and all(
            (_AMPLY * x.members.se + x.doubt <= self.precision * x.members.value)[
                self.precise
            ].all()
            for x in self.losses
        )

    def _changes(self, losses: Losses) -> tuple[Estimate, Estimate]:
        """In members' own losses, and with their shares of what is uncovered."""
        change = losses.members - self.losses[0].members
        return change, change + losses.torn_up - self.losses[0].torn_up

    def _hangs_on_noise(self) -> bool:
        if self.precise.all() and any(pool.has_thin_layer for pool in self.pools):
            return True
        return any(
            (_is_noise(change) | (_is_noise(shared) & (change.value < 0)))[self.precise].any()
            for change, shared in map(self._changes, self.losses[1:])
        )

    def _has_clear_signs(self, losses: Losses) -> bool:
        first = self.losses[0]
        values, errors = np.stack([tuple(each) for each in self._changes(losses)], axis=1)
        reach = _ERRORS * errors + first.doubt + losses.doubt
        is_sure = (values > reach).all(axis=0) | (values < -reach).all(axis=0)
        return bool((is_sure | (reach <= self.precision * first.members.value).all(axis=0)).all())

    def answer(self, chosen: Sequence[int] = ()) -> Answer:
        """Of the `chosen` arrangements, or of all. It needs `sample` first."""
        plan = self.plan
        chosen = chosen or range(len(plan.arrangements))
        parts = {number: part for part in self.parts for number in part.numbers}
        ccps = [n for a in chosen for n, ccp in enumerate(plan.ccps) if ccp.arrangement == a]
        layers = [parts[n].layer_rows(n) for n in ccps if not self.is_rough]
        chances = [parts[n].chance_rows(n) for n in ccps if not self.request.signs_only]
        figures = [self._figures(a, chosen[0]) for a in chosen]
        method = _method(plan, figures, self.paths)
        return Answer(
            plan, figures, self.paths, method, layers, chances=chances, capped=self.capped
        )

    def _figures(self, a: int, baseline: int) -> Figures:
        first, this = self.losses[baseline], self.losses[a]
        change = this.members - first.members
        shared = if_shared(change, this.torn_up - first.torn_up, this.uncovered - first.uncovered)
        unpaid_change = this.unpaid - first.unpaid
        if a == baseline:
            change = shared = Estimate(np.zeros_like(change.value))
            unpaid_change = Estimate(0)
        # A CCP charges only survivors.
        exact = self.exact[a]
        survival = np.where(exact.survival.value > 0, exact.survival.value, np.nan)
        if_survives = (exact.on_survival + this.shared) * (1 / survival)
        members = {
            "expected_loss": this.members,
            "bilateral_loss": this.bilateral,
            "ccp_loss": this.shared,
            "loss_if_survives": if_survives,
            "change": change,
            "change_if_shared": shared,
        }
        totals = {
            "loss_if_survives": if_survives.at(np.flatnonzero(survival > 0)).total(),
            "expected_unpaid": this.unpaid,
            "expected_loss": this.members.total(),
            "ccp_capital": this.ccp_capital,
            "uncovered": this.uncovered,
            "unpaid_change": unpaid_change,
            "change": change.total(),
        }
        groups = {}
        if self.request.causes:
            cleared = (part.left_unpaid() for part in self.parts_of(a))
            groups["expected_unpaid"] = by_group(sum(cleared, exact.unpaid), self.plan)
        return Figures(members, totals, groups, this.doubt)


def by_group(amounts: Estimate, plan: Plan) -> Estimate:
    """The sums of members' amounts."""
    parts = amounts.value, amounts.error, amounts.noise
    value, error, noise = (sum_by(plan.group, len(plan.group_names), part) for part in parts)
    return Estimate(value, error, noise)


def _is_noise(change: Estimate) -> Flags:
    return np.abs(change.value) < SURE * change.sampling_error


def _run(task: tuple[Sampler, range, range]) -> list[Floats]:
    return task[0].run(*task[1:])


def _within(rounds: np.ndarray, cost: np.ndarray, most: float) -> Floats:
    """Each pool's rounds, scaled down if together they would cost more than `most`."""
    return np.asarray(rounds * min(most / max(rounds @ cost, 1), 1))


def _method(plan: Plan, figures: list[Figures], paths: int) -> str:
    if not any(x.members["ccp_loss"].sampling_error.any() or x.doubt.any() for x in figures):
        return "Members' expected losses are exact."
    sampled = f"{counted(paths, 'path')} by importance sampling"
    if any(arrangement.links for arrangement in plan.arrangements):
        sampled += ", on which losses can cross the links"
    if any(each.totals["expected_unpaid"].sampling_error for each in figures):
        return f"Losses at CCPs come from {sampled}."
    return f"What is left unpaid is exact. Who bears it at CCPs comes from {sampled}."
