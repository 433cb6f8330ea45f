"""The members table: default probabilities, over a year or the horizon, and groups."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.model import limits
from fastclear.notes import Doubt, Note
from fastclear.tables.header import is_like, matches, split_period
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.survey import column_names, has_column
from fastclear.tables.names import name_key, word_key
from fastclear.tables.reader import Column, Rows, read_leniently
from fastclear.tables.source import Source, as_source, header_for, setting_for
from fastclear.tables.values.numbers import one_number

TRADING_DAYS = 252

MARKET_CORRELATION = Column(
    "market_correlation",
    "number",
    required=False,
    default=0.0,
    low=-1,
    high=1,
    kin=r"^(market.?)?(beta|rho|corr(elation)?)$",
)
_RECOVERY = Column(
    "recovery", "number", required=False, default=0.0, low=0, high=1, kin=r"^rr$|^rec\b|lgd"
)
_SAYS_LGD = r"^(lgd|loss.?given.?default)(.?rate)?$"
_PD = Column("pd", "number", required=False, low=0, high=1, per_period=True)
MEMBER_COLUMNS = (
    Column("member", "name"),
    _PD,
    MARKET_CORRELATION,
    Column("default_correlation", "number", required=False, default=0.0, low=0, high=1),
    _RECOVERY,
    Column("region", "name", required=False),
    Column("capital", "number", required=False, low=0),
)
_ANNUAL = "annual_pd"
_SAYS_PD = re.compile(r"(?i)(?<![a-z])pd(?![a-z])|default prob|probability of default")
MONTH = 21
# Marks a table whose pd we worked out, so that reading it again tells it from a user's own.
_DERIVED = b"pd_from_annual_pd"


def pd_over(days: float, annual_pd: Any) -> Any:
    """The chance of default within `days` trading days, at a constant hazard."""
    if days == TRADING_DAYS:
        return annual_pd
    with np.errstate(divide="ignore"):
        return 0.0 - np.expm1(np.log1p(-annual_pd) * (days / TRADING_DAYS))


def read_members(given: Any, earlier: Mapping[str, Any]) -> Rows:
    """The members' usual columns, then `annual_pd` if `pd` comes from it, and then the groups."""
    horizon_days = earlier.get("horizon_days", 1.0)
    groups = _group_column(earlier.get("group_by"))
    rows = given if isinstance(given, Rows) else _read(as_source(given), groups, horizon_days)
    table = rows.table
    kept = [column.name for column in MEMBER_COLUMNS]
    if groups and groups[0].name not in table.column_names:
        raise InputError(
            f"{rows.origin}: the column {groups[0].name!r} was not kept when this table was read. "
            "Give members again, together with group_by."
        )
    if _ANNUAL in table.column_names:
        pd = pd_over(horizon_days, table[_ANNUAL].to_numpy())
        table = table.drop_columns(["pd"] if "pd" in table.column_names else [])
        table = table.append_column("pd", pa.array(pd, mask=np.isnan(pd)))
        by_member = dict(zip(table["member"].to_pylist(), pd.tolist(), strict=True))
        table = table.replace_schema_metadata({_DERIVED: json.dumps([horizon_days, by_member])})
        kept.append(_ANNUAL)
    # A scenario may have added spare columns to the table, for its `default_factors`.
    labels = [name for name in table.column_names if matches(name, list(rows.spare))]
    kept += [*(column.name for column in groups), *labels]
    return replace(rows, table=table.select(list(dict.fromkeys(kept))))


def require_pds(members: Rows) -> None:
    """Ask for any pd that is blank, for a question that cannot do without."""
    blank = np.isnan(members.table["pd"].to_numpy())
    needs = "this question needs every member's probability of default"
    if blank.all():
        theirs = next((name for name in members.unused if _SAYS_PD.search(name)), "YOUR COLUMN")
        raise InputError(
            f"{members.origin}: {needs}, and none is given. Add a column annual_pd, or pd over the "
            f'horizon; or set columns = {{ annual_pd = "{theirs}" }}. Adequacy, stress, backtest '
            "and sizing from a look-back need none."
        )
    names = members.table["member"].to_pylist()
    raise_if_any(members.faults(blank, lambda m: f"{names[m]!r} has no pd, and {needs}. Give it."))


def _group_column(group_by: str | None) -> list[Column]:
    """The column to read beyond the usual ones, if there is one."""
    if group_by is None or word_key(group_by) in ("member", "region"):
        return []
    if word_key(group_by) in (word_key(_ANNUAL), *(word_key(c.name) for c in MEMBER_COLUMNS)):
        raise InputError(f"{group_by!r} holds figures. Set group_by to a column of names.")
    return [Column(group_by, "name", required=False)]


