"""Compiling kernels with numba."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (clustlm[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _Cache(FunctionCache):
    """numba's cache of machine code, changed to load faster and to ignore disk errors."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the defining file, and would keep a kernel whose imports have changed.
        self._cache_file._source_stamp = source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without importing numba's whole compiler, which takes longer than many commands."""
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """On a full or read-only disk, the kernel is simply compiled again next time."""
        with suppress(OSError):
            super().save_overload(signature, compiled)


@cache
def source_digest(module: str) -> str:
    """A digest of one of our modules, and of all those that it imports, however indirectly."""
    sources: dict[Path, bytes] = {}
    waiting = [module]
    while waiting:
        path = _ROOT.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for home, names in _IMPORT.findall(sources[path].decode()):
                waiting += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with the machine code kept on disk if there is anywhere to write it."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = njit(**options)(function)
        with suppress(RuntimeError):  # a read-only install with no home folder
            kernel._cache = _Cache(function)
        return kernel

    return decorate


def callback(signature: Any) -> Callable[[Callable[..., Any]], Callable[[], int]]:
    """Like `compiled`, for a C function. Calling the result compiles it and gives its address."""

    def decorate(function: Callable[..., Any]) -> Callable[[], int]:
        @cache
        def made() -> Any:
            kernel: Any = CFunc(function, (signature.args, signature.return_type), {}, {})
            with suppress(RuntimeError):
                kernel._cache = _Cache(function)
            kernel.compile()
            return kernel

        return lambda: made().address

    return decorate
