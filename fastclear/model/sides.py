"""From rows of trades, reported by either side or both, to one position for each pair and class."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import InputError
from fastclear.model.positions import Positions
from fastclear.notes import Note
from fastclear.tables.reader import Rows
from fastclear.wording import counted

BothSides = Literal["match", "average", "add"]

# Two sides that add up the same trades in different lots differ by rounding.
_ROUNDING = 1e-12
_SHOWN_PAIRS = 10


def net_positions(
    rows: Rows,
    member: NDArray[np.int32],
    counterparty: NDArray[np.int32],
    asset_class: NDArray[np.int32],
    both_sides: BothSides,
) -> tuple[Positions, list[str]]:
    """Rows from one side add up; `both_sides` says what to do where the other reports too.

    A row with a name of -1 or no notional has been refused already, and is left out.
    """
    notional = rows.table["notional"].to_numpy()
    sound = np.minimum(np.minimum(member, counterparty), asset_class) >= 0
    row = np.flatnonzero(sound & (member != counterparty))
    first, second = np.minimum(member, counterparty)[row], np.maximum(member, counterparty)[row]
    key = (first.astype(np.int64) << 41) | (second.astype(np.int64) << 21)
    key |= (asset_class[row].astype(np.int64) << 1) | (member > counterparty)[row]
    order = np.argsort(key)
    if (np.diff(key[order]) == 0).any():
        # Adding in order of size makes the sum's last bits independent of the order of the rows.
        order = np.lexsort((notional[row], key))
    row, key = row[order], key[order]

    # One report is all that one side says about one pair and class.
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    reported, gross = (np.add.reduceat(x, starts) for x in (notional[row], np.abs(notional[row])))
    reported[np.abs(reported) <= 1e-15 * gross] = 0.0
    row = np.minimum.reduceat(row, starts)
    key = key[starts]
    value = np.where(key & 1, -reported, reported)
    own = np.flatnonzero(np.diff(key >> 1) == 0)
    other = own + 1
    differ = np.abs(value[own] - value[other]) > _ROUNDING * (gross[own] + gross[other])
    if both_sides == "match" and differ.any():
        raise _disagreement(rows, row, reported, own[differ])
    value[own] = (value[own] + value[other]) / (1 if both_sides == "add" else 2)
    value[other] = 0.0

    key, value = key[value != 0], value[value != 0]
    book = Positions(key >> 41, (key >> 21) & 0xFFFFF, (key >> 1) & 0xFFFFF, value)
    return book, _side_notices(both_sides, int((~differ).sum()), int(differ.sum()))


def _disagreement(
    rows: Rows, row: NDArray[np.int64], reported: NDArray[np.float64], own: NDArray[np.int64]
) -> InputError:
    problems = []
    for report in own[np.argsort(-np.abs(reported[own] + reported[own + 1]))][:_SHOWN_PAIRS]:
        one, other = row[report], row[report + 1]
        (trade,) = rows.table.slice(one, 1).to_pylist()
        problems.append(
            f"{rows.origin}, rows {rows.numbers[one]} and {rows.numbers[other]}: in "
            f"{trade['asset_class']!r}, {trade['member']!r} reports {reported[report]:.15g} "
            f"against {trade['counterparty']!r}, which reports {reported[report + 1]:.15g} where "
            f"the mirror would be {0 - reported[report]:.15g}."
        )
    shown = f"; the {_SHOWN_PAIRS} largest are above" if len(own) > _SHOWN_PAIRS else ""
    return InputError(
        *problems,
        f"{rows.origin}: the two sides disagree on {counted(len(own), 'position')}{shown}. "
        'Correct them, or set market.both_sides = "average" to take the mean of the two '
        'reports, or "add" if the rows are different trades, each listed once.',
    )


def _side_notices(both_sides: BothSides, mirrored: int, disputed: int) -> list[str]:
    notices: list[str] = []
    if mirrored:
        outcome = "Each such position counts once."
        if both_sides == "add":
            outcome = 'If they are two reports of the same trades, both_sides = "add" doubles them.'
        text = f"Both sides report {counted(mirrored, 'position')}, in rows that mirror each other."
        notices.append(Note("mirrored", f"{text} {outcome}"))
    if disputed and both_sides == "average":
        text = f"The two sides disagree on {counted(disputed, 'position')}"
        notices.append(Note("averaged", f"{text}; the mean of their reports is used."))
    return notices
