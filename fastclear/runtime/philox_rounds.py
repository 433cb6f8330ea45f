"""The ten rounds of Philox (Salmon et al., 2011) as LLVM instructions, on scalars or vectors.

`kernels/philox.py` says which counter and key give which draw.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastclear.runtime.simd import LANES, VectorType, cpu_has, joined, shuffled, some_lanes, splat

_WEYL, _LOW, _ROUNDS = (0x9E3779B9, 0xBB67AE85), 0xFFFFFFFF, 10
_WORD, _PAIR = ir.IntType(32), ir.IntType(64)
# Within each four lanes, the first two words and the last two, each twice; and the way back for the
# low and the high halves. One instruction does each of these, on every CPU.
_SPLIT = [[at + 2 * half + n for at in range(0, LANES, 4) for n in (0, 0, 1, 1)] for half in (0, 1)]
_MERGE = [
    [at + n + half for at in range(0, LANES, 4) for n in (0, 2, LANES, LANES + 2)]
    for half in (0, 1)
]

# A word of the state rides in the low half of 64 bits, with rubbish above it, so that one widening
# multiply gives both halves of a product. It is one scalar, or two vectors for 16 lanes.
Word = list[Any]


def _each(b: Any, operation: Any, x: Word, y: Word | int) -> Word:
    """Scalars stay scalar for as long as they can."""
    y = [_PAIR(y)] if isinstance(y, int) else y
    if len(x) != len(y):
        x, y = (2 * [splat(b, word[0], LANES // 2)] if len(word) == 1 else word for word in (x, y))
    return list(map(operation, x, y))


def _half(b: Any, word: Word, half: int) -> Any:
    """The low (0) or high (1) 32 bits of each lane."""
    if len(word) == 1:
        return b.trunc(b.lshr(word[0], _PAIR(32 * half)), _WORD)
    first, second = (b.bitcast(x, ir.VectorType(_WORD, LANES)) for x in word)
    return shuffled(b, first, second, _MERGE[half])


def _rounds(
    b: Any, counter: list[Word], seed: Any, multipliers: tuple[int, ...], avx512: bool
) -> Iterator[list[Any]]:
    """Yields nothing after each round but the last, and then the random words.

    A round XORs a product's high half, the last product's low half and its key. AVX-512 does that
    in one instruction. Elsewhere every other product takes two keys at once: this round's above,
    and the next round's below.
    """

    def key(h: int, round: int) -> Any:
        return b.and_(b.add(b.lshr(seed, _PAIR(32 * h)), _PAIR(round * _WEYL[h])), _PAIR(_LOW))

    x, last = counter[::2], counter[1::2]
    for round in range(_ROUNDS):
        low = (_each(b, b.and_, word, _LOW) for word in x)
        products = [_each(b, b.mul, *both) for both in zip(low, multipliers, strict=True)][::-1]
        for h in range(len(x)):
            if avx512:
                last[h] = _each(b, b.xor, last[h], [key(h, round)])
            elif round % 2 == 0:
                keys = b.or_(b.shl(key(h, round), _PAIR(32)), key(h, round + 1))
                products[h] = _each(b, b.xor, products[h], [keys])
        if round < _ROUNDS - 1:
            high = (_each(b, b.lshr, product, 32) for product in products)
            x, last = [_each(b, b.xor, *both) for both in zip(high, last, strict=True)], products
            yield []
    yield [
        word
        for product, before in zip(products, last, strict=True)
        for word in (b.xor(_half(b, product, 1), _half(b, before, 0)), _half(b, product, 0))
    ]


def _lanes(kind: Any) -> int:
    return LANES * len(kind) if isinstance(kind, types.BaseTuple) else getattr(kind, "lanes", 1)


def _generator(counter: tuple[Any, ...], multipliers: tuple[int, ...]) -> Any:
    """Random words: as uint32, or as vectors if any word of the counter is a vector.

    A word may also be a tuple, which has a scalar or a vector for each 16 lanes.
    """
    lanes = max(map(_lanes, counter))

    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        def word(value: Any, kind: Any, start: int) -> Word:
            if isinstance(kind, types.BaseTuple):
                return word(b.extract_value(value, start // LANES), kind[start // LANES], 0)
            if not isinstance(kind, VectorType):
                return [context.cast(b, value, kind, types.int64)]
            part, pairs = some_lanes(b, value, start, LANES), ir.VectorType(_PAIR, LANES // 2)
            return [b.bitcast(shuffled(b, part, part, lanes), pairs) for lanes in _SPLIT]

        def part(start: int) -> Iterator[list[Any]]:
            words = [word(*x, start) for x in zip(values, counter, strict=False)]
            return _rounds(b, words, values[-1], multipliers, avx512)

        # Each round waits for the last, so as many parts as the registers hold take turns.
        avx512 = lanes > 1 and cpu_has(context, "avx512f")
        together, parts = LANES * (8 // len(counter) if avx512 else 1), []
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
