"""Who pays how much of its variation margin, when each can pay only with what it receives.

A member's `gap` is what it owes, less its cash and its receipts. It holds back that much, or all
that it owes to members if that is less, and its creditors' gaps grow pro rata. Starting from
nothing held back, no step passes the least solution, which is Eisenberg and Noe's greatest
payments. Only the debts of members who are short are ever valued.
"""

from dataclasses import dataclass

import numpy as np

from fastclear.runtime.jit import kernel, stage
from fastclear.runtime.records import Array, Record, aligned
from fastclear.runtime.simd import (
    LANES,
    lane_numbers,
    lanes_set,
    load,
    lowest_bit,
    positive,
    store,
    total,
    where,
)

# A gap under this share of a member's gross payments is rounding. In a ring of debtors without
# cash it would otherwise go round and round, until nobody paid anything.
_ROUNDING = 1e-14
# Passing gaps on nearly always settles within this many rounds. If not, they are solved for.
_ROUNDS = 50
# The share that leaves a closed ring, in place of zero: the ring then fails as far as it can.
_LEAST_LEAK = 1e-100


@dataclass(frozen=True, eq=False)
class Debts(Record):
    """Both sides of every bilateral set, by member, and what a unit move costs each side.

    A run is a row of one member's sides that all hold the same class, and is valued as a vector.
    """

    first_side: Array  # [member + 1]
    creditor: Array  # [side]
    first_run: Array  # [member + 1]
    runs: Array  # [run, 4]: its class, its first side, its first notional, and its length
    notional: Array  # with a vector to spare
    moves: Array  # [day, class]


class Ledger(Record):
    """One thread's arrays, by member. `_solve` numbers those who pay in part, in `partial`."""

    def __init__(self, debts: Debts) -> None:
        members = len(debts.first_side) - 1
        # By side, of one member at a time; zero in between.
        self.owed = aligned(int(np.diff(debts.first_side).max()) + LANES, float)
        self.gap = aligned(members + -members % LANES, float)
        self.due = np.empty(members)  # negative until the member is short
        self.debt = aligned((members, len(self.gap)), float)  # [member, creditor]
        self.rounding = np.empty(members)
        self.held_back = np.empty(members)
        self.partial = np.empty(members, np.int64)
        self.flow = np.empty((members, members))  # [partial, partial]
        self.leak = np.empty(members)
        self.step = np.empty(members)
        self.noise = np.empty(members)
        self.seal()


@stage
def _value(debts: Debts, ledger: Ledger, day: int, member: int) -> None:
    """Fill in what a member owes each of the others on this day."""
    debt = ledger.debt
    owed = ledger.owed
    notional = debts.notional
    runs = debts.runs
    first = debts.first_side[member]
    sides = debts.first_side[member + 1] - first
    for run in range(debts.first_run[member], debts.first_run[member + 1]):
        move = debts.moves[day, runs[run, 0]]
        side = runs[run, 1] - first
        entry = runs[run, 2]
        length = runs[run, 3]
        for n in range(0, length, LANES):
            held = where(lane_numbers() < length - n, load(notional, entry + n), 0.0)
            store(owed, side + n, load(owed, side + n) + move * held)
    for other in range(0, len(ledger.gap), LANES):
        store(debt, (member, other), 0.0)
    creditor = debts.creditor
    for side in range(sides):
        debt[member, creditor[first + side]] += positive(owed[side])
    due = net = 0.0
    for side in range(0, sides, LANES):
        due += total(positive(load(owed, side)))
        net += total(load(owed, side))
        store(owed, side, 0.0)
    receivable = due - net
    ledger.due[member] = due
    ledger.rounding[member] = _ROUNDING * (due + receivable)


@stage
def _hold_back(ledger: Ledger, member: int, amount: float) -> None:
    gap = ledger.gap
    debt = ledger.debt
    amount = min(amount, ledger.due[member])
    share = (amount - ledger.held_back[member]) / ledger.due[member]
    ledger.held_back[member] = amount
    for other in range(0, len(gap), LANES):
        store(gap, other, load(gap, other) + share * load(debt, (member, other)))


