"""How rare a replayed path's move is, in a sentence."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from fastclear.engine.trace import TracedPath
from fastclear.model.members import TRADING_DAYS
from fastclear.wording import counted, days, number, setting

# A move that comes more often than this is nothing out of the way.
_ORDINARY = 0.05


def rarity(day: TracedPath) -> str:
    """By the history's rows, or else by the distribution of the market factor."""
    if day.plan.history is not None:
        return _among_rows(day)
    dependence = day.plan.scenario.dependence
    if dependence.market_quantile is not None:
        return "The scenario fixes the market factor there, on every path."
    dof = dependence.value_dof
    size = abs(day.market_factor)
    chance = special.ndtr(-size)
    if dof is not None:
        chance = special.stdtr(dof, -size * day.scale * np.sqrt(dof / (dof - 2)))
    horizon = day.plan.risk.horizon_days
    way = "fall" if day.market_factor < 0 else "rise"
    periods = 1 / max(chance, 1e-300)
    opening = f"A {way} that large" if dof is None else f"So multiplied, a {way} that large"
    often = f"{opening} comes in about 1 of {_rounded(periods)} periods of {days(horizon)}"
    if chance > _ORDINARY:
        return f"{often}, so the market as a whole does nothing unusual."
    years = periods * horizon / TRADING_DAYS
    return f"{often}, or once in {_rounded(years)} years." if years >= 2 else f"{often}."


def worst_sector(day: TracedPath) -> Iterator[str]:
    """Of the sectors that have a defaulter, the one whose factor is lowest, if that is unusual."""
    sectors = day.plan.sectors
    defaulted = day.losses.alive[: len(day.plan.members)] == 0
    struck = sectors.number[defaulted][sectors.share[defaulted] > 0]
    if len(struck) and special.ndtr(lowest := day.sectors[struck].min()) < _ORDINARY:
        column, label = sectors.names[struck[day.sectors[struck].argmin()]]
        yield (
            f"The {column} {label!r} does badly: its factor is {number(-lowest, 2)} standard "
            "deviations below its mean."
        )


def _rounded(value: float) -> str:
    return setting(float(f"{value:.2g}"))


def _among_rows(day: TracedPath) -> str:
    history = day.plan.history
    assert history is not None
    rows = counted(len(history.days), "row")
    deviation = history.volatility
    moves = day.moves
    if not moves.any():
        return f"That is one of the history's {rows}, which are equally likely."
    k = int(np.argmax(np.abs(moves) / np.where(deviation > 0, deviation, np.inf)))
    matched = np.count_nonzero(history.moves[:, k] * np.sign(moves[k]) >= abs(moves[k]))
    name = day.plan.scenario.market.class_names[k]
    way = "falls" if moves[k] < 0 else "rises"
    move = f"Its most unusual move is {number(100 * moves[k], 3, signed=True)}% in {name}"
    if matched == 1:
        return f"{move}, which {way} that far in no other of the history's {rows}."
    return f"{move}, which {way} that far in {matched:,} of the history's {rows}."
