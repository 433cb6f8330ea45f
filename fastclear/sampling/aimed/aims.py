"""The ways for a pool's CCPs to lose, in families that each get a set share of the paths.

Every path with a loss meets some aim, and the weights are exact. So the choices here decide only
how many paths a precision takes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from fastclear.kernels.aimed.records import Aims, Pool
from fastclear.plan.layers import Depth
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.sampling.aimed.pools import Venues, are_twins, as_matrix
from fastclear.sampling.search import Joints, likely_joints, likely_portfolios, selection

# Shares of a CCP's paths.
_ANY = 0.1  # any loss, however small
_SIZED = 0.3  # losses by their size
_DEEP = 0.45  # one defaulter going through a layer
_TOGETHER = 0.15  # a few doing so together
_DEFAULT = 0.2  # where there are clients, any default at all
# The most members in a joint default.
_LARGEST = 3
# A loss that no portfolio comes near is drawn with a large weight, so no client is left out.
_SEARCH = {"clients": 2**31, "seeds": 4, "steps": 12}
# The aims at one depth serve a twin's layer that ends up to this many times as deep.
_NEAR = 1.3


class _Breadth(NamedTuple):
    """How widely joint defaults are sought. Every path works out every aim."""

    members: int  # among so many of the largest
    kept: int  # for each layer
    rarer: float  # roughly, the chance that one more member defaults too
    share: float
    level: float  # of the whole debt that the layer takes


_ROUTED = _Breadth(members=6, kept=8, rarer=0.1, share=_TOGETHER, level=1)
# In a book the largest members need not be the likeliest to lose, and other clients and defaulters
# make up what a sum of portfolios falls short by. Without aims there, deep layers seem too safe.
_BOOK = _Breadth(members=40, kept=64, rarer=0.02, share=3 * _TOGETHER, level=0.9)
_NEARLY = 0.85


class Family(NamedTuple):
    """Aims whose strengths are in proportion to `size`. Each is a default of `member`, and a debt
    above `level` on a `form`: a sum of portfolios, or under a history a membership."""

    share: float
    member: Indices
    form: Indices
    level: Floats
    size: Floats
    slope: float = 0.0


def find_aims(plan: Plan, venues: Venues, pool: Pool) -> tuple[list[Family], Aims]:
    """The aims, each of strength 1, with no cells yet."""
    forms = venues.loadings(plan)
    if plan.values.is_discrete:
        families = list(_history_families(plan, venues, pool.unpaid))
        member, form, level, slope = _joined(families)
    else:
        found = _FactorFamilies(plan, venues, pool.on_market)
        families = found.families
        member, form, level, _ = _joined(families)
        forms = found.sums @ forms
        row = np.repeat(np.arange(forms.shape[0]), np.diff(forms.indptr))
        spread = np.sqrt(np.bincount(row, forms.data**2, forms.shape[0]))
        forms.data /= np.where(spread > 0, spread, np.inf)[row]
        on_market = (found.sums @ pool.on_market)[form]
        # A form with no draws of its own is met, or not, by the state alone.
        gross = np.abs(on_market) + np.abs(np.nan_to_num(level, neginf=0))
        unit = np.maximum(spread[form], 1e-9 * gross) + 1e-300
        level = np.where(np.isfinite(level), level / unit, -1e15)
        slope = on_market / unit
    return families, Aims(
        cumulative=np.zeros(0),
        cells=np.zeros((0, 5)),
        day=np.zeros(0, np.int32),
        group=pool.group[member],
        form=form.astype(np.int32),
        rules=np.column_stack([level, slope, np.ones(len(form))]).astype(np.float32),
        forms=as_matrix(forms),
    )


def _joined(families: list[Family]) -> Iterator[np.ndarray]:
    """Every aim's member, form, level and slope."""
    columns = [(x.member, x.form, x.level, np.full(len(x.size), x.slope)) for x in families]
    return map(np.concatenate, zip(np.zeros((4, 0), np.int64), *columns, strict=True))


def _ends(plan: Plan, ccp: CCPPlan) -> list[tuple[Depth, float]]:
    """The depth at which each layer of fixed size ends, its twins' included, and its share.

    Members' losses decide the precision. They begin where a CCP's own capital ends, and are the
    rarer the more there is. So among twins, the deeper of those ends get more of the paths.
    """

    def size(end: Depth) -> float:
        return end.ccp_capital + end.fund_multiple * ccp.fund

    twins = [each for each in plan.ccps if are_twins(ccp, each)]
    ends: list[Depth] = []
    for twin in twins:
        layers = zip(twin.layers, twin.depths[1:], strict=True)
        own = [end for layer, end in layers if layer.size(ccp.fund)]
        ends += [x for x in own if not any(1 / _NEAR < size(x) / size(y) < _NEAR for y in ends)]
    onsets = sorted(end for end in ends if len(twins) > 1 and not end.fund_multiple)
    weights = [(1 + onsets.index(end)) ** 2 if end in onsets else 1 for end in ends]
    return [(end, weight / sum(weights)) for end, weight in zip(ends, weights, strict=True)]


def _loss_at(
    ccp: CCPPlan, amount: Floats | float, multiple: Floats | float, lost: Floats
) -> Floats:
    """The loss that gets to a depth, once the `lost` stakes are gone."""
    return amount + multiple * np.maximum(ccp.stake.sum() - lost, 0)


