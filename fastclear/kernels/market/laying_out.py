"""The loops of planning and packing that visit every position. They run once, before any path."""

import numpy as np

from fastclear.runtime.jit import kernel, unsigned
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, load, store


@kernel
def sum_entries(
    held: tuple[Array, Array, Array],
    by_position: tuple[Array, Array],
    loadings: tuple[Array, Array],
) -> Array:
    """`plan.factors.entry_sums`, in one pass."""
    start, position, weight = held
    size, asset_class = by_position
    on_market, on_pair = loadings
    sums = np.empty((3, len(start) - 1))
    for row in range(len(start) - 1):
        loading = gross = variance = 0.0
        for entry in range(unsigned(start[row]), unsigned(start[row + 1])):
            at = unsigned(position[entry])
            part = size[at] * weight[entry]
            k = unsigned(asset_class[at])
            loading += part * on_market[k]
            gross += abs(part)
            variance += (part * on_pair[k]) ** 2
        sums[0, row], sums[1, row], sums[2, row] = loading, gross, variance
    return sums


@kernel
def group_positions(
    pair_start: Array,
    asset_class: Array,
    size: Array,
    pair_loading: Array,
    class_group: Array,
    out: tuple[Array, Array, Array],
) -> int:
    """List the class groups in which each pair has risk of its own, by pair and class group.

    `out` gets each group's first position and its sum of variances, and each pair's number of
    groups. Returns how many there are in all.
    """
    carriers, variance, pair_draws = out
    one = unsigned(1)
    # By class group: the last pair that held it, its first position there, and its variance.
    held_by = np.full(len(class_group), -1)
    first = np.empty(len(class_group), np.int64)
    sums, found = np.empty(len(class_group)), np.empty(len(class_group), np.uint64)
    groups = unsigned(0)
    for pair in range(len(pair_draws)):
        count = unsigned(0)
        for position in range(unsigned(pair_start[pair]), unsigned(pair_start[pair + 1])):
            k = unsigned(asset_class[position])
            kind = unsigned(class_group[k])
            own = size[position] * pair_loading[k]
            if held_by[kind] == pair:
                sums[kind] += own * own
            elif own:
                held_by[kind] = pair
                first[kind] = position
                sums[kind] = own * own
                at = count
                count += one
                while at and found[at - one] > kind:
                    found[at] = found[at - one]
                    at -= one
                found[at] = kind
        for n in range(count):
            carriers[groups + n], variance[groups + n] = first[found[n]], sums[found[n]]
        pair_draws[pair] = count
        groups += count
    return int(groups)


