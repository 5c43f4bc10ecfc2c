"""Atomic operations on the cells of an integer array, by which threads share work in numba code.

numba's own parallel loops use OpenMP, which kills a forked child that runs one again.
"""

import sys
from typing import Any

from numba import types
from numba.extending import intrinsic

give_way = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)
"""Let another thread have this core, if one is waiting for it."""


def _cell(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """The cell's value. All that a thread wrote before it last changed the cell is now visible."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, signature, args), "acquire", 8)

    return types.int64(array, types.intp), lower


@intrinsic
def add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to the cell in one step, and return what it held before."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cell = _cell(context, builder, signature, args)
        return builder.atomic_rmw("add", cell, args[2], "acq_rel")

    return array.dtype(array, types.intp, array.dtype), lower


@intrinsic
def swap(_: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Write `new` if the cell still holds `old`, and say whether it did."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cell = _cell(context, builder, signature, args)
        return builder.extract_value(builder.cmpxchg(cell, *args[2:], "acq_rel", "acquire"), 1)

    return types.boolean(array, types.intp, types.int64, types.int64), lower
