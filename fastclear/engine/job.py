"""Fill the records that the kernels read, from a plan."""

from collections.abc import Callable

import numpy as np
from scipy import special

from fastclear.engine.arrays import padded, starts
from fastclear.engine.blocks import block_paths, segment_paths
from fastclear.engine.books import build_books
from fastclear.engine.history import build_history
from fastclear.engine.inputs import margin_past_ties, member_sizes
from fastclear.engine.layout import Layout
from fastclear.engine.lines import line_names, member_layers
from fastclear.engine.pairs import build_pairs
from fastclear.engine.settings import Settings
from fastclear.kernels.job import Books, CCPs, Copula, History, Job, Pairs, Tilts
from fastclear.kernels.random.defaults import SCREEN_SLOPE
from fastclear.kernels.tally.histogram import bin_base
from fastclear.plan.plan import Plan
from fastclear.plan.thresholds import default_thresholds
from fastclear.plan.ties import SINGLE_TIE, TIE
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES

# Thresholds this near, in about deviations of a member's own draw, share one screen.
_ALIKE = 0.5

Tune = Callable[[Layout, Copula, Books, History], Tilts]


def build_job(
    layout: Layout, settings: Settings, tune: Tune | None, streaming: bool, tracing: bool
) -> Job:
    plan = layout.plan
    copula = _copula(layout, settings.seed)
    books = build_books(plan, layout.inputs)
    history = build_history(plan, layout.inputs, settings.exposures)
    tilts = Tilts()
    if tilted := settings.sampling == "importance":
        assert tune is not None
        tilts = tune(layout, copula, books, history)
    segment = segment_paths(layout, books, settings)
    may_stash = not (tilted or settings.exposures or tracing)
    block, stashed_defaults = block_paths(layout, segment, may_stash, streaming or settings.causes)
    return Job(
        copula=copula,
        packed=layout.packed,
        books=books,
        history=history,
        ccps=build_ccps(plan),
        tilts=tilts,
        pairs=build_pairs(layout) if settings.exposures else Pairs(),
        bin_base=_loss_bins(plan),
        block=block,
        segment=segment,
        stashed_defaults=stashed_defaults,
        most_rows=most_rows(plan, block) if streaming else 0,
        most_causes=most_rows(plan, block) if settings.causes else 0,
        tracing=tracing,
    )


def most_rows(plan: Plan, paths: int) -> int:
    """How many rows these paths could stream to one dataset."""
    return paths * len(plan.members) * len(plan.arrangements)


def signed_seed(seed: int) -> int:
    """The same 64 bits, as a record holds them."""
    return seed - (seed >> 63 << 64)


def _copula(layout: Layout, seed: int) -> Copula:
    plan = layout.plan
    dependence = layout.plan.scenario.dependence
    threshold, log_threshold = default_thresholds(plan.pd, dependence.dof)
    per_own = SCREEN_SLOPE / np.maximum(plan.on_own, 1e-12)
    room = np.column_stack([np.clip(threshold, -1e38, 1e38), -plan.on_market, -plan.on_cluster])
    room = np.column_stack([room * per_own[:, None], log_threshold]).clip(-1e38, 1e38)
    room[plan.pd == 0, 0] = -np.inf
    room[plan.pd == 1, 0] = np.inf
    room[plan.leader != np.arange(len(room))] = -np.inf, 0, 0, 0
    return Copula(
        seed=signed_seed(seed),
        members=len(plan.members),
        dof=dependence.dof or 0.0,
        scales_values=plan.risk.dof is not None,
        pinned=dependence.market_quantile is not None,
        market_state=float(special.ndtri(dependence.market_quantile or 0.5)),
        loadings=layout.loadings.astype(np.float32),
        on_market=plan.on_market.astype(np.float32),
        on_cluster=plan.on_cluster.astype(np.float32),
        sectors=len(plan.sectors.names),
        sector=np.ascontiguousarray(plan.sectors.number, np.int32),
        on_sector=np.ascontiguousarray(plan.on_sectors, np.float32),
        sector_room=np.ascontiguousarray(-plan.on_sectors * per_own[:, None], np.float32),
        room=room.astype(np.float32),
        screen_room=_evened(room, plan).astype(np.float32),
    )


