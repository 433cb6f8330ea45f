"""Quantiles and expected shortfalls from histograms, each with its standard error."""

from typing import NamedTuple

import numpy as np

from fastclear.engine.engine import Engine
from fastclear.engine.totals import Tails
from fastclear.estimate import FEWEST_IN_TAIL
from fastclear.kernels.tally.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT, bin_edge
from fastclear.kernels.tally.quantiles import TOTAL_BLUR, read_tails
from fastclear.plan.sets import Flags, Floats
from fastclear.runtime.records import Array
from fastclear.sampling.atoms import Entries, are_members, most_losses, split_spikes

_BOTH_EDGES = np.array([[0], [1]], np.int32)


class Tail(NamedTuple):
    """By row."""

    quantile: Floats
    quantile_se: Floats
    shortfall: Floats
    shortfall_se: Floats


def tail(
    tails: Tails,
    rows: Array,
    bases: Array,
    paths: int,
    confidence: float,
    possible: Flags | bool = True,
    engine: Engine | None = None,
) -> Tail:
    """NaN where too few paths lie in a row's tail, unless no value but zero is `possible`.

    So too where the tail reaches the top bin, which has no upper end.
    Given the `engine`, atoms in rows of members' losses get their exact values.
    """
    if not paths:
        unknown = np.full(len(rows), np.nan)
        return Tail(unknown, unknown, unknown, unknown)
    # 1 - 0.9 is a hair under 0.1, which must not move the quantile off a tie.
    mass = float(f"{(1 - confidence) * paths:.9g}")
    entries = Entries(tails.bins, tails.counts, np.zeros((0, 2)))
    read, spikes = _read(entries, rows, bases, paths, mass)
    has_spike = np.isin(rows, tails.bins[spikes] // BINS)
    most = np.full(len(rows), np.inf)
    if engine is not None and has_spike.any() and are_members(engine, rows):
        entries = split_spikes(engine, tails, spikes, paths)
        read[has_spike] = _read(entries, rows[has_spike], bases[has_spike], paths, mass)[0]
        most = most_losses(engine).ravel()[rows]
    quantile, noise, total, squares, in_tail, at_end, quantile_blur, total_blur = read.T
    is_empty = np.equal(*_spans(tails.bins, rows).T)
    sure = (in_tail > FEWEST_IN_TAIL - 1e-6) | (is_empty & ~np.array(possible))
    # Seeing too few losses to fill a tail of many paths does show that the quantile is zero.
    placed = sure | ((quantile == 0) & (mass >= FEWEST_IN_TAIL))
    variance = (np.maximum(squares - total**2 / paths, 0) + total_blur**2) / mass**2
    # A tail on one atom shows no spread. Yet it may begin lower, or have a larger loss unseen.
    counted = np.maximum(in_tail, 1)
    hidden = noise**2 / counted + (np.clip(most - quantile, 0, quantile) / counted) ** 2
    variance += np.where(has_spike, hidden, 0)
    # The bins are in order, and many.
    top = (rows * BINS + BINS - 1).astype(tails.bins.dtype)
    sure &= np.searchsorted(tails.bins, top) == np.searchsorted(tails.bins, top, "right")
    placed &= quantile < bin_edge(bases, np.array(BINS - 1))
    # The bottom bin holds everything down to zero.
    floor = np.where(at_end > 0, bin_edge(bases, np.array(1)), 0)
    quantile_blur += np.where(quantile > 0, floor, 0)
    return Tail(
        quantile=np.where(placed, np.minimum(quantile, most), np.nan),
        quantile_se=np.where(placed, np.hypot(noise, quantile_blur), np.nan),
        shortfall=np.where(sure, np.minimum(quantile + total / mass, most), np.nan),
        shortfall_se=np.where(sure, np.sqrt(variance) + floor, np.nan),
    )


def _spans(bins: Array, rows: Array) -> Array:
    return np.searchsorted(bins, (np.add.outer(rows, [0, 1]) * BINS).astype(np.int32))


def _read(
    entries: Entries, rows: Array, bases: Array, paths: int, mass: float
) -> tuple[Floats, Array]:
    """The measures of `read_tails` by row, and the entries that are spikes."""
    read = np.zeros((len(rows), TOTAL_BLUR + 1))
    spikes = np.zeros(len(entries.bins), np.bool_)
    spans = _spans(entries.bins, rows)
    read_tails(*entries, spans, bases.astype(np.int64), float(paths), mass, read, spikes)
    return read, np.flatnonzero(spikes)


class Distribution:
    """One row of a histogram, from the top down. Paths that are not in it were zero."""

    def __init__(self, tails: Tails, row: int, base: int, paths: int) -> None:
        span = slice(*np.searchsorted(tails.bins, np.array([row, row + 1], np.int32) * BINS))
        self.bins = tails.bins[span][::-1] - row * BINS
        counts = tails.counts[span][::-1]
        self.base = base
        self.paths = paths
        self._counts = counts
        self.mass: Floats = counts[:, 0] / (WEIGHT_UNIT if counts.shape[1] == 2 else 1)
        self.low, self.high = bin_edge(base, self.bins + _BOTH_EDGES)

    def exceedance(self, every: int = 16) -> tuple[Floats, Array]:
        """Ascending levels, `every` bins apart, and the sums for the chance of reaching each."""
        steps = np.unique(self.bins // every) * every
        last = np.searchsorted(-self.bins, -steps, side="right") - 1
        squares = self._counts[:, 1] / SQUARE_UNIT if self._counts.shape[1] == 2 else self.mass
        sums = np.cumsum([self.mass, squares], axis=1)[:, last]
        return bin_edge(self.base, steps), sums
