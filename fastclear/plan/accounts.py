"""A CCP's accounts: one house account for each member, and then its clients' accounts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastclear.errors import InputError, listing
from fastclear.model.accounts import Book, book_of, liquidation_of
from fastclear.model.arrangement import CCP
from fastclear.model.scenario import Scenario
from fastclear.plan.sets import (
    EVERY,
    Flags,
    Floats,
    Holdings,
    Indices,
    NettingSets,
    sum_by,
    summing,
)
from fastclear.plan.values import ValueModel
from fastclear.runtime.lazy import cached_property

# With this many figures to a member, taking members in turn keeps the work in the cache.
_CACHED = 2**13


class GivenMargins(NamedTuple):
    """The margins that a CCP's table gives, by account. The rule margins what they leave."""

    amount: Floats
    whole: Flags  # they leave nothing of the account
    rest: Holdings | None  # what they leave, if any account nets given and blank rows
    # Where trades are routed into an account whose margin is all given: what it held before them.
    before: Holdings | None

    def total(
        self, sets: Holdings, by_rule: Callable[[Holdings], Floats], rows: slice = EVERY
    ) -> Floats:
        """The margins of some accounts. `by_rule` gives theirs, by account and perhaps by day.

        Routed trades move a given margin by as much as they move the rule's.
        """
        ruled = by_rule(self.rest or sets)
        column = (rows,) if ruled.ndim == 1 else (rows, None)
        margin = np.where(self.whole[column], 0.0, ruled) + self.amount[column]
        return margin if self.before is None else np.maximum(margin - by_rule(self.before), 0)


@dataclass(frozen=True, kw_only=True)
class Accounts:
    """Row `i` is member `i`'s house account, empty if it has none. Clients follow, by member.

    The methods take amounts by account, with any further axes, and return them by member.
    """

    members: int
    names: list[str]
    member: Indices
    ported: Flags
    listed: Flags  # in the CCP's table of accounts, or holding routed trades
    liquidation: Floats  # what closing the account out adds to its debt
    in_table: Flags  # only the former
    draw: Indices  # numbers its own normal, alike in every arrangement; -1 without one
    given: GivenMargins | None = None

    @property
    def is_client(self) -> Flags:
        return np.arange(len(self.member)) >= self.members

    @cached_property
    def _unported_clients(self) -> sparse.csr_array:
        clients = slice(self.members, None)
        kept = sparse.diags_array(1.0 - self.ported[clients])
        return summing(self.member[clients], self.members) @ kept

    def by_member(self, amounts: NDArray[Any]) -> Floats:
        if len(self.member) == self.members:
            return amounts
        return sum_by(self.member, self.members, amounts)

    def beyond_margin(self, owed: Floats, margin: Floats, times: float = 1.0) -> Floats:
        """What a member's default would cost beyond margins; negative for a house surplus.

        The accounts owe `times * owed`. A house surplus meets clients' losses, a client's surplus
        meets nothing, and a ported account leaves with its margin.
        """
        held = (margin - self.liquidation).reshape(-1, *[1] * (owed.ndim - 1))

        def excess(rows: Any, floor: bool) -> Floats:
            amounts = owed[rows] * times
            amounts -= held[rows]
            return np.maximum(amounts, 0, out=amounts) if floor else amounts

        beyond = excess(slice(self.members), floor=False)
        if len(self.member) == self.members:
            return beyond
        clients = self._unported_clients
        if owed.size > _CACHED * self.members:
            for member, (start, stop) in enumerate(pairwise(clients.indptr)):
                rows = self.members + np.sort(clients.indices[start:stop])
                beyond[member] += excess(rows, floor=True).sum(axis=0)
        elif clients.nnz:
            beyond += clients @ excess(slice(self.members, None), floor=True)
        return beyond

    def gains(self, owed: Floats) -> Floats:
        """What a haircut can take from each member: its accounts' gains, each floored at zero."""
        return self.by_member(np.maximum(-owed, 0))


def open_accounts(
    scenario: Scenario, values: ValueModel, ccp: CCP, routed: Holdings
) -> tuple[Accounts, NettingSets]:
    """A CCP's accounts and their netting sets, from its book and the trades routed to it."""
    members = names = scenario.market.member_names
    holder = np.arange(len(members))
    in_table = np.zeros(len(members), np.bool_)
    given = None
    if (book := book_of(scenario, ccp)) is None:
        sets = values.sets(routed, ccp.margin)
        ported = np.zeros(len(members), np.bool_)
    else:
        row = account_rows(book, len(members))
        holder = np.append(holder, np.sort(book.member[book.is_client]))
        ported = np.isin(np.arange(len(holder)), row[book.ported])
        names = _names(book, row, members, len(holder))
        in_table = np.bincount(row, minlength=len(holder)) > 0
        given = _given(ccp, routed, book, row, names)
        held = _with_book(routed, book, row, np.ones(len(row), np.bool_))
        sets = _sets(values, ccp, held, given)
    accounts = Accounts(
        members=len(members),
        names=names,
        member=holder,
        ported=ported,
        listed=in_table | (np.diff(sets.start) > 0),
        in_table=in_table,
        liquidation=np.where(ported, 0.0, _liquidation(scenario, ccp, sets)),
        draw=np.full(len(holder), -1),
        given=given,
    )
    return accounts, sets


