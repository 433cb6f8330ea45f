"""Components under the factor model: each shifts the normals along a sum of debts."""

from typing import Any

import numpy as np
from scipy import sparse

from fastclear.engine.arrays import gather, starts
from fastclear.engine.books import own_loadings
from fastclear.engine.inputs import has_risk
from fastclear.engine.layout import Layout
from fastclear.kernels.job import DEFAULT_SHIFT, MIXING_TILT, OFFSET, SPREAD, VALUE_SHIFT, Books
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.curves import alike
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES
from fastclear.sampling.importance.components import Components, positions, share_of
from fastclear.sampling.importance.shifts import Defaults, Fit
from fastclear.sampling.search import Joints, likely_portfolios, pair_loadings, selection

# Of so many bilateral sets, a debtor's share a fit if they are this near, in deviations.
_MANY_SETS = 2**12
_NEAR = 1 / 32
# The draws of stored runs depend on these.
_SEARCH = {"clients": 63, "seeds": 5, "steps": 4}


class Debts:
    """One CCP's debtors, each a likely portfolio. Those of a book are numbered from `first`."""

    def __init__(
        self, layout: Layout, defaults: Defaults, books: Books, number: int, first: int
    ) -> None:
        plan = layout.plan
        self.defaults = defaults
        self.ccp = ccp = plan.ccps[number]
        self.member, held, self.margin = likely_portfolios(plan, ccp, **_SEARCH)
        accounts = selection(held, ccp.sets.count)
        self.size = accounts @ (ccp.sets.deviation + ccp.accounts.liquidation)
        self.set_vectors = layout.account_vector[:, number].astype(np.int64)
        owed = accounts * np.where(has_risk(plan, ccp.sets), -1.0, 0.0)
        moves = layout.inputs.class_moves[:, : len(defaults.free)]
        self.loads = owed @ ccp.sets.notional @ moves
        on_pairs = pair_loadings(plan, ccp)[: len(plan.members)]
        self.pair_covariance = (on_pairs @ on_pairs.T).toarray()
        self.portfolio = np.zeros(len(held), np.int64)
        self.own_variance = accounts @ own_loadings(plan, ccp) ** 2
        if ccp.has_book:
            self.portfolio = first + np.arange(len(held))
            self.on_book = owed @ ccp.sets.net @ moves
            own = own_loadings(plan, ccp)
            drawn = np.flatnonzero(own)
            entries = own[drawn], (drawn, ccp.accounts.draw[drawn])
            self.own = accounts @ sparse.csr_array(entries, (len(own), books.own_normals + 1))

    def _private_variance(self, who: Indices) -> Floats:
        """Of each joint default's debt, given the shared normals."""
        members = self.member[who]
        on_pairs = self.pair_covariance[members[:, :, None], members[:, None]].sum(axis=(1, 2))
        return np.maximum(on_pairs, 0) + self.own_variance[who].sum(axis=1)

    def score(self, who: Indices, amount: Floats, multiple: Floats) -> Joints:
        ccp, defaults = self.ccp, self.defaults
        members = self.member[who]
        own = ccp.contribution[members].sum(axis=1)
        loads = self.loads[who].sum(axis=1)
        lost = defaults.loss_given_default[members].mean(axis=1)
        level = self.margin[who].sum(axis=1) + own + (amount + multiple * (ccp.fund - own)) / lost
        spread = np.sqrt(((loads * defaults.free) ** 2).sum(axis=1) + self._private_variance(who))
        spread = np.maximum(spread, 0.01 * self.size[who].sum(axis=1))
        fit = defaults.fit(members, loads[:, :2], spread, level)
        log_loss = fit.log_excess + np.log(spread * lost)
        return Joints(who, log_loss, [fit.shifts, fit.mixing_tilt, spread])

    def components(self, joints: Joints) -> Components:
        defaults = self.defaults
        who, _, (shifts, mixing_tilt, spread) = joints
        members = self.member[who]
        value_shift = shifts[:, 0] / spread
        private = self._private_variance(who)
        along = value_shift[:, None] * self.loads[who].sum(axis=1)
        shift = along * defaults.free + (shifts[:, 1:, None] * defaults.direction[members]).sum(1)
        sector_shift = defaults.sector_shift(members, shifts)
        length = (shift**2).sum(axis=1) + value_shift**2 * private + (sector_shift**2).sum(axis=1)
        tilt = np.zeros((len(who), SPREAD + 1))
        tilt[:, VALUE_SHIFT], tilt[:, MIXING_TILT] = value_shift, mixing_tilt
        tilt[:, SPREAD] = np.sqrt(private)
        tilt[:, OFFSET] = defaults.log_mixing_ratio(mixing_tilt) - length / 2
        return Components(
            members=positions(members),
            leaders=positions(defaults.leaders_of(members)),
            portfolios=positions(self.portfolio[who], 0),
            set_vectors=positions(self.set_vectors[members]),
            tilt=tilt,
            shift=shift,
            default_shift=(shift - along)[:, :2],
            sector_shift=sector_shift,
            days=np.zeros((len(who), 0)),
            share=share_of(joints),
        )


