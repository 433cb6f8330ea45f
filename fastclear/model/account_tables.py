"""Read the tables of a CCP's own book, and check them against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import listing, raise_if_any
from fastclear.model import limits
from fastclear.model.days import DAY, has_days, headers_of, read_days, without_blank_columns
from fastclear.model.problems import Problems
from fastclear.model.roster import Roster, listed_twice
from fastclear.model.wide import as_matrix, read_long_or_wide
from fastclear.notes import Doubt, Note
from fastclear.tables.dated import Dated, on, read_dated
from fastclear.tables.header import DATE_HEADER
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_leniently
from fastclear.tables.sheet import distinct, flags
from fastclear.tables.source import Source

_KINDS = {
    **dict.fromkeys(("", "house", "h", "own", "proprietary", "prop", "firm"), "house"),
    **dict.fromkeys(("client", "c", "clients", "customer", "customers"), "client"),
}
_GIVEN = Column("", "number", required=False, low=0, high=1e18, if_blank="it comes from the rule")
ACCOUNT_COLUMNS = (
    Column("account", "name"),
    Column("member", "name"),
    Column(
        "kind",
        "name",
        required=False,
        kin=r"type|origin|segreg|^(is.?)?(client|customer|house)$|house.?client|client.?house",
        words=tuple(_KINDS),
        if_blank="every account is a house account",
    ),
    replace(_GIVEN, name="initial_margin", kin=r"^(?!var).*margin|(\b|_)im(\b|_)|collateral"),
    Column(
        "ported", "flag", required=False, kin=r"^port(?!folio)", if_blank="port_clients decides"
    ),
)
NET_COLUMNS = (
    Column("account", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-1e18, high=1e18),
)
LIQUIDATION_COLUMNS = (
    Column("asset_class", "name"),
    Column("rate", "number", low=0, high=1),
    Column("threshold", "number", required=False, default=0.0, low=0),
)
CONTRIBUTION_COLUMNS = (
    Column("member", "name"),
    replace(_GIVEN, name="default_fund"),
)


def _accounts_in(tables: Mapping[str, Any]) -> Roster | None:
    rows = tables.get("accounts")
    names = rows.table["account"].to_pylist() if rows else []
    return Roster("account", names) if any(names) else None


def unknown_accounts(tables: Mapping[str, Rows]) -> Problems:
    """The names in a CCP's `positions` and `pnl` that its `accounts` lack, on any date."""
    dated = tables.get("accounts")
    if not isinstance(dated, Dated):
        dated = max(tables.values(), key=lambda rows: isinstance(rows, Dated), default=None)
    for date in dated.by_date if isinstance(dated, Dated) else [None]:
        today = {key: on(rows, date) for key, rows in tables.items()}
        # The scenario says which table lacks a date.
        today = {key: rows for key, rows in today.items() if not isinstance(rows, Dated)}
        accounts = _accounts_in(today)
        if accounts and date and isinstance(tables["accounts"], Dated):
            accounts = _OpenAccounts(date, accounts.names)
        if accounts and (problems := list(_unknown_accounts(today, accounts))):
            yield from problems
            return


class _OpenAccounts(Roster):
    """The accounts of one date."""

    def __init__(self, date: str, names: list[str]) -> None:
        super().__init__("account", names)
        self.date = date

    def unknown(self, name: object) -> str:
        return f"accounts has no {name!r} on {self.date}. Add it on that date, or correct the name."


def _unknown_accounts(tables: Mapping[str, Rows], accounts: Roster) -> Problems:
    if positions := tables.get("positions"):
        for text in accounts.look_up(positions, "account")[1]:
            yield "positions", text
    if pnl := tables.get("pnl"):
        strangers = [name for name in pnl.table.column_names[1:] if name not in accounts]
        for name in strangers[:8]:
            yield "pnl", f"{pnl.origin}, header: {accounts.unknown(name)}"


def read_positions(given: Any, _: object) -> Rows:
    def read(source: Source, _: object) -> Rows:
        return read_long_or_wide(source, NET_COLUMNS, "positions", limits.POSITIONS)

    return read_dated(given, NET_COLUMNS, "positions", read)


def read_pnl(given: Any, earlier: Mapping[str, Any]) -> Rows:
    def read(source: Source, date: str | None) -> Rows:
        book = {key: on(rows, date) for key, rows in earlier.items()}
        # In a wide table, an account that is not open has a column of blanks.
        return _read_pnl(without_blank_columns(source) if date else source, book)

    rows = read_dated(given, [], "pnl", read, headers_of("account", DAY, "pnl"), has_days)
    if isinstance(rows, Dated) and rows is not given and (accounts := earlier.get("accounts")):
        return rows.noting(*_dropped(rows, accounts))
    return rows


def _dropped(pnl: Dated, accounts: Rows) -> Iterator[Doubt]:
    """Open accounts that lose their figures, and so unbalance a table that added up to zero."""
    for (_, before), (date, after) in pairwise(pnl.by_date.items()):
        still_open = Roster("account", on(accounts, date).table["account"].to_pylist())
        valued = Roster("account", after.table.column_names[1:])
        names = before.table.column_names[1:]
        lost = [name for name in names if name in still_open and name not in valued]
        if lost and _is_balanced(before) and not _is_balanced(after):
            yield Doubt(
                f"dropped-pnl:{date}",
                f"{after.origin}: on {date} there are no figures for {listing(lost, 3)}, unlike "
                "the date before, and the rest no longer add up to zero. Add them, even as 0.",
            )


