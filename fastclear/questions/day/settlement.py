"""The only place where `explain` and `stress` touch the engine: plain arrays come out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastclear.engine.job import build_ccps
from fastclear.engine.lines import line_names
from fastclear.engine.settings import Settings
from fastclear.engine.trace import trace_path
from fastclear.engine.workspaces import new_path_losses
from fastclear.kernels import workspace
from fastclear.kernels.job import CCPs
from fastclear.kernels.settle.cases import Cases, settle_cases
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices
from fastclear.runtime.compiling import announcing

# What one search may spend: some tens of seconds. It is counted in steps, so that whether there is
# an answer does not depend on the machine.
MOST_STEPS = 2e10


class TooManyCasesError(Exception):
    """A search is too large to finish."""


class Budget:
    """The steps that are left to a search. A step is about one member's part in one allocation."""

    def __init__(self) -> None:
        self.steps = MOST_STEPS

    def spend(self, steps: float) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise TooManyCasesError


@dataclass(frozen=True)
class Debts:
    """What is owed under one arrangement. A negative debt is a gain."""

    bilateral: Floats  # [set]: by its first member; needed only where one side defaults
    cleared: list[Floats]  # [ccp][account]: by the account, before any cost of liquidation
    linked: Floats  # [link, member]: by the near CCP's members, and so by it to the far one


class Valued(NamedTuple):
    """One arrangement after a shock, and what each member would leave unpaid there."""

    debts: Debts
    claims: sparse.csr_array  # [member, creditor]: on bilateral sets
    unpaid_at_ccps: Floats  # [ccp, member]


@dataclass(frozen=True)
class Settlement:
    """Who bears what under one arrangement, after any contagion."""

    unpaid: float
    failed: Flags  # [member]: at first, or by contagion
    contagion_round: Indices  # [member]: the round of contagion, or 0
    bilateral_loss: Floats  # [member]
    shared_loss: dict[str, Floats]  # [layer][member], in the order that the kernels add them
    ccp_loss: Floats  # [ccp]: what its own defaulters leave unpaid
    use: dict[str, Floats]  # [layer, or UNCOVERED][ccp]: zero where a CCP has no such layer
    capital_use: dict[str, Floats]  # likewise: the part that the CCP's own money meets
    link_loss: Floats  # [link, receiving end: near or far]


@dataclass(frozen=True)
class Day:
    """One day, drawn or chosen. `plan` is of the scenario in name order."""

    plan: Plan
    defaulters: Indices  # before contagion
    moves: Floats  # [asset class]: the part that all pairs share
    debts: list[Debts]
    settlements: list[Settlement]
    row: int | None = None  # of the history, if the day is one of its own


def _places(plan: Plan, a: int) -> tuple[slice, slice, slice]:
    """An arrangement's CCPs, its links, and its links among the rows of `PathLosses.owed`."""
    ccps = np.cumsum([0, *(len(each.ccps) for each in plan.arrangements)])
    links = np.cumsum([0, *(len(each.links) for each in plan.arrangements)])
    return slice(*ccps[a : a + 2]), slice(*links[a : a + 2]), slice(*ccps[-1] + links[a : a + 2])


def _settlement(plan: Plan, table: CCPs, losses: workspace.PathLosses, a: int) -> Settlement:
    arrangement, members = plan.arrangements[a], len(plan.members)
    ccps, links = slice(*table.ccp_start[a : a + 2]), slice(*table.link_start[a : a + 2])
    names = [UNCOVERED, *(layer.name for ccp in arrangement.ccps for layer in ccp.layers)]
    use, capital_use = ({name: np.zeros(len(arrangement.ccps)) for name in names} for _ in range(2))
    for c, ccp in enumerate(arrangement.ccps):
        for row, layer in enumerate(ccp.layers, table.layer_start[ccps.start + c]):
            use[layer.name][c] = losses.layer_use[row]
            capital_use[layer.name][c] = losses.capital_use[row]
    use[UNCOVERED] = losses.uncovered[ccps].copy()
    lines = enumerate(line_names(arrangement), table.line_start[a])
    return Settlement(
        unpaid=float(losses.unpaid[a]),
        failed=(losses.alive[:members] == 0) | (losses.contagion_round[a, :members] > 0),
        contagion_round=losses.contagion_round[a, :members].copy(),
        bilateral_loss=losses.bilateral[a, :members].copy(),
        shared_loss={name: losses.shared[line, :members].copy() for line, name in lines},
        ccp_loss=losses.unpaid_at_ccp[ccps].copy(),
        use=use,
        capital_use=capital_use,
        link_loss=losses.link_loss[links].copy(),
    )


