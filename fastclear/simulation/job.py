"""Fill the records that the kernels read, from a plan."""

import numpy as np
from scipy import special

from fastclear.kernels.histogram import bin_base
from fastclear.kernels.job import Copula, Houses, Job, Pairs
from fastclear.kernels.records import Array, aligned
from fastclear.kernels.simd import LANES
from fastclear.model.arrangement import Waterfall
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.simulation.book import Layout, starts
from fastclear.simulation.importance import no_tilts, tune_tilts
from fastclear.simulation.settings import Settings


def padded(values: Array | list[Array], members: int, dtype: type, fill: float = 0) -> Array:
    """Values by member, or rows of them, with the last axis filled up to whole vectors."""
    rows = (len(values),) if isinstance(values, list) else ()
    out = aligned((*rows, -(-members // LANES) * LANES), dtype)
    out[..., :members], out[..., members:] = np.reshape(values, (*rows, members)), fill
    return out


def build_job(layout: Layout, settings: Settings, streaming: bool, tracing: bool) -> Job:
    plan = layout.plan
    copula, houses = _copula(layout, settings.seed), build_houses(plan)
    tilts = tune_tilts(layout, copula) if settings.sampling == "importance" else no_tilts()
    pairs = _pairs(layout) if settings.exposures else _no_pairs()
    segment = _segment(layout, settings)
    return Job(
        copula=copula,
        book=layout.book,
        houses=houses,
        tilts=tilts,
        pairs=pairs,
        bin_base=_loss_bins(plan),
        block=min(256, segment),
        segment=segment,
        streaming=streaming,
        tracing=tracing,
    )


def _segment(layout: Layout, settings: Settings) -> int:
    """Paths in a few milliseconds of work, by a rough count that no machine's speed affects."""
    book, plan = layout.book, layout.plan
    terms = np.diff(book.term_start[book.leg_start[book.chunk_start]])
    row = terms + 15.0 * book.row_draws
    work = 2 * len(row) + plan.pd @ row + settings.exposures * row.sum()
    if settings.sampling == "importance":
        work += 4 * row.max()
    if plan.scenario.contagion:
        work += row.sum() / 20
    return 2 ** int(np.clip(np.log2(8e6 / work), 4, 14))


def _t_thresholds(pd: Floats, dof: float) -> tuple[Floats, Floats]:
    """The t quantiles as a factor and a logarithm; the logarithm carries the size where dof < 1."""
    tail, sign = np.minimum(pd, 1 - pd), np.sign(pd - 0.5)
    with np.errstate(divide="ignore", over="ignore"):
        # Far out the tail is a pure power, which stays right after the quantile has overflowed.
        power = np.log(dof) / 2 - (np.log(tail * dof) + special.betaln(dof / 2, 0.5)) / dof
        near = np.log(np.abs(special.stdtrit(dof, tail)))
        size = np.where(power > 20 + np.log1p(dof), power, near)
        return (sign, size) if dof < 1 else (sign * np.exp(size), np.zeros_like(pd))


def _copula(layout: Layout, seed: int) -> Copula:
    plan, dependence = layout.plan, layout.plan.scenario.dependence
    if dependence.dof is None:
        threshold, log_threshold = special.ndtri(plan.pd), np.zeros_like(plan.pd)
    else:
        threshold, log_threshold = _t_thresholds(plan.pd, dependence.dof)

    def by_member(values: Floats, fill: float = 0) -> Array:
        return padded(np.clip(values, -1e30, 1e30), len(values), np.float32, fill)

    never = plan.pd == 0
    certain = by_member(threshold, -np.inf)
    certain[np.flatnonzero(never)], certain[np.flatnonzero(plan.pd == 1)] = -np.inf, np.inf
    return Copula(
        seed=seed - (seed >> 63 << 64),
        members=len(plan.members),
        dof=dependence.dof or 0.0,
        scales_values=dependence.value_dof is not None,
        pinned=dependence.market_quantile is not None,
        market_state=float(special.ndtri(dependence.market_quantile or 0.5)),
        loadings=layout.loadings.astype(np.float32),
        on_market=by_member(plan.on_market),
        on_cluster=by_member(plan.on_cluster),
        on_own=by_member(plan.on_own),
        threshold=certain,
        log_threshold=by_member(log_threshold),
    )


def build_houses(plan: Plan) -> Houses:
    members, arrangements = len(plan.members), plan.arrangements
    ccps = [ccp for a in arrangements for ccp in a.ccps]
    rules = [ccp.spec.waterfall or Waterfall() for ccp in ccps]
    ccp_start = starts(np.array([len(a.ccps) for a in arrangements]))
    links = [
        (int(at), link) for at, a in zip(ccp_start, arrangements, strict=False) for link in a.links
    ]
    ends = np.array([(at + link.near, at + link.far) for at, link in links], np.int32)
    contagion, capital = plan.scenario.contagion, plan.scenario.market.members["capital"]
    limit = capital.fill_null(np.inf).to_numpy() * (contagion.capital_share if contagion else 1)
    stakes = [ccp.contribution if ccp.spec.waterfall else ccp.sets.deviation for ccp in ccps]
    return Houses(
        ccp_start=ccp_start,
        link_start=starts(np.array([len(a.links) for a in arrangements])),
        arrangement=np.repeat(np.arange(len(arrangements), dtype=np.int32), np.diff(ccp_start)),
        margin=padded([ccp.sets.margin for ccp in ccps], members, np.float64),
        contribution=padded([ccp.contribution for ccp in ccps], members, np.float64),
        stake=padded(stakes, members, np.float64),
        has_waterfall=np.array([ccp.spec.waterfall is not None for ccp in ccps], np.bool_),
        skin_in_the_game=np.array([rule.skin_in_the_game for rule in rules], np.float64),
        assessment_multiple=np.array([rule.assessment_multiple for rule in rules], np.float64),
        haircut_gains=np.array([rule.haircut_gains for rule in rules], np.bool_),
        linked=np.isin(np.arange(len(ccps)), ends),
        link_ends=ends.reshape(-1, 2),
        link_margin=np.array([link.sets.margin[0] for _, link in links], np.float64),
        contagious=contagion is not None,
        breaking_point=padded(limit, members, np.float64, np.inf),
    )


def _member_sizes(plan: Plan) -> list[Floats]:
    """The order of size of each member's losses and exposures, for each arrangement."""
    sizes = []
    for a in plan.arrangements:
        size = a.per_member(a.bilateral.deviation, a.bilateral.deviation, len(plan.members))
        for ccp in a.ccps:
            size += np.minimum(ccp.sets.deviation.sum(), 1000 * ccp.sets.deviation)
        sizes.append(size)
    return sizes


def _loss_bins(plan: Plan) -> Array:
    sizes = _member_sizes(plan)
    members = padded(sizes, len(plan.members), np.float64)
    everyone = np.repeat(np.max(sizes, axis=1, keepdims=True), LANES, axis=1)
    return bin_base(np.hstack([members, everyone]))


def _pairs(layout: Layout) -> Pairs:
    plan, book, members = layout.plan, layout.book, len(layout.plan.members)
    place, source, coefficient = layout.terms(np.ones(len(layout.leg_chunk), np.bool_))
    slot_pair = layout.slot_pairs()

    def slot_of(place: Array) -> Array:
        return LANES * layout.leg_chunk[place // LANES] + place % LANES

    # A bilateral set is in both members' rows, and is wanted once.
    pair, cleared = slot_pair[slot_of(place)], ~layout.leg_is_bilateral[place // LANES]
    keep = np.flatnonzero(cleared | (layout.slot[0, pair] == slot_of(place)))
    keep = keep[np.lexsort((place[keep], cleared[keep], pair[keep]))]
    leading = np.flatnonzero(np.diff(place[keep], prepend=-1))
    place, pair, cleared = (column[keep[leading]] for column in (place, pair, cleared))
    target = book.target[place // LANES].astype(np.int64)
    member = layout.chunk_member[slot_of(place) // LANES]
    debtor = target * members + member
    debtor[cleared] = layout.holding[member[cleared], target[cleared]]
    count = len(layout.pair_draws)
    leg_start = starts(np.bincount(pair, minlength=count))

    ccps = [ccp for a in plan.arrangements for ccp in a.ccps]
    links = [link for a in plan.arrangements for link in a.links]
    sizes = np.concatenate(
        [
            *_member_sizes(plan),
            [ccp.sets.deviation.sum() for ccp in ccps],
            np.repeat([link.sets.deviation[0] for link in links], 2),
        ]
    )
    return Pairs(
        parties=len(sizes),
        key=(layout.ends[0] << 16 | layout.ends[1]).astype(np.int32),
        draws=((layout.pair_draws + 1) // 2 * 2).astype(np.int32),
        leg_start=leg_start,
        leg_split=(leg_start[:-1] + np.bincount(pair[~cleared], minlength=count)).astype(np.int32),
        debtor=debtor.astype(np.int32),
        creditor=(target * members + book.counterparty.flat[slot_of(place)]).astype(np.int32),
        margin=book.margin.flat[place],
        term_start=np.append(leading, len(keep)).astype(np.int32),
        term_input=source[keep].astype(np.int32),
        coefficient=coefficient[keep],
        margin_to_member=padded([ccp.margin_to_members for ccp in ccps], members, np.float64),
        bin_base=bin_base(sizes),
    )


def _no_pairs() -> Pairs:
    indices, floats, keys = (np.zeros(0, kind) for kind in (np.int32, np.float32, np.int32))
    return Pairs(
        parties=0,
        key=keys,
        draws=indices,
        leg_start=indices,
        leg_split=indices,
        debtor=indices,
        creditor=indices,
        margin=floats,
        term_start=indices,
        term_input=indices,
        coefficient=floats,
        margin_to_member=np.zeros((0, 0)),
        bin_base=keys,
    )
