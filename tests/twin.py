"""The whole model the slow way: draw every position, and settle every path in plain NumPy.

It reads a scenario's tables and rules, and shares no routing, planning or allocation with the
library. Arrays have paths along their first axis. An account's net position in a class is one more
position, and so is its P&L vector. Of the margin rules it lacks only `decay`.
"""

import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
from scipy import sparse, special, stats

MEMBER_LAYERS = ("pro_rata", "survivor_fund", "assessments", "gains_haircut")
NODES, WEIGHTS = special.roots_legendre(400)


def root(correlation):
    """R with R @ R.T equal to a correlation matrix, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(np.maximum(values, 0))


def correlations(given, classes):
    if isinstance(given, float):
        return np.where(np.eye(len(classes)), 1.0, given)
    labels = given.column(0).to_pylist()
    rows = [labels.index(name) for name in classes]
    return np.column_stack([column.to_numpy() for column in given.columns[1:]])[np.ix_(rows, rows)]


def layer_rules(waterfall):
    """{name: (CCP capital, fund multiple, share of gains)}"""
    if waterfall.layers:
        return {x.name: (x.ccp_capital, x.fund_multiple, x.gains_share) for x in waterfall.layers}
    return {
        "skin_in_the_game": (waterfall.skin_in_the_game, 0, 0),
        "survivor_fund": (0, 1, 0),
        "assessments": (0, waterfall.assessment_multiple, 0),
        "gains_haircut": (0, 0, waterfall.haircut_gains),
    }


def product(by_path, matrix):
    """`by_path @ matrix`, stored by column, as NumPy is slow over many short rows."""
    return (matrix.T @ by_path.T).T


def pro_rata(amount, weights):
    total = weights.sum(axis=1, keepdims=True)
    return weights * (amount[:, None] / np.where(total > 0, total, 1))


def debts(accounts, value):
    """What each member's default would cost a CCP beyond margins; negative for a surplus."""
    excess = accounts.liquidation - value - accounts.margin
    clients = slice(accounts.by_member.shape[1], None)
    excess[:, clients] = np.maximum(excess[:, clients], 0) * ~accounts.ported[clients]
    return product(excess, accounts.by_member)