@stage
def _pass_on(debts: Debts, ledger: Ledger, day: int) -> bool:
    """One round of all who are short. Returns whether any held back more."""
    gap = ledger.gap
    changed = False
    for block in range(0, len(gap), LANES):
        short = lanes_set(load(gap, block) > 0.0)
        while short:
            member = block + lowest_bit(short)
            short &= short - 1
            if ledger.due[member] < 0:
                _value(debts, ledger, day, member)
            more = min(gap[member], ledger.due[member]) - ledger.held_back[member]
            if more > ledger.rounding[member]:
                _hold_back(ledger, member, gap[member])
                changed = True
    return changed


@stage
def _eliminate(ledger: Ledger, count: int) -> None:
    """Solve for `step`. As in Grassmann, Taksar and Heyman, a pivot is a sum, so none cancels."""
    flow = ledger.flow
    leak = ledger.leak
    step = ledger.step
    noise = ledger.noise
    for k in range(count):
        pivot = leak[k]
        for j in range(k + 1, count):
            pivot += flow[k, j]
        pivot = max(pivot, _LEAST_LEAK)
        flow[k, k] = pivot
        if step[k] <= noise[k]:
            step[k] = 0.0
        for j in range(k + 1, count):
            step[j] += step[k] * flow[k, j] / pivot
            noise[j] += noise[k] * flow[k, j] / pivot
        for i in range(k + 1, count):
            through = flow[i, k] / pivot
            leak[i] += through * max(leak[k], _LEAST_LEAK)
            for j in range(k + 1, count):
                flow[i, j] += through * flow[k, j]
    for k in range(count - 1, -1, -1):
        for i in range(k + 1, count):
            step[k] += step[i] * flow[i, k]
        step[k] /= flow[k, k]


@stage
def _solve(ledger: Ledger) -> None:
    """Go where endless rounds of those who pay in part would lead, or until one pays nothing."""
    gap = ledger.gap
    partial = ledger.partial
    held_back = ledger.held_back
    count = 0
    for member in range(len(partial)):
        if 0 < held_back[member] < ledger.due[member]:
            partial[count] = member
            count += 1
    for k in range(count):
        member = partial[k]
        ledger.step[k] = max(gap[member] - held_back[member], 0.0)
        ledger.noise[k] = ledger.rounding[member]
        ledger.leak[k] = 0.0
        j = 0
        for other in range(len(partial)):
            share = ledger.debt[member, other] / ledger.due[member]
            if j < count and partial[j] == other:
                ledger.flow[k, j] = share
                j += 1
            else:
                ledger.leak[k] += share
    _eliminate(ledger, count)
    length = 1.0
    for k in range(count):
        room = ledger.due[partial[k]] - held_back[partial[k]]
        if length * ledger.step[k] > room:
            length = room / ledger.step[k]
    for k in range(count):
        _hold_back(ledger, partial[k], held_back[partial[k]] + length * ledger.step[k])


@kernel
def clear_days(debts: Debts, ledger: Ledger, gaps: Array, first: int, stride: int) -> None:
    """Add what members fail to receive to `gaps`, which is [day, member], on some of the days."""
    gap = ledger.gap
    due = ledger.due
    held_back = ledger.held_back
    rounding = ledger.rounding
    for day in range(first, len(gaps), stride):
        for member in range(len(due)):
            gap[member] = gaps[day, member]
            due[member] = -1.0
            held_back[member] = 0.0
        rounds = 0
        while _pass_on(debts, ledger, day):
            rounds += 1
            if rounds % _ROUNDS == 0:
                _solve(ledger)
        for member in range(len(due)):
            is_rounding = 0 < gap[member] <= rounding[member]
            gaps[day, member] = 0.0 if is_rounding else gap[member]
