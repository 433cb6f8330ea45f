"""Groups of arrays that kernels take by reference.

Numba passes a named tuple by value, seven words or more for each array, at every call. A `Record`
is one pointer, so a call costs the same however many arrays the model needs.
"""

import ctypes
import math
import operator
from dataclasses import field
from functools import cache
from typing import Annotated, Any, ClassVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from fastclear.runtime.shortcuts import SHORTCUTS
from fastclear.runtime.simd import LANES, element_address

Array = NDArray[Any]
# An array whose last axis has 16 lanes. Knowing that, kernels find a row with a shift.
Vectors = Annotated[Array, LANES]
_WORD = ir.IntType(64)


def aligned(shape: int | tuple[int, ...], dtype: Any, fill: float = 0) -> Array:
    """An array that starts on a cache line and shares none with a neighbour."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 192, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 + 64
    array = raw[start : start + size].view(dtype).reshape(shape)
    if fill:
        array.fill(fill)
    return array


def empty(dtype: Any, axes: int = 1) -> Any:
    """The default of an array that a record can do without. It has a full one's type, so that one
    compiled kernel serves both.
    """
    return field(default_factory=lambda: np.zeros((0, *[LANES] * (axes - 1)), dtype))


class MemberArray(types.Array):
    """An array in a record. It has no negative indices, whose test costs more than a load."""

    def __init__(self, dtype: types.Type, ndim: int, in_lanes: bool) -> None:
        self.in_lanes = in_lanes
        super().__init__(dtype, ndim, "C", name=f"member({dtype}, {ndim}d, {in_lanes})")

    @property
    def key(self) -> Any:
        return self.name


register_model(MemberArray)(models.ArrayModel)


@lower_builtin(operator.getitem, MemberArray, types.Integer)
@lower_builtin(operator.getitem, MemberArray, types.BaseTuple)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    assert signature.return_type == signature.args[0].dtype, "index every axis"
    address = element_address(context, builder, signature.args, values)
    return context.unpack_value(builder, signature.return_type, address)


@lower_builtin(operator.setitem, MemberArray, types.Integer, types.Number)
@lower_builtin(operator.setitem, MemberArray, types.BaseTuple, types.Number)
@lower_builtin(operator.setitem, MemberArray, types.Integer, types.Boolean)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0].dtype
    address = element_address(context, builder, signature.args, values)
    value = context.cast(builder, values[2], signature.args[2], kind)
    context.pack_value(builder, kind, value, address)
    return context.get_dummy_value()


class RecordType(types.Type):
    def __init__(
        self, label: str, members: tuple[tuple[str, types.Type, int], ...], zeros: tuple[str, ...]
    ) -> None:
        self.members = members
        self.zeros = zeros
        # The name goes into the symbols of compiled code, which must differ if the code does.
        super().__init__(f"Plain{label}" if zeros else label)

    def __hash__(self) -> int:
        # Numba would hash every member of every nested record, each time that it looks one up.
        return hash(self.name)

    @property
    def key(self) -> Any:
        return self.name, self.members


@cache
def _record_type(record: type["Record"], forms: tuple[Any, ...], is_plain: bool) -> RecordType:
    """Each member's form is an array's dtype and axes, the arguments for a record, or None."""
    members = []
    word = 0
    for name, form in forms:
        declared = record.__annotations__.get(name)
        if form is None:
            kind = types.float64 if declared is float else types.int64
        elif isinstance(form[0], np.dtype):
            kind = MemberArray(numba.from_dtype(form[0]), form[1], declared is Vectors)
        else:
            kind = _record_type(*form)
        members.append((name, kind, word))
        word += 1 + getattr(kind, "ndim", 0)
    return RecordType(record.__name__, tuple(members), record.extras if is_plain else ())


class Record:
    """C-contiguous arrays, ints, floats and other records.

    Subclass it as a frozen dataclass, or set the members in `__init__` and then `seal` them. Either
    way, the class must annotate its `float` and `Vectors` members.
    """

    # Whole numbers that turn features on, as "tilts.active". If all are 0 the record is *plain*,
    # and kernels are compiled once more for it, without the branches that it cannot take.
    extras: ClassVar[tuple[str, ...]] = ()

    def seal(self) -> None:
        """Lay the members out for the kernels, at a new `address`."""
        forms = list[Any]()
        words = list[int]()
        for name, value in self.__getstate__().items():
            declared = type(self).__annotations__.get(name)
            form = None
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous, name
                assert declared is not Vectors or value.shape[-1] == LANES, name
                form = value.dtype, value.ndim
                words += [value.ctypes.data, *value.shape]
            elif isinstance(value, Record):
                form = vars(value)["_form"]
                words.append(value.address)
            elif declared is float:
                words.append(int(np.float64(value).view(np.int64)))
            else:
                words.append(int(value))
            forms.append((name, form))
        is_plain = not any(operator.attrgetter(extra)(self) for extra in self.extras)
        whole: tuple[Any, ...] = type(self), tuple(forms), is_plain
        kind = _record_type(*whole)
        vars(self).update(_words=np.array(words, np.int64), _form=whole, _numba_type_=kind)

    __post_init__ = seal

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, members: dict[str, Any]) -> None:
        """It holds its arrays' addresses, so a copy must be sealed anew."""
        vars(self).update(members)
        self.seal()

    @property
    def address(self) -> int:
        return int(vars(self)["_words"].ctypes.data)


@register_model(RecordType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, _WORD)


@unbox(RecordType)
def _unbox(record: RecordType, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "address")
    native = c.pyapi.long_as_longlong(address)
    c.pyapi.decref(address)
    return NativeValue(native)


@infer_getattr
class _Members(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return next((kind for label, kind, _ in record.members if label == name), None)


@lower_getattr_generic(RecordType)
def _lower_member(context: Any, builder: Any, record: RecordType, address: Any, name: str) -> Any:
    kind, first = next((kind, word) for label, kind, word in record.members if label == name)
    words = builder.inttoptr(address, _WORD.as_pointer())

    def read(offset: int, wanted: Any = _WORD) -> Any:
        word = builder.gep(words, [_WORD(first + offset)])
        # Not marked as invariant: LLVM would hoist every address out of loops that run only once.
        return builder.load(builder.bitcast(word, wanted.as_pointer()))

    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    shape = [read(1 + axis) for axis in range(kind.ndim)]
    if kind.in_lanes:
        shape[-1] = _WORD(LANES)
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=read(0, element.as_pointer()),
        shape=cgutils.pack_array(builder, shape),
        strides=cgutils.pack_array(builder, strides),
        itemsize=strides[-1],
        meminfo=None,
    )
    return array._getvalue()


def entry_point(kernel: Any, *records: Record) -> int:
    """The address of a kernel's machine code for these records, which `call_at` takes."""
    kinds = tuple(map(numba.typeof, records))
    if kinds not in kernel.overloads:
        kernel.compile(kinds)
    if not SHORTCUTS:
        # No driver runs then: `run_on_threads` calls the kernel itself.
        return 0
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_at(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call an `entry_point` on the addresses of two records.

    A driver that called the kernel by name would have Numba optimise all of it twice more.
    """
    kinds = types.int64, types.int64

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = context.call_conv.get_function_type(types.none, kinds)
        function = builder.inttoptr(values[0], shape.as_pointer())
        status, _ = context.call_conv.call_function(
            builder, function, types.none, kinds, values[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *kinds), emit
