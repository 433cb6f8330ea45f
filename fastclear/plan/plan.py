"""A scenario's netting sets, margins and funds, which every engine and analytic starts from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastclear.model.accounts import Book, book_of, contributions_of
from fastclear.model.arrangement import CCP, Arrangement, Link
from fastclear.model.history import moves_of
from fastclear.model.margin import Margin
from fastclear.model.routing import Flow, membership
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Waterfall
from fastclear.plan.accounts import Accounts, account_keys, open_accounts
from fastclear.plan.factors import EntrySums, FactorValues, entry_sums
from fastclear.plan.funds import covering, default_fund, largest_losses
from fastclear.plan.history import HistoryValues
from fastclear.plan.layers import Depth, LayerPlan, layer_table
from fastclear.plan.margins import period_scale
from fastclear.plan.memory import TO_PLAN, check_fit
from fastclear.plan.netting import netting_of
from fastclear.plan.notes import plan_notes
from fastclear.plan.sets import (
    Flags,
    Floats,
    Holdings,
    Indices,
    NettingSets,
    Risk,
    ValueModel,
)
from fastclear.runtime.lazy import cached_property


@dataclass(frozen=True)
class CCPPlan:
    """`sets` has a row for each of `accounts`, from its side. The other arrays are by member."""

    spec: CCP
    is_member: Flags
    accounts: Accounts
    sets: NettingSets
    fund: float
    contribution: Floats
    layers: tuple[LayerPlan, ...]

    @property
    def has_book(self) -> bool:
        """Whether it has accounts of its own, beyond the trades that are routed to it."""
        return self.sets.net is not None

    @cached_property
    def risk(self) -> Floats:
        """The sum of the standard deviations of each member's accounts."""
        return self.accounts.by_member(self.sets.deviation)

    @property
    def stake(self) -> Floats:
        """What each survivor's share of a layer's `fund_multiple` is in proportion to."""
        return self.contribution if self.spec.waterfall else self.risk

    @property
    def depths(self) -> list[Depth]:
        """Where each layer begins, and last what is uncovered."""
        sizes = [(0.0, 0.0), *((x.ccp_capital, x.fund_multiple) for x in self.layers)]
        return [Depth(*sums) for sums in np.cumsum(sizes, axis=0).tolist()]

    @property
    def margin_to_members(self) -> Floats:
        """What the CCP posts to each account."""
        return self.sets.counter_margin if self.spec.margin.two_way else np.zeros(self.sets.count)


@dataclass(frozen=True)
class LinkPlan:
    """One set, from the side of CCP `near`, against CCP `far` (both index the plan's `ccps`)."""

    spec: Link
    near: int
    far: int
    sets: NettingSets


@dataclass(frozen=True)
class ArrangementPlan:
    """Bilateral set `s` is between members `first[s]` and `second[s]`, from the first's side."""

    name: str
    spec: Arrangement
    bilateral: NettingSets
    first: Indices
    second: Indices
    ccps: tuple[CCPPlan, ...]
    links: tuple[LinkPlan, ...]

    def per_member(self, of_first: Floats, of_second: Floats, members: int) -> Floats:
        """Sum amounts that fall to each side of the bilateral sets, by member."""
        firsts = np.bincount(self.first, of_first, members)
        return np.add(firsts, np.bincount(self.second, of_second, members), dtype=np.float64)