def portfolio_tables(
    debts: list[Debts], books: Books, components: Components, members: int
) -> dict[str, Any]:
    """The fields of `Tilts` for the portfolios that these components use. Portfolio 0 is empty.

    `debts` are those of the CCPs with books.
    """
    used = np.union1d(0, components.portfolios)
    member = np.concatenate([[0], *(each.member for each in debts)])[used[1:]]
    loading = aligned((len(used), books.normals + -books.normals % LANES), np.float32)
    on_book = np.vstack([np.zeros(books.normals), *(each.on_book for each in debts)])
    loading[:, : books.normals] = on_book[used]
    nothing = sparse.csr_array((1, books.own_normals + 1))
    own = sparse.vstack([nothing, *(each.own for each in debts)], format="csr")[used]
    counts = np.diff(own.indptr)
    vector_start = starts(-(-counts // LANES))
    lanes = np.arange(own.nnz) + np.repeat((LANES * vector_start - own.indptr)[:-1], counts)
    draw = np.full((vector_start[-1], LANES), books.own_normals, np.int32)
    coefficient = aligned(draw.shape, np.float32)
    draw.flat[lanes], coefficient.flat[lanes] = own.indices, own.data
    portfolios = np.searchsorted(used, components.portfolios)
    account = np.zeros(len(used), np.int32)
    account[portfolios] = components.set_vectors
    return {
        "joint_portfolios": portfolios.astype(np.int32),
        "portfolio_account": account,
        "portfolio_start": starts(np.bincount(member, minlength=members)),
        "portfolios": (1 + np.argsort(member, kind="stable")).astype(np.int32),
        "portfolio_loading": loading,
        "portfolio_own_start": vector_start,
        "portfolio_draw": draw,
        "portfolio_own": coefficient,
    }


def originals(layout: Layout) -> Array:
    """For each set vector, the first like it: arrangements often have the same bilateral sets."""
    packed = layout.packed
    original = np.arange(len(packed.target), dtype=np.int32)
    all_sets = [each.bilateral for each in layout.plan.arrangements]
    target = np.where(packed.chunk >= 0, packed.target, -1)
    for a, own in enumerate(all_sets):
        first = [sets is own for sets in all_sets].index(True)
        original[target == a] = original[target == first]
    return original


def bilateral_tilts(layout: Layout, defaults: Defaults, original: Array) -> tuple[Array, Floats]:
    """A tilt for each lane of each set vector, and shares that give each creditor like accuracy."""
    packed, terms = layout.packed, layout.terms
    tilt = aligned((len(packed.target), SPREAD + 1, LANES), np.float32)
    own = np.flatnonzero(terms.input >= layout.factors)
    entries = np.ones(len(own)), (terms.set_vector[own], own)
    by_set_vector = sparse.csr_array(entries, (len(tilt), len(terms.set_vector)))
    squares = np.square(terms.vectors[terms.vector], dtype=np.float64)
    tilt[:, SPREAD] = np.sqrt(by_set_vector @ squares)
    share = np.zeros(packed.margin.shape)
    is_original = original == np.arange(len(original))
    for a in range(len(layout.plan.arrangements)):
        wanted = (packed.target == a) & defaults.possible[packed.member] & is_original
        set_vectors, lanes = np.nonzero((layout.lane_set >= 0) & wanted[:, None])
        log_loss, side = _tilt_sets(layout, defaults, a, set_vectors, lanes, tilt)
        creditor = packed.counterparty[packed.chunk[set_vectors], lanes]
        largest = np.full(defaults.copula.members, -np.inf)
        np.maximum.at(largest, creditor, log_loss)
        loss = np.exp(log_loss - largest[creditor])
        square = (loss / np.bincount(creditor, loss)[creditor]) ** 2
        # A path serves all whom its debtor owes on that side of the market: they split a share.
        share[set_vectors, lanes] = square / np.sqrt(np.bincount(side, square)[side] + 1e-300)
    return gather(tilt, original), share[original]


def _tilt_sets(
    layout: Layout, defaults: Defaults, a: int, set_vector: Indices, lane: Indices, tilt: Array
) -> tuple[Floats, Indices]:
    """Fill in these sets' tilts. Return the log of each one's loss, and its debtor and side."""
    arrangement = layout.plan.arrangements[a]
    sets = arrangement.bilateral
    pinned = defaults.copula.pinned
    which = layout.lane_set[set_vector, lane]
    who = layout.packed.member[set_vector]
    owed = np.where(who == arrangement.first[which], -1, 1) * sets.market_loading[which]
    exact = (sets.residual if pinned else sets.deviation)[which]
    spread = np.maximum(exact, 0.01 * sets.deviation[which])
    loading, level = owed / spread, sets.margin[which] / spread
    if len(which) > _MANY_SETS:
        loading, level = (np.rint(x / _NEAR) * _NEAR for x in (loading, level))
    one, kind = alike(who, loading, level)
    unit = np.ones(len(one))
    fit = defaults.fit(who[one, None], np.outer(loading[one], [1, 0]), unit, level[one])
    fit = Fit._make(column[kind] for column in fit)
    # The offset must be that of the shifts as the kernels have them.
    shifts = fit.shifts[:, 0] / spread, -fit.shifts[:, 1] / defaults.spread[who], fit.mixing_tilt
    value_shift, default_shift, mixing_tilt = np.array(shifts, np.float32).astype(np.float64)
    on_market = value_shift * owed + default_shift * defaults.loads[who, 0]
    length = (value_shift * sets.residual[which]) ** 2
    length += (default_shift * defaults.loads[who, 1]) ** 2
    length += default_shift**2 * defaults.sector_variance[who]
    market = on_market * defaults.state if pinned else on_market**2 / 2
    tilt[set_vector, VALUE_SHIFT, lane] = value_shift
    tilt[set_vector, DEFAULT_SHIFT, lane] = default_shift
    tilt[set_vector, MIXING_TILT, lane] = mixing_tilt
    tilt[set_vector, OFFSET, lane] = defaults.log_mixing_ratio(mixing_tilt) - length / 2 - market
    log_loss = fit.log_excess + np.log(spread * defaults.loss_given_default[who])
    return log_loss, 2 * who + (owed > 0)
