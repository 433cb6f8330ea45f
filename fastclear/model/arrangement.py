"""Ways to clear a market: CCPs, and the links between them."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from fastclear.model import limits
from fastclear.model.account_tables import read_book
from fastclear.model.margin import Margin
from fastclear.model.roster import Roster, repeats
from fastclear.model.spec import Amount, Draft, KeyedError, Name, Share, Spec, Table
from fastclear.model.waterfall import Waterfall
from fastclear.tables.names import tidy, word_key
from fastclear.tables.reader import Rows


class CCP(Spec):
    """A central counterparty. It clears the trades routed to it, a book of accounts, or both.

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
    classes: dict[Name, Share] = Field(default_factory=dict)
    members: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    region: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    margin: Margin = Field(default_factory=Margin)
    waterfall: Waterfall | None = None
    accounts: Table = None
    positions: Table = None
    pnl: Table = None
    liquidation: Table = None
    port_clients: bool = False
    k_ccp: Amount | None = None

    _rows: dict[str, Rows] = PrivateAttr(default_factory=dict)

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        fields = draft.fields
        booked = any(fields.get(key) is not None for key in ("accounts", "positions", "pnl"))
        if not booked and isinstance(given := fields.get("classes", {}), Mapping) and not given:
            text = "is empty. Fill it in" if "classes" in fields else "this is missing. Add it"
            draft.problems.append(("classes", f"{text}, or give the CCP accounts."))
        read_book(draft)

    @field_validator("classes", "members", "region", mode="before")
    @classmethod
    def _names(cls, given: Any, field: Any) -> Any:
        if (names := listed(given)) is None:
            return given
        for again, _ in repeats(names):
            raise ValueError(f"{names[again]!r} is listed twice. Remove one.")
        if isinstance(given, Mapping):
            return given
        return dict.fromkeys(names, 1.0) if field.field_name == "classes" else names


def listed(given: Any) -> list[Any] | None:
    """The names in a field that takes one, several, or a table of them; None if it is none such."""
    if isinstance(given, str):
        return [given]
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, Iterator) else None
    return names if names and all(isinstance(name, str | Integral) for name in names) else None


def peek(given: Any, key: str) -> Any:
    """A field of a description that may not have been made yet, or may be unsound."""
    if isinstance(given, Mapping):
        return next((value for k, value in given.items() if word_key(k) == word_key(key)), None)
    return getattr(given, key, None) if isinstance(given, Spec) else None


def entries(given: Any) -> list[Any]:
    """The CCPs or links in a field that should list them. One alone counts as a list of one."""
    if isinstance(given, Spec) or peek(given, "name") is not None or peek(given, "between"):
        return [given]
    return list(given) if isinstance(given, list | tuple) else []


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
    ccps: Annotated[tuple[CCP, ...], Field(max_length=limits.CCPS)] = ()
    links: tuple[Link, ...] = ()

    def margins(self) -> Iterator[tuple[str, Margin]]:
        """Every margin rule here, under its key."""
        yield "margin", self.margin
        yield from ((f"ccps[{c}].margin", ccp.margin) for c, ccp in enumerate(self.ccps))
        yield from ((f"links[{n}].margin", link.margin) for n, link in enumerate(self.links))

    @classmethod
    def _prepare(cls, draft: Draft) -> None:
        for key in ("ccps", "links"):
            if found := entries(draft.fields.get(key)):
                draft.fields[key] = found
        names = [peek(ccp, "name") for ccp in entries(draft.fields.get("ccps"))]
        draft.problems += [
            (f"ccps[{c}].name", f"two CCPs are named {names[c]!r}. Rename one.")
            for c, _ in repeats(names)
        ]
        ccps, pairs = Roster("CCP", [tidy(str(name or "")) for name in names]), []
        for n, link in enumerate(entries(draft.fields.get("links"))):
            if len(ends := listed(peek(link, "between")) or []) != 2:
                continue
            one, other = between = tuple(ccps.spelling(str(end)) for end in ends)
            problems = [ccps.unknown(end) for end in dict.fromkeys(between) if end not in ccps]
            if one == other:
                problems.append(f"{one!r} is linked to itself. Name two different CCPs.")
            if {one, other} in pairs:
                problems.append(f"{one!r} and {other!r} are linked twice. Remove one link.")
            pairs.append({one, other})
            draft.problems += [(f"links[{n}].between", problem) for problem in problems]
            if isinstance(link, Link):
                draft.fields["links"][n] = link.replace(between=between)
            elif isinstance(link, Mapping):
                rest = {key: value for key, value in link.items() if word_key(key) != "between"}
                draft.fields["links"][n] = rest | {"between": between}

    @model_validator(mode="after")
    def _only_ccps_post_nothing(self) -> Self:
        if problems := [
            (f"{key}.two_way", "only a CCP's margin can be one-way. Remove this key.")
            for key, margin in self.margins()
            if margin.two_way is False and not key.startswith("ccps")
        ]:
            raise KeyedError(*problems)
        return self
