"""A market's trades, reported by either side or both, as one position for each pair and class."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.roster import Roster
from fastclear.model.wide import read_holdings
from fastclear.notes import Note
from fastclear.tables.reader import Column, Rows
from fastclear.wording import counted

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Numbers = NDArray[np.integer]

# Enough for the number of any member or class.
_BITS = 20
BothSides = Literal["match", "average", "add"]

_LARGEST = 1e18
_COLUMNS = (
    Column("member", "name"),
    Column("counterparty", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-_LARGEST, high=_LARGEST),
)
# Two sides that add up the same trades in different lots differ by rounding.
_ROUNDING = 1e-12
_SHOWN_PAIRS = 10


class Positions(NamedTuple):
    """Non-zero positions from the side of `first`, with `first < second`.

    Members and classes are row numbers in the market's tables. Rows are unique, and sorted by
    first, second and class.
    """

    first: Indices
    second: Indices
    asset_class: Indices
    notional: Floats


NO_BOOK = Positions._make([*np.zeros((3, 0), np.int64), np.zeros(0)])


def position_keys(member: Numbers, counterparty: Numbers, asset_class: Numbers) -> Indices:
    """One number for each pair and class, whichever side comes first, in the order of a book."""
    key = np.minimum(member, counterparty, dtype=np.int64)
    key <<= _BITS
    key |= np.maximum(member, counterparty)
    key <<= _BITS
    key |= asset_class
    return key


def tidy_positions(
    member: Numbers, counterparty: Numbers, asset_class: Numbers, notional: Floats
) -> Positions:
    """Orient and sort positions that are already unique for each pair and class."""
    key = position_keys(member, counterparty, asset_class)
    signed = np.negative(notional, out=notional.copy(), where=member > counterparty)
    if not notional.all():
        key, signed = key[notional != 0], signed[notional != 0]
    if (key[1:] < key[:-1]).any():
        # No two keys are equal, so the sort need not be stable. That kind is four times as slow.
        order = np.argsort(key)
        key = key.take(order)
        signed = signed.take(order)
    low = 2**_BITS - 1
    positions = Positions(key >> 2 * _BITS, key >> _BITS & low, key & low, signed)
    for column in positions:
        column.flags.writeable = False
    return positions


def add_up(key: Indices, amount: Floats) -> tuple[Indices, Floats, Floats]:
    """For each key, in order: its first row, and the net and the gross of its amounts."""
    order = np.argsort(key)
    if (np.diff(key[order]) == 0).any():
        # Adding in order of size makes the sum's last bits independent of the order of the rows.
        order = np.lexsort((amount, key))
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    net, gross = (np.add.reduceat(x, starts) for x in (amount[order], np.abs(amount[order])))
    net[np.abs(net) <= 1e-15 * gross] = 0.0
    return np.minimum.reduceat(order, starts), net, gross


def name_order(names: list[str]) -> Indices:
    """Row numbers in an order that depends on the names alone, with "M2" before "M10"."""
    return np.array(sorted(range(len(names)), key=lambda i: (len(names[i]), names[i])), np.int64)


def read_trades(given: Any, earlier: Mapping[str, Any]) -> Rows:
    """From a table, long or wide, or from an array of member by counterparty by class."""
    classes = earlier.get("classes")
    # An array with named fields, or with rows of names and figures, is a table.
    if isinstance(given, np.ndarray) and (given.ndim > 2 or np.issubdtype(given.dtype, np.number)):
        if classes is None or "members" not in earlier:
            raise InputError("an array follows the order of `members` and `classes`. Give both.")
        return _read_array(given, earlier["members"].table["member"], classes.table["asset_class"])
    known = Roster("asset class", classes.table["asset_class"].to_pylist()) if classes else None
    return read_holdings(given, _COLUMNS, known)


def _read_array(given: NDArray[Any], members: pa.Array, classes: pa.Array) -> Rows:
    """A row for each side of each position, or for one side if the other triangle is all zeros."""
    if given.shape != (shape := (len(members), len(members), len(classes))):
        raise InputError(
            f"the array's shape is {given.shape}, but must be {shape}: member by counterparty by "
            "class, in the order of those tables. Reshape it, or move its axes."
        )
    try:
        notional = np.ma.filled(given.astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the array holds {given.dtype}, and not numbers. Convert it.") from None
    held = notional != 0
    with_itself = held & np.eye(len(members), dtype=np.bool_)[:, :, None]
    for i, j, k in np.argwhere(with_itself | ~(np.abs(notional) <= _LARGEST))[:1].tolist():
        raise InputError(
            f"the array has {notional[i, j, k]:g} at [{i}, {j}, {k}], for {members[i].as_py()!r} "
            f"against {members[j].as_py()!r} in {classes[k].as_py()!r}. Give a number: 0 for no "
            "position, and between a member and itself."
        )
    pairs = held.any(axis=2)
    if np.triu(pairs).any() and np.tril(pairs).any():
        # Then a zero is a report too, and may disagree with the other side's.
        held = held | held.transpose(1, 0, 2)
    limits.check_limit(int(held.sum()), limits.POSITIONS, "positions", "Use fewer members.")
    i, j, k = np.nonzero(held)
    columns = [members.take(i), members.take(j), classes.take(k), notional[held]]
    return Rows(pa.table(columns, [c.name for c in _COLUMNS]), "the array", i.astype(np.int32))


def self_trades(rows: Rows, member: Numbers, counterparty: Numbers) -> list[str]:
    cure = "Correct the counterparty, or remove the row."
    return rows.faults(
        (member == counterparty) & (member >= 0),
        lambda row: f"{rows.table['member'][row].as_py()!r} trades with itself. {cure}",
    )


def net_positions(
    rows: Rows, member: Numbers, counterparty: Numbers, asset_class: Numbers, both_sides: BothSides
) -> tuple[Positions, tuple[str, ...]]:
    """Rows from one side add up; `both_sides` says what to do where the other reports too.

    A row with a name of -1 or no notional has been refused already, and is left out.
    """
    key = position_keys(member, counterparty, asset_class)
    row = np.flatnonzero((key >= 0) & (member != counterparty))
    # One report is all that one side says about one pair and class.
    report = 2 * key + (member > counterparty)
    first, reported, gross = add_up(report[row], rows.table["notional"].to_numpy()[row])
    row = row[first]
    own = np.flatnonzero(np.diff(key[row]) == 0)
    other = own + 1
    differ = np.abs(reported[own] + reported[other]) > _ROUNDING * (gross[own] + gross[other])
    if both_sides == "match" and differ.any():
        raise _disagreement(rows, row, reported, own[differ])
    reported[own] = (reported[own] - reported[other]) / (1 if both_sides == "add" else 2)
    reported[other] = 0.0
    book = tidy_positions(member[row], counterparty[row], asset_class[row], reported)
    return book, tuple(_side_notices(both_sides, int((~differ).sum()), int(differ.sum())))


def _disagreement(rows: Rows, row: Indices, reported: Floats, own: Indices) -> InputError:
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


def _side_notices(both_sides: BothSides, mirrored: int, disputed: int) -> Iterator[Note]:
    if mirrored:
        outcome = "Each such position counts once."
        if both_sides == "add":
            outcome = 'If they are two reports of the same trades, both_sides = "add" doubles them.'
        text = f"Both sides report {counted(mirrored, 'position')}, in rows that mirror each other."
        yield Note("mirrored", f"{text} {outcome}")
    if disputed and both_sides == "average":
        text = f"The two sides disagree on {counted(disputed, 'position')}"
        yield Note("averaged", f"{text}; the mean of their reports is used.")
