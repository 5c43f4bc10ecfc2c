"""The one source of the addresses that the look-up's records hold."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from clustlm.core.arrays import array_of
from clustlm.core.errors import ClustlmError


class Memory:
    """Owns every array whose address it has given. Whoever keeps an address keeps this too.

    `to_array` reads a model's tensor. The default gives memory that torch cannot free. A caller
    that drops all its addresses before it returns may borrow the tensors' own memory instead.
    """

    def __init__(self, to_array: Callable[[Any], NDArray] = array_of) -> None:
        self._to_array, self._arrays = to_array, list[NDArray]()

    def __reduce__(self) -> NoReturn:
        raise TypeError("A look-up holds addresses, so it cannot be copied. Copy its model.")

    def array(self, values: Any, dtype: type, size: int | None = None) -> NDArray:
        """`values` as a contiguous array, which must have `size` items if that is given."""
        array = np.require(self._to_array(values), dtype, ["C", "A"])
        if size is not None and array.size != size:
            raise ClustlmError("The model's tables do not fit each other. Estimate it again.")
        self._arrays.append(array)
        return array

    def address(self, values: Any, dtype: type, size: int | None = None) -> int:
        """The address of `array(values, dtype, size)`."""
        return self.array(values, dtype, size).ctypes.data


def layout_of(*names: str) -> np.dtype:
    """The type of a kernel's record. Its fields are int64, except one that is called `weight`."""
    return np.dtype([(name, np.float64 if name == "weight" else np.int64) for name in names])


def records(rows: list[dict[str, Any]], layout: np.dtype) -> NDArray:
    """An array of a kernel's records. A field that a row lacks is 0."""
    names = layout.names or ()
    return np.array([tuple(row.get(name, 0) for name in names) for row in rows], layout)
