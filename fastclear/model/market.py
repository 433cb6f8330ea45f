"""Members, asset classes and the positions between them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, TypeAdapter

from fastclear.model import limits
from fastclear.model.classes import is_implied, read_classes
from fastclear.model.members import group_notices, groups_of, read_members
from fastclear.model.network import Network
from fastclear.model.positions import Positions, tidy_positions
from fastclear.model.roster import Roster, listed_twice, repeats
from fastclear.model.sides import BothSides, net_positions
from fastclear.model.spec import Draft, KeyedError, Multiple, Name, Spec, Table
from fastclear.model.wide import read_long_or_wide
from fastclear.notes import Note
from fastclear.tables.reader import Column, Rows

POSITION_COLUMNS = (
    Column("member", "name"),
    Column("counterparty", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-1e18, high=1e18),
)
# Each roster's table, column and noun, under the key by which a CCP refers to it.
_ROSTERS = {
    "members": ("members", "member", "member"),
    "classes": ("classes", "asset_class", "asset class"),
    "region": ("members", "region", "region"),
}

NO_POSITIONS = "give either positions or a network, such as network = { notionals = FILE }"


class MarketError(KeyedError):
    """A bad market, with the names that could be read, so that arrangements are still checked."""

    rosters: Mapping[str, Roster] = {}


class Market(Spec):
    """Who trades what with whom. Give `positions` or a `network`, unless a CCP has accounts.

    Each table is a file, a `Source`, a dict of columns, or an Arrow, pandas or Polars table. It is
    kept as a checked Arrow table, with every optional column filled in.

    Args:
        members: A table of `member`, and `pd` over the horizon or else `annual_pd`. Optional:
            `market_correlation`, `default_correlation`, `recovery`, `region` and `capital`.
        classes: A table of `asset_class` and `volatility`. Optional: `market_correlation` and
            `common_share`. A scenario with a history may leave it out.
        positions: A table of `member`, `counterparty`, `asset_class` and `notional`, signed from
            the member's side, or one with a column for each class.
        network: Generates positions where only each member's totals are known.
        horizon_days: The trading days that a run spans.
        region_volatility: Multiplies the volatility of trades within a region. A trade between
            two regions takes the geometric mean of their multiples.
        both_sides: What it means where both parties have rows for one class: two reports that
            must "match", two reports to "average", or different trades to "add".
        group_by: A column of `members`. Those with the same entry in it default together.
        volatility_days: The days that a volatility or a row of history spans, if not the horizon.

    Examples:
        >>> import fastclear as fc
        >>> market = fc.Market(
        ...     members={"member": ["Alder", "Birch"], "annual_pd": [0.001, 0.003]},
        ...     classes={"asset_class": ["rates"], "volatility": [0.006]},
        ...     positions={"member": ["Alder"], "counterparty": ["Birch"], "rates": [12_000]},
        ...     horizon_days=5,
        ... )
        >>> market.member_names
        ['Alder', 'Birch']
    """

    members: Table
    classes: Table = None
    positions: Table = None
    network: Network | None = None
    horizon_days: Multiple = 1.0
    region_volatility: dict[Name, Multiple] = Field(default_factory=dict)
    both_sides: BothSides = "match"
    group_by: Name | None = None
    volatility_days: Multiple | None = None

    _rows: dict[str, Rows] = PrivateAttr()
    _rosters: dict[str, Roster] = PrivateAttr()
    _book: Positions = PrivateAttr()
    # Its own notices, with their doubts open; and those of its whole scenario, settled.
    _found: tuple[str, ...] = PrivateAttr()
    _notices: tuple[str, ...] = PrivateAttr()

    @property
    def member_names(self) -> list[str]:
        return self.members["member"].to_pylist()

    @property
    def class_names(self) -> list[str]:
        return self.classes["asset_class"].to_pylist()

    @property
    def groups(self) -> tuple[list[str], NDArray[np.int64]]:
        """The names of the groups that default as one, and the number of each member's."""
        return groups_of(self.members, self.group_by)

    @property
    def move_days(self) -> float:
        """The days that a volatility, or a row of history, spans."""
        return self.volatility_days or self.horizon_days

    @property
    def lists_classes(self) -> bool:
        """Whether it has a table of classes of its own, and not just a history's columns."""
        return self.classes is not None and not is_implied(self.classes)

    @property
    def book(self) -> Positions:
        """The positions as arrays, whether they were given or generated."""
        return self._book

    @property
    def notices(self) -> tuple[str, ...]:
        """What a user should know about how the input was understood."""
        return self._notices

    @property
    def unused_columns(self) -> dict[str, tuple[str, ...]]:
        """The headers that were passed over, for each table that has any."""
        tables = self._rows | {"notionals": self.network._rows if self.network else None}
        return {name: rows.unused for name, rows in tables.items() if rows and rows.unused}

    def _noting(self, notices: Iterable[str]) -> Self:
        """A copy that also carries these notices about its scenario, into every copy of that."""
        copy, more = self.model_copy(), tuple(notices)
        copy._found = tuple(dict.fromkeys(self._found + more))
        copy._notices = tuple(dict.fromkeys(self._notices + more))
        return copy

    def _showing(self, notices: Iterable[str]) -> Self:
        """A copy whose `notices` are these."""
        copy = self.model_copy()
        copy._notices = tuple(notices)
        return copy

    @classmethod
    def _error(cls, draft: Draft) -> KeyedError:
        error = MarketError(*draft.problems)
        error.rosters = draft.private["_rosters"]
        return error

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        fields, rows = draft.fields, _read_tables(draft)
        rosters = {
            key: Roster(noun, rows[table].table[column].to_pylist())
            for key, (table, column, noun) in _ROSTERS.items()
            if table in rows and rows[table].table.column(0).null_count < len(rows[table].table)
        }
        if "classes" in rows and is_implied(rows["classes"].table):
            rosters.setdefault("classes", Roster("asset class", []))
        traded = [key for key in ("positions", "network") if fields.get(key) is not None]
        if len(traded) > 1:
            draft.problems.append(("", f"{NO_POSITIONS}, not both."))
        _check_regions(draft, rosters.get("region"))
        notices = [notice for table in rows.values() for notice in table.notices]
        members, classes = rosters.get("members"), rosters.get("classes")
        book = _given_book(draft, rows, members, classes, notices) if "positions" in rows else None
        if fields.get("network") is not None:
            book = _generated_book(draft, members, classes, notices)
        if book is not None and not len(book.notional):
            text = "The market holds no positions, so nobody can lose anything."
            notices.append(Note("no-positions", text))
        if "members" in rows and not draft.problems and (group_by := _peek(draft, "group_by")):
            notices += group_notices(rows["members"].table, group_by)
        fields |= {name: table.table for name, table in rows.items()}
        # Without classes, the positions wait for a scenario to supply its history's.
        if book is None or classes is None:
            nobody = np.zeros(0, np.int64)
            book = tidy_positions(nobody, nobody, nobody, np.zeros(0))
        draft.private = {"_rows": rows, "_rosters": rosters, "_book": book}
        draft.private["_found"] = draft.private["_notices"] = tuple(dict.fromkeys(notices))


