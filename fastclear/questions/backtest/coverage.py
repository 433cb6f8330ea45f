"""Tests of whether margin was breached too often, and whether breaches came in runs."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc, chdtrc, xlogy

from fastclear.plan.sets import Flags, Floats, Indices

Row = dict[str, Any]

# Basel's traffic light turns at these chances of no more breaches than were seen.
_AMBER, _RED = 0.95, 0.9999
_KEYS = ("arrangement", "ccp", "account", "member", "counterparty")


def _best_fit(calm: Any, breaches: Any) -> Any:
    """The log-likelihood of these counts of days at their own rate of breaches."""
    days = np.maximum(calm + breaches, 1)
    return xlogy(calm, calm / days) + xlogy(breaches, breaches / days)


def kupiec(days: Any, breaches: Any, rate: float) -> Floats:
    """The likelihood ratio statistic for breaches at this rate, against any other."""
    calm = days - breaches
    at_rate = xlogy(calm, 1 - rate) + xlogy(breaches, rate)
    return np.maximum(2 * (_best_fit(calm, breaches) - at_rate), 0.0)


def christoffersen(breached: Flags) -> Floats:
    """The same for breaches, as [account, day], that do not depend on the day before."""
    before, after = breached[:, :-1], breached[:, 1:]
    again = np.count_nonzero(before & after, axis=1)
    ended, begun = (np.count_nonzero(days, axis=1) - again for days in (before, after))
    calm = before.shape[1] - again - ended - begun
    apart = _best_fit(calm, begun) + _best_fit(ended, again)
    return np.maximum(2 * (apart - _best_fit(calm + ended, begun + again)), 0.0)


def _at_least(days: int, breaches: Any, rate: float) -> Floats:
    return np.where(breaches > 0, bdtrc(np.maximum(breaches - 1, 0), days, rate), 1.0)


def light(days: int, breaches: Any, rate: float) -> list[str]:
    """No breach at all is green, though over a few days the chance of that passes `_AMBER`."""
    chance = np.where(breaches > 0, bdtr(breaches, days, rate), 0.0)
    return np.select([chance >= _RED, chance >= _AMBER], ["red", "amber"], "green").tolist()


@cache
def false_alarm(days: int, rate: float) -> float:
    """The chance that a margin with just this rate of breaches is amber or red."""
    greens = light(days, np.arange(days + 1), rate).count("green")
    return float(bdtrc(greens - 1, days, rate))


def _apart(days: Indices, overlap: int) -> list[int]:
    """The places of those days, from the first on, whose moves do not overlap."""
    places: list[int] = []
    free = 0
    for place, day in enumerate(days.tolist()):
        if day >= free:
            places.append(place)
            free = day + overlap
    return places


def coverage(breached: Flags, confidence: float, overlap: int, tested: Indices) -> Row:
    """Columns of the table `coverage`, from breaches as [account, day], on the days `tested`.

    One bad day is in `overlap` moves. The tests need independent days, so they take one in so many.
    """
    rate = 1 - confidence
    days = breached.shape[1]
    breaches = np.count_nonzero(breached, axis=1)
    separate = breached if overlap == 1 else breached[:, _apart(tested, overlap)]
    separate_days = separate.shape[1]
    separate_breaches = np.count_nonzero(separate, axis=1)
    counts = {
        "confidence": confidence,
        "days": days,
        "breaches": breaches,
        "expected_breaches": days * rate,
        "separate_days": separate_days,
        "separate_breaches": separate_breaches,
    }
    if not days:
        return counts
    frequency = kupiec(separate_days, separate_breaches, rate)
    too_many = _at_least(separate_days, separate_breaches, rate)
    runs = christoffersen(separate)
    return counts | {
        "set_breach_rate": breaches / days,
        "kupiec": frequency,
        "kupiec_p": chdtrc(1, frequency),
        "one_sided_p": too_many,
        "separate_p": too_many,
        "light": light(separate_days, separate_breaches, rate),
        "false_alarm": false_alarm(separate_days, rate),
        "christoffersen": runs,
        "christoffersen_p": chdtrc(1, runs),
    }


class Tally:
    """Each netting set's breaches. If books are dated, sets open and close on the way."""

    def __init__(self, overlap: int, *, is_dated: bool) -> None:
        self._overlap = overlap
        self._is_dated = is_dated
        self._graded: list[Row] = []
        self._open: dict[tuple[Any, ...], list[tuple[Indices, Flags]]] = {}

    def add(
        self, keys: Row, confidence: float, days: Indices, breached: Flags, known: Flags
    ) -> None:
        """The record of some sets on one book, as [set, day]. Only `known` days count."""
        if self._is_dated:
            for at, key in enumerate(zip(*(keys[name] for name in _KEYS), strict=True)):
                part = days[known[at]], breached[at, known[at]]
                self._open.setdefault((confidence, *key), []).append(part)
        elif len(breached):
            self._graded.append(keys | coverage(breached, confidence, self._overlap, days))

    def rows(self) -> Iterator[Row]:
        """Sets that were tested on the same days, at one level, are graded together."""
        yield from self._graded
        alike: dict[tuple[float, bytes], dict[tuple[Any, ...], Flags]] = {}
        for (confidence, *key), parts in self._open.items():
            days, breached = map(np.concatenate, zip(*parts, strict=True))
            alike.setdefault((confidence, days.tobytes()), {})[tuple(key)] = breached
        for (confidence, packed), sets in alike.items():
            keys = dict(zip(_KEYS, map(list, zip(*sets, strict=True)), strict=True))
            days = np.frombuffer(packed, np.int64)
            yield keys | coverage(np.array([*sets.values()]), confidence, self._overlap, days)
