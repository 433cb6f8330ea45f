"""Lay a plan's netting sets out in rows of 16-lane chunks, as `PackedSets` describes."""

from copy import copy

import numpy as np
from scipy import sparse

from fastclear.engine.inputs import has_risk, is_booked, margin_past_ties, plan_inputs
from fastclear.engine.pair_rows import PairRows, gather, starts
from fastclear.engine.recipe import Recipe
from fastclear.engine.terms import Account, Held, SetVectors, lay_out
from fastclear.kernels.job import PackedSets
from fastclear.model.routing import Flow
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Indices, NettingSets
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES


def _held(plan: Plan, sets: NettingSets) -> tuple[Held, Flags]:
    weight = sets.weight
    risky = has_risk(plan, sets)
    if not risky.all():
        # The sign of a zero still says which side holds the entry.
        weight = np.copysign(np.where(risky.repeat(np.diff(sets.start)), weight, 0), weight)
    return Held(sets.start, sets.position, weight), risky


def _account(plan: Plan, ccp: CCPPlan) -> Account:
    held, risky = _held(plan, ccp.sets)
    if not is_booked(plan, ccp):
        return Account(held, np.flatnonzero(risky))
    if plan.history is not None:
        # The routed trades are valued with the book.
        held = Held._make(column[:0] for column in held)
    return Account(held, np.unique(ccp.accounts.member[ccp.accounts.listed]))


def _link(plan: Plan, sets: NettingSets) -> Account:
    """A link's one set, split by member."""
    flow = Flow(sets.position, _held(plan, sets)[0].weight)
    member = flow.members(plan.risk.positions)
    parts = plan.risk.hold(flow, member, len(plan.members), scale=1)
    holders = np.unique(member[flow.share != 0])
    return Account(Held(parts.start, parts.position, parts.weight), holders)


def layout_of(plan: Plan) -> "Layout":
    layout = copy(_without_plan(plan))
    layout.plan = plan
    return layout


@kept
def _without_plan(plan: Plan) -> "Layout":
    layout = Layout(plan)
    del layout.plan
    return layout


class Layout:
    """The kernels' `PackedSets`, and the maps that lead from them back to the plan.

    `slot[side, pair]` is 16 * chunk + lane in the row of the pair's first or second member.
    `lane_set[set vector, lane]` is a bilateral set of the set vector's arrangement, or -1.
    `account_vector[member, CCP or link]` is the set vector of that account, or -1.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.inputs = inputs = plan_inputs(plan)
        self.loadings = inputs.loadings[inputs.traded, : inputs.drawn]
        self.pair_draws = inputs.pair_draws
        self.factors = len(inputs.traded)
        self._rows = rows = PairRows(plan.risk, inputs.pair_draws, len(plan.members))
        self.slot = rows.slot
        self.ends = plan.risk.ends
        self.chunk_draw = rows.draw

        bilateral = [_held(plan, a.bilateral) for a in plan.arrangements]
        ccps = plan.ccps
        held = [_account(plan, ccp) for ccp in ccps]
        held += [_link(plan, link.sets) for a in plan.arrangements for link in a.links]
        set_vectors, terms = lay_out(plan.risk, inputs, rows, bilateral, held)
        self.recipe = Recipe(set_vectors, terms, rows, len(inputs.traded))
        self.lane_set = set_vectors.side_of_set >> 1
        at = np.flatnonzero(set_vectors.chunk < 0)
        self.account_vector = np.full((len(plan.members), len(held)), -1, np.int32)
        self.account_vector[set_vectors.member[at], set_vectors.target[at]] = at
        self.packed = PackedSets(
            loss_given_default=plan.loss_given_default,
            counterparty=rows.counterparty,
            draw_start=rows.draw_start,
            item=rows.item,
            margin=self._margins(set_vectors),
            resources=self._resources(ccps),
            **self.recipe.fields,
        )

    def _margins(self, set_vectors: SetVectors) -> Array:
        plan = self.plan
        sides = [
            np.column_stack([margin_past_ties(plan, a.bilateral, side) for side in range(2)])
            for a in plan.arrangements
        ]
        # Each arrangement's follow a zero, which is for lanes without a set.
        margins = np.concatenate([np.append(0, x) for x in sides], dtype=np.float32)
        first = starts(np.array([1 + x.size for x in sides])) + 1
        first = first[np.where(set_vectors.chunk < 0, 0, set_vectors.target)]
        places = set_vectors.side_of_set + first[:, None]
        return gather(margins, places.ravel()).reshape(places.shape)

    def _resources(self, ccps: list[CCPPlan]) -> Array:
        resources = np.full(len(self.lane_set), np.inf)
        for ccp, set_vector in zip(ccps, self.account_vector.T, strict=False):
            has = set_vector >= 0
            if is_booked(self.plan, ccp):
                resources[set_vector[has]] = -np.inf
            else:
                resources[set_vector[has]] = (ccp.sets.margin + ccp.contribution)[has]
        return resources

    def entries(self, set_vectors: Array) -> tuple[Indices, Indices, Indices, Array]:
        """The set vector, slot, input and value of each coefficient on a pair, where flagged."""
        terms = self.recipe
        wanted = set_vectors[terms.set_vector] & (terms.chunk >= 0)
        term, lane = np.nonzero((terms.vectors != 0)[terms.vector] & wanted[:, None])
        slot = LANES * terms.chunk[term] + lane
        input = terms.input[term].astype(np.int64)
        return terms.set_vector[term], slot, input, terms.vectors[terms.vector[term], lane]

    def account_loadings(self, set_vectors: Array) -> Array:
        """The factor loadings of these accounts."""
        terms = self.recipe
        netted = np.flatnonzero(terms.chunk < 0)
        loading = terms.vectors[terms.vector[netted], 0]
        entries = loading, (terms.set_vector[netted], terms.input[netted])
        return sparse.csr_array(entries, (len(self.lane_set), self.factors))[set_vectors].toarray()

    def slot_pairs(self) -> Indices:
        """The pair in each slot."""
        pair = np.zeros(LANES * len(self._rows.member), np.int64)
        pair[self.slot] = np.arange(self.slot.shape[1])
        return pair
