"""Passing between tensors and numpy arrays that may be kept. This does not import torch.

torch can move a tensor's values and free their old memory, even while a numpy view of it is alive.
It does so whenever a tensor is sent to another process. So `tensor.numpy()` is good for one call
only, and whatever is kept must come from `array_of`.
"""

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

_ARRAYS: weakref.WeakValueDictionary[int, NDArray] = weakref.WeakValueDictionary()
"""By the `id` of a living tensor: an array with the same values, in memory that numpy owns."""


def array_of(values: Any) -> NDArray:
    """The values of a tensor on any device, in memory that torch cannot free.

    A tensor from `tensor_of` gives back its array. Any other is copied, and all who ask for it
    share that copy. Arrays pass through.
    """
    if not hasattr(values, "cpu"):
        return np.asarray(values)
    if (array := _ARRAYS.get(id(values))) is None:
        _pair(values, array := values.detach().cpu().numpy().copy())
    return array


def tensor_of(array: NDArray) -> Any:
    """A tensor that shares the memory of `array`, so that `array_of` need not copy it."""
    import torch

    _pair(tensor := torch.from_numpy(array), array)
    return tensor


def _pair(tensor: Any, array: NDArray) -> None:
    _ARRAYS[id(tensor)] = array
    weakref.finalize(tensor, _ARRAYS.pop, id(tensor), None)
