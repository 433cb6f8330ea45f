"""What a stress asks of the market, worked out as a move in every class."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from scipy import special

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model.roster import Roster, repeats
from fastclear.model.spec import Multiple, Name, Number, Spec
from fastclear.notes import Doubt, Note, settle
from fastclear.plan.history import HistoryValues
from fastclear.plan.margins import unit_quantile
from fastclear.plan.plan import Plan
from fastclear.questions.day.outcome import class_deviations
from fastclear.questions.day.shock import refuse_pnl
from fastclear.questions.day.story import MOST_NAMES, market_words, shock_words
from fastclear.wording import joined, setting

# Far beyond any stress, and far short of an overflow.
_Move = Annotated[Number, Field(ge=-1e9, le=1e9)]
# A bare number of this many volatilities, or of 1 or more, was more likely meant in per cent.
_IMPLAUSIBLE = 20
_IN_DEVIATIONS = re.compile(r"([^%]+?)\s*sd\s*", re.IGNORECASE)


def _date_as_text(day: Any) -> Any:
    return str(day)[:10] if isinstance(day, date | np.datetime64) else day


class MoveRequest(Spec):
    """`moves` holds plain numbers. `units` says how each was given: sd, %, text or number."""

    quantile: Annotated[Number, Field(gt=0, lt=1)] | None = None
    deviations: _Move | None = None
    moves: dict[str, _Move] = Field(default_factory=dict)
    units: tuple[str, ...] = ()
    day: Annotated[Name, BeforeValidator(_date_as_text)] | None = None
    multiple: Multiple = 1.0


def split_units(moves: Any) -> dict[str, Any]:
    """The `moves` and `units` of a `MoveRequest`, from moves as a user writes them."""
    if not hasattr(moves, "items"):
        return {"moves": moves}
    bare, units = {}, {}
    for name, move in moves.items():
        text = move if isinstance(move, str) else ""
        in_deviations = _IN_DEVIATIONS.fullmatch(text)
        bare[str(name)] = in_deviations[1] if in_deviations else move
        if in_deviations:
            units[str(name)] = "sd"
        elif re.search("%|bp", text.lower()):
            units[str(name)] = "%"
        else:
            units[str(name)] = "text" if text else "number"
    return {"moves": bare, "units": tuple(units.values())}


class ChosenMoves:
    """`moves` is by class, before any multiple. `row` is the day of the history, if one is used."""

    def __init__(self, plan: Plan, request: MoveRequest) -> None:
        self._plan, self._request, self._volatility = plan, request, class_deviations(plan)
        self._classes = Roster("asset class", plan.scenario.market.class_names)
        self.market = _market_factor(request, plan)
        self.row: int | None = None
        if plan.history is None:
            self.moves = self._volatility * plan.risk.market_correlation * (self.market or 0.0)
        else:
            self.row = _row(plan.history, request, self.market)
            days = plan.history.moves
            self.moves = np.zeros(days.shape[1]) if self.row is None else days[self.row].copy()
        if request.moves:
            refuse_pnl(plan, "moves", "Choose a day instead, or give positions in place of pnl.")
        names = list(request.moves)
        problems = [self._classes.unknown(name) for name in names if name not in self._classes]
        problems += [f"{names[again]!r} is named twice. Remove one." for again, _ in repeats(names)]
        raise_if_any(f"moves: {problem}" for problem in problems)
        self._named = list(map(self._classes.row, names))
        for k, move, unit in zip(self._named, request.moves.values(), request.units, strict=True):
            self.moves[k] = move * self._volatility[k] if unit == "sd" else move
        self._accepted = settle(self._doubts(), plan.scenario.accept)

    def details(self) -> dict[str, Any]:
        """What the result records of the choice."""
        history, multiple = self._plan.history, self._request.multiple
        details: dict[str, Any] = {"market_factor": self.market or 0.0} if history is None else {}
        if history is not None and self.row is not None:
            details["day"] = history.days[self.row]
        return details | ({"multiple": multiple} if multiple != 1 else {})

    def sentence(self) -> str:
        names, details = self._classes.names, self.details()
        clauses = [f"{names[k]} moves by {100 * self.moves[k]:+.4g}%" for k in self._named]
        if "day" in details:
            rest = "all else" if clauses else "the market"
            clauses.append(f"{rest} moves as on {shock_words(details['day'])}")
        elif self.market or not clauses:
            clauses.insert(0, market_words(self.market or 0.0))
        times = f", with every move multiplied by {setting(self._request.multiple)}"
        return f"In this stress {joined(clauses, MOST_NAMES)}{times * ('multiple' in details)}."

    def _doubts(self) -> Iterator[Note]:
        """Bare numbers that look like percentages. One that a program worked out is only noted."""
        for k, unit in zip(self._named, self._request.units, strict=True):
            name, move, volatility = self._classes.names[k], self.moves[k], self._volatility[k]
            implausible = abs(move) >= 1 or abs(move) > _IMPLAUSIBLE * volatility > 0
            if implausible and unit in ("text", "number"):
                kind = Doubt if unit == "text" or move.is_integer() else Note
                size = f", {abs(move) / volatility:,.0f} times its volatility" if volatility else ""
                yield kind(
                    f"bare-move:{name}",
                    f"moves: {move:g} is a fraction, and so {100 * move:g}% of {name}{size}. Write "
                    f"{name}={move:g}% or {name}={100 * move:g}%, whichever you mean.",
                )

    def notes(self) -> Iterator[str]:
        partial = np.abs(self._plan.risk.market_correlation) < 1
        if self._plan.history is not None:
            partial[:] = self.row is None
        partial[self._named] = False
        unnamed = listing([self._classes.names[k] for k in np.flatnonzero(partial)])
        if partial.any() and self._plan.history is not None:
            yield Note(
                "unnamed-move",
                f"No move is named for {unnamed}, so it is zero there. Add a day to move all.",
            )
        elif partial.any():
            yield Note(
                "unnamed-move",
                f"No move is named for {unnamed}: only the market factor's part of the risk is "
                "stressed there, and every other draw is zero. A simulated day with the same "
                "market move can lose far more. To stress a class in full, name its move, such as "
                '"-5sd".',
            )
        yield from self._accepted


def _market_factor(request: MoveRequest, plan: Plan) -> float | None:
    dependence = plan.scenario.dependence
    given = [key for key in ("quantile", "deviations", "day") if getattr(request, key) is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both move the market factor. Give only one.")
    if request.day is not None and plan.history is None:
        raise InputError(
            "day: the scenario has no [history] to take a day from. Add one, or name the moves."
        )
    if request.quantile is not None:
        return unit_quantile(request.quantile, None if plan.history else dependence.value_dof)
    if given:
        return request.deviations
    if dependence.market_quantile is not None:
        return float(special.ndtri(dependence.market_quantile))
    if not request.moves:
        market = "the market's quantile (such as 0.001) or deviations (such as -3)"
        if plan.history:
            market = f"a day of the history (such as {plan.history.days[-1]})"
        raise InputError(
            f"a stress needs a move. Give {market}, or a move for an asset class (such as -0.02, "
            "-2% or -5sd)."
        )
    return None


def _row(history: HistoryValues, request: MoveRequest, market: float | None) -> int | None:
    """The day that was named, or else the one that a path with this market factor would take."""
    days = history.days
    if request.day is not None:
        rows = history.given.between(request.day, request.day)
        if rows.stop > rows.start:
            return int(rows.start)
        nearest = joined(days[max(rows.start - 1, 0) : rows.start + 1])
        raise InputError(
            f"day: the history, from {days[0]} to {days[-1]}, has no row for {request.day}. "
            f"Nearest to it: {nearest}."
        )
    if market is None:
        return None
    if not history.follows_market:
        raise InputError(
            "the history has no market column, so a move of the market factor picks no day. Give "
            "a day, or set market in [history]."
        )
    # The nudge keeps a quantile such as 0.1 of 1,000 rows on its row after a round trip.
    place = int(len(days) * special.ndtr(market) * (1 + 1e-12))
    return int(history.order[min(place, len(days) - 1)])
