"""Members' VaR and expected shortfall, and groups' tail contributions, from plain paths.

A quantile needs only the count of paths beyond it, however far they go. Given the expected loss,
ES = VaR + (E[L] - E[min(L, VaR)]) / (1 - confidence), so it needs no more than that either.
"""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.rows import joined
from fastclear.engine.totals import Tails
from fastclear.model.scenario import Scenario
from fastclear.plan.sets import Floats
from fastclear.questions.losses.answer import TAIL_COLUMNS, Answer, Figures, Request
from fastclear.sampling.atoms import most_losses
from fastclear.sampling.contributions import Contributions
from fastclear.sampling.engines import new_engine
from fastclear.sampling.pieces import path_source
from fastclear.sampling.tails import Distribution, tail
from fastclear.sampling.workers import Workers

_MOST_PATHS = 10**8
# At this precision or finer, one member's VaR gets so many times the paths, up to so many segments.
_FINE = 0.01
_MORE, _MORE_SEGMENTS = 10, 250
# Contributions split the tail's paths among the groups, so they get at least so many segments.
_CAUSE_SEGMENTS = 8
# Where the tail holds less of the expected loss than this, the formula magnifies its error.
_SMALL_TAIL = 0.25
# At a cap the paths' own mean is far surer than the formula: by this factor, at least.
_FAR_SURER = 3


def tail_engine(scenario: Scenario, request: Request, workers: Workers) -> Engine:
    settings = request.settings.replace(causes=request.causes)
    return new_engine(scenario, settings, workers.engine_threads)


def with_tails(answer: Answer, engine: Engine, request: Request, workers: Workers) -> Answer:
    """The answer with its tail contributions, and with `TAIL_COLUMNS` where it lacks them."""
    paths = _tail_paths(request, engine)
    confidence = request.settings.tail_confidence
    worst = [
        Contributions(a, engine.plan.group, paths, confidence) for a in range(len(answer.causes))
    ]
    report = workers.next_stage()
    source = path_source(engine, workers)
    with closing(source.pieces(0, lambda _: paths)) as pieces:
        for piece in pieces:
            for batch in joined(piece.rows.get("causes", [])):
                for each in worst:
                    each.add(batch)
            report(piece.stop, paths)
    tails = source.drain()
    figures = [
        each._replace(tails=each.tails or tail_columns(engine, tails, paths, a, each))
        for a, each in enumerate(answer.figures)
    ]
    causes = [
        known | {"tail_contribution": each.estimate(known["expected_unpaid"])}
        for known, each in zip(answer.causes, worst, strict=True)
    ]
    return replace(answer, figures=figures, causes=causes)


def _tail_paths(request: Request, engine: Engine) -> int:
    """Enough to put 400 paths in the tail at a precision of 1%, and from 100 to 10,000 always."""
    in_tail = np.clip(0.04 / request.precision**2, 100, 10_000)
    wanted = round(in_tail / (1 - request.settings.tail_confidence))
    if request.member is not None and request.precision <= _FINE:
        # One member's VaR is a headline figure, so it gets more paths where they are cheap.
        wanted = max(wanted, min(_MORE * wanted, _MORE_SEGMENTS * engine.segment))
    if request.causes:
        wanted = max(wanted, _CAUSE_SEGMENTS * engine.segment)
    return min(wanted, request.max_paths or _MOST_PATHS)


def tail_columns(
    engine: Engine, tails: Tails, paths: int, a: int, figures: Figures
) -> dict[str, Floats]:
    bases = engine.job.bin_base
    confidence = engine.settings.tail_confidence
    expected = figures.expected_loss
    # A shortfall is no surer than the expected loss that it comes from.
    expected = expected * np.where(figures.is_thin, np.nan, 1)
    everyone = np.arange(len(expected.value))
    members = everyone if engine.plan.facing is None else everyone[[engine.plan.facing]]
    places = a * bases.shape[1] + members
    plain: Floats = np.array(
        tail(tails, places, bases[a, members], paths, confidence, True, engine)
    )
    rows = np.full((len(everyone), len(TAIL_COLUMNS)), np.nan)
    errors = expected.se
    for member, place, own in zip(members, places, plain.T, strict=True):
        losses = Distribution(tails, place, bases[a, member], paths)
        rows[member] = _tail(losses, own, confidence, expected.value[member], errors[member])
    columns = dict(zip(TAIL_COLUMNS, rows.T, strict=True))
    return columns | {"loss_es": np.minimum(columns["loss_es"], most_losses(engine)[a, everyone])}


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
