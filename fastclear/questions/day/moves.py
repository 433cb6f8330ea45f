"""What a stress asks of the market, worked out as a move in every class."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy import special

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model.roster import Roster
from fastclear.model.spec import Number, Spec
from fastclear.notes import Doubt, Note, settle
from fastclear.plan.history import HistoryValues
from fastclear.plan.margins import unit_quantile
from fastclear.plan.plan import Plan
from fastclear.questions.day.shock import Move, refuse_pnl
from fastclear.questions.day.story import MOST_NAMES, market_words, shock_words
from fastclear.tables.names import repeats
from fastclear.wording import joined, setting

# Far beyond any stress, and far short of an overflow.
Size = Annotated[Number, Field(ge=-1e9, le=1e9)]
# A bare number of this many volatilities, or of 1 or more, was more likely meant in per cent.
_IMPLAUSIBLE = 20
# At this many, it would be a stress even in per cent.
_ABSURD = 200
_IN_DEVIATIONS = re.compile(r"([^%]+?)\s*sd\s*", re.IGNORECASE)
_HAS_UNIT = re.compile("%|bp", re.IGNORECASE)
_ONLY_THE_FACTOR = (
    "only the market factor's part of the risk is stressed there. A simulated day with the same "
    'market move can lose far more. To stress one in full, name a move: "-5sd".'
)


class _Sizes(Spec):
    moves: dict[str, Size]


class StatedMove(NamedTuple):
    """A move, and what the result says and records of it."""

    move: Move
    sentence: str
    notes: list[str]
    details: dict[str, Any]


def check_names(known: Roster, names: Sequence[str], argument: str) -> None:
    """Refuse every name that is unknown or repeated."""
    problems = [known.unknown(name) for name in names if name not in known]
    problems += [f"{names[again]!r} is named twice. Remove one." for again, _ in repeats(names)]
    raise_if_any(f"{argument}: {problem}" for problem in problems)


def stated_move(
    plan: Plan,
    quantile: float | None,
    deviations: float | None,
    day: str | date | None,
    moves: Mapping[str, float | str] | None,
    multiple: float,
) -> StatedMove:
    """The arguments are those of `stress`."""
    if day is not None:
        day = str(day)[:10] if isinstance(day, date | np.datetime64) else str(day).strip()
    named, notes = _named_moves(plan, {} if moves is None else moves)
    market = _market_factor(plan, quantile, deviations, day)
    if market is None and day is None and not named:
        raise InputError(
            "a stress needs a move. Give a move for an asset class (such as -2% or -5sd), the "
            "market's quantile (such as 0.001) or deviations (such as -3), or a day of the history."
        )
    names = plan.risk.classes
    clauses = [f"{names[k]} moves by {100 * move:+.4g}%" for k, move in named.items()]
    details: dict[str, Any] = {}
    row = None
    if plan.history is None:
        if day is not None:
            raise InputError(
                "day: the scenario has no [history] to take a day from. Add one, or name the moves."
            )
        details["market_factor"] = market = market or 0.0
        by_class = plan.values.volatility * plan.risk.market_correlation * market
        if market or not named:
            clauses.insert(0, market_words(market))
        is_mild = np.abs(plan.risk.market_correlation) < 1
        effect = _ONLY_THE_FACTOR
    else:
        by_class = np.zeros(len(names))
        if (row := _row(plan.history, day, market)) is not None:
            by_class = plan.history.moves[row].copy()
            details["day"] = plan.history.days[row]
            rest = "all else" if named else "the market"
            clauses.append(f"{rest} moves as on {shock_words(details['day'])}")
        is_mild = np.full(len(names), row is None)
        effect = "it is zero there. Add a day to move all."
    by_class[list(named)] = list(named.values())
    if mild := [names[k] for k in np.flatnonzero(is_mild) if k not in named]:
        notes.insert(0, Note("unnamed-move", f"No move is named for {listing(mild)}, so {effect}"))
    sentence = f"In this stress {joined(clauses, MOST_NAMES)}"
    if multiple != 1:
        details["multiple"] = multiple
        sentence += f", with every move multiplied by {setting(multiple)}"
    return StatedMove(Move(by_class, row, multiple), f"{sentence}.", notes, details)


def _named_moves(plan: Plan, given: Any) -> tuple[dict[int, float], list[str]]:
    """Each named class's move as a fraction, and notes on how they were read."""
    if not hasattr(given, "items"):
        raise InputError('moves: give a move for each class by name, as in {"rates": "-2%"}.')
    written = {str(name): move for name, move in given.items()}
    in_deviations = {
        name: found[1]
        for name, move in written.items()
        if (found := _IN_DEVIATIONS.fullmatch(str(move)))
    }
    sizes = _Sizes(moves=written | in_deviations).moves
    if sizes:
        refuse_pnl(plan, "moves", "Choose a day instead, or give positions in place of pnl.")
    classes = Roster("asset class", plan.scenario.market.class_names)
    check_names(classes, list(sizes), "moves")
    volatility = plan.values.volatility
    named = {}
    notes: list[Note] = []
    from_files = any(rows.is_export for rows in plan.scenario.market._rows.values())
    for (name, move), size in zip(written.items(), sizes.values(), strict=True):
        k = classes.row(name)
        named[k] = size * volatility[k] if name in in_deviations else size
        if name not in in_deviations and not _HAS_UNIT.search(str(move)):
            in_code = not from_files and not isinstance(move, str)
            notes += _bare(classes.names[k], size, volatility[k], in_code=in_code)
    return named, list(settle(notes, plan.scenario.accept))


def _bare(name: str, move: float, volatility: float, *, in_code: bool) -> Iterator[Doubt]:
    """Doubt a number that looks like a percentage.

    Where a market and its move are both made `in_code`, the move may be huge, to reach a deep
    layer. It is then doubted only if it would be a stress in per cent too.
    """
    deviations = abs(move) / volatility if volatility else 0.0
    most, most_deviations = (2, _ABSURD) if in_code else (1, _IMPLAUSIBLE)
    if abs(move) >= most or deviations > most_deviations:
        size = f", {deviations:,.0f} times its volatility" if volatility else ""
        yield Doubt(
            f"bare-move:{name}",
            f"moves: {move:g} is a fraction, and so {100 * move:g}% of {name}{size}. Write "
            f"{name}={move:g}% or {name}={100 * move:g}%, whichever you mean.",
        )


def _market_factor(
    plan: Plan, quantile: float | None, deviations: float | None, day: str | None
) -> float | None:
    dependence = plan.scenario.dependence
    ways = {"quantile": quantile, "deviations": deviations, "day": day}
    given = [key for key, value in ways.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both move the market factor. Give only one.")
    if quantile is not None:
        return unit_quantile(quantile, dependence.value_dof)
    if given:
        return deviations
    if dependence.market_quantile is not None:
        return float(special.ndtri(dependence.market_quantile))
    return None


def _row(history: HistoryValues, day: str | None, market: float | None) -> int | None:
    """The day that was named, or else the one that a path with this market factor would take."""
    days = history.days
    if day is not None:
        rows = history.given.between(day, day)
        if rows.stop > rows.start:
            return int(rows.start)
        nearest = joined(days[max(rows.start - 1, 0) : rows.start + 1])
        raise InputError(
            f"day: the history, from {days[0]} to {days[-1]}, has no row for {day}. "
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