def _evened(room: Array, plan: Plan) -> Array:
    """Neighbours who differ only a little, and only in their pd, all take the highest."""
    traits = [np.floor(room[:, 0] / _ALIKE), room[:, 1:], plan.sectors.number, plan.on_sectors]
    table = np.column_stack(traits)
    is_first = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    highest = np.maximum.reduceat(room[:, 0], np.flatnonzero(is_first))
    return np.column_stack([highest[np.cumsum(is_first) - 1], room[:, 1:]])


def build_ccps(plan: Plan) -> CCPs:
    members = len(plan.members)
    arrangements = plan.arrangements
    ccps = plan.ccps
    ccp_start = starts([len(a.ccps) for a in arrangements])
    links = [
        (int(at), link) for at, a in zip(ccp_start, arrangements, strict=False) for link in a.links
    ]
    ends = np.array([(at + link.near, at + link.far) for at, link in links], np.int32)
    contagion = plan.scenario.contagion
    capital = plan.scenario.market.members["capital"]
    limit = capital.to_numpy() * (contagion.capital_share if contagion else 1)
    limit[np.isnan(limit)] = np.inf
    posted = [margin_past_ties(plan, x.sets, end) for _, x in links for end in range(2)]
    link_margin = np.reshape(posted, (-1, 2))
    tie = np.array([TIE * ccp.risk.sum() for ccp in ccps], np.float64)
    # A link is valued in single precision, against margins that may have been raised for that.
    for both, margins, (_, link) in zip(ends, link_margin, links, strict=True):
        tie[both] += 2 * plan.values.rounding(link.sets, margins.max(), SINGLE_TIE)
    return CCPs(
        ccp_start=ccp_start,
        link_start=starts([len(a.links) for a in arrangements]),
        arrangement=np.array([ccp.arrangement for ccp in ccps], np.int32),
        margin=padded([ccp.sets.margin[:members] for ccp in ccps], members, np.float64),
        stake=padded([ccp.stake for ccp in ccps], members, np.float64),
        **_layer_table(plan),
        tie=tie,
        tie_share=TIE,
        linked=np.isin(np.arange(len(ccps)), ends),
        link_ends=ends.reshape(-1, 2),
        link_margin=link_margin,
        contagious=contagion is not None,
        breaking_point=padded(limit * (1 + TIE), members, np.float64, np.inf),
        grouped=plan.scenario.market.group_by is not None,
        leader=plan.leader.astype(np.int32),
        next_in_group=_next_in_group(plan.group),
    )


def _next_in_group(group: Array) -> Array:
    order = np.argsort(group, kind="stable")
    following = np.empty(len(group), np.int32)
    is_last = np.diff(group[order], append=-1) != 0
    first = order[np.searchsorted(group[order], group[order])]
    following[order] = np.where(is_last, first, np.roll(order, -1))
    return following


def _layer_table(plan: Plan) -> dict[str, Array]:
    rows = list[tuple[float, float, float]]()
    line = list[int]()
    layer_start = [0]
    line_start = [0]
    first_haircut = []
    for arrangement in plan.arrangements:
        number = {name: n for n, name in enumerate(line_names(arrangement), line_start[-1])}
        line_start.append(line_start[-1] + len(number))
        for ccp in arrangement.ccps:
            shared = set(member_layers(ccp))
            haircuts = [x.gains_share > 0 for x in ccp.layers]
            first_haircut.append(len(rows) + [*haircuts, True].index(True))
            rows += [(x.ccp_capital, x.fund_multiple, x.gains_share) for x in ccp.layers]
            line += [number[x.name] if x.name in shared else -1 for x in ccp.layers]
            layer_start.append(len(rows))
    return {
        "layers": np.array(rows, np.float64).reshape(-1, 3),
        "line": np.array(line, np.int32),
        "layer_start": np.array(layer_start, np.int32),
        "line_start": np.array(line_start, np.int32),
        "first_haircut": np.array(first_haircut, np.int32),
    }


def _loss_bins(plan: Plan) -> Array:
    sizes = member_sizes(plan)
    members = padded(sizes, len(plan.members), np.float64)
    everyone = np.repeat(np.max(sizes, axis=1, keepdims=True), LANES, axis=1)
    return bin_base(np.hstack([members, everyone]))