def _read(given: Source, groups: list[Column], horizon_days: float) -> Rows:
    source = opened(given, [*MEMBER_COLUMNS, *groups], "members", [_ANNUAL])
    header = column_names(source)
    days: float | None = None
    notices: list[str] = []
    mapped = header_for(source, _ANNUAL)
    # A `fill` of yearly pds chooses that column, unless the table has only another one of pds.
    is_filled = has_column(source, [], _ANNUAL) and (
        bool(matches(_ANNUAL, header)) or not any(map(_SAYS_PD.search, header))
    )
    if mapped or is_filled or _keeps_annual_pd(given.file):
        source = replace(source, ignore=(*source.ignore, *(["pd"] if "pd" in header else [])))
        days = split_period(mapped or "")[1] or TRADING_DAYS
    elif not _is_derived(given.file):
        source, days, notices = _by_header(source, header, horizon_days)
    columns = [replace(c, name=_ANNUAL) if days and c is _PD else c for c in MEMBER_COLUMNS]
    rows = _with_recovery(source, header, [*columns, *groups])
    if days and days != TRADING_DAYS:
        annual = pd_over(TRADING_DAYS**2 / days, rows.table[_ANNUAL].to_numpy())
        rows = rows.with_column(_ANNUAL, annual)
    if groups and not has_column(source, header, name := groups[0].name):
        offer = suggestion(name, header)
        rows = rows.refusing(f"{rows.origin}: there is no column {name!r} to group by. {offer}")
    if len(rows.table) < 2 and not rows.problems:
        text = "a market needs at least two members. Add a row for each."
        rows = rows.refusing(f"{rows.origin}: {text}")
    # Mapping pd chooses it, and so does editing it in a table of ours.
    is_chosen = has_column(source, [], "pd") or _is_derived(given.file)
    if not days and not is_chosen and matches(_ANNUAL, header):
        notices = [*_pds_disagree(source, rows, horizon_days)] or notices
    return replace(rows, notices=(*notices, *rows.notices)).refusing(*rows.listed_twice())


def _pds_disagree(source: Source, rows: Rows, horizon_days: float) -> Iterator[Doubt]:
    """Where a table has both `pd`, which is read, and `annual_pd`."""
    columns = [MEMBER_COLUMNS[0], replace(_PD, name=_ANNUAL, required=False)]
    annual = read_leniently(source, columns, "members").table[_ANNUAL].to_numpy()
    given = rows.table["pd"].to_numpy()
    implied = pd_over(horizon_days, annual)
    if len(given) != len(implied):
        return
    # Either may have been rounded.
    for row in np.flatnonzero(np.abs(given - implied) > 0.05 * np.fmax(given, implied))[:1]:
        yield Doubt(
            "two-pds",
            f"{rows.place(row)}: pd is {given[row]:g}, but annual_pd comes to {implied[row]:.3g} "
            f'over the horizon. To use annual_pd, set ignore = ["pd"]; to use pd, set ignore = '
            '["annual_pd"].',
        )


def _lgd_header(source: Source, header: list[str]) -> str | None:
    """The column of losses given default, if it stands in for `recovery`."""
    if mapped := header_for(source, "lgd"):
        return mapped
    if mapped := header_for(source, "recovery"):
        header = [mapped]
    elif matches("recovery", header):
        return None
    return next((name for name in header if is_like(_SAYS_LGD, name)), None)


def _with_recovery(source: Source, header: list[str], columns: list[Column]) -> Rows:
    """The table, with 1 less any loss given default in the place of an absent `recovery`."""
    if (lgd := _lgd_header(source, header)) is None:
        return read_leniently(source, columns, "members", limits.MEMBERS, keeps_spare=True)
    source = renamed(source, "recovery", "lgd", lgd)
    blank = 1 - one_number(setting_for(source.fill, "recovery") or 0)
    fill = {name: x for name, x in source.fill.items() if word_key(name) != "recovery"}
    columns = [replace(c, name="lgd", default=blank) if c is _RECOVERY else c for c in columns]
    source = replace(source, fill=fill)
    rows = read_leniently(source, columns, "members", limits.MEMBERS, keeps_spare=True)
    rows = rows.with_column("lgd", 1 - rows.table["lgd"].to_numpy(), "recovery")
    return rows.noting(Note("converted:members:recovery", f"members: recovery is 1 less {lgd!r}."))


def renamed(source: Source, old: str, new: str, header: str) -> Source:
    """The source that reads `header` as the column `new`, with any scale that `old` had."""
    columns = {name: x for name, x in source.columns.items() if word_key(name) != old}
    scale = {new if word_key(name) == old else name: x for name, x in source.scale.items()}
    return replace(source, columns=columns | {new: header}, scale=scale)


def is_converted(source: Source, name: str) -> bool:
    """A scale that is no change of unit is the user's own conversion of a column's period."""
    return setting_for(source.scale, name) not in (None, 0.01, 0.0001)