def move_days(keys: Mapping[str, Any]) -> float:
    """`Market.move_days` for a market that is yet to be made."""
    draft = Draft(dict(keys))
    return float(_peek(draft, "volatility_days") or _peek(draft, "horizon_days"))


def _peek(draft: Draft, key: str) -> Any:
    """A field as it will be, or its default if it is unsound, which validation will report."""
    field = Market.model_fields[key]
    if draft.fields.get(key) is None:
        return field.default
    try:
        return TypeAdapter(Name if key == "group_by" else Multiple).validate_python(
            draft.fields[key]
        )
    except ValueError:
        return field.default


def _read_tables(draft: Draft) -> dict[str, Rows]:
    def members(given: Any) -> Rows:
        rows = read_members(given, _peek(draft, "horizon_days"), _peek(draft, "group_by"))
        return replace(rows, problems=(*rows.problems, *_member_problems(rows)))

    if draft.fields.get("members", "absent") is None:
        del draft.fields["members"]
    draft.read("members", members)
    listed = draft.read("classes", lambda given: read_classes(given, move_days(draft.fields)))
    known = Roster("asset class", listed.table["asset_class"].to_pylist()) if listed else None
    draft.read(
        "positions",
        lambda given: read_long_or_wide(
            given, POSITION_COLUMNS, "positions", limits.POSITIONS, known
        ),
    )
    rows: dict[str, Rows] = draft.private["_rows"]
    return rows


