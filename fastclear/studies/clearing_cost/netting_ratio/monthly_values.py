"""Monthly net and gross values between pairs of members, checked and arranged as arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import InputError, raise_if_any
from fastclear.model import limits
from fastclear.model.roster import Roster
from fastclear.studies.clearing_cost.netting_ratio.splits import Floats
from fastclear.tables.names import name_key
from fastclear.tables.reader import Column, Rows, read_leniently

Indices = NDArray[np.int64]

_PAIR = (Column("member", "name"), Column("counterparty", "name"))
_NET = (*_PAIR, Column("net_value", "number", low=-1e18, high=1e18))
_GROSS = (*_PAIR, Column("asset_class", "name"), Column("gross_value", "number", low=0, high=1e18))
_FEWEST_MONTHS = 4


class MonthlyValues:
    """Each pair is held once, from the side of the member whose name sorts first."""

    def __init__(self, net_values: Any, gross_values: Any) -> None:
        net, net_months = _read(net_values, _NET, "net_values")
        gross, gross_months = _read(gross_values, _GROSS, "gross_values")
        self.notices = (*net.notices, *gross.notices)
        # A name may be spelt in several ways across columns and tables. The first one is shown.
        sides = [rows.table[side.name].unique() for rows in (net, gross) for side in _PAIR]
        spelt = Roster("member", (name for side in sides for name in side.to_pylist()))
        self.names = sorted(set(map(spelt.spelling, spelt.names)), key=name_key)
        self.reporters = list(map(spelt.spelling, sides[0].to_pylist()))
        self.classes = sorted(gross.table["asset_class"].unique().to_pylist())
        asset_class = Roster("class", self.classes).rows_of(gross.table["asset_class"])
        self.months, first = np.unique(net_months, return_index=True)
        self._month_names = [str(net.table["month"][row]).removesuffix(".0") for row in first]
        if len(self.months) < _FEWEST_MONTHS:
            raise InputError(
                f"{net.origin}: {len(self.months)} months are too few to measure a variance. "
                f"Give at least {_FEWEST_MONTHS}."
            )
        self._pairs = np.unique(self._pair_keys(net)[0])
        cells = len(self._pairs) * len(self.months) * len(self.classes)
        limits.check_limit(cells, limits.POSITIONS, "monthly values", "Give fewer pairs.")

        own, other = self._reports(net, "net_value", net_months, np.zeros_like(net_months))[..., 0]
        for pair in np.flatnonzero(np.nansum(own * other, axis=1) > 0):
            raise InputError(
                f"{net.origin}: {self._pair_name(pair)} report net values of the same sign. Give "
                "each from its member's side, as receivable less payable."
            )
        self._net = _average(own, -other)
        self._gross = _average(*self._reports(gross, "gross_value", gross_months, asset_class))
        self._check_complete(net, gross)
        self._gross = np.nan_to_num(self._gross)

    def of(self, member: str) -> tuple[Floats, Floats]:
        """Net values by counterparty and month, and gross values by those and class."""
        first, second = np.divmod(self._pairs, len(self.names))
        at = self.names.index(member)
        held = (first == at) | (second == at)
        if not np.ptp(self._net[held], axis=1).any():
            raise InputError(
                f"the net values of {member!r} never change, so it has no risk to compare. "
                "Leave it out with members=[...]."
            )
        return self._net[held] * np.where(first[held] == at, 1.0, -1.0)[:, None], self._gross[held]

    def _pair_keys(self, rows: Rows) -> tuple[Indices, Indices]:
        """Each row's pair, and which of its two members reports it."""
        one, other = (Roster("member", self.names).rows_of(rows.table[side.name]) for side in _PAIR)
        _refuse(rows, one == other, "a member faces itself. Correct or remove the row.")
        keys = np.minimum(one, other) * len(self.names) + np.maximum(one, other)
        return keys, (one > other).astype(np.int64)

    def _reports(self, rows: Rows, value: str, months: Indices, asset_class: Indices) -> Floats:
        """Values by side, pair, month and class; NaN where there is no report."""
        keys, side = self._pair_keys(rows)
        _refuse(rows, ~np.isin(keys, self._pairs), "this pair has no net values. Add them.")
        _refuse(rows, ~np.isin(months, self.months), "this month has no net values. Add them.")
        shape = (2, len(self._pairs), len(self.months), asset_class.max() + 1)
        pair, month = np.searchsorted(self._pairs, keys), np.searchsorted(self.months, months)
        cell = np.ravel_multi_index((side, pair, month, asset_class), shape)
        again = np.ones(len(cell), np.bool_)
        again[np.unique(cell, return_index=True)[1]] = False
        _refuse(rows, again, "an earlier row gives this value for the same month. Keep one.")
        reports = np.full(shape, np.nan)
        reports.flat[cell] = rows.table[value].to_numpy()
        return reports

    def _check_complete(self, net: Rows, gross: Rows) -> None:
        for pair, month in np.argwhere(np.isnan(self._net)):
            raise InputError(
                f"{net.origin}: {self._pair_name(pair)} have no value for month "
                f"{self._month_names[month]}. Add it, or remove that month for every pair."
            )
        # A class that a pair never reports is one that it does not trade.
        absent = np.isnan(self._gross)
        for pair, month, k in np.argwhere(absent & ~absent.all(axis=1, keepdims=True)):
            raise InputError(
                f"{gross.origin}: {self._pair_name(pair)} have no {self.classes[k]!r} value for "
                f"month {self._month_names[month]}. Add it; write 0 if they held none."
            )
        for pair, month in np.argwhere((np.nansum(self._gross, axis=2) == 0) & (self._net != 0)):
            raise InputError(
                f"{gross.origin}: {self._pair_name(pair)} have a net value in month "
                f"{self._month_names[month]} but no gross value to split it by. Add one."
            )

    def _pair_name(self, pair: int | np.integer) -> str:
        first, second = divmod(self._pairs[pair], len(self.names))
        return f"{self.names[first]!r} and {self.names[second]!r}"


def _read(source: Any, columns: tuple[Column, ...], what: str) -> tuple[Rows, Indices]:
    """The table, and each row's month as a count: the column holds counts, or dates."""
    counted = Column("month", "number", low=0, high=9999)
    # Most cells decide, so that one slip is reported as a slip and not as a column of bad dates.
    rows = read_leniently(source, [*columns, counted], what)
    if rows.table["month"].null_count > len(rows.table) / 2:
        rows = read_leniently(source, [*columns, Column("month", "date")], what)
    raise_if_any(rows.problems)
    if not len(rows.table):
        raise InputError(f"{rows.origin}: there are no rows. Add the monthly values.")
    months = rows.table["month"].to_numpy()
    if months.dtype.kind != "f":
        return rows, months.astype("datetime64[M]").astype(np.int64)
    _refuse(rows, months % 1 != 0, "month is neither a whole number nor a date. Correct it.")
    return rows, months.astype(np.int64)


def _refuse(rows: Rows, wrong: NDArray[np.bool_], problem: str) -> None:
    raise_if_any(rows.faults(wrong, lambda _: problem))


def _average(one: Floats, other: Floats) -> Floats:
    return np.where(np.isnan(one), other, np.where(np.isnan(other), one, (one + other) / 2))
