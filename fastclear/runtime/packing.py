"""Store the chosen lanes of a vector side by side: how lists are built without branching."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fastclear.runtime.simd import call_named, cpu_has, element_address, some_lanes, store_at

_WORD, _GROUP = ir.IntType(32), 8
# For each mask of eight lanes, the numbers of its true lanes and then of the rest.
_ORDERS = np.argsort(~np.arange(256)[:, None] >> np.arange(_GROUP) & 1, kind="stable")


def _by_table(context: Any, builder: Any, address: Any, words: Any, mask: Any) -> None:
    """AVX2 has no instruction for this, and LLVM would move one lane at a time."""
    orders = context.insert_const_bytes(builder.module, _ORDERS.astype(np.uint8).tobytes())
    orders = builder.bitcast(orders, ir.VectorType(ir.IntType(8), _GROUP).as_pointer())
    lanes = builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)
    for start in range(0, mask.type.count, _GROUP):
        chosen = builder.and_(builder.lshr(lanes, _WORD(start)), _WORD(255))
        group = some_lanes(builder, words, start, _GROUP)
        order = builder.zext(builder.load(builder.gep(orders, [chosen]), align=1), group.type)
        store_at(builder, address, call_named(builder, "llvm.x86.avx2.permd", group, order))
        address = builder.gep(address, [builder.ctpop(chosen)])


@intrinsic
def store_kept(_: Any, array: Any, index: Any, x: Any, mask: Any) -> Any:
    """Write the true lanes from `array[index]` on. Rubbish may follow, up to a vector's length."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, signature.args, values)
        words = builder.bitcast(values[2], ir.VectorType(_WORD, x.lanes))
        if cpu_has(context, "avx2") and not cpu_has(context, "avx512f"):
            _by_table(context, builder, address, words, values[3])
        else:
            name = f"llvm.experimental.vector.compress.v{x.lanes}i32"
            rest = ir.Constant(words.type, ir.Undefined)
            store_at(builder, address, call_named(builder, name, words, values[3], rest))
        return context.get_dummy_value()

    if array.dtype == x.element and x.element.bitwidth == _WORD.width:
        return types.none(array, index, x, mask), emit
    return None
