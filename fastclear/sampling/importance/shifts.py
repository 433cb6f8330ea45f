"""Where the draws lie, on average, when a set owes a lot and its debtors default."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from fastclear.kernels.job import Copula
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.plan.thresholds import default_thresholds

# No shift goes further: an event this far out has a probability under 1e-32.
_FURTHEST = 12.0
# A path's time grows with its defaults, which a t copula makes many, and its noise hardly changes
# near the best shift. So from about this many members on, the shifts along defaults stop short: by
# at most this distance, and this share.
_LARGE_MARKET = 30, 60
_MOST_SHORT = 0.6
_MOST_SHARE = 0.45


class Fit(NamedTuple):
    shifts: Floats  # [component, event]: along each event's own direction
    mixing_tilt: Floats  # added to the rate of the mixing variable
    log_excess: Floats  # roughly, the log of the expected excess on the event, in deviations


def _mean_field(
    correlation: Floats, distance: Floats, head_start: Floats, dof: float, scales_values: bool
) -> Fit:
    """A mean-field fit to the events `head_start + N > distance * sqrt(mixing)`, all at once.

    Each row is a component, with unit normals N under `correlation`, whose diagonal is ignored.
    Event 0 is the netting set's, and is weighted by its excess; the others are defaults.
    """
    events = distance.shape[1]
    apart = correlation * (1 - np.eye(events))
    others = np.ascontiguousarray(apart.transpose(1, 0, 2))
    mixed = np.full(events, dof > 0)
    mixed[0] = scales_values
    if scales_values:
        distance = distance * np.append(np.sqrt(dof / (dof - 2)), np.ones(events - 1))
    scaled = np.where(mixed, np.maximum(distance, 0), 0)
    shifts, gaps = np.zeros_like(distance), np.zeros_like(distance)
    mixing_tilt = (scaled**2).sum(axis=1) / 2
    mixing = np.ones(len(distance))
    root = np.ones(len(distance))
    starts = np.ascontiguousarray(head_start.T)
    for _ in range(3 + 2 * events if dof else 1 + events):
        if dof:
            mixing = 1 / (1 + 2 * mixing_tilt / dof)
            root = np.sqrt(mixing)
        for event, level in enumerate(distance.T * np.where(mixed[:, None], root, 1)):
            helped = starts[event] + np.einsum("ce,ce->c", others[event], shifts)
            gaps[:, event] = gap = np.minimum(np.maximum(level - helped, -_FURTHEST), 1e3)
            mean = np.sqrt(2 / np.pi) / special.erfcx(gap / np.sqrt(2))
            shifts[:, event] = np.minimum(mean if event else 1 / (mean - gap), _FURTHEST)
        if dof:
            # Each step goes half way, in logs: the plain iteration overshoots.
            mixing_tilt = np.sqrt(mixing_tilt * (shifts * scaled).sum(axis=1) / (2 * root))
    log_excess = special.log_ndtr(-gaps).sum(axis=1) - np.log(shifts[:, 0])
    log_excess -= np.einsum("ce,cef,cf->c", shifts, apart, shifts) / 2
    log_excess -= dof / 2 * (mixing - 1 - np.log(mixing))
    if scales_values:
        log_excess -= np.log(mixing) / 2
    return Fit(shifts, mixing_tilt, log_excess)


class Defaults:
    """Each member's default as an event on the normals that are free: all but a pinned M."""

    def __init__(self, plan: Plan, copula: Copula, normals: int) -> None:
        threshold, log_threshold = default_thresholds(plan.pd, plan.scenario.dependence.dof)
        self.threshold = np.clip(threshold * np.exp(np.clip(log_threshold, -700, 27)), -1e12, 1e12)
        members = copula.members
        self.leader = plan.leader
        self.copula = copula
        self.loss_given_default = plan.loss_given_default
        self.possible = plan.can_cost
        self.state = copula.market_state if copula.pinned else 0.0
        self.free = np.ones(normals)
        self.free[0] = not copula.pinned
        self.loads = np.zeros((members, len(self.free)))
        self.loads[:, 0], self.loads[:, 1] = copula.on_market, copula.on_cluster
        variance = 1 - self.loads[:, 0] ** 2 if copula.pinned else np.ones(members)
        self.spread = np.sqrt(np.maximum(variance, 1e-4))
        self.distance = -self.threshold / self.spread
        self.head_start = -self.loads[:, 0] * self.state / self.spread
        self.direction = -self.loads * self.free / self.spread[:, None]
        self._sector = plan.sectors.number
        self._on_sector = copula.on_sector.astype(np.float64)
        self.sector_variance = (self._on_sector**2).sum(axis=1)
        places = np.indices(self._sector.shape)[0].ravel(), self._sector.ravel()
        entries = self._on_sector.ravel(), places
        self.on_sectors = sparse.csr_array(entries, (members, copula.sectors))

    def fit(self, who: Indices, owed: Floats, spread: Floats, level: Floats) -> Fit:
        """The shifts for `who` [component, member] defaulting while a set owes more than `level`.

        `owed` are the set's loadings on M and Z, and `spread` its deviation given what is pinned.
        """
        # A group defaults only once, so its further members are no further events.
        same = self.leader[who][:, :, None] == self.leader[who][:, None]
        distance = np.where(np.tril(same, -1).any(axis=2), -1e12, self.distance[who])
        unit = (owed * self.free[:2] / spread[:, None])[:, None]
        directions = np.concatenate([unit, self.direction[who, :2]], axis=1)
        correlation = directions @ directions.transpose(0, 2, 1)
        for sector, loading in zip(self._sector.T, self._on_sector.T / self.spread, strict=True):
            alike = sector[who][:, :, None] == sector[who][:, None]
            correlation[:, 1:, 1:] += alike * loading[who][:, :, None] * loading[who][:, None]
        fit = _mean_field(
            correlation,
            np.column_stack([level / spread, distance]),
            np.column_stack([owed[:, 0] * self.state / spread, self.head_start[who]]),
            self.copula.dof,
            bool(self.copula.scales_values),
        )
        if dof := self.copula.dof:
            shared = np.einsum("ce,cef->cf", fit.shifts[:, 1:], directions[:, 1:])
            short = _MOST_SHORT / np.maximum(np.hypot(*shared.T), _MOST_SHORT / _MOST_SHARE)
            short *= np.interp(len(self.leader), _LARGE_MARKET, (0, 1))
            shrunk = fit.mixing_tilt / (dof / 2 + fit.mixing_tilt)
            fit.shifts[:, 1:] *= 1 - (short * shrunk)[:, None]
        return fit

    def sector_shift(self, who: Indices, shifts: Floats) -> Floats:
        """[component, sector]: the sectors' part of a `Fit`'s shifts."""
        if not self.copula.sectors:
            return np.zeros((len(who), 0))
        places = np.indices(who.shape)[0].ravel(), who.ravel()
        entries = (-shifts[:, 1:] / self.spread[who]).ravel(), places
        return (sparse.csr_array(entries, (len(who), len(self.leader))) @ self.on_sectors).toarray()

    def leaders_of(self, members: Indices) -> Indices:
        """The leaders of each row's groups, once each and in order, and then -1."""
        beyond = len(self.leader)
        leaders = np.sort(self.leader[members], axis=1)
        leaders = np.sort(np.where(np.diff(leaders, prepend=-1) == 0, beyond, leaders), axis=1)
        return np.where(leaders == beyond, -1, leaders)

    def log_mixing_ratio(self, mixing_tilt: Floats) -> Floats:
        dof = self.copula.dof
        return dof / 2 * np.log1p(2 * mixing_tilt / dof) if dof else np.zeros_like(mixing_tilt)
