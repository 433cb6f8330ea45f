"""Exact values for the atoms of members' losses, which a histogram places only within a bin.

A loss stops at a cap, such as a whole contribution, and under a history it takes few values. A bin
that holds such an atom stands out as a *spike*. A run's first paths are then drawn again, and the
spike is split among the values that they have in it. So the loop over all paths pays nothing.
"""

from typing import NamedTuple

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.totals import Tails
from fastclear.kernels.tally.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT, bin_edge, bin_of
from fastclear.plan.sets import Floats
from fastclear.runtime.records import Array

# The values that are wanted of each spike, the fewest that will do, and the most that are kept.
_WANTED = 32
_FEWEST = 12
_MOST = 128
# The most paths to draw again: this share of the run's, or else this many segments.
_MOST_SHARE, _MOST_SEGMENTS = 0.01, 16


class Entries(NamedTuple):
    """Bins and their counts, as in `Tails`. A split bin has an entry for each `known` value."""

    bins: Array
    counts: Array
    known: Floats


def are_members(engine: Engine, rows: Array) -> bool:
    """Whether these rows of the histogram are members' losses, which alone are streamed."""
    arrangement, member = np.divmod(rows, engine.job.bin_base.shape[1])
    return bool(arrangement.max() < len(engine.job.bin_base) and member.max() < len(engine.order))


def split_spikes(engine: Engine, tails: Tails, spikes: Array, paths: int) -> Entries:
    """The entries of `tails`. Each of the `spikes` is shared among its first losses, if enough."""
    bins, losses, weights = _first_losses(engine, tails, spikes, paths)
    bins, spike, found = np.unique(bins, return_inverse=True, return_counts=True)
    at = np.searchsorted(tails.bins, bins)
    shares = weights / np.bincount(spike, weights)[spike]
    counted = np.cumsum(shares[:, None] * tails.counts[at[spike]], axis=0)
    counts = np.diff(np.round(counted), axis=0, prepend=0)

    offset = losses - (np.bincount(spike, losses) / found)[spike]
    base = engine.job.bin_base.take(bins // BINS)
    width = bin_edge(base, bins % BINS + 1) - bin_edge(base, bins % BINS)
    # Even if all are equal, the next might have been elsewhere in the bin.
    blur = np.sqrt(np.bincount(spike, offset**2) / found + (width / found) ** 2 / 12)

    copies = np.ones(len(tails.bins), np.int64)
    copies[at] = found
    split = np.flatnonzero(np.repeat(copies > 1, copies))
    entries = Entries(
        bins=np.repeat(tails.bins, copies),
        counts=np.repeat(tails.counts, copies, axis=0),
        known=np.zeros((copies.sum(), 2)),
    )
    entries.counts[split] = counts
    entries.known[split] = np.column_stack([losses, blur[spike]])
    return entries


def _first_losses(engine: Engine, tails: Tails, spikes: Array, paths: int) -> tuple[Array, ...]:
    """The bin, amount and weight of the first paths' losses in these spikes, in order."""
    found = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
    if stop := _paths_to_draw(tails.counts[spikes], paths, engine.segment):
        other = engine.for_rows()
        bases = engine.job.bin_base
        wanted = tails.bins[spikes]
        for start in range(0, stop, other.fewest_paths):
            for batch in other.run(start, min(start + other.fewest_paths, stop)).rows["losses"]:
                a, member = (batch[x].indices.to_numpy() for x in ("arrangement", "member"))
                loss = batch["bilateral_loss"].to_numpy() + batch["ccp_loss"].to_numpy()
                row = a.astype(np.int32) * bases.shape[1] + member
                bins = row * BINS + bin_of(bases.take(row), loss)
                kept = np.flatnonzero(np.isin(bins, wanted))
                found.append((bins[kept], loss[kept], batch["weight"].to_numpy()[kept]))
    bins, losses, weights = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(bins, kind="stable")
    first, end = (np.searchsorted(bins[order], bins[order], side) for side in ("left", "right"))
    order = order[(end - first >= _FEWEST) & (np.arange(len(order)) - first < _MOST)]
    order = order[np.lexsort((losses[order], bins[order]))]
    return bins[order], losses[order], weights[order]


def _paths_to_draw(counts: Array, paths: int, segment: int) -> int:
    """Enough for the rarest of these spikes that is within reach; 0 if none is."""
    seen = counts[:, 0]
    if counts.shape[1] == 2:
        seen = (seen / WEIGHT_UNIT) ** 2 * SQUARE_UNIT / np.maximum(counts[:, 1], 1)
    most = min(max(_MOST_SHARE * paths, _MOST_SEGMENTS * segment), paths)
    apart = paths / seen
    rarest = apart[1.5 * _FEWEST * apart <= most].max(initial=0)
    return int(min(_WANTED * rarest, most))


def most_losses(engine: Engine) -> Floats:
    """[arrangement, row of its histogram]: the most that a member can lose, or infinity."""
    plan = engine.plan
    most = np.zeros(engine.job.bin_base.shape)
    for arrangement, losses in zip(plan.arrangements, most, strict=True):
        losses[arrangement.first] = losses[arrangement.second] = np.inf
        for ccp in arrangement.ccps:
            paying = np.flatnonzero(ccp.stake)
            losses[paying] += ccp.stake[paying] * ccp.depths[-1].fund_multiple
            haircuts = [layer for layer in ccp.layers if layer.gains_share]
            losses[np.flatnonzero(ccp.liable(haircuts))] = np.inf
    return most
