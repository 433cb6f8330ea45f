"""Which share of each position an arrangement sends where."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastclear.model.arrangement import CCP, Arrangement
from fastclear.model.market import Market
from fastclear.model.positions import Positions
from fastclear.model.roster import Roster

# Shares such as 0.7 + 0.2 + 0.1 leave rounding dust, which must not become a netting set.
_DUST = 1e-12


class Flow(NamedTuple):
    """Shares of positions. A negative share is seen from the side of the second member."""

    position: NDArray[np.int64]
    share: NDArray[np.float64]

    def members(self, book: Positions) -> NDArray[np.int64]:
        """The member from whose side each share is seen."""
        first = book.first.take(self.position)
        second = book.second.take(self.position)
        return np.where(np.signbit(self.share), second, first)


class Routes(NamedTuple):
    """Where positions go.

    Bilateral ones are in order, and seen from their first members. A link's are seen from the
    members of its first CCP.
    """

    bilateral: Flow
    ccps: list[Flow]
    links: list[Flow]


def membership(ccp: CCP, market: Market) -> NDArray[np.bool_]:
    """Whether each member of the market belongs to the CCP."""
    if ccp.members is None and ccp.region is None:
        if ccp.classes or ccp.accounts is None:
            return np.ones(len(market.members), np.bool_)
        ccp = ccp._on(market._date)
        tables = [ccp.accounts]
        # One that has closed its accounts, or is yet to open any, may have money in the fund.
        if market._date and ccp.waterfall and ccp.waterfall.contributions is not None:
            tables.append(ccp.waterfall.contributions)
        members = Roster("member", market.member_names)
        holders = np.concatenate([members.rows_of(table["member"]) for table in tables])
        return np.isin(np.arange(len(market.members)), holders)
    named, regions = set(ccp.members or ()), set(ccp.region or ())
    rows = zip(market.member_names, market.members["region"].to_pylist(), strict=True)
    return np.array([name in named or region in regions for name, region in rows], np.bool_)


def route(arrangement: Arrangement, market: Market) -> Routes:
    """Route every position: CCPs in order, then links in order, and the rest bilaterally."""
    first, second, asset_class, _ = market.book
    ccps, classes = arrangement.ccps, market.class_names
    belongs = [membership(ccp, market) for ccp in ccps]
    shares = [np.array([ccp.classes.get(name, 0.0) for name in classes]) for ccp in ccps]
    left = np.ones(len(first))
    if not belongs:
        return Routes(Flow(np.arange(len(first)), left), [], [])

    def take(eligible: NDArray[np.bool_] | bool, share: NDArray[np.float64]) -> Flow:
        wanted = (share > 0).take(asset_class) & (left > _DUST)
        position = np.flatnonzero(wanted if eligible is True else wanted & eligible)
        had = left.take(position)
        taken = np.minimum(had, share.take(asset_class.take(position)))
        left[position] = had - taken
        return Flow(position, taken)

    cleared = []
    for inside, share in zip(belongs, shares, strict=True):
        flow = take(bool(inside.all()) or inside[first] & inside[second], share)
        cleared.append([flow, _other_side(flow)])

    links = []
    for link in arrangement.links:
        near, far = map([ccp.name for ccp in ccps].index, link.between)
        forward = belongs[near][first] & belongs[far][second]
        backward = belongs[near][second] & belongs[far][first]
        flow = take(forward | backward, np.minimum(shares[near], shares[far]))
        # Where either party could use either CCP, half goes each way: no member is favoured.
        forward, backward = forward[flow.position], backward[flow.position]
        flow = flow._replace(share=np.where(forward & backward, 0.5, 1.0) * flow.share)
        flow = _join([_only(flow, forward), _other_side(_only(flow, backward))])
        cleared[near].append(flow)
        cleared[far].append(_other_side(flow))
        links.append(flow)

    position = np.flatnonzero(left > _DUST)
    bilateral = Flow(position, left.take(position))
    return Routes(bilateral, [_join(flows) for flows in cleared], links)


def _only(flow: Flow, chosen: NDArray[np.bool_]) -> Flow:
    return Flow(flow.position[chosen], flow.share[chosen])


def _other_side(flow: Flow) -> Flow:
    return Flow(flow.position, -flow.share)


def _join(flows: list[Flow]) -> Flow:
    return Flow(*(np.concatenate(parts) for parts in zip(*flows, strict=True)))
