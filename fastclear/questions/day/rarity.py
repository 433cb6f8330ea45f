"""How rare a replayed path's move is, in a sentence."""

import numpy as np
from scipy import special

from fastclear.questions.day.outcome import class_deviations
from fastclear.questions.day.settlement import Day
from fastclear.wording import counted, days, number, setting

_DAYS_A_YEAR = 252
# A move that comes more often than this is nothing out of the way.
_ORDINARY = 0.05


def rarity(day: Day, market_factor: float, scale: float) -> str:
    """By the history's rows, or else by the distribution of the market factor."""
    if day.plan.history is not None:
        return _among_rows(day)
    dependence = day.plan.scenario.dependence
    if dependence.market_quantile is not None:
        return "The scenario fixes the market factor there, on every path."
    dof, size = dependence.value_dof, abs(market_factor)
    chance = special.ndtr(-size)
    if dof is not None:
        chance = special.stdtr(dof, -size * scale * np.sqrt(dof / (dof - 2)))
    horizon, way = day.plan.risk.horizon_days, "fall" if market_factor < 0 else "rise"
    periods = 1 / max(chance, 1e-300)
    often = f"A {way} that large comes in about 1 of {_rounded(periods)} periods of {days(horizon)}"
    if chance > _ORDINARY:
        return f"{often}, so the market as a whole does nothing unusual."
    years = periods * horizon / _DAYS_A_YEAR
    return f"{often}, or once in {_rounded(years)} years." if years >= 2 else f"{often}."


def _rounded(value: float) -> str:
    return setting(float(f"{value:.2g}"))


def _among_rows(day: Day) -> str:
    plan, history = day.plan, day.plan.history
    assert history is not None
    rows, deviation = counted(len(history.days), "row"), class_deviations(plan)
    moves = history.moves[day.row]
    if not moves.any():
        return f"That is one of the history's {rows}, which are equally likely."
    k = int(np.argmax(np.abs(moves) / np.where(deviation > 0, deviation, np.inf)))
    matched = np.count_nonzero(history.moves[:, k] * np.sign(moves[k]) >= abs(moves[k]))
    name, way = plan.scenario.market.class_names[k], "falls" if moves[k] < 0 else "rises"
    move = f"Its most unusual move is {number(100 * moves[k], 3, signed=True)}% in {name}"
    if matched == 1:
        return f"{move}, which {way} that far in no other of the history's {rows}."
    return f"{move}, which {way} that far in {matched:,} of the history's {rows}."
