"""Cohorts under the factor model: each shifts the normals along the sum of its members' debts."""

import numpy as np
from scipy import sparse

from fastclear.engine.layout import Layout
from fastclear.kernels.job import MIXING_TILT, OFFSET, SPREAD, VALUE_SHIFT
from fastclear.plan.plan import CCPPlan
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.records import Array
from fastclear.sampling.importance.aiming import Debtors
from fastclear.sampling.importance.book_aims import BookAims
from fastclear.sampling.importance.cohorts import (
    Cohorts,
    Search,
    Start,
    Tried,
    leaders_of,
    positions,
)


class FactorSearch(Search):
    """A candidate is a member's account or, where the CCP has a book, one of its aims."""

    def __init__(
        self,
        layout: Layout,
        debtors: Debtors,
        aims: BookAims,
        account: int,
        ccp: CCPPlan,
        terms: tuple[Indices, Indices, Indices, Array],
    ) -> None:
        super().__init__(debtors, ccp, 0)
        self.set_blocks = layout.account_block[:, account]
        holders = np.flatnonzero((self.set_blocks >= 0) & debtors.possible)
        found = aims.of(ccp, holders, len(debtors.free))
        self.member, self.aim, self.margin, self.deviation, self.own_variance, self.loads = found
        held = layout.account_loadings(self.set_blocks[self.member]).astype(np.float64)
        self.loads[:, : layout.loadings.shape[1]] += held @ debtors.copula.loadings
        mine = layout.packed.target[terms[0]] == account
        set_block, slot, input, weight = (column[mine] for column in terms)
        normals, column = np.unique(layout.slot_pairs()[slot] << 10 | input, return_inverse=True)
        entries = weight.astype(np.float64), (layout.packed.member[set_block], column)
        on_pairs = sparse.csr_array(entries, shape=(len(self.set_blocks), len(normals)))
        self.pair_covariance = (on_pairs @ on_pairs.T).toarray()

    def _private_variance(self, who: Indices) -> Floats:
        """Of each cohort's debt, given the shared normals."""
        members = self.member[who]
        on_pairs = self.pair_covariance[members[:, :, None], members[:, None]].sum(axis=(1, 2))
        return np.maximum(on_pairs, 0) + self.own_variance[who].sum(axis=1)

    def attempt(self, who: list[Indices], starts: list[Start]) -> list[Tried]:
        counts = [len(each) for each in who]
        columns = self._aim(np.concatenate(who), *np.repeat(starts, counts, axis=0).T)
        parts = zip(*(np.split(x, np.cumsum(counts)[:-1]) for x in columns), strict=True)
        return [Tried(each, part[0], part[1:]) for each, part in zip(who, parts, strict=True)]

    def _aim(self, who: Indices, amount: Floats, multiple: Floats) -> tuple[Floats, ...]:
        ccp, debtors, members = self.ccp, self.debtors, self.member[who]
        own, loads = ccp.contribution[members].sum(axis=1), self.loads[who].sum(axis=1)
        lost = debtors.loss_given_default[members].mean(axis=1)
        level = self.margin[who].sum(axis=1) + own + (amount + multiple * (ccp.fund - own)) / lost
        spread = np.sqrt(((loads * debtors.free) ** 2).sum(axis=1) + self._private_variance(who))
        spread = np.maximum(spread, 0.01 * self.deviation[who].sum(axis=1))
        found = debtors.aim(members, loads[:, :2], spread, level)
        return found.log_excess + np.log(spread * lost), found.shifts, found.mixing_tilt, spread

    def components(self, step: Tried, keep: Indices, share: Floats) -> Cohorts:
        debtors, who = self.debtors, step.who[keep]
        members, (shifts, mixing_tilt, spread) = self.member[who], (x[keep] for x in step.found)
        value_shift, private = shifts[:, 0] / spread, self._private_variance(who)
        along = value_shift[:, None] * self.loads[who].sum(axis=1)
        shift = along * debtors.free + (shifts[:, 1:, None] * debtors.direction[members]).sum(1)
        length = (shift**2).sum(axis=1) + value_shift**2 * private
        tilt = np.zeros((len(who), SPREAD + 1))
        tilt[:, VALUE_SHIFT], tilt[:, MIXING_TILT] = value_shift, mixing_tilt
        tilt[:, SPREAD] = np.sqrt(private)
        tilt[:, OFFSET] = debtors.log_mixing_ratio(mixing_tilt) - length / 2
        return Cohorts(
            members=positions(members),
            leaders=leaders_of(debtors, members),
            aims=positions(self.aim[who], 0),
            set_blocks=positions(self.set_blocks[members]),
            tilt=tilt,
            shift=shift,
            default_shift=(shift - along)[:, :2],
            days=np.zeros((len(who), 0)),
            share=share,
        )
