"""Vectors of lanes as Numba values, with arithmetic, comparisons, loads and stores.

Numba's auto-vectoriser gives up on the short loops that we have: one defaulter's counterparties.
These types lower straight to LLVM vectors, which LLVM fits to AVX-512, AVX2, SSE or NEON. A
scalar operand is broadcast, and a narrower vector repeated. `NUMBA_BOUNDSCHECK=1` checks the first
lane of a load or store.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
# Several registers at once. Drawing is one long chain of steps, and this keeps several in flight.
WIDE = 64

# For annotations: the vector types exist only inside compiled code.
Vector = Any


class VectorType(types.Type):
    def __init__(self, element: types.Type, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(f"{element}x{lanes}")


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def cpu_has(context: Any, feature: str) -> bool:
    """Whether the CPU being compiled for has a feature, by LLVM's name for it."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _indices(values: Any) -> ir.Constant:
    values = list(values)
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def shuffled(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    """IR for these lanes of two vectors, which are numbered end to end."""
    return builder.shuffle_vector(first, second, _indices(lanes))


def some_lanes(builder: Any, value: Any, start: int, lanes: int) -> Any:
    """IR for a run of a vector's lanes."""
    return shuffled(builder, value, value, range(start, start + lanes))


def joined(builder: Any, parts: Any) -> Any:
    """IR for one, two or four vectors of one width, end to end."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    first, second = joined(builder, parts[:half]), joined(builder, parts[half:])
    return shuffled(builder, first, second, range(2 * first.type.count))


def mask_bits(builder: Any, mask: Any) -> Any:
    """IR for a 64-bit integer with bit `lane` set for each true lane."""
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


def splat(builder: Any, scalar: Any, lanes: int) -> Any:
    """IR for a vector with the same value in each lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffled(builder, first, empty, [0] * lanes)


def broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    """IR for `value` as a vector of type `wanted`."""
    if isinstance(given, VectorType):
        return joined(builder, [value] * (wanted.lanes // given.lanes))
    return splat(builder, context.cast(builder, value, given, wanted.element), wanted.lanes)


def _common(*operands: Any) -> Any:
    """The widest type among vectors of one element, where the other operands are numbers."""
    vectors = [operand for operand in operands if not isinstance(operand, types.Number)]
    elements = {vector.element if isinstance(vector, VectorType) else None for vector in vectors}
    if len(elements) != 1 or None in elements:
        return None
    return max(vectors, key=lambda vector: vector.lanes)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    vector = _common(*kinds)
    return [broadcast(context, builder, v, k, vector) for v, k in zip(values, kinds, strict=True)]


def _binary(functions: Any, emit: Callable[..., Any], element: Any = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        vector = _common(left, right)
        return None if vector is None else VectorType(element or vector.element, vector.lanes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = not isinstance(_common(*signature.args).element, types.Float)
        return emit(builder, whole, *_operands(context, builder, signature.args, values))

    for function in functions:
        type_callable(function)(lambda _: typer)
        for pair in [(VectorType,) * 2, (VectorType, types.Number), (types.Number, VectorType)]:
            lower_builtin(function, *pair)(lower)


def _arithmetic(name: str, on_words: str, on_floats: str = "") -> None:
    functions = getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")
    _binary(functions, lambda b, whole, x, y: getattr(b, on_words if whole else on_floats)(x, y))


def _comparison(function: Any, sign: str) -> None:
    def emit(b: Any, whole: bool, x: Any, y: Any) -> Any:
        return (b.icmp_signed if whole else b.fcmp_ordered)(sign, x, y)

    _binary([function], emit, types.boolean)


_arithmetic("add", "add", "fadd")
_arithmetic("sub", "sub", "fsub")
_arithmetic("mul", "mul", "fmul")
_arithmetic("truediv", "", "fdiv")
_arithmetic("and", "and_")
_arithmetic("or", "or_")
_arithmetic("xor", "xor")
_arithmetic("lshift", "shl")
_arithmetic("rshift", "ashr")
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ne, "!=")


def call_named(builder: Any, name: str, *values: Any) -> Any:
    """IR that calls an LLVM intrinsic whose result has the type of its first argument."""
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    if isinstance(kind, ir.VectorType):
        suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    else:
        suffix = kind.intrinsic_name
    return call_named(builder, f"llvm.{name}.{suffix}", *values)


@intrinsic
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x * y + z, fused where the CPU can."""
    return _common(x, y, z)(x, y, z), lambda c, b, s, a: _call(
        b, "fmuladd", *_operands(c, b, s.args, a)
    )


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return x(x), lambda c, b, s, a: _call(b, "sqrt", a[0])


@intrinsic
def positive(_: Any, x: Any) -> Any:
    """max(x, 0) of one float or many, and 0 for NaN. By `where` it takes two instructions."""
    return x(x), lambda c, b, s, a: _call(b, "maxnum", a[0], a[0].type(None))


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    return _common(x, y)(mask, x, y), lambda c, b, s, a: b.select(
        a[0], *_operands(c, b, s.args[1:], a[1:])
    )


def _conversion(element: types.Type, instructions: dict[Any, str], lanes: int = LANES) -> Any:
    def convert(_: Any, x: Any) -> Any:
        wanted = VectorType(element, getattr(x, "lanes", lanes))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if instruction := instructions.get(getattr(x, "element", None)):
                return getattr(builder, instruction)(values[0], context.get_value_type(wanted))
            return broadcast(context, builder, values[0], x, wanted)

        return wanted(x), emit

    return intrinsic(convert)


# Each converts a vector, or broadcasts a scalar. `bits` and `from_bits` reinterpret.
floats = _conversion(types.float32, {types.int32: "sitofp", types.float64: "fptrunc"})
doubles = _conversion(types.float64, {types.float32: "fpext"})
bits = _conversion(types.int32, {types.float32: "bitcast"})
from_bits = _conversion(types.float32, {types.int32: "bitcast"})
wide_floats, wide_words = _conversion(types.float32, {}, WIDE), _conversion(types.int32, {}, WIDE)


def _numbering(lanes: int) -> Any:
    def numbers(_: Any) -> Any:
        return VectorType(types.int32, lanes)(), lambda c, b, s, a: _indices(range(lanes))

    return intrinsic(numbers)


lane_numbers, wide_numbers = _numbering(LANES), _numbering(WIDE)


@intrinsic
def lanes_set(_: Any, mask: Any) -> Any:
    """An integer with bit `lane` set for each true lane."""
    return types.int64(mask), lambda c, b, s, a: mask_bits(b, a[0])


@intrinsic
def signs(_: Any, x: Any) -> Any:
    """16 bits that are zero unless some lane of 16 floats is negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), LANES))
        if not cpu_has(context, "avx512f"):
            words = builder.or_(some_lanes(builder, words, 0, 8), some_lanes(builder, words, 8, 8))
        return mask_bits(builder, builder.icmp_signed("<", words, words.type(None)))

    return types.int64(x), emit


@intrinsic
def lowest_bit(_: Any, x: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda c, b, s, a: b.cttz(a[0], cgutils.true_bit)


@intrinsic
def choose(_: Any, condition: Any, x: Any, y: Any) -> Any:
    """`x if condition else y` on integers, with no branch for the CPU to mispredict."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), emit


@intrinsic
def bit_count(_: Any, x: Any) -> Any:
    return types.int64(types.int64), lambda c, b, s, a: b.ctpop(a[0])


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        width = x.lanes
        while width := width // 2:
            value = builder.fadd(*(some_lanes(builder, value, at, width) for at in (0, width)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return x.element(x), emit


def element_address(
    context: Any, builder: Any, kinds: Any, values: Any, checked: bool = True
) -> Any:
    """IR for the address of `array[index]`, with missing trailing indices taken as 0."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    several = isinstance(kinds[1], types.BaseTuple)
    given = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(given, kinds[1] if several else [kinds[1]], strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    return cgutils.get_item_pointer(
        context, builder, kinds[0], array, index, boundscheck=checked and context.enable_boundscheck
    )


def store_at(builder: Any, address: Any, value: Any) -> None:
    """IR that writes a vector from an element's address on."""
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)


def _load_at(builder: Any, address: Any, element: Any, lanes: int) -> Any:
    kind = ir.VectorType(element, lanes)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=4)


def _loading(lanes: int) -> Any:
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = element_address(context, builder, signature.args, values)
            return _load_at(builder, address, context.get_value_type(array.dtype), lanes)

        return VectorType(array.dtype, lanes)(array, index), emit

    return intrinsic(load)


# The elements from `array[index]` on.
load = _loading(LANES)
load_two = _loading(2 * LANES)
load_wide = _loading(WIDE)


def _each_address(context: Any, builder: Any, array: Any, values: Any) -> list[Any]:
    indices = [builder.add(start, values[2]) for start in cgutils.unpack_tuple(builder, values[1])]
    kinds = array, types.int64
    return [element_address(context, builder, kinds, (values[0], index)) for index in indices]


@intrinsic
def load_each(_: Any, array: Any, starts: Any, offset: Any) -> Any:
    """`load(array, start + offset)` for each of one, two or four starts, end to end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = context.get_value_type(array.dtype)
        places = _each_address(context, builder, array, values)
        return joined(builder, [_load_at(builder, place, element, LANES) for place in places])

    vector = VectorType(array.dtype, LANES * len(starts))
    return vector(array, types.UniTuple(types.int64, len(starts)), types.int64), emit


@intrinsic
def store_each(_: Any, array: Any, starts: Any, offset: Any, x: Any) -> Any:
    """The reverse of `load_each`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, address in enumerate(_each_address(context, builder, array, values)):
            store_at(builder, address, some_lanes(builder, values[3], LANES * part, LANES))
        return context.get_dummy_value()

    if x == VectorType(array.dtype, LANES * len(starts)):
        return types.none(array, types.UniTuple(types.int64, len(starts)), types.int64, x), emit
    return None


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """Write a vector from `array[index]` on. A scalar fills 16 elements."""
    vector = VectorType(array.dtype, getattr(x, "lanes", LANES))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = broadcast(context, builder, values[2], x, vector)
        store_at(builder, element_address(context, builder, signature.args, values), value)
        return context.get_dummy_value()

    if _common(x, vector):
        return types.none(array, index, x), emit
    return None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, signature.args, values, checked=False)
        arguments = builder.bitcast(address, cgutils.voidptr_t), *map(ir.IntType(32), (0, 3, 1))
        shape = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(
            cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), arguments
        )
        return context.get_dummy_value()

    return types.none(array, index), emit


@intrinsic
def atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """`array[index] += amount` on integers that other threads add to too. Returns the old value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_address(context, builder, signature.args, values)
        return builder.atomic_rmw("add", address, values[2], "monotonic")

    return array.dtype(array, index, array.dtype), emit
