"""The loops of packing that visit every position. They run once, before any path."""

from dataclasses import dataclass

import numpy as np

from fastclear.runtime.jit import kernel, unsigned
from fastclear.runtime.records import Array, Record
from fastclear.runtime.simd import LANES, floats, lanes_set, load, store


@kernel
def group_positions(
    positions: tuple[Array, ...], classes: tuple[Array, ...], groups: int, out: tuple[Array, ...]
) -> int:
    """List the class groups in which each pair has risk of its own. Returns how many there are.

    `out` gets each one's first position and sum of variances, and each pair's number of groups.
    """
    pair_start, asset_class, size = positions
    class_group, pair_loading = classes
    carriers, variance, pair_draws = out
    first = np.zeros(groups, np.int64)
    sums = np.zeros(groups)
    found = 0
    for pair in range(len(pair_draws)):
        for position in range(unsigned(pair_start[pair]), unsigned(pair_start[pair + 1])):
            held = unsigned(asset_class[position])
            group = unsigned(class_group[held])
            own = size[position] * pair_loading[held]
            if not sums[group]:
                first[group] = position
            sums[group] += own * own
        before = found
        for each in range(groups):
            if sums[each]:
                carriers[found] = first[each]
                variance[found] = sums[each]
                sums[each] = 0
                found += 1
        pair_draws[pair] = found - before
    return found


@dataclass(frozen=True, eq=False)
class Forms(Record):
    """Each position as a linear form in the inputs: see `engine.inputs.Inputs`."""

    size: Array
    asset_class: Array
    factor: Array
    on_factor: Array
    carries: Array  # [position]: the pair's class group that it carries, or -1
    group_start: Array  # [a pair's class group + 1]: its loadings,
    group_input: Array  # the input of each,
    group_loading: Array  # and its value


@kernel
def net_sets(
    forms: Forms,
    held: tuple[Array, Array, Array],
    sides: Array,
    on_factors: bool,
    on_pairs: bool,
    sums: Array,
    out: tuple[Array, Array, Array],
) -> int:
    """List what vectors of sets owe as terms, in order of input. Returns how many there are.

    `held` has the entries of `Holdings`. `sides[vector, lane]` is twice a set, plus 1 for the side
    against its holder; or -1. `sums`, which is [input, lane], starts and ends as zeros.
    """
    start, positions, weight = held
    vectors, inputs, coefficients = out
    found = 0
    for vector in range(len(sides)):
        for lane in range(LANES):
            side = sides[vector, lane]
            if side < 0:
                continue
            sign = 1.0 if side & 1 else -1.0
            for entry in range(unsigned(start[side >> 1]), unsigned(start[(side >> 1) + 1])):
                position = positions[entry]
                owed = sign * weight[entry]
                if on_factors:
                    asset_class = forms.asset_class[position]
                    loading = forms.size[position] * forms.on_factor[asset_class]
                    sums[unsigned(forms.factor[asset_class]), lane] += owed * loading
                group = forms.carries[position]
                if on_pairs and group >= 0:
                    at = forms.group_start[group]
                    while at < forms.group_start[group + 1]:
                        loading = forms.group_loading[at]
                        sums[unsigned(forms.group_input[at]), lane] += owed * loading
                        at += 1
        for input in range(len(sums)):
            if lanes_set(load(sums, input) != 0):
                vectors[found] = vector
                inputs[found] = input
                store(coefficients, found, floats(load(sums, input)))
                store(sums, input, 0)
                found += 1
    return found


@kernel
def keep_distinct(term_start: Array, words: Array, first: Array, latest: Array) -> int:
    """Keep each distinct run of coefficients once, at the front of `words`, which is their bits.

    Returns how many terms are kept. `first` gets each set vector's first term among them.
    `latest` is a hash table of 2^16 set vectors, or -1. Each looks in only one bucket, so a few
    repeats may be kept.
    """
    width = unsigned(LANES // 2)
    kept = 0
    for set_vector in range(len(first)):
        terms = term_start[set_vector + 1] - term_start[set_vector]
        start = width * unsigned(term_start[set_vector])
        size = width * unsigned(terms)
        digest = unsigned(0)
        for at in range(size):
            word = words[start + at]
            digest += (word ^ word >> unsigned(29)) * (at + at + unsigned(1))
        bucket = digest * unsigned(0x9E3779B97F4A7C15) >> unsigned(48)
        other = latest[bucket]
        differs = unsigned(other < 0 or term_start[other + 1] - term_start[other] != terms)
        if not differs:
            for at in range(size):
                differs |= words[start + at] ^ words[width * unsigned(first[other]) + at]
        if differs:
            for at in range(size):
                words[width * unsigned(kept) + at] = words[start + at]
            first[set_vector] = kept
            latest[bucket] = set_vector
            kept += terms
        else:
            first[set_vector] = first[other]
    return kept
