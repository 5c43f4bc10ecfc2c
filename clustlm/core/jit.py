"""Compiling kernels with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _Cache(FunctionCache):
    """numba's cache of machine code, changed to load faster and to ignore disk errors."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without importing numba's whole compiler, which takes longer than many commands."""
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """On a full or read-only disk, the kernel is simply compiled again next time."""
        with suppress(OSError):
            super().save_overload(signature, compiled)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with the machine code kept on disk if there is anywhere to write it."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = njit(**options)(function)
        with suppress(RuntimeError):  # a read-only install with no home folder
            kernel._cache = _Cache(function)
        return kernel

    return decorate
