"""A scenario's netting sets, margins and funds, which every engine and analytic starts from."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastclear.model.accounts import contributions_of
from fastclear.model.arrangement import CCP
from fastclear.model.history import Moves, moves_of
from fastclear.model.margin import Margin
from fastclear.model.members import require_pds
from fastclear.model.routing import Flow, membership
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Waterfall
from fastclear.plan.accounts import Accounts, open_accounts
from fastclear.plan.factors import FactorValues
from fastclear.plan.funds import covering, default_fund, largest_losses
from fastclear.plan.history import HistoryValues
from fastclear.plan.layers import layer_table
from fastclear.plan.margins import period_scale
from fastclear.plan.memory import TO_PLAN, check_fit
from fastclear.plan.netting import netting_like, netting_of, netting_rules
from fastclear.plan.notes import plan_notes
from fastclear.plan.parts import ArrangementPlan, CCPPlan, LinkPlan
from fastclear.plan.sectors import sector_notes, sectors_of
from fastclear.plan.sets import Flags, Floats, Holdings, Indices, NettingSets, Risk
from fastclear.plan.values import ValueModel
from fastclear.runtime.lazy import cached_property


class Plan:
    """Members and classes are numbered as in the scenario's tables.

    A member defaults when its latent asset value, `on_market * M + on_cluster * Z + on_rest * r`,
    falls below the quantile of its `pd`. That is all that one default at a time needs. Several
    also need the parts of `on_rest * r`: `on_sectors` times the normals of its `sectors`, and
    `on_own * u`. A group defaults as one: each member has the `pd`, the loadings, the sectors and
    the draw `u` of its group's `leader`.

    Ask `values` how values change. `history` is the same object, for work that needs its days, and
    None under the factor model.

    A plan made `like` another shares the netting sets, margins and funds that the difference
    between their scenarios leaves alone. Its figures are those of a plan made afresh. If only the
    chances of default differ, it also shares what is `known`; see `plan.kept`.

    A plan `facing` one member has no bilateral sets between others, so only that member's figures
    hold. A plan made like it must face that member too.
    """

    def __init__(
        self, scenario: Scenario, *, like: "Plan | None" = None, facing: int | None = None
    ) -> None:
        check_fit(scenario, TO_PLAN)
        table = scenario.market.members
        self.scenario = scenario
        self.facing = facing
        self.members = scenario.market.member_names
        self.group_names, self.group = scenario.market.groups
        self.leader = _leaders(self.group, table["pd"].to_numpy(), self.members)
        self.loss_given_default: Floats = 1 - table["recovery"].to_numpy()
        self.on_market: Floats = table["market_correlation"].to_numpy()[self.leader]
        cluster = table["default_correlation"].to_numpy()[self.leader]
        self.on_cluster: Floats = np.sqrt((1 - self.on_market**2) * cluster)
        self.on_rest: Floats = np.sqrt((1 - self.on_market**2) * (1 - cluster))
        self.sectors = sectors_of(scenario, self.leader)
        self.on_sectors: Floats = np.sqrt((1 - self.on_market**2)[:, None] * self.sectors.share)
        own = np.maximum(1 - cluster - self.sectors.share.sum(axis=1), 0)
        self.on_own: Floats = np.sqrt((1 - self.on_market**2) * own)

        risk = Risk(scenario)
        moves = moves_of(scenario)
        self.values: ValueModel
        if like is not None and like.values.is_of(risk, moves):
            self.values = like.values
        else:
            self.values = FactorValues(risk) if moves is None else self._history(risk, moves)
            if like is not None and not like.risk.nets_as(risk):
                like = None
        self.risk: Risk = self.values.risk
        self.history = self.values if isinstance(self.values, HistoryValues) else None
        arranged: list[ArrangementPlan] = []
        for name in scenario.arrangements:
            arranged.append(self._arrange(name, arranged, like))
        self.arrangements: tuple[ArrangementPlan, ...] = self._with_draws(arranged)
        self.known: dict[Any, Any] = {}
        if like is not None and like.values is self.values and self._loses_as(like):
            self.arrangements = like.arrangements
            self.known = like.known

    @cached_property
    def pd(self) -> Floats:
        """Each member's chance of default. Only a question that uses it needs every pd given."""
        market = self.scenario.market
        require_pds(market._rows["members"])
        return market.members["pd"].to_numpy()[self.leader]

    @cached_property
    def notes(self) -> list[str]:
        """Sentences that every result from this plan should carry."""
        on_sectors = sector_notes(self.scenario, self.leader, self.sectors)
        return [*on_sectors, *plan_notes(self.arrangements, self.values, self.group)]

    @property
    def ccps(self) -> list[CCPPlan]:
        """Those of all arrangements, in the order in which the kernels number them."""
        return [ccp for arrangement in self.arrangements for ccp in arrangement.ccps]

    @property
    def can_cost(self) -> Flags:
        """The members who can default, and then leave something unpaid."""
        return (self.pd > 0) & (self.loss_given_default > 0)

    @property
    def days_in_play(self) -> Indices:
        """The rows of the history that a path can take, from the market's worst to its best."""
        return self.values.days_in_play(self.scenario.dependence.market_quantile)

    def netted(self, flow: Flow, across_classes: bool, margin: Margin) -> NettingSets:
        """Net a bilateral flow in this way, and margin its sets."""
        scale = period_scale(margin, self.risk.horizon_days)
        return self.values.sets(self.risk.hold_bilateral(flow, across_classes, scale), margin)

    def fund_size(self, accounts: Accounts, sets: NettingSets, rules: Waterfall | None) -> float:
        """The fund that `rules` call for, before minimum or given contributions."""
        if rules is None:
            return 0.0
        if rules.size is not None or rules.cover is None:
            return rules.size or 0.0
        return covering(largest_losses(rules, self.values, sets, accounts, self.group), rules.cover)

    def _history(self, risk: Risk, moves: Moves) -> HistoryValues:
        return HistoryValues(risk, moves)

    def _with_draws(self, plans: list[ArrangementPlan]) -> tuple[ArrangementPlan, ...]:
        """Number the accounts of CCPs' own books, so that each draws alike in every arrangement."""
        members = len(self.members)
        keys = {}
        for ccp in (ccp for each in plans for ccp in each.ccps):
            holders = [*self.members, *ccp.accounts.names[members:]]
            rows = np.flatnonzero(ccp.accounts.in_table).tolist()
            keys[ccp] = [(ccp.spec.name, row >= members, holders[row]) for row in rows]
        number = {key: draw for draw, key in enumerate(sorted(set().union(*keys.values())))}

        def numbered(ccp: CCPPlan) -> CCPPlan:
            draw = np.full(ccp.sets.count, -1)
            draw[ccp.accounts.in_table] = [number[key] for key in keys[ccp]]
            return replace(ccp, accounts=replace(ccp.accounts, draw=draw))

        return tuple(replace(each, ccps=tuple(map(numbered, each.ccps))) for each in plans)

    def _loses_as(self, other: "Plan") -> bool:
        """Whether each default would cost what it does in another plan with the same values."""
        return (
            np.array_equal(self.group, other.group)
            and np.array_equal(self.loss_given_default, other.loss_given_default)
            and self.scenario.dependence.market_quantile
            == other.scenario.dependence.market_quantile
            and len(self.arrangements) == len(other.arrangements)
            and all(map(_is_same, self.arrangements, other.arrangements))
        )

    def _arrange(
        self, name: str, earlier: list[ArrangementPlan], like: "Plan | None"
    ) -> ArrangementPlan:
        spec = self.scenario.arrangements[name]
        old = like._netted_as(name, self.scenario) if like else None
        if old is None:
            held = netting_of(self.risk, spec, self.scenario.market)
        else:
            held = netting_like(self.risk, old)
        if self.facing is not None:
            held = held.facing(self.facing)
        # Accounts and funds rest on amounts too, and not only on who holds what.
        olds = old.ccps if like and old and like.values is self.values else [None] * len(spec.ccps)
        same_groups = like is not None and np.array_equal(self.group, like.group)
        ccps = [
            self._ccp(len(earlier), ccp, routed, before, same_groups)
            for ccp, routed, before in zip(spec.ccps, held.ccps, olds, strict=True)
        ]
        links = []
        for link, holdings in zip(spec.links, held.links, strict=True):
            near, far = map([ccp.name for ccp in spec.ccps].index, link.between)
            links.append(LinkPlan(link, near, far, self.values.sets(holdings, link.margin)))
        # Arrangements often leave the same trades bilateral. They then share all work on them.
        bilateral = held.bilateral
        for sets in (each.bilateral for each in earlier):
            if sets.rule == spec.margin and sets.holds_as(bilateral):
                bilateral = sets
        return ArrangementPlan(
            name=name,
            spec=spec,
            bilateral=self.values.sets(bilateral, spec.margin),
            first=held.first,
            second=held.second,
            ccps=tuple(ccps),
            links=tuple(links),
        )

    def _netted_as(self, name: str, other: Scenario) -> ArrangementPlan | None:
        """An arrangement that nets as one of another scenario does: its namesake, if that will."""
        wanted = netting_rules(other.arrangements[name], other.market)
        for each in sorted(self.arrangements, key=lambda each: each.name != name):
            if netting_rules(each.spec, self.scenario.market) == wanted:
                return each
        return None

    def _ccp(
        self, arrangement: int, spec: CCP, routed: Holdings, old: CCPPlan | None, same_groups: bool
    ) -> CCPPlan:
        spec = spec._on(self.scenario.market._date)
        rules = spec.waterfall
        size = None
        if old is not None and _but_for_waterfall(old.spec) == _but_for_waterfall(spec):
            accounts, sets = old.accounts, old.sets
            if same_groups and _sizing(old.spec.waterfall) == _sizing(rules):
                size = old.fund_by_rule
        else:
            accounts, sets = open_accounts(self.scenario, self.values, spec, routed)
        if size is None:
            size = self.fund_size(accounts, sets, rules)
        is_member = membership(spec, self.scenario.market)
        fund, contribution = default_fund(
            size,
            accounts.by_member(sets.deviation),
            is_member,
            rules.minimum_contribution if rules else None,
            contributions_of(self.scenario, spec),
        )
        return CCPPlan(
            spec=spec,
            arrangement=arrangement,
            is_member=is_member,
            can_gain=accounts.by_member(self.values.sizes(sets)) > 0,
            routed=routed,
            accounts=accounts,
            sets=sets,
            fund_by_rule=size,
            fund=fund,
            contribution=contribution,
            layers=layer_table(rules),
        )


def _is_same(one: ArrangementPlan, other: ArrangementPlan) -> bool:
    if one.bilateral is not other.bilateral or (one.name, one.spec) != (other.name, other.spec):
        return False
    return all(
        ccp.sets is old.sets and np.array_equal(ccp.contribution, old.contribution)
        for ccp, old in zip(one.ccps, other.ccps, strict=True)
    )


def _but_for_waterfall(spec: CCP) -> list[object]:
    return [value for key, value in spec if key != "waterfall"]


def _sizing(rules: Waterfall | None) -> object:
    return rules and (rules.size, rules.cover, rules.stress_confidence)


def _leaders(group: Indices, pd: Floats, names: list[str]) -> Indices:
    """For each member, the one in its group with the highest pd; of equals, the first by name."""
    ranked = np.lexsort((np.array(names), -pd, group))
    return ranked[np.searchsorted(group[ranked], group)]
