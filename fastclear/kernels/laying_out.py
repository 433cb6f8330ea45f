"""The loops of packing a plan that visit every position. They run once, before any path."""

import numpy as np

from fastclear.runtime.jit import kernel
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES

# Numba tests a signed index for being negative, which here costs more than the work.
_index = np.uint64


@kernel
def group_positions(
    pair_start: Array,
    asset_class: Array,
    size: Array,
    pair_loading: Array,
    class_group: Array,
    out: tuple[Array, Array, Array, Array],
) -> None:
    """Number the class groups in which each pair has risk of its own, by pair and class group.

    `out` gets each position's group, or -1; the group that it carries, if it is that group's
    first, or -1; each group's sum of variances; and each pair's number of groups.
    """
    group, carries, variance, pair_draws = out
    found, number = np.empty(len(class_group), np.int64), np.zeros(len(class_group), np.int64)
    # The last pair that held each class group, from 1. It is negated once that has a carrier.
    held_by, groups = np.zeros(len(class_group), np.int64), 0
    for pair in range(len(pair_draws)):
        count, positions = 0, range(_index(pair_start[pair]), _index(pair_start[pair + 1]))
        for position in positions:
            k = _index(asset_class[position])
            kind = _index(class_group[k])
            if held_by[kind] != pair + 1 and size[position] * pair_loading[k]:
                held_by[kind], at, count = pair + 1, count, count + 1
                while at and found[at - 1] > class_group[k]:
                    found[at], at = found[at - 1], at - 1
                found[at] = kind
        for at in range(count):
            number[found[at]], variance[groups + at] = groups + at, 0.0
        for position in positions:
            k = _index(asset_class[position])
            kind, own = _index(class_group[k]), size[position] * pair_loading[k]
            group[position], carries[position] = number[kind] if own else -1, -1
            if own:
                variance[_index(number[kind])] += own * own
                if held_by[kind] > 0:
                    held_by[kind], carries[position] = -pair - 1, number[kind]
        pair_draws[pair], groups = count, groups + count


@kernel
def net_rows(
    held: tuple[Array, Array, Array, Array],
    first: Array,
    on_factor: tuple[Array, Array],
    on_pair: tuple[Array, Array, Array, Array],
    width: int,
    out: tuple[Array, Array, Array],
) -> int:
    """Sum entries into what each row's holder owes, as a linear form in `width` inputs.

    `held` has each entry's row, position, member and weight; a row's entries are together, in
    order of position. `on_factor` has each position's input and loading. `on_pair` has the group
    that it carries, where each group's terms start, and their inputs and loadings. Either may be
    empty, and is then left out. `out` gets the row, input and value of each non-zero coefficient.
    Returns how many there are.
    """
    (row, position, member, weight), (factor, loading) = held, on_factor
    (carries, term_start, normal, term_loading), (rows, inputs, values) = on_pair, out
    sums, seen, used = np.zeros(width), np.zeros(width, np.bool_), np.empty(width, np.uint64)
    found, entry, one = _index(0), _index(0), _index(1)
    while entry < _index(len(row)):
        start, end, count = entry, entry + one, _index(0)
        while end < _index(len(row)) and row[end] == row[start]:
            end += one
        while entry < end:
            at, owed = _index(position[entry]), 0.0
            while entry < end and _index(position[entry]) == at:
                owed += -weight[entry] if member[entry] == first[at] else weight[entry]
                entry += one
            if len(factor):
                k = _index(factor[at])
                sums[k] += owed * loading[at]
                if not seen[k]:
                    seen[k], used[count], count = True, k, count + one
            if len(carries) and carries[at] >= 0:
                group = _index(carries[at])
                for term in range(_index(term_start[group]), _index(term_start[group + one])):
                    k = _index(normal[term])
                    sums[k] += owed * term_loading[term]
                    if not seen[k]:
                        seen[k], used[count], count = True, k, count + one
        # An account's factors are added up in this order, so another would change its last bits.
        while count:
            count -= one
            k = used[count]
            if sums[k]:
                rows[found], inputs[found], values[found] = row[start], k, sums[k]
                found += one
            sums[k], seen[k] = 0.0, False
    return int(found)


@kernel
def gather_terms(
    slot: Array, row: Array, input: Array, value: Array, term: Array
) -> tuple[Array, Array, Array]:
    """Put coefficients in the lanes of their rows: the chunks, inputs and coefficients of terms.

    `slot[side, row]` is a row's place, or -1 to leave it out. A second side owes the opposite.
    `term`, which is [chunk, input], starts as zeros.
    """
    for side in range(len(slot)):
        for at in range(len(row)):
            place = slot[side, _index(row[at])]
            if place >= 0:
                term[_index(place // LANES), _index(input[at])] = 1
    count = term.sum()
    chunks, inputs = np.empty(count, np.int64), np.empty(count, np.int64)
    coefficient, count = np.zeros((count, LANES), np.float32), 0
    for chunk in range(len(term)):
        for k in range(term.shape[1]):
            if term[chunk, k]:
                chunks[count], inputs[count], term[chunk, k], count = chunk, k, count, count + 1
    for side in range(len(slot)):
        for at in range(len(row)):
            place = slot[side, _index(row[at])]
            if place >= 0:
                number = _index(term[_index(place // LANES), _index(input[at])])
                coefficient[number, _index(place % LANES)] = -value[at] if side else value[at]
    return chunks, inputs, coefficient


@kernel
def share_equal_blocks(term_start: Array, words: Array) -> tuple[Array, Array]:
    """Keep each distinct run of coefficients once, at the front of `words`, which is their bits.

    Returns each set block's first vector there, and how many vectors the blocks before it keep.
    """
    blocks, width = len(term_start) - 1, _index(LANES // 2)
    first, kept = np.empty(blocks, np.int32), np.zeros(blocks + 1, np.int32)
    # A hash table of blocks. A block only looks in one slot, so a few repeats may be kept.
    latest = np.full(2**16, -1, np.int32)
    for block in range(blocks):
        vectors = term_start[block + 1] - term_start[block]
        start, size, digest = width * _index(term_start[block]), width * _index(vectors), _index(0)
        for at in range(size):
            word = words[start + at]
            digest += (word ^ word >> _index(29)) * (at + at + _index(1))
        slot = digest * _index(0x9E3779B97F4A7C15) >> _index(48)
        other, end = latest[slot], width * _index(kept[block])
        differs = _index(other < 0 or term_start[other + 1] - term_start[other] != vectors)
        if not differs:
            theirs = width * _index(first[other])
            for at in range(size):
                differs |= words[start + at] ^ words[theirs + at]
        if differs:
            first[block], kept[block + 1], latest[slot] = kept[block], kept[block] + vectors, block
            for at in range(size if end < start else _index(0)):
                words[end + at] = words[start + at]
        else:
            first[block], kept[block + 1] = first[other], kept[block]
    return first, kept
