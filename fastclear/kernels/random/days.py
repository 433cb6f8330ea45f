"""The day of the history that each path takes. Days are numbered from the market's worst."""

import math

from fastclear.kernels.job import PLAIN, Job
from fastclear.kernels.random.philox import DAY, philox
from fastclear.kernels.random.variates import exp, log, normal_cdf
from fastclear.kernels.workspace import Draws
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import LANES, choose, load, sqrt, store, where


@inline
def _uniforms(job: Job, path: int) -> tuple[float, float]:
    a, b, c, _ = philox(path, path >> 32, 0, DAY, job.copula.seed)
    return (a * 2.0**20 + (b >> 12)) * 2.0**-52, (c + 0.5) * 2.0**-32


@stage
def draw_day(job: Job, draws: Draws, first: int, p: int, component: int) -> None:
    """Find a path's day, unless `tilt_days` has, and put that day's moves in its factors."""
    history = job.history
    if component == PLAIN:
        if history.follows_market:
            level = math.erfc(draws.normals[0, p] * -math.sqrt(0.5)) / 2
        else:
            level = _uniforms(job, first + p)[0]
        draws.day[p] = min(int(level * history.days), history.days - 1)
    for factor in range(history.moves.shape[1]):
        draws.factors[factor, p] = history.moves[draws.day[p], factor]


@stage
def tilt_days(job: Job, draws: Draws, first: int, begin: int, end: int) -> None:
    """Draw each tilted path's day by its joint default's chances, and an M that gives that day."""
    cumulative = job.tilts.day_cumulative
    days = job.history.days
    for p in range(begin, end):
        draws.market_tail[p] = 0
        joint = draws.component[p]
        if joint == PLAIN:
            continue
        level, within = _uniforms(job, first + p)
        day = 0
        span = days
        while span > 1:
            half = span >> 1
            day += choose(cumulative[joint, day + half - 1] <= level, half, 0)
            span -= half
        draws.day[p] = day
        below = day + within
        draws.market_tail[p] = (-below if 2 * below < days else days - below) / days
    if not job.history.follows_market:
        return
    for p in range(0, end, LANES):
        signed = load(draws.market_tail, p)
        target = log(where(signed != 0, where(signed < 0, 0 - signed, signed), 0.5))
        # Newton's method on log Phi, which is concave, from a start below the root.
        z = 0 - sqrt(target * -2)
        for _ in range(5):
            log_tail = log(normal_cdf(z))
            z += (target - log_tail) * exp(log_tail + z * z * 0.5) * math.sqrt(2 * math.pi)
        drawn = load(draws.normals, (0, p))
        store(draws.normals, (0, p), where(signed != 0, where(signed < 0, z, 0 - z), drawn))
