"""Members' VaR and expected shortfall, and groups' tail contributions, from plain paths.

A quantile needs only the count of paths beyond it, however far they go. Given the expected loss,
ES = VaR + (E[L] - E[min(L, VaR)]) / (1 - confidence), so it needs no more than that either.
"""

import math
from contextlib import closing

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.rows import joined
from fastclear.engine.totals import Tails
from fastclear.estimate import Estimate
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.losses.answer import Answer, Request
from fastclear.questions.losses.verdicts import Standing
from fastclear.sampling.atoms import most_losses
from fastclear.sampling.contributions import Contributions
from fastclear.sampling.pieces import PathSource
from fastclear.sampling.tails import Distribution, tail
from fastclear.sampling.workers import Workers

_MOST_PATHS = 10**8
# At this precision or finer, one member's VaR gets so many times the paths, up to so many segments.
_FINE = 0.01
_MORE = 10
_MORE_SEGMENTS = 250
# Contributions split the tail's paths among the groups, so they get at least so many segments.
_CAUSE_SEGMENTS = 8
# Where the tail holds less of the expected loss than this, the formula magnifies its error.
_SMALL_TAIL = 0.25
# At a cap the paths' own mean is far surer than the formula: by this factor, at least.
_FAR_SURER = 3


class TailPaths:
    """Draws the paths, which need no expected loss until they are read."""

    def __init__(self, plan: Plan, request: Request, workers: Workers) -> None:
        if plan.facing is not None and workers.executor is not None:
            # Its workers would plan the whole market, which takes longer than these few paths.
            workers = Workers(workers.threads, report=workers.next_stage())
        settings = request.settings.replace(causes=request.causes)
        self.engine = Engine(plan.scenario, settings, workers.engine_threads, plan=plan)
        self.paths = _how_many(request, self.engine)
        self.worst = [
            Contributions(a, plan.group, self.paths, settings.tail_confidence)
            for a in range(len(plan.arrangements))
            if request.causes
        ]
        report = workers.next_stage()
        source = PathSource(self.engine, workers)
        with closing(source.pieces(0, lambda _: self.paths)) as pieces:
            for piece in pieces:
                for batch in joined(piece.rows.get("causes", [])):
                    for each in self.worst:
                        each.add(batch)
                report(piece.stop, self.paths)
        self.tails = source.drain()

    def add_to(self, answer: Answer) -> None:
        """The tail contributions, and members' tails where it lacks them."""
        for a, figures in enumerate(answer.figures):
            if "loss_var" not in figures.members:
                found = member_tails(self.engine, self.tails, self.paths, a, figures.standing)
                figures.members.update(found)
            if self.worst:
                mean = figures.groups["expected_unpaid"]
                figures.groups["tail_contribution"] = self.worst[a].estimate(mean)


def _how_many(request: Request, engine: Engine) -> int:
    """Enough to put 400 paths in the tail at a precision of 1%, and from 100 to 10,000 always."""
    in_tail = np.clip(0.04 / request.precision**2, 100, 10_000)
    wanted = round(in_tail / (1 - request.settings.tail_confidence))
    if request.member is not None and request.precision <= _FINE:
        # One member's VaR is a headline figure, so it gets more paths where they are cheap.
        wanted = max(wanted, min(_MORE * wanted, _MORE_SEGMENTS * engine.segment))
    if request.causes:
        wanted = max(wanted, _CAUSE_SEGMENTS * engine.segment)
    return min(wanted, request.max_paths or _MOST_PATHS)


def member_tails(
    engine: Engine, tails: Tails, paths: int, a: int, standing: Standing
) -> dict[str, Estimate]:
    """`loss_var` and `loss_es` in one arrangement."""
    bases = engine.job.bin_base
    confidence = engine.settings.tail_confidence
    # A shortfall is no surer than the expected loss that it comes from.
    means, errors = standing.expected_loss * np.where(standing.is_thin, np.nan, 1)
    everyone = np.arange(len(means))
    members = everyone if engine.plan.facing is None else everyone[[engine.plan.facing]]
    places = a * bases.shape[1] + members
    plain: Floats = np.array(
        tail(tails, places, bases[a, members], paths, confidence, True, engine)
    )
    found = np.full((4, len(means)), np.nan)
    for member, place, own in zip(members, places, plain.T, strict=True):
        losses = Distribution(tails, place, bases[a, member], paths)
        found[:, member] = _tail(losses, own, confidence, means[member], errors[member])
    shortfall = np.minimum(found[2], most_losses(engine)[a, everyone])
    return {"loss_var": Estimate(found[0], found[1]), "loss_es": Estimate(shortfall, found[3])}


def _tail(
    losses: Distribution, plain: Floats, confidence: float, mean: float, error: float
) -> tuple[float, ...]:
    beyond = 1 - confidence
    in_tail = beyond * losses.paths
    if mean == error == 0:
        return 0.0, 0.0, 0.0, 0.0
    if losses.mass.sum() < in_tail - 3 * np.sqrt(in_tail):
        return 0.0, 0.0, mean / beyond, error / beyond
    quantile, quantile_se = plain[:2]
    capped = np.minimum((losses.low + losses.high) / 2, quantile)
    body, squares = (losses.mass @ x / losses.paths for x in (capped, capped**2))
    if not body <= (1 - _SMALL_TAIL) * mean:
        return tuple(plain)
    spread = np.sqrt(max(squares - body**2, 0) / losses.paths)
    widths = np.where(losses.low <= quantile, losses.high - losses.low, 0)
    blur = np.linalg.norm(losses.mass * widths) / np.sqrt(12) / losses.paths
    # An error in the quantile cancels to first order, but it is large near an atom.
    misplaced = beyond * quantile_se / math.sqrt(in_tail)
    shortfall_se = math.hypot(error, spread, blur, misplaced) / beyond
    if _FAR_SURER * plain[3] < shortfall_se:
        return tuple(plain)
    return quantile, quantile_se, quantile + (mean - body) / beyond, shortfall_se