def _member_problems(rows: Rows) -> list[str]:
    if len(rows.table) < 2 and not rows.problems:
        return [f"{rows.origin}: a market needs at least two members. Add a row for each."]
    return listed_twice(rows)


def _check_regions(draft: Draft, regions: Roster | None) -> None:
    given = draft.fields.get("region_volatility")
    if regions is None or not isinstance(given, Mapping):
        return
    names = [str(name) for name in given]
    problems = [regions.unknown(name) for name in names if name not in regions]
    problems += [f"{names[n]!r} is listed twice. Remove one." for n, _ in repeats(names)]
    draft.problems += [("region_volatility", problem) for problem in problems]
    draft.fields["region_volatility"] = dict(
        zip(map(regions.spelling, names), given.values(), strict=True)
    )


def _numbered(
    rows: Rows, members: Roster | None, classes: Roster | None
) -> tuple[Rows, dict[str, NDArray[np.int32]], list[str]]:
    """Positions spelt as in the market, the number of each name in them, and their problems."""
    found, problems = {}, []
    for column, roster in (
        ("member", members),
        ("counterparty", members),
        ("asset_class", classes),
    ):
        # Without its own table, a column can still be compared with itself.
        if roster is None:
            columns = [column] if column == "asset_class" else ["member", "counterparty"]
            names = [name for c in columns for name in rows.table[c].unique().to_pylist()]
            roster = Roster(column, names[: 2**20])
        found[column], unknown = roster.look_up(rows, column)
        problems += unknown
        if (found[column] >= 0).all():
            rows = roster.respell(rows, column, found[column])
    problems += rows.faults(
        (found["member"] == found["counterparty"]) & (found["member"] >= 0),
        lambda row: (
            f"{rows.table['member'][row].as_py()!r} trades with itself. Correct the counterparty, "
            "or remove the row."
        ),
    )
    return rows, found, problems


def _given_book(
    draft: Draft,
    tables: dict[str, Rows],
    members: Roster | None,
    classes: Roster | None,
    notices: list[str],
) -> Positions | None:
    rows, found, problems = _numbered(tables["positions"], members, classes)
    tables["positions"] = rows
    draft.problems += [("positions", problem) for problem in problems]
    both_sides = draft.fields.get("both_sides", "match")
    with draft.checking("positions"):
        rule: Any = both_sides if both_sides in get_args(BothSides) else "add"
        member, counterparty, asset_class = found.values()
        book, remarks = net_positions(rows, member, counterparty, asset_class, rule)
        notices += remarks
        return book
    return None


def _generated_book(
    draft: Draft, members: Roster | None, classes: Roster | None, notices: list[str]
) -> Positions | None:
    given = draft.fields["network"]
    network = draft.build("network", Network)
    if members is None or classes is None:
        return None
    if network is None:
        if isinstance(given, Mapping):
            unknown = Network.unknown_names(given, members, classes)
            draft.problems += [("network.notionals", problem) for problem in unknown]
        return None
    with draft.checking("network"):
        draft.fields["network"], book, remarks = network.generate(members, classes)
        notices += remarks
        return book
    return None
