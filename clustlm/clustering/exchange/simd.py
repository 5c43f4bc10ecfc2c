"""`Lanes`: sixteen float32 numbers as one value in numba code.

LLVM maps them onto whatever vector registers the processor has. Explicit vectors make the kernel's
speed independent of the auto-vectoriser, which would leave most of our short rows to its scalar
remainder loop. Arithmetic works between two `Lanes`, or with a plain number on either side.

numba's cache does not watch this file: touch `kernel.py` after changing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)

ROUGH_UNIT = 0.6931471805599453 / 2**23
"""The nats in one unit of `rough_ln`."""
_SQRT_HALF_BITS = 0x3F3504F3
_LN_POLYNOMIAL = (-0.14230565, 0.22325772, -0.2548736, 0.33224187, -0.49984401, 1.00001438)
"""ln(1 + y) / y on [√½ - 1, √2 - 1], highest power first."""


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _as_lanes(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    """Each value as a vector, with plain numbers copied to every lane."""

    def spread(value: Any, kind: Any) -> Any:
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INTS(None))

    return [v if k == Lanes else spread(v, k) for v, k in zip(values, kinds, strict=True)]


def _arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda a, b: Lanes if Lanes in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _as_lanes(context, builder, args, signature.args)
        return getattr(builder, instruction)(*operands, flags=_FUSE)

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(lower)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from a flat `index` on in a contiguous float32 or integer array."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, array, *args), align=4)
        return values if array.dtype == types.float32 else builder.sitofp(values, _FLOATS)

    return Lanes(array, types.intp), lower


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Write `values` from a flat `index` on in a contiguous float32 array."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, Lanes), lower


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if a < b, else `otherwise`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, *choices = _as_lanes(context, builder, args, signature.args)
        return builder.select(builder.fcmp_ordered("<", x, y), *choices)

    return Lanes(a, b, then, otherwise), lower


@intrinsic
def lane(_: Any, values: Any, index: Any) -> Any:
    """One of the numbers."""
    return types.float32(Lanes, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


@intrinsic
def ln(_: Any, x: Any) -> Any:
    """The logarithm of positive numbers to about 2e-6: the exponent, plus a polynomial."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def floats(number: float) -> Any:
            return _FLOATS([number] * WIDTH)

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

        bits, shift = builder.bitcast(args[0], _INTS), _INTS([23] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, _INTS([_SQRT_HALF_BITS] * WIDTH)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
        y = builder.fsub(mantissa, floats(1.0))
        series = floats(_LN_POLYNOMIAL[0])
        for coefficient in _LN_POLYNOMIAL[1:]:
            series = multiply_add(series, y, floats(coefficient))
        whole = builder.fmul(builder.sitofp(exponent, _FLOATS), floats(0.6931471805599453))
        return multiply_add(series, y, whole)

    return Lanes(Lanes), lower


@intrinsic
def rough_ln(_: Any, x: Any) -> Any:
    """2^23 log2(x) plus a constant, to within 0.03 nats: a float's bits, read as an integer."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.sitofp(builder.bitcast(args[0], _INTS), _FLOATS)

    return Lanes(Lanes), lower