class Twin:
    def __init__(self, scenario):
        self.scenario, market, dependence = scenario, scenario.market, scenario.dependence
        self.members = SimpleNamespace(**market.members.to_pydict())
        self.names, classes = self.members.member, market.classes.to_pydict()
        self.classes = classes["asset_class"]
        self.positions, size = [], []
        for row in market.positions.to_pylist():
            i, j = self.names.index(row["member"]), self.names.index(row["counterparty"])
            k = self.classes.index(row["asset_class"])
            local = [market.region_volatility.get(self.members.region[m], 1) for m in (i, j)]
            self.positions.append((min(i, j), max(i, j), k))
            size.append(
                np.sign(j - i) * row["notional"] * classes["volatility"][k] * np.prod(local) ** 0.5
            )
        owners, held = [(0, i, j) for i, j, _ in self.positions], [k for *_, k in self.positions]
        self.books, self.pnl = {}, {}
        for ccp in (ccp for rules in scenario.arrangements.values() for ccp in rules.ccps):
            if ccp.accounts is None or ccp.name in self.books:
                continue
            book = self.books[ccp.name] = {row["account"]: row for row in ccp.accounts.to_pylist()}
            for name, account in book.items():
                account["held"] = []
                if ccp.pnl is not None and name in ccp.pnl.column_names:
                    self.pnl[ccp.name, name] = ccp.pnl[name].to_numpy()
            for row in ccp.positions.to_pylist():
                account, k = book[row["account"]], self.classes.index(row["asset_class"])
                account["held"].append((len(size), 1.0))
                size.append(row["notional"] * classes["volatility"][k])
                is_house = account["kind"] == "house"
                owners.append((1, ccp.name, is_house, account["member" if is_house else "account"]))
                held.append(k)
        for n, (ccp, name) in enumerate(self.pnl):
            self.books[ccp][name]["held"].append((len(size) + n, 1.0))
        number = {owner: n for n, owner in enumerate(sorted(set(owners)))}
        self.size, self.asset_class = np.array(size), np.array(held, int)
        self.pair = np.array([number[owner] for owner in owners], int)
        self.volatility = np.array(classes["volatility"])
        self._group(market)

        self.on_market, common = (
            np.array(classes[c]) for c in ("market_correlation", "common_share")
        )
        self.on_common = np.sqrt(common)
        self.on_pair = np.sqrt(np.maximum(1 - self.on_market**2 - common, 0).round(13))
        self.class_correlation = correlations(dependence.class_correlation, self.classes)
        self.pair_correlation = correlations(dependence.pair_correlation, self.classes)

        self.dof = dof = dependence.dof
        self.days = None if scenario.history is None else self._days(scenario.history)
        self.heavy_values = dof and dependence.applies_to == "both" and self.days is None
        self.unit = (
            stats.t(dof, scale=np.sqrt((dof - 2) / dof)) if self.heavy_values else stats.norm()
        )
        self.covariance = self._covariance()
        self.arrangements = {
            name: Cleared(self, rules) for name, rules in scenario.arrangements.items()
        }

    def _group(self, market):
        labels = market.members[market.group_by].to_pylist() if market.group_by else self.names
        self.group = [label or name for label, name in zip(labels, self.names, strict=True)]
        self.together = np.array([[one == other for one in self.group] for other in self.group])
        self.leader = [
            min(np.flatnonzero(row), key=lambda i: (-self.members.pd[i], self.names[i]))
            for row in self.together
        ]

    def _days(self, history):
        """[day, position]: changes in value, from the market's worst day to its best."""
        moves = np.column_stack([history.moves[name].to_numpy() for name in self.classes])
        values = (moves / self.volatility)[:, self.asset_class] * self.size
        self.by_date = values = np.column_stack([values, *self.pnl.values()])
        self.dates = [str(day) for day in history.moves.column(0).to_pylist()]
        return values[np.argsort(history.moves[history.market])] if history.market else values

    def _covariance(self):
        if self.days is not None:
            return np.cov(self.days.T, bias=True)
        shared = np.outer(self.on_market, self.on_market)
        shared += np.outer(self.on_common, self.on_common) * self.class_correlation
        own = np.outer(self.on_pair, self.on_pair) * self.pair_correlation
        by_class, same_pair = np.ix_(*[self.asset_class] * 2), self.pair[:, None] == self.pair
        return np.outer(self.size, self.size) * (shared[by_class] + same_pair * own[by_class])

    def draw(self, paths, rng):
        """Each position's change in value to its first member, and who defaults."""
        pinned, classes = self.scenario.dependence.market_quantile, len(self.classes)
        market = rng.normal(size=(paths, 1))
        if pinned is not None:
            market[:] = stats.norm.ppf(pinned)
        common = rng.normal(size=(paths, classes)) @ root(self.class_correlation).T
        own = rng.normal(size=(paths * (self.pair.max(initial=0) + 1), classes))
        own = (own @ (root(self.pair_correlation).T * self.on_pair)).reshape(paths, -1, classes)
        moves = own + (self.on_market * market + self.on_common * common)[:, None]
        values = self.size * moves[:, self.pair, self.asset_class]
        if self.days is not None:
            follows = self.scenario.history.market
            level = stats.norm.cdf(market[:, 0]) if follows else rng.random(paths)
            values = self.days[(level * len(self.days)).astype(int)]

        pd, a, b = (
            np.array(getattr(self.members, column))[self.leader]
            for column in ("pd", "market_correlation", "default_correlation")
        )
        cluster, alone = rng.normal(size=(paths, 1)), rng.normal(size=(paths, len(a)))
        alone = alone[:, self.leader]
        shared, left = np.sqrt(b) * cluster, 1 - b
        for column, share in self.scenario.dependence.default_factors.items():
            labels = np.array(getattr(self.members, column), object)[self.leader]
            for label in sorted(filter(None, set(labels))):
                shared = shared + np.sqrt(share) * (labels == label) * rng.normal(size=(paths, 1))
                left = left - share * (labels == label)
        assets = a * market + np.sqrt(1 - a**2) * (shared + np.sqrt(np.maximum(left, 0)) * alone)
        if self.dof is None:
            return values, assets < stats.norm.ppf(pd)
        mixing = np.sqrt(self.dof / rng.chisquare(self.dof, (paths, 1)))
        if self.heavy_values:
            values *= mixing * np.sqrt((self.dof - 2) / self.dof)
        return values, assets * mixing < stats.t.ppf(pd, self.dof)

    def sets(self, holdings, rule):
        """Netting sets, each given as a list of (position, signed share)."""
        horizon = self.scenario.market.horizon_days
        weights = np.zeros((len(holdings), len(self.covariance)))
        for row, held in enumerate(holdings):
            for position, share in held:
                weights[row, position] += share * np.sqrt((rule.period_days or horizon) / horizon)
        margins = np.zeros((2, len(holdings)))
        if rule.confidence is not None:
            margins = self._capped(weights, rule, slice(-(rule.lookback or 0), None))
            if stressed := rule.stressed:
                days = [str(stressed.start) <= day <= str(stressed.end) for day in self.dates]
                margins += stressed.weight * (self._capped(weights, rule, days) - margins)
            if rule.floor_lookback:
                floor = self._capped(weights, rule, slice(-rule.floor_lookback, None))
                margins = np.maximum(margins, floor)
            margins *= 1 + (rule.buffer or 0)
        return SimpleNamespace(
            weights=sparse.csr_array(weights),
            deviation=self._deviation(weights),
            margin=margins[0],
            counter_margin=margins[1],
        )

    def _deviation(self, weights):
        weights = sparse.csr_array(weights)
        return np.sqrt(np.maximum((weights * (weights @ self.covariance)).sum(axis=1), 0))

    def _capped(self, weights, rule, days):
        """Only `offset_cap` of what netting across classes saves is granted, on whichever days."""
        netted = self._measured(weights, rule, days)
        if rule.offset_cap is None:
            return netted
        part = np.append(self.asset_class, np.full(len(self.pnl), -1))
        apart = sum(self._measured(weights * (part == k), rule, days) for k in set(part))
        return apart - rule.offset_cap * (apart - netted)

    def _measured(self, weights, rule, days):
        """[holder or other side, set]: VaR or expected shortfall."""
        if self.days is None:
            multiple = self.unit.ppf(rule.confidence)
            if rule.measure == "es":
                law = self.unit.dist.pdf, self.unit.args, self.unit.kwds
                multiple = _tail_mean(multiple, *law) / (1 - rule.confidence)
            return np.array([multiple * self._deviation(weights)] * 2)
        gains = weights @ self.by_date[days].T
        worst = math.ceil(round(gains.shape[1] * (1 - rule.confidence), 9))
        tails = (-np.sort(sign * gains)[:, :worst] for sign in (1, -1))
        margins = [x.mean(axis=1) if rule.measure == "es" else x[:, -1] for x in tails]
        # The day that sets a margin is no breach of it, whatever the rounding.
        return np.maximum(margins, 0) * (1 + 1e-12)


