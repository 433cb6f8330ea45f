"""Members, asset classes and the positions between them."""

from collections.abc import Iterable
from typing import Annotated, Self

import pyarrow as pa
from pydantic import BeforeValidator, Field, PrivateAttr

from fastclear.model.classes import is_implied, read_classes
from fastclear.model.days import LastDay
from fastclear.model.members import group_notices, groups_of, read_members, with_spare
from fastclear.model.network import Network, generate, turned
from fastclear.model.positions import (
    NO_BOOK,
    BothSides,
    Indices,
    Numbers,
    Positions,
    net_positions,
    read_trades,
    self_trades,
)
from fastclear.model.problems import MISSING
from fastclear.model.roster import Roster
from fastclear.model.spec import Multiple, Name, Spec, Table, listed, read_by
from fastclear.notes import Note
from fastclear.tables.dated import Dated
from fastclear.tables.reader import Rows

NO_POSITIONS = "give either positions or a network, such as network = { notionals = FILE }"

_Multiples = Annotated[dict[Name, Multiple], BeforeValidator(listed)]
# Each roster's table, column and noun, under the key by which a CCP refers to it.
_ROSTERS = {
    "members": ("members", "member", "member"),
    "classes": ("classes", "asset_class", "asset class"),
    "region": ("members", "region", "region"),
}


