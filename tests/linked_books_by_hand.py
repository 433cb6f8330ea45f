"""Two linked CCPs with every feature of a book at once, under a history, by plain loops.

Days and sets of defaulting groups are few enough to list, so every expectation is a finite sum.
All data are synthetic.
"""

from itertools import combinations, product
from math import ceil, sqrt
from types import SimpleNamespace

import numpy as np
from scipy import special

import fastclear as fc

MEMBERS, PARENTS = list("DACFBE"), ["g1", "g1", None, "g2", "g2", None]
GROUP = [parent or member for parent, member in zip(PARENTS, MEMBERS, strict=True)]
GROUPS, CLASSES = sorted(set(GROUP)), ["y", "x"]
SETS = [chosen for count in range(1, 5) for chosen in combinations(GROUPS, count)]
DAYS = [str(day) for day in np.busday_offset("2020-01-01", np.arange(40))]
PAIRS = list(combinations(range(6), 2))
LAYERS = [
    {"name": "junior", "ccp_capital": 0.5},
    {"name": "fund", "fund_multiple": 1, "ccp_capital": 0.3},
    {"name": "senior", "ccp_capital": 0.2, "prefunded": True},
    {"name": "calls", "fund_multiple": 0.3},
    {"name": "haircut", "gains_share": 0.05},
]
PREFUNDED_CAPITAL = 1.0
# Moves span five days, and are closed out over three, in a view of one year.
RULE, SCALE = {"confidence": 0.75, "period_days": 3}, sqrt(3 / 5)


def margin(gains):
    return max(-np.sort(gains)[ceil(len(gains) / 4) - 1], 0)


def beyond_margin(gains, multiple):
    return np.maximum(-multiple * gains - np.apply_along_axis(margin, -1, gains)[..., None], 0)


