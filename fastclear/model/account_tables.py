"""Read the tables of a CCP's own book, and check them against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.errors import listing, raise_if_any
from fastclear.model import limits
from fastclear.model.days import DAY, has_days, headers_of, read_days, without_blank_columns
from fastclear.model.problems import Problems
from fastclear.model.roster import Roster
from fastclear.model.wide import doubting_empty, read_holdings
from fastclear.notes import Doubt, Note
from fastclear.tables.dated import Dated, on, read_dated
from fastclear.tables.header import DATE_HEADER
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, as_matrix, read_leniently
from fastclear.tables.sheet import distinct
from fastclear.tables.source import Source

_KINDS = {
    **dict.fromkeys(("", "house", "h", "own", "proprietary", "prop", "firm"), "house"),
    **dict.fromkeys(("client", "c", "clients", "customer", "customers"), "client"),
}
_GIVEN = Column("", "number", required=False, low=0, high=1e18, if_blank="it comes from the rule")
_ACCOUNT_COLUMNS = (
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
_NET_COLUMNS = (
    Column("account", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-1e18, high=1e18),
)
_LIQUIDATION_COLUMNS = (
    Column("asset_class", "name"),
    Column("rate", "number", low=0, high=1),
    Column("threshold", "number", required=False, default=0.0, low=0),
)
_CONTRIBUTION_COLUMNS = (Column("member", "name"), replace(_GIVEN, name="default_fund"))


def _accounts_in(rows: Rows | None) -> Roster | None:
    names = rows.table["account"].to_pylist() if rows else []
    return Roster("account", names) if any(names) else None


def unknown_accounts(tables: Mapping[str, Rows]) -> Problems:
    """The names in a CCP's `positions` and `pnl` that its `accounts` lack, on any date."""
    dated = next((rows for rows in tables.values() if isinstance(rows, Dated)), None)
    for date in dated.by_date if dated else [None]:
        today = {key: on(rows, date) for key, rows in tables.items()}
        # The scenario says which table lacks a date.
        today = {key: rows for key, rows in today.items() if not isinstance(rows, Dated)}
        if (accounts := _accounts_in(today.get("accounts"))) is None:
            continue
        problems = []
        if positions := today.get("positions"):
            problems += [("positions", text) for text in accounts.look_up(positions, "account")[1]]
        if pnl := today.get("pnl"):
            strangers = [name for name in pnl.table.column_names[1:] if name not in accounts][:8]
            problems += [("pnl", f"{pnl.origin}, header: {accounts.unknown(x)}") for x in strangers]
        if problems:
            when = f" Only the accounts of {date} count." if dated is tables["accounts"] else ""
            yield from ((key, text + when) for key, text in problems)
            return


def read_positions(given: Any, _: object) -> Rows:
    return read_holdings(given, _NET_COLUMNS)


def read_pnl(given: Any, earlier: Mapping[str, Any]) -> Rows:
    def read(source: Source, date: str | None) -> Rows:
        accounts, positions = (on(earlier.get(key), date) for key in ("accounts", "positions"))
        # In a wide table, an account that is not open has a column of blanks.
        source = without_blank_columns(source) if date else source
        rows = read_days(source, "pnl", "account", "pnl", known=_accounts_in(accounts))
        return rows.noting(*_idle(rows, accounts, positions))

    rows = read_dated(given, [], "pnl", read, headers_of("account", DAY, "pnl"), has_days)
    if isinstance(rows, Dated) and (accounts := earlier.get("accounts")):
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


def _idle(pnl: Rows, accounts: Rows | None, positions: Rows | None) -> Iterator[Note]:
    """Accounts with neither figures nor positions."""
    valued = pnl.table.column_names[1:]
    known = _accounts_in(accounts)
    if accounts is None or known is None or any(name not in known for name in valued):
        return
    if positions:
        valued += positions.table["account"].unique().to_pylist()
    held = Roster("account", valued)
    if idle := [name for name in known.names if name and name not in held]:
        # A dormant account has no margin, so one that has may have been dropped from the table.
        margins = accounts.table["initial_margin"].to_numpy()
        kind = Doubt if any(margins[known.row(name)] > 0 for name in idle) else Note
        text = f"there are no figures and no positions for {listing(idle, 3)}, which cannot lose."
        yield kind("idle-accounts", f"pnl: {text}")


