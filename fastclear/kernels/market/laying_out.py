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
    forms: Forms, held: tuple[Array, ...], on_factors: bool, on_pairs: bool, out: tuple[Array, ...]
) -> None:
    """List what each set's holder gains, from the entries of `Holdings`.

    `out` gets where each set starts, and each loading's input and value. An input may come again.
    """
    start, positions, weight = held
    first, inputs, loadings = out
    found = first[0] = 0
    for which in range(len(start) - 1):
        entries = range(unsigned(start[which]), unsigned(start[which + 1]))
        if on_factors:
            previous = -1
            gain = 0.0
            for entry in entries:
                asset_class = forms.asset_class[positions[entry]]
                if forms.factor[asset_class] != previous:
                    inputs[unsigned(found)] = previous = forms.factor[asset_class]
                    gain = 0.0
                    found += 1
                loading = forms.size[positions[entry]] * forms.on_factor[asset_class]
                gain += weight[entry] * loading
                loadings[unsigned(found - 1)] = gain
        for entry in entries:
            group = forms.carries[positions[entry]]
            if on_pairs and group >= 0:
                for at in range(forms.group_start[group], forms.group_start[group + 1]):
                    inputs[unsigned(found)] = forms.group_input[at]
                    loadings[unsigned(found)] = weight[entry] * forms.group_loading[at]
                    found += 1
        first[which + 1] = found


@kernel
def list_terms(netted: tuple[Array, ...], sides: Array, sums: Array, out: tuple[Array, ...]) -> int:
    """List what vectors of `netted` sets owe as terms, in order of input. Returns their number.

    `sides[vector, lane]` is twice a set, plus 1 for the side against its holder; or -1. `sums`,
    which is [input, lane], starts and ends as zeros.
    """
    first, set_inputs, loadings = netted
    vectors, inputs, coefficients = out
    found = 0
    for vector in range(len(sides)):
        for lane in range(LANES):
            side = sides[vector, lane]
            if side < 0:
                continue
            sign = 1.0 if side & 1 else -1.0
            for at in range(unsigned(first[side >> 1]), unsigned(first[(side >> 1) + 1])):
                sums[unsigned(set_inputs[at]), lane] += sign * loadings[at]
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