class LinkedBooks:
    def __init__(self, seed, linked=True):
        self.linked = linked
        rng = np.random.default_rng(seed)
        self.moves = rng.standard_t(3, (len(DAYS), 2)) * 0.02
        self.pd, self.on_market = rng.uniform(0.03, 0.15, 6), rng.uniform(-0.2, 0.7, 6)
        self.recovery, self.capital = rng.uniform(0, 0.4, 6), rng.uniform(1, 8, 6)
        self.trades = dict(zip(PAIRS, rng.normal(0, 60, (len(PAIRS), 2)), strict=True))
        self.ccps = [
            self._book(rng, "North", [0, 1, 2], [0.3, 0.5]),
            self._book(rng, "South", [2, 3, 4, 5], [0.6, 0.4]),
        ]
        self._route()
        for ccp in self.ccps:
            self._open(ccp)

    def _book(self, rng, name, members, shares):
        """The first member has two house accounts, and there are five clients."""
        holder = np.array([*members, members[0], *rng.choice(members, 5)])
        client = np.arange(len(holder)) > len(members)
        ccp = SimpleNamespace(name=name, members=members, shares=np.array(shares))
        ccp.holder, ccp.client = holder, client
        ccp.ported = client & (rng.random(len(holder)) < 0.3)
        ccp.net = rng.normal(0, 100, (len(holder), 2))
        ccp.pnl = rng.standard_t(3, (len(holder), len(DAYS)))
        ccp.routed = np.zeros((6, 2))
        return ccp

    def _gains(self, net, pnl=0):
        return (self.moves @ net + pnl) * SCALE

    def _route(self):
        north, south = self.ccps
        self.bilateral, link = np.zeros((6, 6, len(DAYS))), np.zeros(2)
        for (i, j), notional in self.trades.items():
            left = np.ones(2)
            for ccp in self.ccps:
                if i in ccp.members and j in ccp.members:
                    left -= (share := np.minimum(left, ccp.shares))
                    ccp.routed[[i, j]] += np.outer([1, -1], share * notional)
            if self.linked and i in north.members and j in south.members:
                left -= (share := np.minimum(left, np.minimum(north.shares, south.shares)))
                north.routed[i] += share * notional
                south.routed[j] -= share * notional
                link += share * notional
            for debtor, creditor, sign in ((i, j, 1), (j, i, -1)):
                self.bilateral[debtor, creditor] = self._gains(sign * left * notional)
        self.on_link = np.array([self._gains(link), self._gains(-link)])
        self.claims = self.bilateral_claims(1)
        north.owed_on_link, south.owed_on_link = self.owed_on_link(1)

    def bilateral_claims(self, multiple):
        """[debtor, creditor, day]."""
        return (1 - self.recovery[:, None, None]) * beyond_margin(self.bilateral, multiple)

    def owed_on_link(self, multiple):
        """[ccp, day]."""
        return beyond_margin(self.on_link, multiple)

    def _open(self, ccp):
        """Accounts as (member, is a client's, is ported, gains by day, cost of closing out)."""
        parts = [(i, (ccp.holder == i) & ~ccp.client, ccp.routed[i]) for i in ccp.members]
        each = np.eye(len(ccp.holder), dtype=bool)
        parts += [(ccp.holder[a], each[a], 0) for a in np.flatnonzero(ccp.client)]
        ccp.accounts, risk = [], np.zeros(6)
        for i, rows, routed in parts:
            net = ccp.net[rows].sum(axis=0) + routed
            gains, cost = (
                self._gains(net, ccp.pnl[rows].sum(axis=0)),
                max(abs(net[1]) - 50, 0) / 100,
            )
            ccp.accounts.append((i, ccp.client[rows].any(), ccp.ported[rows].any(), gains, cost))
            risk[i] += gains.std()
        ccp.fund = np.maximum(4 * risk / risk.sum(), 0.8 * (risk > 0))
        ccp.unpaid = self.unpaid(ccp, 1)

    def unpaid(self, ccp, multiple):
        """[member, day]."""
        beyond = np.zeros((6, len(DAYS)))
        for i, client, ported, gains, cost in ccp.accounts:
            excess = cost - multiple * gains - margin(gains)
            beyond[i] += 0 if ported else np.maximum(excess, 0) if client else excess
        return (1 - self.recovery[:, None]) * np.maximum(beyond - ccp.fund[:, None], 0)

    def _waterfall(self, ccp, loss, failed, day):
        borne, won = np.zeros(6), np.zeros(6)
        for i, _, _, gains, _ in ccp.accounts:
            won[i] += max(gains[day], 0)
        for layer in LAYERS:
            stakes = layer.get("fund_multiple", 0) * ccp.fund + layer.get("gains_share", 0) * won
            held = stakes[~failed].sum() + layer.get("ccp_capital", 0)
            loss -= (use := min(held, loss))
            borne += stakes * ~failed * use / (held or 1)
        return borne, loss

    def settle(self, groups, day):
        """Each member's loss and then what is uncovered, after links and contagion."""
        failed = np.isin(GROUP, groups)
        while True:
            own = [ccp.unpaid[failed, day].sum() for ccp in self.ccps]
            passed = [0.0, 0.0]
            for _ in range(2):
                received, ends = passed[::-1], []
                for c, ccp in enumerate(self.ccps):
                    ends.append(self._waterfall(ccp, own[c] + received[c], failed, day))
                    passed[c] = min(ends[c][1], ccp.owed_on_link[day])
            loss = self.claims[failed, :, day].sum(axis=0) + ends[0][0] + ends[1][0]
            if not (fall := ~failed & (loss > self.capital)).any():
                return np.append(loss, ends[0][1] + ends[1][1] - sum(passed))
            failed |= np.isin(GROUP, np.array(GROUP)[fall])

    def expected(self):
        """The mean of `settle`. Each day takes its slice of the market factor."""
        nodes, weights = np.polynomial.legendre.leggauss(16)
        rank = np.argsort(np.argsort(self.moves[:, 1]))
        market = special.ndtri((rank[:, None] + (nodes + 1) / 2) / len(DAYS))
        chance = {}
        for i in np.argsort(self.pd):
            a = self.on_market[i]
            chance[GROUP[i]] = special.ndtr(
                (special.ndtri(self.pd[i]) - a * market) / sqrt(1 - a**2)
            )
        total = np.zeros(7)
        for groups, day in product(SETS, range(len(DAYS))):
            parts = [p[day] if group in groups else 1 - p[day] for group, p in chance.items()]
            total += np.prod(parts, axis=0) @ weights / 2 / len(DAYS) * self.settle(groups, day)
        return total

    def scenario(self):
        members = {"member": MEMBERS, "parent": PARENTS, "annual_pd": self.pd}
        members |= {"market_correlation": self.on_market, "recovery": self.recovery}
        positions = [
            {"member": MEMBERS[i], "counterparty": MEMBERS[j], "y": y, "x": x}
            for (i, j), (y, x) in self.trades.items()
        ]
        market = {"members": members | {"capital": self.capital}, "positions": positions}
        moves = {"day": DAYS} | dict(zip(CLASSES, self.moves.T, strict=True))
        links = [fc.Link(between=["North", "South"], margin=RULE)] if self.linked else []
        ccps = list(map(_described, self.ccps))
        return fc.Scenario(
            market=market | {"group_by": "parent", "horizon_days": 252, "volatility_days": 5},
            history=fc.History(moves=moves, market="x"),
            contagion=fc.Contagion(),
            arrangements={"linked": fc.Arrangement(ccps=ccps, links=links, margin=RULE)},
        )


def _described(ccp):
    names = [f"{ccp.name} {a}" for a in range(len(ccp.holder))]
    accounts = {"account": names, "member": [MEMBERS[i] for i in ccp.holder]}
    return fc.CCP(
        name=ccp.name,
        classes=dict(zip(CLASSES, ccp.shares, strict=True)),
        members=[MEMBERS[i] for i in ccp.members],
        accounts=accounts | {"kind": np.where(ccp.client, "client", "house"), "ported": ccp.ported},
        positions={"account": names} | dict(zip(CLASSES, ccp.net.T, strict=True)),
        pnl={"day": DAYS} | dict(zip(names, ccp.pnl, strict=True)),
        liquidation={"asset_class": ["x"], "rate": [0.01], "threshold": [50]},
        margin=RULE,
        waterfall=fc.Waterfall(size=4, minimum_contribution=0.8, layers=LAYERS),
    )