def _listed_twice(rows: Rows) -> list[str]:
    problems = rows.listed_twice()
    dates = [name for name in rows.unused if DATE_HEADER.fullmatch(word_key(name))]
    if not (problems and dates):
        return problems
    return [
        f'{problems[0]} If the table has several dates, set columns = {{ as_of = "{dates[0]}" }}.'
    ]


def read_accounts(given: Any, _: object) -> Rows:
    return read_dated(given, _ACCOUNT_COLUMNS, "accounts", _read_accounts)


def _read_accounts(given: Source, _: object) -> Rows:
    rows = read_leniently(given, _ACCOUNT_COLUMNS, "accounts", limits.ACCOUNTS)
    rows = rows.refusing(*_listed_twice(rows))
    if not len(rows.table) and not rows.problems:
        return rows.refusing(f"{rows.origin}: there are no accounts. Add a row for each.")
    texts, index = distinct(rows.table["kind"].fill_null(""))
    kinds = {text: _KINDS.get(word_key(text)) for text in texts}
    rows = rows.with_column("kind", pa.array(kinds.values(), pa.string()).take(index))

    def place(text: str) -> str:
        return rows.place(int(np.argmax(index == texts.index(text))))

    if "" in texts and len(texts) > 1:
        # A table that marks only its clients says enough.
        sort = Doubt if list(kinds.values()).count("house") > 1 else Note
        text = f"{place('')}: a blank kind counts as house. Fill it in."
        rows = rows.noting(sort("blank-kind", text))
    if others := [text for text in texts if kinds[text] is None]:
        mapping = ", ".join(f'"{text:.60}" = "KIND"' for text in others[:8])
        rows = rows.refusing(
            f"{place(others[0])}: kind is {others[0]!r:.60}. Write house or client, or say which "
            f"each is, with derive = {{ kind = {{ kind = {{ {mapping} }} }} }}.",
        )
    is_ported_house = pc.and_(rows.table["ported"], pc.equal(rows.table["kind"], "house"))
    if houses := rows.table["account"].filter(is_ported_house).to_pylist():
        text = (
            f"accounts: only clients can be ported, so the house account {listing(houses, 3)} is "
            "not. If it is a client's, set its kind to client."
        )
        rows = rows.noting(Doubt("ported-house", text))
    return rows


def read_liquidation(given: Any, _: object) -> Rows:
    rows = read_leniently(given, _LIQUIDATION_COLUMNS, "liquidation", limits.CLASSES)
    raise_if_any([*rows.problems, *rows.listed_twice()])
    return doubting_empty(rows, "liquidation", "closing out costs nothing")


def read_contributions(given: Any, _: object) -> Rows:
    """Each member's part of a default fund. A blank is left to the waterfall's rule."""
    return read_dated(given, _CONTRIBUTION_COLUMNS, "contributions", _read_contributions)


def _read_contributions(given: Source, _: object) -> Rows:
    rows = read_leniently(given, _CONTRIBUTION_COLUMNS, "contributions", limits.MEMBERS)
    problems = [*rows.problems, *_listed_twice(rows)]
    others = [name for name in rows.unused if word_key(name) != "ccp"]
    if not problems and others and rows.table["default_fund"].null_count == len(rows.table):
        problems.append(
            f"{rows.origin}: no member has a default_fund. Add that column, or set columns = "
            f'{{ default_fund = "{others[-1]}" }}.'
        )
    raise_if_any(problems)
    return doubting_empty(rows, "contributions", "all come from the waterfall's rule")
