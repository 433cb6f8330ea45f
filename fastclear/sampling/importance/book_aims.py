"""Which of a member's accounts importance sampling moves together, at a CCP with its own book.

A client's surplus meets nothing, so a member's debt is the largest, over all choices of its
clients, of what they and the house account owe beyond margin. An *aim* is one likely choice.
"""

from typing import NamedTuple

import numpy as np

from fastclear.engine.books import account_loadings, own_loadings
from fastclear.engine.layout import Layout
from fastclear.engine.pair_rows import starts
from fastclear.kernels.job import Books
from fastclear.plan.plan import CCPPlan
from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES
from fastclear.sampling.importance.cohorts import Cohorts

# Only a member's largest clients are aimed at, and a search starts from each of the first few.
_CLIENTS, _SEEDS, _STEPS = 63, 5, 4


class Candidates(NamedTuple):
    member: Indices
    aim: Indices
    margin: Floats  # less the cost of closing out
    deviation: Floats
    own_variance: Floats
    loads: Floats  # [candidate, normal]: of its net positions


class BookAims:
    """Collects the aims of all books. Aim 0 is empty."""

    def __init__(self, layout: Layout, books: Books) -> None:
        self._layout, self._books = layout, books
        self._member, self._loads = [0], [np.zeros(books.normals)]
        self._draw, self._own = [np.zeros(0, np.int64)], [np.zeros(0)]

    def of(self, ccp: CCPPlan, holders: Indices, normals: int) -> Candidates:
        """The candidates of these members: without a book, each one's only account."""
        sets, accounts, plan = ccp.sets, ccp.accounts, self._layout.plan
        if not ccp.has_book:
            none, loads = np.zeros(len(holders), np.int64), np.zeros((len(holders), normals))
            return Candidates(
                holders,
                none,
                sets.margin[holders],
                sets.deviation[holders],
                np.zeros(len(none)),
                loads,
            )
        margin, own = sets.margin - accounts.liquidation, own_loadings(plan, ccp)
        size = sets.deviation + accounts.liquidation
        clients = np.flatnonzero(accounts.is_client & ~accounts.ported & (size > 0))
        clients = clients[np.lexsort((-size[clients], accounts.member[clients]))]
        begin = starts(np.bincount(accounts.member[clients], minlength=accounts.members))
        rows = [np.append(m, clients[begin[m] : begin[m + 1]][:_CLIENTS]) for m in holders]
        every = np.concatenate([np.zeros(0, np.int64), *rows])
        loadings = account_loadings(plan, self._layout.inputs, ccp, every)
        first, found = len(self._member), []
        for held, at in zip(rows, starts(np.array([len(x) for x in rows])), strict=False):
            loads, member = loadings[at : at + len(held)], held[0]
            covariance = loads @ loads.T
            covariance.flat[:: len(held) + 1] = sets.deviation[held] ** 2
            levels = ccp.contribution[member] + np.array([0, ccp.fund])
            for chosen in _choices(covariance, margin[held], levels):
                these, drawn = held[chosen], held[chosen & (own[held] > 0)]
                if size[these].any():
                    found.append((margin[these].sum(), size[these].sum(), own[these] @ own[these]))
                    self._member.append(member)
                    self._loads.append(loads[chosen].sum(axis=0))
                    self._draw.append(accounts.draw[drawn])
                    self._own.append(own[drawn])
        margins, sizes, variances = np.reshape(found, (-1, 3)).T
        return Candidates(
            np.array(self._member[first:], np.int64),
            np.arange(first, len(self._member)),
            margins,
            sizes,
            variances,
            np.reshape(self._loads[first:], (-1, normals)),
        )

    def packed(self, cohorts: Cohorts) -> dict[str, Array]:
        """The fields of `Tilts` for the aims that these cohorts use."""
        used, books = np.union1d(0, cohorts.aims), self._books
        member = np.array(self._member)[used[1:]]
        loading = aligned((len(used), books.normals + -books.normals % LANES), np.float32)
        loading[:, : books.normals] = [self._loads[aim] for aim in used]
        block_start = starts(np.array([-(-len(self._own[aim]) // LANES) for aim in used]))
        draw = np.full((block_start[-1], LANES), books.own_normals, np.int32)
        own = aligned(draw.shape, np.float32)
        for aim, block in zip(used, block_start, strict=False):
            lanes = slice(LANES * block, LANES * block + len(self._own[aim]))
            draw.flat[lanes], own.flat[lanes] = self._draw[aim], self._own[aim]
        aims, account = np.searchsorted(used, cohorts.aims), np.zeros(len(used), np.int32)
        account[aims] = cohorts.set_blocks
        # A position with a leader but no member takes the empty aim, which owes nothing.
        debts = np.where(
            (aims > 0) | (cohorts.members < 0),
            len(self._layout.lane_set) + aims,
            cohorts.set_blocks,
        )
        debts[(cohorts.members < 0) & (cohorts.leaders < 0)] = -1
        return {
            "cohort_aims": aims.astype(np.int32),
            "cohort_debts": debts.astype(np.int32),
            "aim_account": account,
            "aim_start": starts(np.bincount(member, minlength=len(self._layout.plan.members))),
            "aims": (1 + np.argsort(member, kind="stable")).astype(np.int32),
            "aim_loading": loading,
            "aim_block_start": block_start,
            "aim_draw": draw,
            "aim_own": own,
        }


def _choices(covariance: Floats, margin: Floats, levels: Floats) -> list[Array]:
    """Sets of accounts, each with account 0, whose debts likeliest pass margins by each level.

    Each step goes to the likeliest draws at which the set does, and takes the clients that are
    then beyond their margins. A search keeps the client from which it started.
    """
    seeds = np.tile(np.eye(len(margin), dtype=np.bool_)[: 1 + _SEEDS], (len(levels), 1))
    seeds[:, 0] = True
    chosen, level = seeds, np.repeat(levels, len(seeds) // len(levels))
    for _ in range(_STEPS):
        together = chosen @ covariance
        variance, needed = (together * chosen).sum(axis=1), np.maximum(chosen @ margin + level, 0)
        chosen = seeds | (together * needed[:, None] > margin * variance[:, None])
    return list({row.tobytes(): row for row in chosen}.values())