def _history_families(plan: Plan, venues: Venues, unpaid: Floats) -> Iterator[Family]:
    """`unpaid` is [day, membership]. An aim counts for more on a day when its debt is larger."""
    members = len(plan.members)
    for venue, ccp in enumerate(venues.ccps.values()):
        debts = unpaid[:, venue * members : (venue + 1) * members]
        member = np.flatnonzero((plan.pd > 0) & debts.any(axis=0))
        if not len(member):
            continue
        form = venue * members + member
        size = np.ones(len(member))
        slope = 10 / debts[debts > 0].mean()
        yield Family(_ANY, member, form, np.zeros(len(member)), size)
        yield Family(_SIZED, member, form, np.zeros(len(member)), size, slope)
        for end, share in _ends(plan, ccp):
            loss = _loss_at(ccp, *end, ccp.stake[member])
            yield Family(_DEEP * share, member, form, loss, size, slope)
            # A layer that no one defaulter can use up needs a large one, and others with it.
            yield Family(_TOGETHER * share, member, form, loss / 3, size, slope)


class _FactorFamilies:
    """The `families` under the factor model, and their forms as `sums`: [form, account]."""

    def __init__(self, plan: Plan, venues: Venues, on_market: Floats) -> None:
        self._plan = plan
        self._on_market = on_market
        self._loadings = venues.loadings(plan)
        # Each sum of accounts, with its number.
        self._forms: dict[tuple[int, ...], int] = {}
        self.families: list[Family] = []
        first = 0
        for ccp in venues.ccps.values():
            self.families += self._at_ccp(ccp, first)
            first += ccp.sets.count
        self.sums = selection(list(self._forms), len(on_market))

    def _numbered(self, sums: list[tuple[int, ...]]) -> Indices:
        return np.array([self._forms.setdefault(each, len(self._forms)) for each in sums])

    def _at_ccp(self, ccp: CCPPlan, first: int) -> Iterator[Family]:
        plan = self._plan
        accounts = ccp.accounts
        member, held, margin = likely_portfolios(plan, ccp, **_SEARCH)
        if not len(member):
            return
        sums = [tuple(first + account for account in each) for each in held]
        form = self._numbered(sums)
        level = margin + ccp.contribution[member]
        lost = plan.loss_given_default[member]
        size = lost * (ccp.risk + accounts.by_member(accounts.liquidation))[member]
        yield Family(_ANY, member, form, level, np.ones(len(member)))
        yield Family(_SIZED, member, form, level, size)
        with_clients = accounts.member[accounts.is_client & ~accounts.ported]
        if len(some := np.flatnonzero(np.isin(member, with_clients))):
            # Clients' losses add up in more ways than a few sums describe.
            yield Family(_SIZED, member[some], form[some], 0.6 * level[some], size[some])
            some = some[np.unique(member[some], return_index=True)[1]]
            always = np.full(len(some), -np.inf)
            yield Family(_DEFAULT, member[some], form[some], always, size[some])
        if not (ends := _ends(plan, ccp)):
            return
        for end, share in ends:
            loss = _loss_at(ccp, *end, ccp.stake[member])
            yield Family(_DEEP * share, member, form, level + loss / lost, size)

        breadth = _BOOK if ccp.has_book else _ROUTED
        debtors = np.argsort(-size, kind="stable")
        largest = list(dict.fromkeys(member[debtors].tolist()))[: breadth.members]
        debtors = debtors[np.isin(member[debtors], largest)]
        rows = selection([sums[n] for n in debtors], len(self._on_market))
        loads = np.column_stack([(rows @ self._loadings).toarray(), rows @ self._on_market])
        covariance = loads @ loads.T

        def score(who: Indices, amount: Floats, multiple: Floats) -> Joints:
            variance = covariance[who[:, :, None], who[:, None]].sum(axis=(1, 2))
            chosen = debtors[who]
            loss = _loss_at(ccp, amount, multiple, ccp.stake[member[chosen]].sum(axis=1))
            deep = level[chosen].sum(axis=1) + loss / lost[chosen[:, 0]]
            distance = np.clip(deep / np.sqrt(np.maximum(variance, 1e-300)), -1e6, 1e6)
            log_chance = special.log_ndtr(-distance) + who.shape[1] * np.log(breadth.rarer)
            return Joints(who, log_chance, [deep])

        depths = [end for end, _ in ends]
        found = likely_joints(member[debtors], depths, score, _LARGEST, breadth.kept)
        for (single, *sizes), (_, share) in zip(found, ends, strict=True):
            if ccp.has_book and len(single.who):
                one, deep = debtors[single.who[:, 0]], single.details[0]
                yield Family(_DEEP * share, member[one], form[one], _NEARLY * deep, size[one])
            if few := [debtors[who] for joints in sizes for who in joints.who]:
                # The largest of each few is made to default. The rest often do, as defaults
                # cluster.
                yield Family(
                    share=breadth.share * share,
                    member=member[[each[0] for each in few]],
                    form=self._numbered([sum((sums[n] for n in each), ()) for each in few]),
                    level=breadth.level * np.concatenate([joints.details[0] for joints in sizes]),
                    size=np.array([breadth.rarer ** len(each) for each in few]),
                )
