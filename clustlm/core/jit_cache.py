"""numba's cache of machine code, made to load faster and to survive damage.

This uses numba's private names. If they are gone, `jit.py` falls back to the public cache.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):
    """Caches a kernel's machine code, which stays valid until the source digest `stamp` changes."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        self._load, self._start_runtime = self._load_overload, rtsys.initialize
        self._cache_file._source_stamp = self._cache_file._source_stamp and stamp

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without importing numba's whole compiler, which takes longer than many commands."""
        self._start_runtime(context)
        try:
            return self._load(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """On a full or read-only disk, the kernel is simply compiled again next time."""
        with suppress(Exception):
            super().save_overload(signature, compiled)