def _by_header(
    source: Source, header: list[str], horizon_days: float
) -> tuple[Source, float | None, list[str]]:
    """Where a header such as "PD (annual)" is to be converted: the source to read `annual_pd`
    from, and the days that the header states. Last, what to tell the user."""
    mapped = header_for(source, "pd")
    found = [] if mapped else [header[c] for c in matches("pd", header)]
    chosen = has_column(source, [], "pd")
    if not chosen and not found and matches(_ANNUAL, header):
        return source, TRADING_DAYS, []
    stated = {
        name: days
        for name in (*filter(None, [mapped]), *found, *header)
        if _SAYS_PD.search(name.replace("_", " ")) and (days := split_period(name)[1])
    }
    if not stated:
        return source, None, []
    # Of a term structure, the period nearest to the horizon says most about it.
    name = mapped if mapped in stated else min(stated, key=lambda n: abs(stated[n] - horizon_days))
    days = stated[name]
    is_pd = name == mapped or name in found or not chosen
    if not is_pd or not set(found) <= set(stated):
        text = f"members: {name!r} is not used, since pd is given."
        return source, None, [Note(f"unused:members:{name}", text)]
    if is_converted(source, "pd"):
        return renamed(source, "pd", "pd", name), None, []
    text = (
        f"members: {name!r} was read as a probability over {days:g} days, and converted to the "
        "horizon. To take it as it stands, set scale = { pd = 1 }."
    )
    notices: list[str] = [] if days == horizon_days else [Note("converted:members:pd", text)]
    if horizon_days == 1 < days < MONTH:
        cure = f"If the horizon is not 1 day, set horizon_days = {days:g}."
        notices = [Doubt("period:members:pd", f"{text} {cure}")]
    return renamed(source, "pd", _ANNUAL, name), days, notices


def _is_derived(table: Any) -> bool:
    marked = isinstance(table, pa.Table) and _DERIVED in (table.schema.metadata or {})
    return marked and {"member", "pd", _ANNUAL} <= set(table.column_names)


def _keeps_annual_pd(table: Any) -> bool:
    """Whether this is a table of ours whose `pd` still follows `annual_pd`: nobody changed it."""
    if not _is_derived(table):
        return False
    days, by_member = json.loads(table.schema.metadata[_DERIVED])
    pd = table["pd"].to_numpy()
    implied = pd_over(days, table[_ANNUAL].to_numpy())
    if not (apart := ~np.isclose(pd, implied, 1e-12, 0)).any():
        return True
    # Where the two disagree, the one that was edited counts.
    was = np.array([by_member.get(name, np.nan) for name in table["member"].to_pylist()])
    pd_edited = apart & (pd != was) & ~np.isnan(pd)
    annual_edited = apart & ~np.isclose(implied, was, 1e-12, 0) & ~np.isnan(implied)
    if pd_edited.any() and annual_edited.any():
        raise InputError("pd and annual_pd were both changed, and disagree. Drop one of the two.")
    return not pd_edited.any()


def with_spare(rows: Rows, before: Rows) -> Rows:
    """A table edited from the one `before` could not show its spare columns, and so keeps them."""
    if not before.spare or rows.spare is before.spare:
        return rows
    at = pc.index_in(rows.table["member"], before.table["member"].combine_chunks())
    if at.null_count:
        return rows
    shown = [*before.table.column_names, *rows.table.column_names, *rows.spare]
    hidden = {
        header: texts.take(at.combine_chunks())
        for header, texts in before.spare.items()
        if not any(matches(name, [header]) for name in shown)
    }
    return replace(rows, spare=hidden | dict(rows.spare))


def groups_of(members: pa.Table, group_by: str | None) -> tuple[list[str], NDArray[np.int64]]:
    """The groups' names, and each member's group. A member with none is a group of its own."""
    names: list[str] = members["member"].to_pylist()
    if group_by is None:
        return names, np.arange(len(names))
    parents = _parents(members, group_by)
    alone = set(_namesakes(members, group_by))
    labels = [
        parent or (f"{name} (alone)" if name in alone else name)
        for name, parent in zip(names, parents, strict=True)
    ]
    number = {label: n for n, label in enumerate(dict.fromkeys(labels))}
    return list(number), np.array([number[label] for label in labels], np.int64)


def _parents(members: pa.Table, group_by: str) -> list[str | None]:
    at = [word_key(name) for name in members.column_names].index(word_key(group_by))
    return members.column(at).to_pylist()


def _namesakes(members: pa.Table, group_by: str) -> list[str]:
    """Members without a group whose names are also those of groups."""
    parents = _parents(members, group_by)
    taken = {name_key(parent) for parent in parents if parent}
    rows = zip(members["member"].to_pylist(), parents, strict=True)
    return [name for name, parent in rows if name and not parent and name_key(name) in taken]


def group_notices(members: pa.Table, group_by: str) -> Iterator[str]:
    """Doubts about who defaults together."""
    if not any(_parents(members, group_by)):
        text = f"The members' column {group_by!r} is blank, so each member defaults alone."
        yield Note("no-groups", text)
    if alone := _namesakes(members, group_by):
        yield Doubt(
            "outside-group",
            f"A blank {group_by!r} leaves {listing(alone)} outside the group of the same name. To "
            "have a member default with its group, fill in its own name.",
        )
