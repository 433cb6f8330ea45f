"""A chosen move in every class: what each netting set is then worth, and what defaults cost."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fastclear.kernels.allocation import settle_round
from fastclear.kernels.compiling import announcing
from fastclear.kernels.desk import BILATERAL, Ledger
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.plan.sets import Floats, Indices, NettingSets
from fastclear.simulation.book import accounts
from fastclear.simulation.desks import new_ledger
from fastclear.simulation.job import build_houses
from fastclear.whatif.outcome import absorb


class Shock:
    """Values are worked out here, in double precision. The engine's kernel allocates the losses.

    Should a member default, `claims[arrangement][member, creditor]` is what it leaves unpaid
    bilaterally, and `charges[ccp, member]` what it leaves unpaid at each CCP.
    """

    def __init__(self, plan: Plan, moves: Floats) -> None:
        self.plan, self.moves, self.count = plan, moves, len(plan.members)
        self.houses = houses = build_houses(plan)
        if not houses.contagious:
            never = np.full_like(houses.breaking_point, np.inf)
            self.houses = replace(houses, breaking_point=never)
        self.bilateral = [
            self._owed(a.bilateral, a.bilateral.owner, len(a.first)) for a in plan.arrangements
        ]
        self.claims = list(map(self._claims, plan.arrangements, self.bilateral))
        owed = [self._owed(sets, sets.member, self.count) for sets in accounts(plan)]
        self.owed = np.reshape(owed, (-1, self.count))
        margin, own = houses.margin[:, : self.count], houses.contribution[:, : self.count]
        parts = absorb(self.owed[: len(margin)], margin, own, plan.loss_given_default)
        self.charges: Floats = parts["unpaid"]

    def _owed(self, sets: NettingSets, holder: Indices, holders: int) -> Floats:
        risk, position = self.plan.risk, sets.position
        gain = sets.weight * risk.notional[position] * self.moves[risk.book.asset_class[position]]
        debt = np.where(sets.member == risk.book.first[position], -gain, gain)
        net, gross = (np.bincount(holder, values, holders) for values in (debt, np.abs(debt)))
        # A perfect hedge posts no margin, so its rounding dust would pass for a loss.
        return np.where(np.abs(net) > 1e-13 * gross, net, 0.0)

    def _claims(self, arrangement: ArrangementPlan, owed: Floats) -> sparse.csr_array:
        debtor = np.where(owed > 0, arrangement.first, arrangement.second)
        creditor = arrangement.first + arrangement.second - debtor
        excess = np.abs(owed) - arrangement.bilateral.margin
        at = np.flatnonzero(excess > 0)
        unpaid = excess[at] * self.plan.loss_given_default[debtor[at]]
        return sparse.csr_array((unpaid, (debtor[at], creditor[at])), shape=(self.count,) * 2)

    def ccps(self, a: int) -> slice:
        """Which of all the CCPs belong to arrangement `a`."""
        return slice(*self.houses.ccp_start[a : a + 2])

    def ledger(self) -> Ledger:
        """A ledger with every account valued, on which nobody has defaulted yet."""
        ledger = new_ledger(self.houses)
        ledger.owed[:, : self.count] = self.owed
        return ledger

    def settle(self, ledger: Ledger, a: int, defaulters: Indices) -> None:
        """Let these members default in arrangement `a`, and then all whom that topples."""
        ledger.alive[:] = 1
        ledger.alive[defaulters] = 0
        ccps, round = self.ccps(a), 0
        while len(defaulters):
            claims, charges = (
                self.claims[a][defaulters].sum(0),
                self.charges[ccps, defaulters].sum(1),
            )
            ledger.borne[a, BILATERAL, : self.count] += claims
            ledger.ccp_loss[ccps] += charges
            ledger.unpaid[a] += claims.sum() + charges.sum()
            round += 1
            with announcing(settle_round):
                settle_round(self.houses, ledger, a, round)
            defaulters = np.flatnonzero(ledger.toppled_in[a] == round)
