"""Store the chosen lanes of a vector side by side: how lists are built without branching."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastclear.runtime.simd import (
    call_named,
    cpu_has,
    element_address,
    mask_bits,
    some_lanes,
    store_at,
)

_WORD = ir.IntType(32)
_COUNT = ir.IntType(64)
_GROUP = 8
# For each mask of eight lanes, the numbers of its true lanes and then of the rest.
_ORDERS = np.argsort(~np.arange(256)[:, None] >> np.arange(_GROUP) & 1, kind="stable")


def _by_table(context: Any, builder: Any, address: Any, words: Any, mask: Any) -> Any:
    """AVX2 has no instruction for this, and LLVM would move one lane at a time."""
    orders = context.insert_const_bytes(builder.module, _ORDERS.astype(np.uint8).tobytes())
    orders = builder.bitcast(orders, ir.VectorType(ir.IntType(8), _GROUP).as_pointer())
    kept = _COUNT(0)
    for start in range(0, mask.type.count, _GROUP):
        chosen = mask_bits(builder, some_lanes(builder, mask, start, _GROUP))
        group = some_lanes(builder, words, start, _GROUP)
        order = builder.zext(builder.load(builder.gep(orders, [chosen]), align=1), group.type)
        # Without the fence, LLVM would permute each operand of whatever made these lanes.
        group = builder.bitcast(group, ir.VectorType(ir.FloatType(), _GROUP))
        group = call_named(builder, "llvm.arithmetic.fence.v8f32", group)
        packed = call_named(builder, "llvm.x86.avx2.permps", group, order)
        store_at(builder, builder.gep(address, [kept]), packed)
        kept = builder.add(kept, builder.ctpop(chosen))
    return kept


@intrinsic
def store_kept(_: Any, array: Any, index: Any, x: Any, mask: Any) -> Any:
    """Write the true lanes from `array[index]` on, and count them.

    Rubbish may follow, up to a vector's length.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, signature.args, values)
        words = builder.bitcast(values[2], ir.VectorType(_WORD, x.lanes))
        if cpu_has(context, "avx2") and not cpu_has(context, "avx512f"):
            return _by_table(context, builder, address, words, values[3])
        name = f"llvm.experimental.vector.compress.v{x.lanes}i32"
        rest = ir.Constant(words.type, ir.Undefined)
        store_at(builder, address, call_named(builder, name, words, values[3], rest))
        return builder.ctpop(mask_bits(builder, values[3]))

    if array.dtype == x.element and x.element.bitwidth == _WORD.width:
        return types.int64(array, index, x, mask), emit
    return None