def _is_balanced(pnl: Rows) -> bool:
    gains = as_matrix(pnl.table, 1)
    return bool(np.abs(gains.sum(axis=1)).sum() <= 1e-4 * np.abs(gains).sum())


def _read_pnl(given: Source, earlier: Mapping[str, Any]) -> Rows:
    accounts = _accounts_in(earlier)
    rows = read_days(given, "pnl", "account", "pnl", known=accounts)
    valued = rows.table.column_names[1:]
    if accounts is None or any(name not in accounts for name in valued):
        return rows
    if positions := earlier.get("positions"):
        valued += positions.table["account"].unique().to_pylist()
    held = Roster("account", valued)
    if not (idle := [name for name in accounts.names if name and name not in held]):
        return rows
    text = f"pnl: there are no figures and no positions for {listing(idle, 3)}, which cannot lose."
    # A dormant account has no margin, so one that has may have been dropped from the table.
    margins = earlier["accounts"].table["initial_margin"].to_numpy()
    has_margin = any(margins[accounts.row(name)] > 0 for name in idle)
    return rows.noting((Doubt if has_margin else Note)("idle-accounts", text))


def _doubting_empty(rows: Rows, what: str, outcome: str) -> Rows:
    doubt = Doubt(f"no-rows:{what}", f"{rows.origin} has no rows, so {outcome}. Add them.")
    return rows if len(rows.table) else rows.noting(doubt)


def _listed_twice(rows: Rows) -> list[str]:
    problems = listed_twice(rows)
    dates = [name for name in rows.unused if DATE_HEADER.fullmatch(word_key(name))]
    if not (problems and dates):
        return problems
    return [
        f'{problems[0]} If the table has several dates, set columns = {{ as_of = "{dates[0]}" }}.'
    ]


def read_accounts(given: Any, _: object) -> Rows:
    return read_dated(given, ACCOUNT_COLUMNS, "accounts", _read_accounts)


def _read_accounts(given: Source, _: object) -> Rows:
    rows = read_leniently(given, ACCOUNT_COLUMNS, "accounts", limits.ACCOUNTS)
    problems = [*rows.problems, *_listed_twice(rows)]
    notices = list(rows.notices)
    if not len(rows.table) and not problems:
        problems.append(f"{rows.origin}: there are no accounts. Add a row for each.")
    texts, index = distinct(rows.table["kind"].fill_null(""))
    kind = pa.array([_KINDS.get(word_key(text)) for text in texts], pa.string()).take(index)
    if "" in texts and len(texts) > 1:
        # A table that marks only its clients says enough.
        marks_houses = any(text and _KINDS.get(word_key(text)) == "house" for text in texts)
        text = (
            f"{rows.place(int(np.argmax(index == texts.index(''))))}: a blank kind counts as house."
        )
        notices.append((Doubt if marks_houses else Note)("blank-kind", f"{text} Fill it in."))
    if others := [text for text in texts if word_key(text) not in _KINDS]:
        mapping = ", ".join(f'"{text:.60}" = "KIND"' for text in others[:8])
        problems.append(
            f"{rows.place(int(flags(kind.is_null()).argmax()))}: kind is {others[0]!r:.60}. Write "
            "house or client, or say which each is, with "
            f"derive = {{ kind = {{ kind = {{ {mapping} }} }} }}."
        )
    rows = replace(rows, table=rows.table.set_column(2, "kind", kind))
    names, kinds, ported = (rows.table[c].to_pylist() for c in ("account", "kind", "ported"))
    if houses := [n for n, k, p in zip(names, kinds, ported, strict=True) if p and k == "house"]:
        text = (
            f"accounts: only clients can be ported, so the house account {listing(houses, 3)} is "
            "not. If it is a client's, set its kind to client."
        )
        notices.append(Doubt("ported-house", text))
    return replace(rows, problems=tuple(problems), notices=tuple(notices))


def read_liquidation(given: Any, _: object) -> Rows:
    rows = read_leniently(given, LIQUIDATION_COLUMNS, "liquidation", limits.CLASSES)
    raise_if_any([*rows.problems, *listed_twice(rows)])
    return _doubting_empty(rows, "liquidation", "closing out costs nothing")


def read_contributions(given: Any, _: object) -> Rows:
    """Each member's part of a default fund. A blank is left to the waterfall's rule."""
    return read_dated(given, CONTRIBUTION_COLUMNS, "contributions", _read_contributions)


def _read_contributions(given: Source, _: object) -> Rows:
    rows = read_leniently(given, CONTRIBUTION_COLUMNS, "contributions", limits.MEMBERS)
    problems = [*rows.problems, *_listed_twice(rows)]
    others = [name for name in rows.unused if word_key(name) != "ccp"]
    if not problems and others and rows.table["default_fund"].null_count == len(rows.table):
        problems.append(
            f"{rows.origin}: no member has a default_fund. Add that column, or set columns = "
            f'{{ default_fund = "{others[-1]}" }}.'
        )
    raise_if_any(problems)
    return _doubting_empty(rows, "contributions", "all come from the waterfall's rule")
