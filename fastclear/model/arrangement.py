"""Ways to clear a market: CCPs, and the links between them."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field

from fastclear.model import limits
from fastclear.model.account_tables import (
    read_accounts,
    read_liquidation,
    read_pnl,
    read_positions,
    unknown_accounts,
)
from fastclear.model.margin import Margin
from fastclear.model.roster import Roster
from fastclear.model.spec import (
    ONE_OR_MORE,
    Amount,
    Name,
    Names,
    Share,
    Spec,
    Table,
    by_name,
    read_by,
)
from fastclear.model.waterfall import Waterfall
from fastclear.tables.names import repeats
from fastclear.tables.reader import Rows

_BOOK = ("accounts", "positions", "pnl")


class CCP(Spec):
    """A central counterparty. It clears the trades routed to it, a book of accounts, or both.

    Its `accounts`, `positions` and `pnl` may hold several dates' books: see `Market`.

    Args:
        name: What results call it.
        classes: The share of each class of the market's positions that it clears. A plain list
            means all of each. A CCP with `accounts` may leave this out.
        members: Its members, together with those in `region`. By default everyone is one, or,
            at a CCP without `classes`, everyone who holds an account.
        region: One or more regions, all of whose members belong to it.
        margin: Its rule for initial margin.
        waterfall: Its resources beyond margin. Without one, survivors share losses pro rata.
        accounts: A table of `account` and `member`, and optionally `kind` (house or client),
            `initial_margin` and `ported`.
        positions: A table of `account`, `asset_class` and `notional`, signed from the account's
            side, or one with a column for each class.
        pnl: A table of `account`, `day` and `pnl`, or a wide one: each account's own gain on
            every day of the history, on top of any from `positions`.
        liquidation: A table of `asset_class`, `rate` and `threshold`. Closing out an account
            costs `rate` times its notional beyond `threshold`.
        port_clients: Whether a client whose `ported` is blank moves to another member, with its
            margin, when its own defaults.
        k_ccp: The hypothetical capital that the CCP reports, for Basel's charge on its fund.

    Examples:
        >>> import fastclear as fc
        >>> fc.CCP(name="Central", classes=["rates"], margin=fc.Margin(confidence=0.99)).classes
        {'rates': 1.0}
    """

    name: Name
    classes: Annotated[dict[Name, Share], by_name(lambda _: 1.0)] = Field(default_factory=dict)
    members: Names | None = None
    region: Names | None = None
    margin: Margin = Field(default_factory=Margin)
    waterfall: Waterfall | None = None
    accounts: Annotated[Table, read_by(read_accounts)] = None
    positions: Annotated[Table, read_by(read_positions)] = None
    pnl: Annotated[Table, read_by(read_pnl)] = None
    liquidation: Annotated[Table, read_by(read_liquidation)] = None
    port_clients: bool = False
    k_ccp: Amount | None = None

    def _cross_check(self, original: Self | None) -> None:
        book = [key for key in _BOOK if self._gives(key)]
        if book and "accounts" not in book:
            text = f"this is missing, and {book[0]} needs it. Add a table of account and member."
            self._refuse("accounts", text)
        if not book and not self.classes and not self._failed("classes"):
            is_empty = "classes" in self.model_fields_set
            text = "is empty. Fill it in" if is_empty else "this is missing. Add it"
            self._refuse("classes", f"{text}, or give the CCP accounts.")
        if original is None or any(vars(self)[k] is not vars(original)[k] for k in _BOOK):
            self._refuse_all(unknown_accounts(self._rows))

    def _on(self, date: str | None) -> Self:
        ccp = super()._on(date)
        waterfall = self.waterfall._on(date) if self.waterfall else None
        return ccp if waterfall is self.waterfall else ccp._with(waterfall=waterfall)

    @property
    def _tables(self) -> dict[str, Rows]:
        """Its own and its waterfall's, under their keys."""
        of_fund = self.waterfall._rows if self.waterfall else {}
        return self._rows | {f"waterfall.{key}": rows for key, rows in of_fund.items()}


class Link(Spec):
    """A link that lets members of two CCPs clear with each other.

    Args:
        between: The names of the two CCPs.
        margin: What each CCP posts to the other.

    Examples:
        >>> import fastclear as fc
        >>> fc.Link(between=["North", "South"], margin=fc.Margin(confidence=0.99)).between
        ('North', 'South')
    """

    between: tuple[Name, Name]
    margin: Margin = Field(default_factory=Margin)


class Arrangement(Spec):
    """One way to clear a market. A position goes to `ccps`, then `links`, or stays bilateral.

    Args:
        margin: The rule for what stays bilateral.
        cross_class_netting: Whether a pair has one bilateral netting set, or one for each class.
        ccps: Tried in order. Each takes its share of a position if both parties are its members.
        links: Tried next, in order.

    Examples:
        >>> import fastclear as fc
        >>> cleared = fc.Arrangement(ccps=[fc.CCP(name="Central", classes={"rates": 0.8})])
        >>> [ccp.name for ccp in cleared.ccps]
        ['Central']
    """

    margin: Margin = Field(default_factory=Margin)
    cross_class_netting: bool = True
    ccps: Annotated[tuple[CCP, ...], Field(max_length=limits.CCPS), ONE_OR_MORE] = ()
    links: Annotated[tuple[Link, ...], ONE_OR_MORE] = ()

    def margins(self) -> Iterator[tuple[str, Margin]]:
        """Every margin rule here, under its key."""
        yield "margin", self.margin
        yield from ((f"ccps[{c}].margin", ccp.margin) for c, ccp in enumerate(self.ccps))
        yield from ((f"links[{n}].margin", link.margin) for n, link in enumerate(self.links))

    def _cross_check(self, original: Self | None) -> None:
        names = [ccp.name for ccp in self.ccps]
        for c, _ in repeats(names):
            self._refuse(f"ccps[{c}].name", f"two CCPs are named {names[c]!r}. Rename one.")
        for key, margin in self.margins():
            if margin.two_way is False and not key.startswith("ccps"):
                text = "only a CCP's margin can be one-way. Remove this key."
                self._refuse(f"{key}.two_way", text)
        if self.links and (self.ccps or not self._failed("ccps")):
            self._check_links(Roster("CCP", names))

    def _check_links(self, ccps: Roster) -> None:
        """Also spell their ends as the CCPs are named."""
        links = list(self.links)
        pairs = []
        for n, link in enumerate(links):
            if link._failed("between"):
                continue
            key = f"links[{n}].between"
            (one, other), strangers = ccps.respelt(link.between)
            self._refuse(key, *strangers)
            if one == other:
                self._refuse(key, f"{one!r} is linked to itself. Name two different CCPs.")
            if {one, other} in pairs:
                self._refuse(key, f"{one!r} and {other!r} are linked twice. Remove one link.")
            pairs.append({one, other})
            links[n] = link._with(between=(one, other))
        self._set("links", tuple(links))
