"""The ten rounds of Philox (Salmon et al., 2011) as LLVM instructions, on scalars or vectors.

`kernels/random/philox.py` says which counter and key give which draw.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastclear.runtime.simd import LANES, VectorType, cpu_has, joined, shuffled, some_lanes, splat

_WEYL = (0x9E3779B9, 0xBB67AE85)
_LOW = 0xFFFFFFFF
_ROUNDS = 10
_WORD, _PAIR = ir.IntType(32), ir.IntType(64)
_WORDS, _PAIRS = ir.VectorType(_WORD, LANES), ir.VectorType(_PAIR, LANES // 2)

# Yields nothing after each round, so that several can take turns, and then the random words.
Rounds = Iterator[list[Any]]


def _in_fours(*pattern: int) -> list[int]:
    """A shuffle that does the same within each four lanes, as one instruction can on every CPU."""
    return [at + lane for at in range(0, LANES, 4) for lane in pattern]


def _each(b: Any, operation: Any, x: Any, y: Any) -> Any:
    """Scalars stay scalar for as long as they can."""
    if lanes := getattr(x.type, "count", 0) or getattr(y.type, "count", 0):
        x, y = (z if hasattr(z.type, "count") else splat(b, z, lanes) for z in (x, y))
    return operation(x, y)


def _product(b: Any, pairs: Any, multiplier: int) -> Any:
    """The low half of each 64 bits, times the multiplier."""
    return _each(b, b.mul, _each(b, b.and_, pairs, _PAIR(_LOW)), _PAIR(multiplier))


def _high(b: Any, pairs: Any) -> Any:
    return _each(b, b.lshr, pairs, _PAIR(32))


def _halves(b: Any, first: Any, second: Any, half: int) -> Any:
    """The low (0) or high (1) 32 bits of two vectors of pairs, two from each in turn."""
    lanes = _in_fours(half, half + 2, half + LANES, half + LANES + 2)
    return shuffled(b, b.bitcast(first, _WORDS), b.bitcast(second, _WORDS), lanes)


def _key(b: Any, seed: Any, half: int, round: int) -> Any:
    return b.add(b.trunc(b.lshr(seed, _PAIR(32 * half)), _WORD), _WORD(round * _WEYL[half] & _LOW))


def _rounds(b: Any, counter: list[Any], seed: Any, multipliers: tuple[int, ...]) -> Rounds:
    """The compact form, with a word in each lane.

    A product's high halves come with the middle two of each four lanes swapped, and its low halves
    do not. Those are used a round later, when a second swap has undone the first.
    """

    def swapped(word: Any) -> Any:
        return word if word.type == _WORD else shuffled(b, word, word, _in_fours(0, 2, 1, 3))

    def multiply(word: Any, multiplier: int) -> tuple[Any, Any]:
        if word.type == _WORD:
            product = _product(b, b.zext(word, _PAIR), multiplier)
            return b.trunc(_high(b, product), _WORD), b.trunc(product, _WORD)
        pairs = b.bitcast(word, _PAIRS)
        even, odd = _product(b, pairs, multiplier), _product(b, _high(b, pairs), multiplier)
        return _halves(b, even, odd, 1), _each(b, b.mul, word, _WORD(multiplier))

    x = counter[::2]
    last = list(map(swapped, counter[1::2]))
    for round in range(_ROUNDS):
        products = list(map(multiply, x, multipliers))[::-1]
        for h, (high, low) in enumerate(products):
            keyed = _each(b, b.xor, last[h], _key(b, seed, h, round))
            x[h] = _each(b, b.xor, high, keyed)
            last[h] = low
        yield []
    yield [word for pair in zip(x, map(swapped, last), strict=True) for word in pair]


def _wide_rounds(b: Any, counter: list[Any], seed: Any, multipliers: tuple[int, ...]) -> Rounds:
    """For AVX-512, which has registers to spare. A word rides in the low half of 64 bits, with
    rubbish above it, so one multiply gives both halves of a product and no lanes are shuffled.
    """

    def spread(word: Any, lanes: list[int]) -> Any:
        if word.type == _WORD:
            return b.zext(word, _PAIR)
        return b.bitcast(shuffled(b, word, word, lanes), _PAIRS)

    def keyed(word: Any, h: int, round: int) -> Any:
        return _each(b, b.xor, word, b.zext(_key(b, seed, h, round), _PAIR))

    # For each half of the lanes: the words to multiply, and the others.
    states = [[spread(w, _in_fours(n, n, n + 1, n + 1)) for w in counter] for n in (0, 2)]
    xs = [state[::2] for state in states]
    lasts = [state[1::2] for state in states]
    for round in range(_ROUNDS):
        products = [list(map(partial(_product, b), x, multipliers))[::-1] for x in xs]
        before = lasts
        xs = [
            [
                _each(b, b.xor, _high(b, product), keyed(word, h, round))
                for h, (product, word) in enumerate(zip(*both, strict=True))
            ]
            for both in zip(products, before, strict=True)
        ]
        lasts = products
        yield []
    # The shuffle that joins the halves also saves the last round its shifts.
    words: list[Any] = []
    for h, (one, other, first, second) in enumerate(zip(*products, *before, strict=True)):
        unkeyed = b.xor(_halves(b, one, other, 1), _halves(b, first, second, 0))
        words += _each(b, b.xor, unkeyed, _key(b, seed, h, _ROUNDS - 1)), _halves(b, one, other, 0)
    yield words


def _lanes(kind: Any) -> int:
    return LANES * len(kind) if isinstance(kind, types.BaseTuple) else getattr(kind, "lanes", 1)


def _generator(counter: tuple[Any, ...], multipliers: tuple[int, ...]) -> Any:
    """Random words: as uint32, or as vectors if any word of the counter is a vector.

    A word may also be a tuple, which has a scalar or a vector for each 16 lanes.
    """
    lanes = max(map(_lanes, counter))

    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        def word(value: Any, kind: Any, start: int) -> Any:
            if isinstance(kind, types.BaseTuple):
                return word(b.extract_value(value, start // LANES), kind[start // LANES], 0)
            if isinstance(kind, VectorType):
                return some_lanes(b, value, start, LANES)
            return b.trunc(context.cast(b, value, kind, types.int64), _WORD)

        def part(start: int) -> Rounds:
            words = [word(*x, start) for x in zip(values, counter, strict=False)]
            return (_wide_rounds if avx512 else _rounds)(b, words, values[-1], multipliers)

        # Each round waits for the last, so as many parts as the registers hold take turns.
        avx512 = lanes > 1 and cpu_has(context, "avx512f")
        together = LANES * (8 if avx512 else 4) // len(counter)
        parts = list[Any]()
        for at in range(0, lanes, together):
            turns = zip(*map(part, range(at, min(at + together, lanes), LANES)), strict=True)
            parts += list(turns)[-1]
        words = [joined(b, word) for word in zip(*parts, strict=True)]
        return context.make_tuple(b, signature.return_type, words)

    result = VectorType(types.int32, lanes) if lanes > 1 else types.uint32
    return types.UniTuple(result, len(counter))(*counter, types.int64), emit


@intrinsic
def philox(_: Any, c0: Any, c1: Any, c2: Any, c3: Any, seed: Any) -> Any:
    return _generator((c0, c1, c2, c3), (0xD2511F53, 0xCD9E8D57))


@intrinsic
def philox2(_: Any, c0: Any, c1: Any, key: Any) -> Any:
    return _generator((c0, c1), (0xD256D193,))
