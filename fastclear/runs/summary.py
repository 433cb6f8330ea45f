"""A run's totals as plain tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.inputs import is_booked
from fastclear.engine.lines import line_names
from fastclear.engine.totals import Totals
from fastclear.estimate import RAREST_SHARE, Estimate, cells, effective_paths, probability
from fastclear.kernels import workspace
from fastclear.kernels.workspace import Sums
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.sets import Flags
from fastclear.quadrature import exposure
from fastclear.quadrature.factors import Factors
from fastclear.runs.notes import HANDFUL
from fastclear.runtime.records import Array
from fastclear.sampling.tails import Distribution, Tail, tail

Blocks = Iterator[dict[str, Any]]
_TAIL_COLUMNS = ("loss_var", "loss_var_se", "loss_es", "loss_es_se")


class ExactColumns:
    """The columns that need no paths, worked out once for a run."""

    def __init__(self, engine: Engine) -> None:
        plan = engine.plan
        order = engine.order
        self.members = [
            {k: v if k == "arrangement" else np.asarray(v)[order] for k, v in columns.items()}
            for columns in (exposure.member_columns(plan, a) for a in plan.arrangements)
        ]
        self.accounts = [exposure.account_exposures(plan, ccp) for ccp in plan.ccps]
        self.ccps: list[dict[str, Any]] = []
        for a in plan.arrangements:
            self.ccps += exposure.ccp_rows(plan, a, self.accounts[len(self.ccps) :][: len(a.ccps)])
        # Under contagion, who survives is not known before the paths are drawn.
        chance = Factors(plan).survival_chance().value[plan.group][order]
        self.survival = np.where((chance > 0) & (plan.scenario.contagion is None), chance, np.nan)
        self.links = [row for a in plan.arrangements for row in exposure.link_rows(plan, a)]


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
        self.plan = plan = engine.plan
        self.arrangements = list(enumerate(plan.arrangements))
        self.heaviest = 1 / engine.job.tilts.plain_share
        self.defaultable = int((plan.pd > 0).sum())
        costly = np.unique(plan.group[plan.can_cost])
        self._can_cost = len(costly) > 0
        # A CCP charges survivors, and so only for the default of another group.
        has_others = len(costly) > np.where(np.isin(plan.group, costly), 1, 0)
        self._chargeable = (plan.pd < 1) & has_others
        # [arrangement, member]: who has bilateral sets, who trades at all, and who can lose.
        shape = len(self.arrangements), len(self.names)
        self._paired, self._trades, self._exposed = np.zeros((3, *shape), np.bool_)
        for a, each in self.arrangements:
            self._paired[a] = np.isin(self.order, [each.first, each.second])
            cleared = [ccp.is_member[self.order] for ccp in each.ccps]
            self._trades[a] = np.any([self._paired[a], *cleared], axis=0)
            has_exposure = self._paired[a] & (exact.members[a]["expected_exposure"] > 0)
            self._exposed[a] = has_exposure | self._charged(each)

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
        if any(ccp.has_book for ccp in self.plan.ccps):
            made["accounts"] = self._accounts()
        if self.engine.settings.exposures:
            first_ccp = len(self.names) * len(self.arrangements)
            first_link = first_ccp + len(self.plan.ccps)
            made["member_exposures"] = self._member_exposures()
            made["ccp_exposures"] = self._ccp_exposures(self.exact.ccps, first_ccp)
            made["link_exposures"] = self._ccp_exposures(self.exact.links, first_link)
        return made

    def _tail(self, rows: Array, bases: Array, confidence: float, possible: Any = True) -> Tail:
        return tail(self.totals.tails, rows, bases, self.paths, confidence, possible, self.engine)

    def _probability(self, sums: Array, possible: Array | bool) -> dict[str, Array]:
        return cells(probability=probability(sums, self.paths, self.heaviest, possible))

    def _chance_of_reaching(self, sums: Array, any_loss: float, possible: bool) -> dict[str, Array]:
        """The few weighted paths that reach a layer may all be light. One more might not be."""
        columns = self._probability(sums, possible)
        if self.heaviest > 1 and 0 < effective_paths(sums) < HANDFUL:
            sighting = self.heaviest * (any_loss / self.paths) / self.paths
            columns["probability_se"] = np.hypot(columns["probability_se"], sighting / 3)
            columns["probability_upper"] = np.minimum(columns["probability_upper"] + sighting, 1)
        return columns

    def _mean(self, name: str, sums: Array, possible: Any) -> dict[str, Any]:
        """An amount that is `possible` and was never seen has a mean of 0, and an unknown error."""
        columns = cells(**{name: Estimate.of_sums(sums, self.paths)})
        unseen = (sums[1] == 0) & possible & self._can_cost
        return columns | {f"{name}_se": np.where(unseen, np.nan, columns[f"{name}_se"])}

    def _charged(self, arrangement: ArrangementPlan, name: str = "") -> Flags:
        """The members that a CCP could charge, in any layer or in those of this name."""
        charged = np.zeros(len(self.names), np.bool_)
        for ccp in arrangement.ccps:
            charged |= ccp.liable(layer for layer in ccp.layers if name in ("", layer.name))
        return np.asarray(charged & self._chargeable)[self.order]

    def _charges(
        self, name: str, sums: Array, arrangement: ArrangementPlan, layer: str = ""
    ) -> dict[str, Any]:
        """What CCPs charge each member, in all layers or in one. What is too rare is unseen."""
        is_own = [self.plan.arrangements[ccp.arrangement] is arrangement for ccp in self.plan.ccps]
        unpaid = self.sums.by_ccp[is_own, workspace.OWN_LOSS, workspace.AMOUNT, 0].sum()
        if sums[0].sum() < RAREST_SHARE * unpaid:
            sums = np.zeros_like(sums)
        return self._mean(name, sums, self._charged(arrangement, layer))

    def _members(self) -> Blocks:
        bases = self.engine.job.bin_base
        confidence = self.engine.settings.tail_confidence
        for a, arrangement in self.arrangements:
            sums = self.sums.by_member[a][..., self.order]
            loss = sums[workspace.LOSS]
            exposed = self._exposed[a]
            rows = a * bases.shape[1] + self.order
            worst = self._tail(rows, bases.take(rows), confidence, exposed & (self.defaultable > 0))
            on_survival = np.maximum(loss - self.sums.in_default[a, self.order].T, 0)
            survivors = self._mean("loss_if_survives", on_survival, exposed)
            yield {
                **self.exact.members[a],
                **self._mean("expected_loss", loss, exposed),
                **self._mean("sample_loss", loss, exposed),
                **self._mean(
                    "bilateral_loss", sums[workspace.BILATERAL], self._paired[a] & exposed
                ),
                **self._charges("ccp_loss", sums[workspace.SHARED], arrangement),
                **dict(zip(_TAIL_COLUMNS, worst, strict=True)),
                "effective_paths": effective_paths(loss),
                **{name: values / self.exact.survival for name, values in survivors.items()},
            }

    def _groups(self) -> Blocks:
        names, group = self.engine.scenario.market.groups
        leader = self.plan.leader[self.order[np.unique(group, return_index=True)[1]]]
        can_default = np.bincount(group, self.plan.pd[self.order]) > 0
        for a, columns in enumerate(self.exact.members):
            sums = self.sums.by_group[a, leader]
            exposed = np.bincount(group, self._exposed[a]) > 0
            trades = np.bincount(group, self._trades[a]) > 0
            yield {
                "arrangement": columns["arrangement"],
                "group": names,
                "members": np.bincount(group),
                **{x: np.bincount(group, columns[x]) for x in ("initial_margin", "default_fund")},
                **self._mean("expected_loss", sums[:, workspace.BORNE].T, exposed),
                **self._mean("expected_unpaid", sums[:, workspace.LEFT].T, can_default & trades),
            }

    def _accounts(self) -> Blocks:
        plan = self.plan
        by_account = self.sums.by_account
        for ccp, exposures in zip(plan.ccps, self.exact.accounts, strict=True):
            if is_booked(plan, ccp):
                sums, by_account = np.split(by_account, [ccp.sets.count])
            if ccp.has_book:
                at_risk = ~ccp.accounts.ported & ((exposures > 0) | (ccp.accounts.liquidation > 0))
                more = self._mean("beyond_margin", sums.T, at_risk)
                more["expected_exposure"] = exposures
                arrangement = plan.arrangements[ccp.arrangement]
                yield exposure.account_columns(plan, arrangement, ccp, self.order.argsort(), **more)

    def _ccps(self) -> Blocks:
        for row, sums in zip(self.exact.ccps, self.sums.by_ccp, strict=True):
            amount = sums[workspace.OWN_LOSS, workspace.AMOUNT]
            yield row | self._mean("expected_loss", amount, row["expected_exposure"] > 0)

    def _comparison(self) -> Blocks:
        for a, arrangement in self.arrangements:
            labels = {"arrangement": arrangement.name, "member": self.names}
            sums = self.sums.by_member[a, workspace.CHANGE][:, self.order]
            yield labels | self._mean("change", sums, self._may_change(a))

    def _may_change(self, a: int) -> Flags:
        """The members of whom no change could be seen, since no path gave them a loss."""
        unseen = self.sums.by_member[a, workspace.LOSS, 1, self.order] == 0
        return unseen & (self._exposed[0] | self._exposed[a]) & (a > 0)

    def _totals(self) -> Blocks:
        for a, columns in enumerate(self.exact.members):
            sums = self.sums.by_arrangement[a]
            exposed = self._exposed[a].any()
            amounts = ("initial_margin", "default_fund", "expected_exposure")
            yield {
                "arrangement": columns["arrangement"],
                **{name: np.sort(columns[name]).sum() for name in amounts},
                **self._mean("expected_loss", sums[workspace.ALL_LOSS], exposed),
                **self._mean("sample_loss", sums[workspace.ALL_LOSS], exposed),
                **self._mean("change", sums[workspace.ALL_CHANGE], self._may_change(a).any()),
                **self._mean("expected_unpaid", sums[workspace.UNPAID], self._trades[a].any()),
            }

    def _defaults(self) -> Blocks:
        at_least = np.cumsum(self.sums.by_count[:0:-1], axis=0)[::-1].T
        count = np.arange(1, len(self.names) + 1)
        possible = count <= self.defaultable
        yield {"count": count} | self._probability(at_least, possible)

    def _layers(self) -> Blocks:
        by_layer = iter(self.sums.by_layer)
        for ccp, by_ccp in zip(self.plan.ccps, self.sums.by_ccp, strict=True):
            rows = [(x.name, x.size(ccp.fund), x.ccp_capital, next(by_layer)) for x in ccp.layers]
            rows.append((UNCOVERED, None, 0, np.vstack([by_ccp[workspace.UNCOVERED], np.zeros(2)])))
            any_loss = by_ccp[workspace.OWN_LOSS, workspace.REACHED, 0]
            for name, size, own, sums in rows:
                is_too_rare = sums[workspace.REACHED, 0] < RAREST_SHARE * any_loss
                reached, amount, capital = np.zeros_like(sums) if is_too_rare else sums
                possible = size != 0 and self.defaultable > 0
                yield {
                    "arrangement": self.plan.arrangements[ccp.arrangement].name,
                    "ccp": ccp.spec.name,
                    "layer": name,
                    "size": size,
                    **self._chance_of_reaching(reached, any_loss, possible),
                    **self._mean("expected_use", amount, possible),
                    "effective_paths": effective_paths(reached),
                    **self._mean("ccp_capital_use", capital, own > 0),
                }

    def _member_layers(self) -> Blocks:
        lines = [(a, name) for _, a in self.arrangements for name in line_names(a)]
        for (arrangement, layer), sums in zip(lines, self.sums.by_line, strict=True):
            labels = {"arrangement": arrangement.name, "layer": layer, "member": self.names}
            yield labels | self._charges("expected_loss", sums[:, self.order], arrangement, layer)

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
            row = a * bases.shape[1] + everyone
            losses = Distribution(self.totals.tails, row, bases[a, everyone], self.paths)
            levels, sums = losses.exceedance()
            labels = {"arrangement": arrangement.name, "loss": levels}
            yield labels | cells(probability=Estimate.of_sums(sums, self.paths))

    def _exposure(self, parties: Array, expected: Array) -> dict[str, Any]:
        job = self.engine.job
        confidence = self.engine.settings.peak_confidence
        columns = {}
        for side, name in enumerate(("before_margin", "after_margin")):
            rows = job.bin_base.size + 2 * parties + side
            peak = self._tail(rows, job.pairs.bin_base[parties], confidence)
            sums = self.sums.by_party[parties, side].sum(axis=2).T
            mean, error = Estimate.of_sums(sums, self.paths)
            columns[f"mean_{name}"] = mean
            columns[f"mean_{name}_se"] = np.where((expected > 0) & (sums[0] == 0), np.nan, error)
            columns |= {f"peak_{name}": peak.quantile, f"peak_{name}_se": peak.quantile_se}
        return columns

    def _member_exposures(self) -> Blocks:
        for a, columns in enumerate(self.exact.members):
            labels = {key: columns[key] for key in ("arrangement", "member")}
            parties = a * len(self.names) + self.order
            yield labels | self._exposure(parties, columns["expected_exposure"])

    def _ccp_exposures(self, rows: list[dict[str, Any]], first: int) -> Blocks:
        """Of CCPs or of links' ends, whose parties are numbered from `first`."""
        for party, row in enumerate(rows, first):
            labels = {key: row[key] for key in ("arrangement", "ccp", "partner") if key in row}
            yield labels | self._exposure(np.array([party]), row["expected_exposure"])
