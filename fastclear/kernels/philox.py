"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (2011).

The key is the 64-bit seed. The counter is (path's low word, path's high word, item, stream), so
any draw of any path can be made alone, in any order, on any machine.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastclear.kernels.simd import LANES, WORDS, VectorType, broadcast

# Changes whenever a seed would give other draws than before. Stored runs record it.
STREAM_VERSION = 1

# What is drawn. Streams that need several calls for one item count upwards from their number.
FACTORS, DEFAULTS, MIXING, TILT, PAIRS = 0, 1, 2, 3, 256


@intrinsic
def philox(_: Any, c0: Any, c1: Any, c2: Any, c3: Any, seed: Any) -> Any:
    """Four random words: as uint32, or as vectors if any word of the counter is a vector."""
    wide = any(isinstance(word, VectorType) for word in (c0, c1, c2, c3))
    i32, i64 = (ir.VectorType(ir.IntType(n), LANES) if wide else ir.IntType(n) for n in (32, 64))

    def emit(context: Any, b: Any, signature: Any, values: Any) -> Any:
        def constant(value: int) -> Any:
            return ir.Constant(i64, [value] * LANES if wide else value)

        def widen(value: Any, kind: Any) -> Any:
            if wide:
                return b.zext(broadcast(context, b, value, kind, WORDS), i64)
            return b.zext(context.cast(b, value, kind, types.uint32), i64)

        # Words ride in the low halves of 64-bit lanes, with rubbish above them. One widening
        # multiply then gives both halves of a product, and no lanes need shuffling.
        x0, x1, x2, x3 = (widen(v, k) for v, k in zip(values[:4], signature.args, strict=False))
        key0 = widen(values[4], types.int64)
        key1 = widen(b.lshr(values[4], ir.IntType(64)(32)), types.int64)
        for _ in range(10):
            first = b.mul(b.and_(x0, constant(0xFFFFFFFF)), constant(0xD2511F53))
            second = b.mul(b.and_(x2, constant(0xFFFFFFFF)), constant(0xCD9E8D57))
            x0 = b.xor(b.lshr(second, constant(32)), b.xor(x1, key0))
            x2 = b.xor(b.lshr(first, constant(32)), b.xor(x3, key1))
            x1, x3 = second, first
            key0, key1 = b.add(key0, constant(0x9E3779B9)), b.add(key1, constant(0xBB67AE85))
        result = [b.trunc(x, i32) for x in (x0, x1, x2, x3)]
        return context.make_tuple(b, signature.return_type, result)

    return types.UniTuple(WORDS if wide else types.uint32, 4)(c0, c1, c2, c3, types.int64), emit