class Plan:
    """Members and classes are numbered as in the scenario's tables.

    A member defaults when its latent asset value, `on_market * M + on_cluster * Z + on_own * u`,
    falls below the quantile of its `pd`. A group defaults as one: each member has the `pd`, the
    loadings and the draw `u` of its group's `leader`.

    Planning needs no Numba, which takes half a second to start. A caller that has started it can
    pass a compiled form of the longest step as `sums`.
    """

    def __init__(self, scenario: Scenario, sums: EntrySums = entry_sums) -> None:
        check_fit(scenario, TO_PLAN)
        self.scenario, table = scenario, scenario.market.members
        self.members = scenario.market.member_names
        self.group_names, self.group = scenario.market.groups
        self.leader = leader = _leaders(self.group, table["pd"].to_numpy(), self.members)
        self.pd: Floats = table["pd"].to_numpy()[leader]
        self.loss_given_default: Floats = 1 - table["recovery"].to_numpy()
        self.on_market: Floats = table["market_correlation"].to_numpy()[leader]
        rest, cluster = 1 - self.on_market**2, table["default_correlation"].to_numpy()[leader]
        self.on_cluster: Floats = np.sqrt(rest * cluster)
        self.on_own: Floats = np.sqrt(rest * (1 - cluster))

        self.risk, moves = Risk(scenario), moves_of(scenario)
        self.history = None if moves is None else HistoryValues(self.risk, moves)
        self.values: ValueModel = self.history or FactorValues(self.risk, sums)
        books = {
            name: [(ccp, book_of(scenario, ccp)) for ccp in spec.ccps]
            for name, spec in scenario.arrangements.items()
        }
        accounts = {
            key
            for listed in books.values()
            for ccp, book in listed
            if book is not None
            for key in account_keys(ccp, book, self.members)
        }
        self._draws = {key: number for number, key in enumerate(sorted(accounts))}
        self.arrangements = tuple(
            self._arrange(name, spec, [book for _, book in books[name]])
            for name, spec in scenario.arrangements.items()
        )

    @cached_property
    def notes(self) -> list[str]:
        """Sentences that every result from this plan should carry."""
        return plan_notes(self)

    @property
    def ccps(self) -> list[CCPPlan]:
        """Those of all arrangements, in the order in which the kernels number them."""
        return [ccp for arrangement in self.arrangements for ccp in arrangement.ccps]

    def liable(self, ccp: CCPPlan, layers: Sequence[LayerPlan]) -> Flags:
        """The members whom these layers of a CCP can charge."""
        # On a day of a history, even an account without risk can gain.
        listed = ccp.accounts.by_member(1.0 * ccp.accounts.listed)
        can_gain = (ccp.risk if self.history is None else listed) > 0
        from_stakes = (ccp.stake > 0) & any(layer.fund_multiple for layer in layers)
        return from_stakes | can_gain & any(layer.gains_share for layer in layers)

    def netted(self, flow: Flow, across_classes: bool, margin: Margin) -> NettingSets:
        """Net a bilateral flow in this way, and margin its sets."""
        scale = period_scale(margin, self.risk.horizon_days)
        return self.values.sets(self.risk.hold_bilateral(flow, across_classes, scale), margin)

    def largest_losses(self, accounts: Accounts, sets: NettingSets, rules: Waterfall) -> Floats:
        """[rank, case]: the stressed losses of groups at one CCP that size its fund."""
        return largest_losses(rules, self.values, sets, accounts, self.group)

    def fund_size(self, accounts: Accounts, sets: NettingSets, rules: Waterfall) -> float:
        """The fund that `rules` call for, before minimum or given contributions."""
        if rules.size is not None or rules.cover is None:
            return rules.size or 0.0
        return covering(self.largest_losses(accounts, sets, rules), rules.cover)

    def _arrange(self, name: str, spec: Arrangement, books: list[Book | None]) -> ArrangementPlan:
        held = netting_of(self.risk, spec, self.scenario.market)
        bilateral = self.values.sets(held.bilateral, spec.margin)
        ccps = tuple(map(self._ccp, spec.ccps, held.ccps, books))
        names, links = [ccp.name for ccp in spec.ccps], []
        for link, holdings in zip(spec.links, held.links, strict=True):
            near, far = (names.index(end) for end in link.between)
            links.append(LinkPlan(link, near, far, self.values.sets(holdings, link.margin)))
        return ArrangementPlan(name, spec, bilateral, held.first, held.second, ccps, tuple(links))

    def _ccp(self, ccp: CCP, held: Holdings, book: Book | None) -> CCPPlan:
        scenario, rules = self.scenario, ccp.waterfall
        accounts, sets = open_accounts(scenario, self.values, ccp, held, book, self._draws)
        inside, risk = membership(ccp, scenario.market), accounts.by_member(sets.deviation)
        fund = 0.0, np.zeros(len(self.members))
        if rules is not None:
            size, given = self.fund_size(accounts, sets, rules), contributions_of(scenario, ccp)
            fund = default_fund(size, risk, inside, rules.minimum_contribution, given)
        return CCPPlan(ccp, inside, accounts, sets, *fund, layer_table(rules))


def _leaders(group: Indices, pd: Floats, names: list[str]) -> Indices:
    """For each member, the one in its group with the highest pd; of equals, the first by name."""
    ranked = np.lexsort((np.array(names), -pd, group))
    return ranked[np.searchsorted(group[ranked], group)]