@kernel
def net_rows(
    held: tuple[Array, Array, Array],
    on_factor: tuple[Array, Array, Array, Array],
    on_pair: tuple[Array, Array, Array, Array],
    width: int,
    out: tuple[Array, Array, Array],
) -> int:
    """Sum entries into what each row's holder owes, as a linear form in `width` inputs.

    `held` has where each row's entries start, and their positions and weights. `on_factor` has
    each position's size and class, and each class's input and loading. `on_pair` has the group that
    each position carries, where each group's terms start, and their inputs and loadings. Either may
    start with an empty array, and is then left out. `out` gets the row, input and value of each
    non-zero coefficient. Returns how many there are.
    """
    start, position, weight = held
    size, asset_class, factor, loading = on_factor
    carries, term_start, normal, term_loading = on_pair
    rows, inputs, values = out
    sums = np.zeros(width)
    seen = np.zeros(width, np.bool_)
    used = np.empty(width, np.uint64)
    found, one = unsigned(0), unsigned(1)
    for row in range(len(start) - 1):
        begin = unsigned(start[row])
        end = unsigned(start[row + 1])
        count = unsigned(0)
        entry = begin if len(size) else end
        while entry < end:
            k = unsigned(factor[unsigned(asset_class[unsigned(position[entry])])])
            owed = sums[k]
            while entry < end:
                held_at = unsigned(position[entry])
                kind = unsigned(asset_class[held_at])
                if unsigned(factor[kind]) != k:
                    break
                owed -= weight[entry] * (size[held_at] * loading[kind])
                entry += one
            sums[k] = owed
            if not seen[k]:
                seen[k] = True
                used[count] = k
                count += one
        for at in range(begin, end):
            if len(carries) and carries[unsigned(position[at])] >= 0:
                group = unsigned(carries[unsigned(position[at])])
                for term in range(unsigned(term_start[group]), unsigned(term_start[group + one])):
                    k = unsigned(normal[term])
                    sums[k] -= weight[at] * term_loading[term]
                    if not seen[k]:
                        seen[k] = True
                        used[count] = k
                        count += one
        # An account's factors are added up in this order, so another would change its last bits.
        while count:
            count -= one
            k = used[count]
            if sums[k]:
                rows[found] = row
                inputs[found] = k
                values[found] = sums[k]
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
    lanes = unsigned(LANES)
    for side in range(len(slot)):
        for at in range(len(row)):
            place = slot[side, unsigned(row[at])]
            if place >= 0:
                term[unsigned(place) // lanes, unsigned(input[at])] = 1
    count = term.sum()
    chunks, inputs = np.empty(count, np.int32), np.empty(count, np.int32)
    coefficient = np.zeros((count, LANES), np.float32)
    count = 0
    for chunk in range(len(term)):
        for k in range(term.shape[1]):
            if term[chunk, k]:
                chunks[count] = chunk
                inputs[count] = k
                term[chunk, k] = count
                count += 1
    for side in range(len(slot)):
        for at in range(len(row)):
            place = slot[side, unsigned(row[at])]
            if place >= 0:
                number = unsigned(term[unsigned(place) // lanes, unsigned(input[at])])
                coefficient[number, unsigned(place) % lanes] = -value[at] if side else value[at]
    return chunks, inputs, coefficient


@kernel
def copy_terms(terms: tuple[Array, ...], free: Array, out: tuple[Array, ...]) -> None:
    """Copy terms to the next `free` places of their set vectors. See `engine.terms.Terms`."""
    set_vector, chunk, input, coefficient = terms
    _, chunks, inputs, coefficients = out
    for term in range(len(set_vector)):
        owner = unsigned(set_vector[term])
        at = unsigned(free[owner])
        free[owner] += 1
        chunks[at], inputs[at] = chunk[term], input[term]
        store(coefficients, at, load(coefficient, term))


@kernel
def keep_distinct(term_start: Array, words: Array) -> tuple[Array, Array]:
    """Keep each distinct run of coefficients once, at the front of `words`, which is their bits.

    Returns each set vector's first term there, and how many terms those before it keep.
    """
    set_vectors = len(term_start) - 1
    width = unsigned(LANES // 2)
    first = np.empty(set_vectors, np.int32)
    kept = np.zeros(set_vectors + 1, np.int32)
    # A hash table of set vectors. Each looks in only one bucket, so a few repeats may be kept.
    latest = np.full(2**16, -1, np.int32)
    for set_vector in range(set_vectors):
        vectors = term_start[set_vector + 1] - term_start[set_vector]
        start = width * unsigned(term_start[set_vector])
        size = width * unsigned(vectors)
        digest = unsigned(0)
        for at in range(size):
            word = words[start + at]
            digest += (word ^ word >> unsigned(29)) * (at + at + unsigned(1))
        bucket = digest * unsigned(0x9E3779B97F4A7C15) >> unsigned(48)
        other = latest[bucket]
        end = width * unsigned(kept[set_vector])
        differs = unsigned(other < 0 or term_start[other + 1] - term_start[other] != vectors)
        if not differs:
            theirs = width * unsigned(first[other])
            for at in range(size):
                differs |= words[start + at] ^ words[theirs + at]
        if differs:
            first[set_vector] = kept[set_vector]
            kept[set_vector + 1] = kept[set_vector] + vectors
            latest[bucket] = set_vector
            if end < start:
                for at in range(size):
                    words[end + at] = words[start + at]
        else:
            first[set_vector] = first[other]
            kept[set_vector + 1] = kept[set_vector]
    return first, kept
