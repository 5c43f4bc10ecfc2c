"""Helpers with which compiled kernels access memory by address. Nothing here checks bounds."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Array = Any
ZERO: Any = np.int64(0)
"""A literal 0 has a type of its own in numba, and would compile each callee a second time."""
U: Any = np.uint64
"""Indexing with an unsigned integer skips numba's check for a negative index."""
Pointer = Any
f32: Any = np.float32

SCORER = types.float64(*[types.int64] * 5)
"""The signature of a compiled function that returns P(word | history).

Its arguments are the address of its model's record, the address of an int32 history (newest word
first), the history's length, the word, and the address of an int64. The function may write the
length of the matched n-gram to that int64.
"""


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind).as_pointer())

        return types.CPointer(kind)(types.int64), generate

    return pointer


int32s, int64s, float32s, float64s = map(
    _pointer_to, (types.int32, types.int64, types.float32, types.float64)
)
"""Each turns an address into a pointer, which can be indexed like an array."""


@intrinsic
def unaligned(_: Any, address: Any) -> Any:
    """The int64 at an address that need not be a multiple of 8."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), align=1)

    return types.int64(types.int64), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start loading an address into the cache. Any address is allowed."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(number, (0, 3, 1))])

    return types.void(types.int64), generate


def _same_bits(source: Any, result: Any) -> Any:
    @intrinsic
    def cast(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(result))

        return result(source), generate

    return cast


float_of_bits = _same_bits(types.int32, types.float32)
bits_of_float = _same_bits(types.float32, types.int32)


@intrinsic
def call_scorer(_: Any, scorer: Any, model: Any, history: Any, length: Any, word: Any) -> Any:
    """Call the `SCORER` at an address, so that a kernel can use one that it was not compiled with.

    Returns the probability and the length of the matched n-gram, which is 0 if the scorer does not
    report it.
    """
    result = types.Tuple([types.float64, types.int64])

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        number = ir.IntType(64)
        found = cgutils.alloca_once_value(builder, number(0))
        kind = ir.FunctionType(ir.DoubleType(), [number] * 5).as_pointer()
        given = [*arguments[1:], builder.ptrtoint(found, number)]
        prob = builder.call(builder.inttoptr(arguments[0], kind), given)
        return context.make_tuple(builder, result, [prob, builder.load(found)])

    return result(*[types.int64] * 5), generate