def _tail_mean(start, pdf, args, keywords):
    """E[X; X > start], by Gauss-Legendre after mapping the half-line to an interval."""
    t = (NODES + 1) / 2
    x, slope = start + (t / (1 - t)) ** 3, 3 * t**2 / (1 - t) ** 4
    return WEIGHTS @ (x * pdf(x, *args, **keywords) * slope) / 2


class Cleared:
    """One arrangement. Sets are valued to their first member, their member, or their first CCP."""

    def __init__(self, twin, rules):
        self.twin, self.rules, count = twin, rules, len(twin.names)
        names = [ccp.name for ccp in rules.ccps]
        self.ends = [tuple(map(names.index, link.between)) for link in rules.links]
        bilateral, at_ccp, on_link = self._route()
        self.keys = list(bilateral)
        self.first, self.second = (np.array([key[n] for key in self.keys], int) for n in (0, 1))
        members = sparse.eye_array(count, format="csr")
        self.is_first, self.is_second = members[self.first], members[self.second]
        self.bilateral = twin.sets(list(bilateral.values()), rules.margin)
        self.ccps = [
            self._accounts(ccp, [at_ccp[c, i] for i in range(count)])
            for c, ccp in enumerate(rules.ccps)
        ]
        self.links = [twin.sets([on_link[n]], link.margin) for n, link in enumerate(rules.links)]
        for sets, ccp in zip(self.ccps, rules.ccps, strict=True):
            sets.fund = self._fund(sets, ccp.waterfall)
            sets.contribution = pro_rata(np.array([sets.fund]), sets.risk[None])[0]
            if least := ccp.waterfall and ccp.waterfall.minimum_contribution:
                inside = [self._belongs(names.index(ccp.name), i) for i in range(count)]
                sets.contribution = np.maximum(sets.contribution, least * np.array(inside))
                sets.fund = sets.contribution.sum()
            if ccp.waterfall and ccp.waterfall.contributions is not None:
                for row in ccp.waterfall.contributions.to_pylist():
                    sets.contribution[twin.names.index(row["member"])] = row["default_fund"]
                sets.fund = sets.contribution.sum()

    def _accounts(self, ccp, holdings):
        """A house account for each member, with the trades routed to it, and then the clients."""
        twin, rows = self.twin, {}
        holder, ported = list(range(len(holdings))), [False] * len(holdings)
        routed, listed = list(holdings), defaultdict(list)
        for name, account in twin.books.get(ccp.name, {}).items():
            row = twin.names.index(account["member"])
            if account["kind"] == "client":
                holder, row = [*holder, row], len(holder)
                holdings.append([])
                routed.append([])
                ported.append(ccp.port_clients if account["ported"] is None else account["ported"])
            rows[name], holdings[row] = row, holdings[row] + account["held"]
            listed[row].append(account)
        sets = twin.sets(holdings, ccp.margin)
        for row, accounts in listed.items():
            if any(x["initial_margin"] is not None for x in accounts):
                sets.margin[row] = self._margin(ccp, accounts, routed[row])
        sets.rows, sets.holder, sets.ported = rows, np.array(holder), np.array(ported)
        sets.by_member = np.eye(len(twin.names))[holder]
        sets.risk, sets.liquidation = sets.deviation @ sets.by_member, np.zeros(len(holder))
        for cost in [] if ccp.liquidation is None else ccp.liquidation.to_pylist():
            k = twin.classes.index(cost["asset_class"])
            for row, held in enumerate(holdings):
                net = sum(
                    share * self._notional(position)
                    for position, share in held
                    if position < len(twin.size) and twin.asset_class[position] == k
                )
                beyond = max(abs(net) - cost["threshold"], 0)
                sets.liquidation[row] += cost["rate"] * beyond * (not ported[row])
        return sets

    def _margin(self, ccp, accounts, routed):
        """Of accounts that net as one. The rule margins the blank ones, with the routed trades.

        If none is blank, routed trades move the given margin by as much as they move the rule's.
        """

        def by_rule(held):
            return self.twin.sets([held], ccp.margin).margin[0]

        blank = [x for x in accounts if x["initial_margin"] is None]
        given = sum(x["initial_margin"] or 0 for x in accounts)
        if blank:
            return given + by_rule([each for x in blank for each in x["held"]] + routed)
        if not any(x["held"] for x in self.twin.books[ccp.name].values()):
            return given
        own = [each for x in accounts for each in x["held"]]
        return max(given + by_rule(own + routed) - by_rule(own), 0)

    def _notional(self, position):
        twin = self.twin
        ends = twin.positions[position][:2] if position < len(twin.positions) else ()
        local = [
            twin.scenario.market.region_volatility.get(twin.members.region[m], 1) for m in ends
        ]
        volatility = twin.volatility[twin.asset_class[position]] * np.prod(local) ** 0.5
        return twin.size[position] / volatility

    def _belongs(self, c, i):
        ccp, members = self.rules.ccps[c], self.twin.members
        if ccp.members is None and ccp.region is None:
            return True
        return members.member[i] in (ccp.members or ()) or members.region[i] in (ccp.region or ())

    def _route(self):
        bilateral, at_ccp, on_link = defaultdict(list), defaultdict(list), defaultdict(list)
        for position, (i, j, k) in enumerate(self.twin.positions):
            left = 1.0
            shares = [ccp.classes.get(self.twin.classes[k], 0) for ccp in self.rules.ccps]
            for c, share in enumerate(shares):
                if self._belongs(c, i) and self._belongs(c, j):
                    taken = min(left, share)
                    at_ccp[c, i].append((position, taken))
                    at_ccp[c, j].append((position, -taken))
                    left = round(left - taken, 12)
            for n, (near, far) in enumerate(self.ends):
                ways = [
                    (one, other, sign)
                    for one, other, sign in ((i, j, 1), (j, i, -1))
                    if self._belongs(near, one) and self._belongs(far, other)
                ]
                taken = min(left, shares[near], shares[far]) if ways else 0
                for one, other, sign in ways:
                    part = sign * taken / len(ways)
                    at_ccp[near, one].append((position, part))
                    at_ccp[far, other].append((position, -part))
                    on_link[n].append((position, part))
                left = round(left - taken, 12)
            if left > 0:
                key = i, j, None if self.rules.cross_class_netting else k
                bilateral[key].append((position, left))
        return bilateral, at_ccp, on_link

    def _fund(self, sets, waterfall):
        if waterfall is None or waterfall.size is waterfall.cover is None:
            return 0.0
        if waterfall.size is not None:
            return waterfall.size
        twin = self.twin
        stress = twin.unit.ppf(waterfall.stress_confidence) * sets.deviation[None]
        stress = stress if twin.days is None else -(sets.weights @ twin.days.T).T
        by_group = np.maximum(debts(sets, -stress), 0) @ np.unique(twin.together, axis=1)
        excess = -np.sort(-by_group)
        if waterfall.cover == "emir":
            return max(excess[:, 0].max(), excess[:, 1:3].sum(axis=1).max())
        return excess[:, : waterfall.cover].sum(axis=1).max()

    def _by_member(self, of_first, of_second):
        return product(of_first, self.is_first) + product(of_second, self.is_second)

    def posted(self):
        """Each member's margin and fund contributions."""
        margin = self._by_member(self.bilateral.margin, self.bilateral.counter_margin)
        margin = margin + sum(sets.margin @ sets.by_member for sets in self.ccps)
        return margin, 0 * margin + sum(sets.contribution for sets in self.ccps)

    def value(self, positions):
        """The values of the bilateral sets, of each CCP's sets, and of each link."""
        by_position = np.ascontiguousarray(positions.T)
        return SimpleNamespace(
            bilateral=(self.bilateral.weights @ by_position).T,
            ccps=[(sets.weights @ by_position).T for sets in self.ccps],
            links=[(sets.weights @ by_position)[0] for sets in self.links],
        )

    def exposures(self, values, margined):
        """Of each member, of each CCP, and of each (CCP, partner)."""

        def beyond(value, held):
            return np.maximum(value - margined * held, 0)

        members = self._by_member(
            beyond(values.bilateral, self.bilateral.counter_margin),
            beyond(-values.bilateral, self.bilateral.margin),
        )
        ccps, links = [], {}
        for sets, value, ccp in zip(self.ccps, values.ccps, self.rules.ccps, strict=True):
            held = sets.counter_margin * bool(ccp.margin.two_way)
            members = members + product(beyond(value, held), sets.by_member)
            ccps.append(beyond(-value, sets.margin).sum(axis=1))
        for sets, value, (near, far) in zip(self.links, values.links, self.ends, strict=True):
            for one, other, sign in ((near, far, 1), (far, near, -1)):
                links[one, other] = beyond(
                    sign * value, sets.counter_margin if sign > 0 else sets.margin
                )
                ccps[one] = ccps[one] + links[one, other]
        return members, ccps, links

    def settle(self, values, defaulted):
        """Who bears what, after any contagion."""
        defaulted = np.asfortranarray(defaulted)
        day = first = self._allocate(values, defaulted)
        fallen, rounds = defaulted, np.zeros(len(defaulted))
        if contagion := self.twin.scenario.contagion:
            capital = np.array([np.inf if c is None else c for c in self.twin.members.capital])
            while (more := ~fallen & (day.loss > contagion.capital_share * capital)).any():
                fallen = product(1.0 * (fallen | more), self.twin.together) > 0
                rounds = rounds + more.any(axis=1)
                day = self._allocate(values, fallen)
        day.later_defaults, day.rounds = fallen & ~defaulted, rounds
        day.later_unpaid = day.unpaid - first.unpaid
        return day

    def _allocate(self, values, defaulted):
        lost = defaulted * (1 - np.array(self.twin.members.recovery))
        posted, held = self.bilateral.margin, self.bilateral.counter_margin
        by_second = lost[:, self.second] * np.maximum(values.bilateral - held, 0)
        by_first = lost[:, self.first] * np.maximum(-values.bilateral - posted, 0)
        bilateral, books = (
            self._by_member(by_second, by_first),
            list(zip(self.ccps, values.ccps, strict=True)),
        )
        at_ccps = [lost * np.maximum(debts(x, value) - x.contribution, 0) for x, value in books]
        own = [unpaid.sum(axis=1) for unpaid in at_ccps]
        layers = [self._layers(c, value, ~defaulted) for c, value in enumerate(values.ccps)]
        room = [sum(size for size, *_ in each.values()) for each in layers]
        crossed = self._cross(values, own, room)

        uses, capital_uses, by_layer = [], [], defaultdict(lambda: np.zeros_like(lost))
        for c, each in enumerate(layers):
            left, use = own[c] + sum(x for (to, _), x in crossed.items() if to == c), {}
            capital_uses.append({"uncovered": 0 * left})
            for name, (size, capital, pledged) in each.items():
                use[name] = np.minimum(left, size)
                left = left - use[name]
                paid = pro_rata(use[name], np.vstack([np.full(len(left), capital), pledged.T]).T)
                capital_uses[-1][name] = paid[:, 0]
                by_layer[name] += paid[:, 1:]
            passed = sum(x for (_, source), x in crossed.items() if source == c)
            use["uncovered"] = np.where(left - passed > 1e-9 * left, left - passed, 0)
            uses.append(use)
        shared = sum(by_layer.values(), np.zeros_like(lost))
        return SimpleNamespace(
            bilateral=bilateral,
            shared=shared,
            loss=bilateral + shared,
            by_layer=by_layer,
            own=own,
            left_by=self._by_member(by_first, by_second) + sum(at_ccps),
            short=[
                defaulted[:, x.holder] * ~x.ported * np.maximum(x.liquidation - value - x.margin, 0)
                for x, value in books
            ],
            uses=uses,
            capital_uses=capital_uses,
            crossed=crossed,
            unpaid=bilateral.sum(axis=1) + sum(own),
        )

    def _layers(self, c, value, survives):
        """Each layer's size on each path, the CCP's capital in it, and each member's part."""
        sets, waterfall = self.ccps[c], self.rules.ccps[c].waterfall
        if waterfall is None:
            stakes = survives * sets.risk
            return {"pro_rata": (np.where(stakes.any(axis=1), np.inf, 0), 0.0, stakes)}
        layers, gains = {}, product(np.maximum(value, 0), sets.by_member)
        for name, (capital, multiple, share) in layer_rules(waterfall).items():
            pledged = survives * (multiple * sets.contribution + share * gains)
            layers[name] = capital + pledged.sum(axis=1), capital, pledged
        return layers

    def _cross(self, values, own, room):
        """What each (CCP, partner) loses on its link: the least solution, found from below."""
        due = self.exposures(values, margined=True)[2] if self.links else {}
        owes = [sum(x for (_, by), x in due.items() if by == c) for c in range(len(own))]
        crossed = {key: np.zeros_like(amount) for key, amount in due.items()}
        moving = np.arange(len(own[0]) if due else 0)
        while len(moving):
            changed = np.zeros(len(moving), bool)
            for (to, by), amount in due.items():
                received = sum(x[moving] for (end, _), x in crossed.items() if end == by)
                short = np.maximum(own[by][moving] + received - room[by][moving], 0)
                failed = amount[moving] * np.minimum(
                    short / np.maximum(owes[by][moving], 1e-300), 1
                )
                changed |= failed > crossed[to, by][moving] * (1 + 1e-13)
                crossed[to, by][moving] = failed
            moving = moving[changed]
        return crossed