def replay(scenario: Scenario, settings: Settings, path: int) -> tuple[Day, dict[str, float]]:
    """One path as the kernels leave it, and its weight and shared draws."""
    traced = trace_path(scenario, settings, path)
    plan, losses, members = traced.plan, traced.losses, len(traced.plan.members)
    debts, settlements = [], []
    for a in range(len(plan.arrangements)):
        linked = losses.owed[_places(plan, a)[2], :members]
        debts.append(Debts(traced.bilateral[a], traced.accounts[a], linked))
        settlements.append(_settlement(plan, traced.ccps, losses, a))
    names = "weight", "market_factor", "default_factor", "scale"
    defaulters = np.flatnonzero(losses.alive[:members] == 0)
    day = Day(plan, defaulters, traced.moves, debts, settlements, traced.day)
    return day, {name: getattr(traced, name) for name in names}


class Settler:
    """Runs given debts through the engine's allocation, for any choice of defaulters."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._members, self._ccps = plan, len(plan.members), build_ccps(plan)
        self._places = [_places(plan, a) for a in range(len(plan.arrangements))]
        self.breaking_point = self._ccps.breaking_point[: self._members]
        self._leader = np.zeros(len(plan.group_names), np.int64)
        self._leader[plan.group] = plan.leader
        ccps = [ccp for arrangement in plan.arrangements for ccp in arrangement.ccps]
        self._prefunded_parts = np.zeros((len(ccps), 3))
        called = []
        for parts, ccp in zip(self._prefunded_parts, ccps, strict=True):
            for layer in ccp.layers:
                called.append(ccp.spec.waterfall is not None and not layer.prefunded)
                if layer.prefunded:
                    parts += layer.ccp_capital, layer.fund_multiple, layer.gains_share
        self._called = np.array(called, np.bool_)
        # Making these arrays takes far longer than settling a pair of defaulters.
        self._losses = new_path_losses(self._ccps)

    def settle_each(self, a: int, valued: Valued, groups: Indices, budget: Budget | None) -> Cases:
        """Let each row of `groups` default in arrangement `a`, and then any that follow."""
        losses, (ccps, _, link_accounts) = self._losses, self._places[a]
        for c, ccp in enumerate(self.plan.arrangements[a].ccps):
            gains = ccp.accounts.gains(valued.debts.cleared[c])
            losses.owed[ccps.start + c, : self._members] = -gains
        losses.owed[link_accounts, : self._members] = valued.debts.linked
        by_ccp = len(valued.unpaid_at_ccps), len(groups)
        cases = Cases(
            groups=np.ascontiguousarray(groups, np.int64),
            leader=self._leader,
            charges=np.ascontiguousarray(valued.unpaid_at_ccps),
            claim_start=valued.claims.indptr.astype(np.int64),
            creditor=valued.claims.indices.astype(np.int64),
            claim=valued.claims.data,
            prefunded_parts=self._prefunded_parts[ccps],
            called=self._called,
            unpaid=np.zeros(by_ccp),
            from_links=np.zeros(by_ccp),
            prefunded=np.zeros(by_ccp),
            beyond_prefunded=np.zeros(len(groups)),
            unpaid_bilaterally=np.zeros(len(groups)),
            toppled=np.zeros(len(groups), np.int64),
        )
        steps = math.inf if budget is None else float(budget.steps)
        with announcing(settle_cases):
            left = settle_cases(self._ccps, losses, a, cases, steps)
        if budget is not None:
            budget.spend(steps - left)
        return cases

    def settle(self, a: int, valued: Valued, groups: Indices) -> Settlement:
        """Who bears what in one such case."""
        case = self.settle_each(a, valued, np.reshape(groups, (1, -1)), None)
        self._losses.unpaid[a] = case.unpaid_bilaterally[0] + case.unpaid.sum()
        return _settlement(self.plan, self._ccps, self._losses, a)
