"""Prices or returns as changes in value over windows of one length."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fastclear.calibration.series import Series, days_in_a_row
from fastclear.errors import InputError
from fastclear.plan.sets import Floats, Indices

# A weekend with two holidays. Daily rows further apart than this have rows missing between them.
_LONG_WEEKEND = 5


class Windows(NamedTuple):
    """Changes over windows that do not overlap, the first and last rows used, and remarks."""

    changes: Floats
    first: int
    last: int
    notes: list[str]


def doubtful_yields(series: Series, durations: Mapping[str, float]) -> Iterator[str]:
    """A yield in other units than percent would put its volatility out a hundredfold."""
    for name, years in durations.items():
        highest = np.nanmax(np.abs(series.values[:, series.names.index(name)]), initial=0)
        if highest < 0.25 or highest > 100:
            unit, factor = ("fractions", 100) if highest < 0.25 else ("basis points", 0.01)
            yield (
                f"{name!r} is read as a yield in percent, but peaks at {highest:g}. If it is in "
                f"{unit}, give {factor * years:g} as its duration."
            )


def price_levels(
    series: Series, multiples: Mapping[str, float], skip_non_positive: bool
) -> tuple[Floats, list[str]]:
    """Levels whose differences are changes in value: a multiple of the column, or else its log."""
    logged = np.array([name not in multiples for name in series.names])
    wrong, notes = logged & (series.values <= 0), []
    if wrong.any():
        found = series.place(wrong)
        more = f", and {wrong.sum() - 1:,} more prices are not positive" if wrong.sum() > 1 else ""
        if (wrong.mean(axis=0) > 0.2).any():
            raise InputError(
                f"{found}{more}. If these are returns, say so with values (--values returns, or "
                "log_returns). If the series can be negative, list it in differences "
                "(--difference)."
            )
        if not skip_non_positive:
            raise InputError(
                f"{found}{more}, so it has no log return. Leave such dates out with "
                "skip_non_positive (--skip-non-positive), or use changes in level by listing the "
                "series in differences (--difference)."
            )
        notes.append(f"{found}{more}. Such dates are left out, which may understate the tails.")
    logs = np.log(np.where(series.values > 0, series.values, np.nan))
    scaled = series.values * np.array([multiples.get(name, 1.0) for name in series.names])
    return np.where(logged, logs, scaled), notes


def price_windows(series: Series, levels: Floats, length: int) -> Windows:
    """Each window runs from one complete row to the first that is at least `length` rows later.

    No price is filled in. A window that a holiday stretches is scaled back by the root of its
    length, and one stretched by more than a week is left out.
    """
    complete = np.flatnonzero(np.isfinite(levels).all(axis=1))
    clock, ends, at = _clock(series)[complete], [], 0
    while at < len(complete):
        ends.append(at)
        at = int(clock.searchsorted(clock[at] + length))
    spans = np.diff(clock[ends])
    kept = (spans - length) * days_in_a_row(series) <= 5
    changes = np.diff(levels[complete[ends]], axis=0) * np.sqrt(length / spans)[:, None]
    notes, (first, last) = [], complete[[0, ends[-1]]] if ends else (0, 0)
    if blank := int(last - first - ends[-1]) if ends else 0:
        notes.append(
            f"{blank:,} of {last - first + 1:,} rows lack a price for some series and are passed "
            "over. No price is filled in."
        )
    if stretched := int((kept & (spans > length)).sum()):
        notes.append(
            f"{stretched:,} of {kept.sum():,} windows run past the horizon because of a gap, and "
            "are scaled to it by the root of time."
        )
    if dropped := int((~kept).sum()):
        notes.append(f"Windows left out because a long gap stretches them: {dropped:,}.")
    return Windows(changes[kept], int(first), int(last), notes)


def _clock(series: Series) -> Indices:
    """Each row's time, in rows, counting those that are missing from the table."""
    if series.dates is None:
        return np.arange(len(series.values))
    gaps = np.diff(series.dates).astype(np.int64)
    if series.spacing == "daily":
        weekdays = np.busday_count(series.dates[:-1], series.dates[1:])
        steps = np.where(gaps > _LONG_WEEKEND, weekdays, 1)
    else:
        # Tables may date the same week or month differently: such rows are no time apart.
        steps = np.rint(gaps / (7 if series.spacing == "weekly" else 30.44)).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def return_windows(series: Series, simple: bool, length: int) -> Windows:
    """Log returns summed over runs of `length` complete rows."""
    values, notes = series.values, []
    given = np.isfinite(values)
    for c in np.flatnonzero(((values > 0) | ~given).all(axis=0) & (given.sum(axis=0) > 20)):
        raise InputError(
            f"{series.tables[c].origin}: {series.names[c]!r} is always positive, so it looks like "
            "prices. Use values = prices, or give returns such as -0.012."
        )
    if (beyond := values <= (-1 if simple else -5)).any():
        raise InputError(
            f"{series.place(beyond)}, a loss of everything. Give returns as fractions: -0.012 for "
            "a fall of 1.2%."
        )
    for c in np.flatnonzero((np.abs(values) > 0.25).sum(axis=0) > given.sum(axis=0) / 4):
        notes.append(
            f"{series.names[c]!r} often moves by more than 25% in a row of the table. If it is in "
            "percent, divide it by 100."
        )
    complete, starts, run = np.asarray(given.all(axis=1)), [], 0
    for t, usable in enumerate(complete):
        run = run + 1 if usable else 0
        if run == length:
            starts.append(t + 1 - length)
            run = 0
    if not starts:
        return Windows(values[:0], 0, 0, notes)
    first, last = starts[0], starts[-1] + length - 1
    if blank := int((~complete[first:last]).sum()):
        notes.append(
            f"{blank:,} of {last - first + 1:,} rows lack a return for some series. No window "
            "includes them."
        )
    logs = np.log1p(values) if simple else values
    return Windows(logs[np.add.outer(starts, np.arange(length))].sum(axis=1), first, last, notes)
