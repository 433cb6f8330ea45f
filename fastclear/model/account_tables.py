"""Read the tables of a CCP's own book, and check them against each other."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import listing, raise_if_any
from fastclear.model import limits
from fastclear.model.days import read_days
from fastclear.model.roster import Roster, listed_twice
from fastclear.model.spec import Draft
from fastclear.model.wide import read_long_or_wide
from fastclear.notes import Doubt, Note
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_leniently
from fastclear.tables.sheet import distinct, flags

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


def read_book(draft: Draft) -> None:
    """Read the tables among a CCP's keys."""
    given = [key for key in ("positions", "pnl") if draft.fields.get(key) is not None]
    if given and draft.fields.get("accounts") is None:
        text = f"this is missing, and {given[0]} needs it. Add a table of account and member."
        draft.problems.append(("accounts", text))
    accounts = draft.read("accounts", _read_accounts)
    names = accounts.table["account"].to_pylist() if accounts else []
    known = Roster("account", names) if any(names) else None
    positions = draft.read(
        "positions",
        lambda given: read_long_or_wide(given, NET_COLUMNS, "positions", limits.POSITIONS),
    )
    if positions is not None and known is not None:
        draft.problems += [("positions", text) for text in known.look_up(positions, "account")[1]]
    draft.read("pnl", lambda given: _read_pnl(given, known, positions, accounts))
    draft.read("liquidation", _read_liquidation)


def _read_pnl(
    given: Any, accounts: Roster | None, positions: Rows | None, listed: Rows | None
) -> Rows:
    rows = read_days(given, "pnl", "account", "pnl", known=accounts)
    if accounts is None or listed is None:
        return rows
    valued = rows.table.column_names[1:]
    strangers = [name for name in valued if name not in accounts]
    raise_if_any(f"{rows.origin}, header: {accounts.unknown(name)}" for name in strangers[:8])
    held = Roster(
        "", valued + (positions.table["account"].unique().to_pylist() if positions else [])
    )
    if isinstance(given, Rows) or not (idle := [n for n in accounts.names if n and n not in held]):
        return rows
    text = f"pnl: there are no figures and no positions for {listing(idle, 3)}, which cannot lose."
    # A dormant account has no margin, so one that has may have been dropped from the table.
    margins = listed.table["initial_margin"].to_numpy()[[accounts.row(name) for name in idle]]
    return rows.noting((Doubt if (margins > 0).any() else Note)("idle-accounts", text))


def _doubting_empty(rows: Rows, what: str, outcome: str) -> Rows:
    doubt = Doubt(f"no-rows:{what}", f"{rows.origin} has no rows, so {outcome}. Add them.")
    return rows if len(rows.table) else rows.noting(doubt)


def _read_accounts(given: Any) -> Rows:
    if isinstance(given, Rows):
        return given
    rows = read_leniently(given, ACCOUNT_COLUMNS, "accounts", limits.ACCOUNTS)
    problems, notices = [*rows.problems, *listed_twice(rows)], list(rows.notices)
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
    problems += rows.faults(
        flags(kind.is_null()),
        lambda row: f"kind is {texts[index[row]]!r:.60}. Write house or client.",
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


def _read_liquidation(given: Any) -> Rows:
    rows = read_leniently(given, LIQUIDATION_COLUMNS, "liquidation", limits.CLASSES)
    raise_if_any([*rows.problems, *listed_twice(rows)])
    return _doubting_empty(rows, "liquidation", "closing out costs nothing")


def read_contributions(given: Any) -> Rows:
    """Each member's part of a default fund. A blank is left to the waterfall's rule."""
    rows = read_leniently(given, CONTRIBUTION_COLUMNS, "contributions", limits.MEMBERS)
    problems = [*rows.problems, *listed_twice(rows)]
    others = [name for name in rows.unused if word_key(name) != "ccp"]
    if not problems and others and rows.table["default_fund"].null_count == len(rows.table):
        problems.append(
            f"{rows.origin}: no member has a default_fund. Add that column, or set columns = "
            f'{{ default_fund = "{others[-1]}" }}.'
        )
    raise_if_any(problems)
    return _doubting_empty(rows, "contributions", "all come from the waterfall's rule")