class Market(Spec):
    """Who trades what with whom. Give `positions` or a `network`, unless a CCP has accounts.

    Each table is a file, a `Source`, a dict of columns, or an Arrow, pandas or Polars table. It is
    kept as a checked Arrow table, with every optional column filled in.

    Its `positions`, and a CCP's accounts, positions, pnl and contributions, may hold the books of
    several dates: in a column `as_of`, or as a file a day, given as a list or a pattern with `*`.
    A table without dates holds on every date.

    Args:
        members: A table of `member`. Questions about chances need `pd` over the horizon, or else
            `annual_pd`. Optional: `market_correlation`, `default_correlation`, `recovery`, `region`
            and `capital`.
        classes: A table of `asset_class` and `volatility`. Optional: `market_correlation` and
            `common_share`. A scenario with a history may leave it out.
        positions: A table of `member`, `counterparty`, `asset_class` and `notional`, signed from
            the member's side, or one with a column for each class. Or a NumPy array of member by
            counterparty by class, in the order of those tables, whose two triangles mirror each
            other unless one is all zeros.
        network: Generates positions from each member's totals. `fc.check` lists them.
        horizon_days: The trading days that a run spans.
        region_volatility: Multiplies the volatility of trades within a region. A trade between
            two regions takes the geometric mean of their multiples.
        both_sides: What it means where both parties have rows for one class: two reports that
            must "match", two reports to "average", or different trades to "add".
        group_by: A column of `members`. Those with the same entry in it default together.
        volatility_days: The days that a volatility or a row of history spans, if not the horizon.
        as_of: The date of the book, by default the latest. The history after it is not seen.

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

    # The tables are read by these three, which therefore come first.
    horizon_days: Multiple = 1.0
    volatility_days: Multiple | None = None
    group_by: Name | None = None
    members: Annotated[Table, read_by(read_members, again=True)]
    classes: Annotated[Table, read_by(read_classes, again=True)] = None
    positions: Annotated[Table, read_by(read_trades)] = None
    network: Network | None = None
    region_volatility: _Multiples = Field(default_factory=dict)
    both_sides: BothSides = "match"
    as_of: LastDay | None = None

    # One for each date, or else one under None.
    _books: dict[str | None, Positions] = PrivateAttr()
    _book_notices: tuple[str, ...] = PrivateAttr(())
    # From its scenario: the date, notices about its file, and all notices with doubts settled.
    _date: str | None = PrivateAttr(None)
    _remarks: tuple[str, ...] = PrivateAttr(())
    _settled: tuple[str, ...] | None = PrivateAttr(None)
    # What names a scenario that has no title.
    _file: str = PrivateAttr("")

    @property
    def member_names(self) -> list[str]:
        return self.members["member"].to_pylist()

    @property
    def class_names(self) -> list[str]:
        return self.classes["asset_class"].to_pylist()

    @property
    def groups(self) -> tuple[list[str], Indices]:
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
        """The positions as arrays, whether they were given or generated, on its date."""
        date = self._date or self.as_of
        return self._books[date if date in self._books else next(reversed(self._books))]

    @property
    def notices(self) -> tuple[str, ...]:
        """What a user should know about how the input was understood."""
        return self._found if self._settled is None else self._settled

    @property
    def _found(self) -> tuple[str, ...]:
        """Its own notices, with their doubts open."""
        notices = [notice for rows in self._rows.values() for notice in rows.notices]
        notices += self._book_notices
        if self.group_by and not self._problems:
            notices += group_notices(self.members, self.group_by)
        return tuple(dict.fromkeys([*notices, *self._remarks]))

    def _noting(self, notices: Iterable[str]) -> Self:
        """A copy that also carries these notices about its scenario, into every copy of that."""
        more = tuple(notices)
        settled = tuple(dict.fromkeys(self.notices + more))
        return self._with(_remarks=self._remarks + more, _settled=settled)

    def _rosters(self) -> dict[str, Roster]:
        """Its `members`, `classes` and `region`s, as far as they could be read."""
        found = {}
        for key, (name, column, noun) in _ROSTERS.items():
            table = getattr(self, name)
            if table is not None and (is_implied(table) or table.column(0).drop_null()):
                found[key] = Roster(noun, table[column].to_pylist())
        return found

    def _cross_check(self, original: Self | None) -> None:
        if not self._gives("members"):
            self._refuse("members", MISSING)
        if self._gives("positions") and self._gives("network"):
            self._refuse("", f"{NO_POSITIONS}, not both.")
        if original is not None and not self._problems:
            self._keep("members", with_spare(self._rows["members"], original._rows["members"]))
        known = self._rosters()
        if regions := known.get("region"):
            spelt, strangers = regions.respelt(self.region_volatility)
            self._set("region_volatility", spelt)
            self._refuse("region_volatility", *strangers)
        if original is not None and self._trades_as(original):
            self._books, self._book_notices = original._books, original._book_notices
            if self.network and original.network and self.network.seed != original.network.seed:
                names = self.member_names, self.class_names
                self._books = {None: turned(self.book, self.network.seed, *names)}
        else:
            self._make_books(known.get("members"), known.get("classes"))

    def _trades_as(self, other: "Market") -> bool:
        """Whether its book must be the other's, but for who is long in a generated network."""
        if self._problems or self.classes is None or other.classes is None:
            return False
        return (
            self.positions is other.positions
            and _but_for_seed(self.network) == _but_for_seed(other.network)
            and self.both_sides == other.both_sides
            and self.members["member"].equals(other.members["member"])
            and self.classes["asset_class"].equals(other.classes["asset_class"])
        )

    def _make_books(self, members: Roster | None, classes: Roster | None) -> None:
        books: dict[str | None, Positions] = {}
        if members and (rows := self._rows.get("positions")):
            by_date = rows.by_date.items() if isinstance(rows, Dated) else [(None, rows)]
            with self._checking("positions"):
                books = {date: self._given_book(part, members, classes) for date, part in by_date}
        elif members and classes and (network := self.network):
            if rows := network._rows.get("notionals"):
                rosters = {"member": members, "asset_class": classes}
                spelt, _ = self._numbered("network.notionals", rows, rosters)
                if not spelt.table.equals(rows.table):
                    self._set("network", network := network._with())
                    network._keep("notionals", spelt)
                self._book_notices = rows.notices
            if not self._failed("network"):
                with self._checking("network"):
                    books = {None: generate(network, members, classes)}
        if books and not any(len(book.notional) for book in books.values()):
            text = "The market holds no positions, so nobody can lose anything."
            self._book_notices += (Note("no-positions", text),)
        # Without classes, the positions wait for a scenario to supply its history's.
        if not books or classes is None:
            books = {None: NO_BOOK}
        self._books = books

    def _given_book(self, given: Rows, members: Roster, classes: Roster | None) -> Positions:
        classes = classes or Roster("asset class", given.table["asset_class"].unique().to_pylist())
        rosters = {"member": members, "counterparty": members, "asset_class": classes}
        rows, (member, counterparty, asset_class) = self._numbered("positions", given, rosters)
        if given is self._rows["positions"]:
            self._keep("positions", rows)
        self._refuse("positions", *self_trades(rows, member, counterparty))
        # Only this rule can find no fault, which might not be one under the rule that was meant.
        both_sides: BothSides = "add" if self._failed("both_sides") else self.both_sides
        book, notices = net_positions(rows, member, counterparty, asset_class, both_sides)
        self._book_notices = notices
        return book

    def _numbered(
        self, key: str, rows: Rows, rosters: dict[str, Roster]
    ) -> tuple[Rows, list[Numbers]]:
        """A table spelt as the market is, and its names' numbers. Unknown ones are refused."""
        numbers: list[Numbers] = []
        for column, roster in rosters.items():
            found, strangers = roster.look_up(rows, column)
            self._refuse(key, *strangers)
            numbers.append(found)
            if (found >= 0).all():
                rows = rows.with_column(column, pa.array(roster.names, pa.string()).take(found))
        return rows, numbers


def _but_for_seed(network: Network | None) -> Network | None:
    return network and network._with(seed=0)
