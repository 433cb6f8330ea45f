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
from fastclear.plan.sets import Flags, Floats, Indices
from fastclear.sampling.aimed.pools import Venues, are_twins, as_matrix
from fastclear.sampling.search import Joints, likely_joints, likely_portfolios, selection

# Shares of a CCP's paths.
_ANY = 0.1  # any loss, however small
_SIZED = 0.3  # losses by their size
_DEEP = 0.45  # one defaulter going through a layer
_TOGETHER = 0.15  # a few doing so together
_PARTLY = 0.6  # one leaving a part of that
_DEFAULT = 0.2  # where there are clients, any default at all
# A loss that no portfolio comes near is drawn with a large weight, so no client is left out.
_SEARCH = {"clients": 2**31, "seeds": 4, "steps": 12}
# The aims at one depth serve a twin's layer that ends up to this many times as deep.
_NEAR = 1.3
# *Rarities* are minus the logs of chances. A waterfall is *steep* if one defaulter's going through
# all of it is this much rarer than any loss; or than going through half, which it never is under
# the fattest tails.
_STEEP = 12
_STEEP_HALF = 3.6
# There are then aims at those of these parts of its depth that are so much rarer than any loss.
_PARTS = 0.7 ** np.arange(40)
_LEAST_RARER = 0.5
_MOST_RARER = 25
# At any depth, a debtor that is this much rarer than the likeliest gets no aim.
_BEHIND = 10


class _Breadth(NamedTuple):
    """How widely joint defaults are sought. Every path works out every aim."""

    members: int  # among so many of the largest
    largest: int  # the most members in one
    kept: int  # for each layer
    rarer: float  # roughly, the chance that one more member defaults too
    share: float
    level: float  # of the whole debt that the layer takes


_ROUTED = _Breadth(members=6, largest=3, kept=8, rarer=0.1, share=_TOGETHER, level=1)
# In a book the largest members need not be the likeliest to lose, and other clients and defaulters
# make up what a sum of portfolios falls short by. Without aims there, deep layers seem too safe.
_BOOK = _Breadth(members=40, largest=3, kept=64, rarer=0.02, share=3 * _TOGETHER, level=0.9)
_NEARLY = 0.85
# For a routed CCP with a steep waterfall.
_WIDE = _Breadth(members=40, largest=6, kept=16, rarer=0.02, share=3 * _TOGETHER, level=0.9)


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
    weights = [1 + onsets.index(end) if end in onsets else 1 for end in ends]
    return [(end, weight / sum(weights)) for end, weight in zip(ends, weights, strict=True)]


def _loss_at(
    ccp: CCPPlan, amount: Floats | float, multiple: Floats | float, lost: Floats | float
) -> Floats:
    """The loss that gets to a depth, once the `lost` stakes are gone."""
    return amount + multiple * np.maximum(ccp.stake.sum() - lost, 0)


def _rarity(plan: Plan, member: Indices, level: Floats, deviation: Floats) -> Floats:
    """Roughly, that of each member's default while a debt passes a level."""
    squared = np.clip(level / np.maximum(deviation, 1e-150), 0, 1e6) ** 2
    dof = plan.scenario.dependence.value_dof
    of_debt = squared / 2 if dof is None else dof / 2 * np.log1p(squared / (dof - 2))
    return of_debt - np.log(np.maximum(plan.pd[member], 1e-300))


def _likeliest(rarity: Floats, group: Indices) -> Flags:
    """A group loses only when others default, so the second likeliest sets the bar."""
    others = rarity[group != group[rarity.argmin()]]
    return rarity < others.min(initial=np.inf) + _BEHIND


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
        rows = selection(sums, len(self._on_market))
        loadings = rows @ self._loadings
        on_market = rows @ self._on_market
        deviation = np.sqrt(loadings.power(2).sum(axis=1) + on_market**2)

        def rarity(loss: Floats | float) -> Floats:
            return _rarity(plan, member, level + loss / lost, deviation)

        def leaving(loss: Floats | float, share: float) -> Family:
            """One defaulter leaves this much unpaid."""
            some = _likeliest(rarity(loss), plan.group[member])
            return Family(share, member[some], form[some], (level + loss / lost)[some], size[some])

        for end, share in ends:
            yield leaving(_loss_at(ccp, *end, ccp.stake[member]), _DEEP * share)
        # Where one defaulter seldom gets that deep, several do, each with a part of the debt.
        # Unless paths are aimed at those, the rest give a low figure that looks precise.
        depths = [end for end, _ in ends]
        whole = max(_loss_at(ccp, *end, 0) for end in depths)
        parts = whole * _PARTS
        rarer = rarity(parts[:, None]).min(axis=1) - rarity(0).min()
        over_half = rarity(whole).min() - rarity(whole / 2).min()
        if is_steep := rarer[0] > _STEEP or over_half > _STEEP_HALF:
            parts = parts[(rarer > _LEAST_RARER) & (rarer < _MOST_RARER)]
            yield from (leaving(part, _PARTLY / len(parts)) for part in parts)

        breadth = _WIDE if is_steep else _ROUTED
        if ccp.has_book:
            breadth = _BOOK
        debtors = np.argsort(-size, kind="stable")
        largest = list(dict.fromkeys(member[debtors].tolist()))[: breadth.members]
        debtors = debtors[np.isin(member[debtors], largest)]
        loads = np.column_stack([loadings[debtors].toarray(), on_market[debtors]])
        covariance = loads @ loads.T

        def score(who: Indices, amount: Floats, multiple: Floats) -> Joints:
            variance = covariance[who[:, :, None], who[:, None]].sum(axis=(1, 2))
            chosen = debtors[who]
            loss = _loss_at(ccp, amount, multiple, ccp.stake[member[chosen]].sum(axis=1))
            deep = level[chosen].sum(axis=1) + loss / lost[chosen[:, 0]]
            distance = np.clip(deep / np.sqrt(np.maximum(variance, 1e-300)), -1e6, 1e6)
            log_chance = special.log_ndtr(-distance) + who.shape[1] * np.log(breadth.rarer)
            return Joints(who, log_chance, [deep])

        found = likely_joints(member[debtors], depths, score, breadth.largest, breadth.kept)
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