def account_rows(book: Book, members: int) -> Indices:
    """Where each row of a CCP's table goes among its `Accounts`."""
    clients = _in_name_order(book, book.is_client)
    clients = clients[np.argsort(book.member[clients], kind="stable")]
    row = book.member.astype(np.int64)
    row[clients] = members + np.arange(len(clients))
    return row


def _in_name_order(book: Book, chosen: Flags) -> Indices:
    return book.by_name[chosen[book.by_name]]


def _names(book: Book, row: Indices, members: list[str], count: int) -> list[str]:
    names = np.empty(count, object)
    names[row] = book.names
    houses: list[list[str]] = [[] for _ in members]
    for a in _in_name_order(book, ~book.is_client):
        houses[row[a]].append(book.names[a])
    names[: len(members)] = [" + ".join(own) or x for own, x in zip(houses, members, strict=True)]
    return list(names)


def _with_book(held: Holdings, book: Book, row: Indices, chosen: Flags) -> Holdings:
    # Summed in the order of their names, so that the order of rows in the input changes no bit.
    order = _in_name_order(book, chosen)
    count = held.count + int(book.is_client.sum())
    order = order[np.argsort(row[order], kind="stable")]
    pnl = None
    if book.pnl is not None:
        pnl = (summing(row[order], count) * held.scale * held.risk.to_horizon) @ book.pnl[order]
    stacked = book.notional[order]
    stacked.data *= held.scale
    first = stacked.indptr[np.searchsorted(row[order], np.arange(count + 1))]
    net = sparse.csr_array((stacked.data, stacked.indices, first), (count, stacked.shape[1]))
    net.sum_duplicates()
    net.eliminate_zeros()
    start = np.pad(held.start, (0, count - held.count), mode="edge")
    return replace(held, start=start, net=net, pnl=pnl)


def _given(ccp: CCP, held: Holdings, book: Book, row: Indices, names: list[str]) -> GivenMargins:
    blank = np.isnan(book.initial_margin)
    count = len(names)
    has_given, has_blank = (np.bincount(row[x], minlength=count) > 0 for x in (~blank, blank))
    joined = np.zeros(count, np.bool_)
    # Where the book holds nothing itself, its margins can only be those of the routed trades.
    if book.notional.nnz or book.pnl is not None:
        joined[: held.count] = np.diff(held.start) > 0
    joined &= has_given
    if joined.any() and ccp.margin.confidence is None:
        raise InputError(
            f"{ccp.name}: trades are routed into accounts with a given initial_margin "
            f"({listing([names[at] for at in np.flatnonzero(joined)], 4)}), and there is no rule "
            "for the margin that they add. Give the CCP one, such as "
            "margin = { confidence = 0.995 }."
        )
    moved = joined & ~has_blank
    rest = before = None
    if (has_given & has_blank).any():
        rest = _with_book(held, book, row, blank | moved[row])
    if moved.any():
        nothing = replace(
            held,
            start=np.zeros_like(held.start),
            position=held.position[:0],
            weight=held.weight[:0],
        )
        before = _with_book(nothing, book, row, moved[row])
    given = np.flatnonzero(~blank)[np.argsort(book.initial_margin[~blank])]
    amount = sum_by(row[given], count, book.initial_margin[given])
    return GivenMargins(amount, has_given & ~has_blank & ~moved, rest, before)


def _sets(values: ValueModel, ccp: CCP, held: Holdings, given: GivenMargins) -> NettingSets:
    sets = values.sets(held, ccp.margin)

    def by_rule(part: Holdings) -> Floats:
        return sets.margin if part is held else values.sets(part, ccp.margin).margin

    return replace(sets, margin=given.total(held, by_rule))


def _liquidation(scenario: Scenario, ccp: CCP, held: Holdings) -> Floats:
    if (costs := liquidation_of(scenario, ccp)) is None:
        return np.zeros(held.count)
    rate, threshold = costs
    net = held.by_class(held.risk.positions.notional).tocoo()
    beyond = np.maximum(np.abs(net.data) / held.scale - threshold[net.col], 0)
    return sum_by(net.row, held.count, rate[net.col] * beyond)
