"""A run's totals as plain tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.inputs import is_booked
from fastclear.engine.lines import line_names
from fastclear.engine.totals import Totals
from fastclear.estimate import Estimate, cells, effective_paths, probability
from fastclear.kernels import workspace
from fastclear.kernels.workspace import Sums
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.sets import Flags
from fastclear.quadrature.exposure import account_exposures, ccp_rows, link_rows, member_columns
from fastclear.quadrature.factors import Factors
from fastclear.runtime.records import Array
from fastclear.sampling.tails import Distribution, Tail, tail

Blocks = Iterator[dict[str, Any]]


class ExactColumns:
    """The columns that need no paths, worked out once for a run."""

    def __init__(self, engine: Engine) -> None:
        plan = engine.plan
        order = engine.order
        self.members = [
            {k: v if k == "arrangement" else np.asarray(v)[order] for k, v in columns.items()}
            for columns in (member_columns(plan, a) for a in plan.arrangements)
        ]
        by_account = [[account_exposures(plan, ccp) for ccp in a.ccps] for a in plan.arrangements]
        self.accounts = [exposures for each in by_account for exposures in each]
        self.ccps = [
            row
            for a, exposures in zip(plan.arrangements, by_account, strict=True)
            for row in ccp_rows(plan, a, exposures)
        ]
        # Under contagion, who survives is not known before the paths are drawn.
        chance = Factors(plan).survival_chance().value[plan.group][order]
        self.survival = np.where((chance > 0) & (plan.scenario.contagion is None), chance, np.nan)
        self.links = [row for a in plan.arrangements for row in link_rows(plan, a)]


class Summary:
    """Members come out in the scenario's order, not the engine's."""

    def __init__(self, engine: Engine, exact: ExactColumns, totals: Totals) -> None:
        self.engine = engine
        self.exact = exact
        self.totals = totals
        self.paths = totals.paths
        self.sums = Sums(engine.job, totals.sums)
        self.order = engine.order
        self.names = engine.scenario.market.member_names
        self.arrangements = list(enumerate(engine.plan.arrangements))
        self.ccps = [(a, ccp) for a in engine.plan.arrangements for ccp in a.ccps]
        self.heaviest = 1 / engine.job.tilts.plain_share
        self.defaultable = int((engine.plan.pd > 0).sum())
        plan = engine.plan
        self.costly = np.unique(plan.group[plan.can_cost])

    def tables(self) -> dict[str, Blocks]:
        """Each table, as blocks of columns."""
        made = {
            "members": self._members(),
            "ccps": self._ccps(),
            "comparison": self._comparison(),
            "totals": self._totals(),
            "defaults": self._defaults(),
            "layers": self._layers(),
            "member_layers": self._member_layers(),
            "links": self._links(),
            "contagion": self._contagion(),
            "worst_paths": self._worst_paths(),
            "exceedance": self._exceedance(),
        }
        if self.engine.job.ccps.grouped:
            made["groups"] = self._groups()
        if any(ccp.has_book for _, ccp in self.ccps):
            made["accounts"] = self._accounts()
        if self.engine.settings.exposures:
            made |= self._exposures()
        return made

    def _by_member(self, name: str, a: int, quantity: int, possible: Any) -> dict[str, Any]:
        return self._mean(name, self.sums.by_member[a, quantity][:, self.order], possible)

    def _probability(self, sums: Array, possible: Array | bool) -> dict[str, Array]:
        return cells(probability=probability(sums, self.paths, self.heaviest, possible))

    def _mean(self, name: str, sums: Array, possible: Any) -> dict[str, Any]:
        """An amount that is `possible` and was never seen has a mean of 0, and an unknown error."""
        columns = cells(**{name: Estimate.of_sums(sums, self.paths)})
        unseen = (sums[1] == 0) & possible & (len(self.costly) > 0)
        return columns | {f"{name}_se": np.where(unseen, np.nan, columns[f"{name}_se"])}

    def _can_lose(self, arrangement: ArrangementPlan, name: str = "") -> tuple[Flags, Flags]:
        """The members that could lose on bilateral sets, and those that a CCP could charge."""
        plan = self.engine.plan
        paired, charged = np.zeros((2, len(self.names)), np.bool_)
        paired[arrangement.first] = paired[arrangement.second] = True
        for ccp in arrangement.ccps:
            layers = [layer for layer in ccp.layers if name in ("", layer.name)]
            charged |= ccp.liable(layers)
        # A CCP charges survivors, and so only for the default of another group.
        others = len(self.costly) - np.isin(plan.group, self.costly).astype(int)
        charged &= (plan.pd < 1) & (others > 0)
        return paired[self.order], charged[self.order]

    def _exposed(self, a: int) -> Flags:
        paired, charged = self._can_lose(self.arrangements[a][1])
        return np.asarray(charged | (paired & (self.exact.members[a]["expected_exposure"] > 0)))

    def _tail(self, rows: Array, bases: Array, confidence: float, possible: Any = True) -> Tail:
        return tail(self.totals.tails, rows, bases, self.paths, confidence, possible, self.engine)

    def _loss_tail(self, a: int, members: Array, exposed: Any = True) -> Tail:
        bases = self.engine.job.bin_base
        confidence = self.engine.settings.tail_confidence
        rows = a * bases.shape[1] + members
        return self._tail(rows, bases[a, members], confidence, exposed & (self.defaultable > 0))

    def _members(self) -> Blocks:
        for a, arrangement in self.arrangements:
            exposed = self._exposed(a)
            paired, charged = self._can_lose(arrangement)
            names = ("loss_var", "loss_var_se", "loss_es", "loss_es_se")
            yield {
                **self.exact.members[a],
                **self._by_member("expected_loss", a, workspace.LOSS, exposed),
                **self._by_member("sample_loss", a, workspace.LOSS, exposed),
                **self._by_member("bilateral_loss", a, workspace.BILATERAL, paired & exposed),
                **self._by_member("ccp_loss", a, workspace.SHARED, charged),
                **dict(zip(names, self._loss_tail(a, self.order, exposed), strict=False)),
                "effective_paths": effective_paths(self.sums.by_member[a, workspace.LOSS])[
                    self.order
                ],
                **self._if_survives(a),
            }

    def _if_survives(self, a: int) -> dict[str, Any]:
        sums = self.sums.by_member[a, workspace.LOSS][:, self.order]
        sums = np.maximum(sums - self.sums.in_default[a, self.order].T, 0)
        columns = self._mean("loss_if_survives", sums, self._exposed(a))
        return {name: values / self.exact.survival for name, values in columns.items()}

    def _groups(self) -> Blocks:
        names, group = self.engine.scenario.market.groups
        leader = self.engine.plan.leader[self.order[np.unique(group, return_index=True)[1]]]
        can_default = np.bincount(group, self.engine.plan.pd[self.order]) > 0
        for a, columns in enumerate(self.exact.members):
            sums = self.sums.by_group[a, leader]
            exposed = np.bincount(group, self._exposed(a)) > 0
            trades = np.bincount(group, self._trades(a)) > 0
            yield {
                "arrangement": columns["arrangement"],
                "group": names,
                "members": np.bincount(group),
                **{x: np.bincount(group, columns[x]) for x in ("initial_margin", "default_fund")},
                **self._mean("expected_loss", sums[:, workspace.BORNE].T, exposed),
                **self._mean("expected_unpaid", sums[:, workspace.LEFT].T, can_default & trades),
            }

    def _trades(self, a: int) -> Flags:
        arrangement = self.arrangements[a][1]
        cleared = [ccp.is_member[self.order] for ccp in arrangement.ccps]
        return np.asarray(np.any([self._can_lose(arrangement)[0], *cleared], axis=0))

    def _accounts(self) -> Blocks:
        plan = self.engine.plan
        place = np.argsort(self.order)
        end = 0
        for (arrangement, ccp), exposures in zip(self.ccps, self.exact.accounts, strict=True):
            accounts = ccp.accounts
            start = end
            if is_booked(plan, ccp):
                end += ccp.sets.count
            if not ccp.has_book:
                continue
            rows = np.argsort(place[accounts.member], kind="stable")
            rows = rows[accounts.listed[rows]]
            at_risk = ~accounts.ported & ((exposures > 0) | (accounts.liquidation > 0))
            yield {
                "arrangement": arrangement.name,
                "ccp": ccp.spec.name,
                "account": [accounts.names[row] for row in rows],
                "member": [plan.members[member] for member in accounts.member[rows]],
                "kind": np.where(accounts.is_client[rows], "client", "house"),
                "ported": accounts.ported[rows],
                "initial_margin": ccp.sets.margin[rows],
                "liquidation_cost": accounts.liquidation[rows],
                "expected_exposure": exposures[rows],
                **self._mean("beyond_margin", self.sums.by_account[start + rows].T, at_risk[rows]),
            }

    def _ccps(self) -> Blocks:
        for row, sums in zip(self.exact.ccps, self.sums.by_ccp, strict=True):
            amount = sums[workspace.OWN_LOSS, workspace.AMOUNT]
            yield row | self._mean("expected_loss", amount, row["expected_exposure"] > 0)

    def _comparison(self) -> Blocks:
        for a, arrangement in self.arrangements:
            labels = {"arrangement": arrangement.name, "member": self.names}
            yield labels | self._by_member("change", a, workspace.CHANGE, self._may_change(a))

    def _may_change(self, a: int) -> Flags:
        """The members of whom no change could be seen, since no path gave them a loss."""
        unseen = self.sums.by_member[a, workspace.LOSS, 1, self.order] == 0
        return unseen & (self._exposed(0) | self._exposed(a)) & (a > 0)

    def _totals(self) -> Blocks:
        for a, columns in enumerate(self.exact.members):
            sums = self.sums.by_arrangement[a]
            exposed = self._exposed(a).any()
            amounts = ("initial_margin", "default_fund", "expected_exposure")
            yield {
                "arrangement": columns["arrangement"],
                **{name: np.sort(columns[name]).sum() for name in amounts},
                **self._mean("expected_loss", sums[workspace.ALL_LOSS], exposed),
                **self._mean("sample_loss", sums[workspace.ALL_LOSS], exposed),
                **self._mean("change", sums[workspace.ALL_CHANGE], self._may_change(a).any()),
                **self._mean("expected_unpaid", sums[workspace.UNPAID], self._trades(a).any()),
            }

    def _defaults(self) -> Blocks:
        at_least = np.cumsum(self.sums.by_count[:0:-1], axis=0)[::-1].T
        count = np.arange(1, len(self.names) + 1)
        possible = count <= self.defaultable
        yield {"count": count} | self._probability(at_least, possible)

    def _layers(self) -> Blocks:
        by_layer = iter(self.sums.by_layer)
        for (arrangement, ccp), by_ccp in zip(self.ccps, self.sums.by_ccp, strict=True):
            rows = [(x.name, x.size(ccp.fund), x.ccp_capital, next(by_layer)) for x in ccp.layers]
            rows.append((UNCOVERED, None, 0, np.vstack([by_ccp[workspace.UNCOVERED], np.zeros(2)])))
            for name, size, own, (reached, amount, capital) in rows:
                possible = size != 0 and self.defaultable > 0
                yield {
                    "arrangement": arrangement.name,
                    "ccp": ccp.spec.name,
                    "layer": name,
                    "size": size,
                    **self._probability(reached, possible),
                    **self._mean("expected_use", amount, possible),
                    "effective_paths": effective_paths(reached),
                    **self._mean("ccp_capital_use", capital, own > 0),
                }

    def _member_layers(self) -> Blocks:
        lines = [(a, name) for _, a in self.arrangements for name in line_names(a)]
        for (arrangement, layer), sums in zip(lines, self.sums.by_line, strict=True):
            labels = {"arrangement": arrangement.name, "layer": layer, "member": self.names}
            charged = self._can_lose(arrangement, layer)[1]
            yield labels | self._mean("expected_loss", sums[:, self.order], charged)

    def _links(self) -> Blocks:
        ends = self.sums.by_link.reshape(-1, 2, 2)
        for row, (reached, amount) in zip(self.exact.links, ends, strict=True):
            chance = self._probability(reached, self.defaultable > 0)
            yield row | chance | self._mean("expected_loss", amount, True)

    def _contagion(self) -> Blocks:
        for a, arrangement in self.arrangements if self.engine.scenario.contagion else ():
            sums = self.sums.by_arrangement[a]
            can_spread = np.isfinite(self.engine.job.ccps.breaking_point).any()
            possible = self.defaultable > 0 and bool(can_spread)
            yield {
                "arrangement": arrangement.name,
                **self._probability(sums[workspace.CONTAGION], possible),
                **self._mean("expected_defaults", sums[workspace.LATER_DEFAULTS], possible),
                **self._mean("expected_rounds", sums[workspace.ROUNDS], possible),
                **self._mean("expected_unpaid", sums[workspace.LATER_UNPAID], possible),
            }

    def _worst_paths(self) -> Blocks:
        for (_, arrangement), worst in zip(self.arrangements, self.totals.tails.worst, strict=True):
            unpaid, path, defaults, weight = worst[worst[:, 0] > 0].T
            yield {
                "arrangement": arrangement.name,
                "path": path.astype(np.int64),
                "unpaid": unpaid,
                "defaults": defaults.astype(np.int64),
                "weight": weight,
            }

    def _exceedance(self) -> Blocks:
        bases = self.engine.job.bin_base
        everyone = len(self.engine.job.ccps.breaking_point)
        for a, arrangement in self.arrangements:
            self._loss_tail(a, np.array([everyone]))
            row = a * bases.shape[1] + everyone
            losses = Distribution(self.totals.tails, row, bases[a, everyone], self.paths)
            levels, sums = losses.exceedance()
            labels = {"arrangement": arrangement.name, "loss": levels}
            yield labels | cells(probability=Estimate.of_sums(sums, self.paths))

    def _exposure(self, party: int, expected: float) -> dict[str, Any]:
        job = self.engine.job
        confidence = self.engine.settings.peak_confidence
        columns: dict[str, Any] = {}
        for side, name in enumerate(("before_margin", "after_margin")):
            row = job.bin_base.size + 2 * party + side
            peak = self._tail(np.array([row]), job.pairs.bin_base[[party]], confidence)
            sums = self.sums.by_party[party, side].sum(1)
            columns |= cells(**{f"mean_{name}": Estimate.of_sums(sums, self.paths)})
            if expected > 0 and not sums[0]:
                columns[f"mean_{name}_se"] = None
            columns |= {f"peak_{name}": peak.quantile[0], f"peak_{name}_se": peak.quantile_se[0]}
        return columns

    def _exposures(self) -> dict[str, Blocks]:
        def others(rows: list[dict[str, Any]], first: int) -> Blocks:
            for party, row in enumerate(rows, first):
                labels = {key: row[key] for key in ("arrangement", "ccp", "partner") if key in row}
                yield labels | self._exposure(party, row["expected_exposure"])

        count = len(self.names)
        first_ccp = count * len(self.arrangements)
        return {
            "member_exposures": (
                {"arrangement": arrangement.name, "member": name}
                | self._exposure(a * count + i, self.exact.members[a]["expected_exposure"][row])
                for a, arrangement in self.arrangements
                for row, (name, i) in enumerate(zip(self.names, self.order, strict=True))
            ),
            "ccp_exposures": others(self.exact.ccps, first_ccp),
            "link_exposures": others(self.exact.links, first_ccp + len(self.ccps)),
        }
