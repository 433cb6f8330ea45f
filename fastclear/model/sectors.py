"""The members' columns of labels that `default_factors` names, such as sector and country.

A market is read before anyone knows which columns those are. So it sets aside the text of those
that it does not use, and its scenario adds the ones that it needs to the table.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, listing, suggestion
from fastclear.model.dependence import WHOLE
from fastclear.model.market import Market
from fastclear.model.members import MEMBER_COLUMNS
from fastclear.notes import Note
from fastclear.tables.header import matches
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_leniently


def label_columns(market: Market) -> list[str]:
    """The columns that a factor could name."""
    members = market.members
    named = [each.name for each in members.schema if pa.types.is_string(each.type)]
    filled = [name for name in named[1:] if members[name].null_count < len(members)]
    return list(dict.fromkeys([*filled, *market._rows["members"].spare]))


def labels_of(members: pa.Table, column: str) -> list[str | None]:
    """Each member's entry in a column, however its name is spelt."""
    return members.column(matches(column, members.column_names)[0]).to_pylist()


def with_labels(market: Market, columns: Collection[str]) -> Market:
    """The market whose members have these columns of labels, and no others that are spare."""
    rows = market._rows["members"]
    own = [*(column.name for column in MEMBER_COLUMNS), "annual_pd", market.group_by]
    added = [x for x in rows.table.column_names if x not in own and _spare_header(rows, x)]
    table = rows.table.drop_columns(added)
    notices = list(rows.notices)
    unused = list(rows.spare)
    for column in sorted(columns):
        if found := matches(column, table.column_names):
            _check_labels(market, table, found[0])
        elif header := _spare_header(rows, column):
            given = pa.table({"member": table["member"], column: rows.spare[header]})
            wanted = [MEMBER_COLUMNS[0], Column(column, "name", required=False)]
            read = read_leniently(given, wanted, "members")
            table = table.append_column(column, read.table[column])
            notices = [*(text for text in notices if not _is_about(text, header)), *read.notices]
            unused = [other for other in unused if other != header]
        else:
            raise _unknown(market, column)
    if table.column_names == rows.table.column_names:
        return market
    labelled = market._with()
    labelled._keep("members", replace(rows, table=table, unused=(*unused,), notices=(*notices,)))
    return labelled


def _spare_header(rows: Rows, column: str) -> str | None:
    headers = list(rows.spare)
    return next((headers[c] for c in matches(column, headers)), None)


def _is_about(notice: str, header: str) -> bool:
    """Whether it says that this column is not used."""
    return isinstance(notice, Note) and notice.code.endswith(f":members:{header}")


def _check_labels(market: Market, table: pa.Table, at: int) -> None:
    name = table.column_names[at]
    if not pa.types.is_string(table[name].type):
        raise InputError(f"{name!r} holds figures. Name a column of labels, such as sector.")
    if word_key(name) == "region" and table[name].null_count == len(table):
        raise _unknown(market, name)


def _unknown(market: Market, column: str) -> InputError:
    known = label_columns(market)
    cure = suggestion(column, known) if known else "Add it, with a label for each member."
    origin = market._rows["members"].origin
    return InputError(f"{origin} has no column of labels {column!r}. {cure}")


def check_shares(members: pa.Table, factors: Mapping[str, float]) -> None:
    """With its `default_correlation`, a member's shares of variance must not pass 1."""
    total = members["default_correlation"].to_numpy()
    for column, share in factors.items():
        total = np.add(total, [share if label else 0.0 for label in labels_of(members, column)])
    if len(over := np.flatnonzero(total > WHOLE)):
        names = members["member"].take(over).to_pylist()
        raise InputError(
            f"with default_correlation, these shares of variance add up to as much as "
            f"{total.max():.6g}, for {listing(names)}. Lower them, or default_correlation, until "
            "the sum is at most 1."
        )
