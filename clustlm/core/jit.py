"""Compiling kernels with numba, and keeping their machine code for as long as it is current."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (clustlm[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """A digest of one of our modules, and of all those that it imports, however indirectly.

    numba itself watches only the defining file, and would keep a kernel whose imports have changed.
    """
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
        kernel = numba.njit(**options)(function)
        with suppress(RuntimeError):  # a read-only install with no home folder
            try:
                _give_cache(kernel, function)
            except _CHANGED:
                with _folder_for(function):
                    return numba.njit(cache=True, **options)(function)
        return kernel

    return decorate


# These are for kernels that allocate nothing, so reference counting is turned off. It would
# cost two atomic operations for each array in each call.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inlined = compiled(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
"""Compiles a function into its callers. A real call would copy every field of a named tuple."""
inner = compiled(**_OPTIONS, no_cpython_wrapper=True, forceinline=True, fastmath=True)
"""Like `inlined`, but its sums of floats may be reordered, so that they use vector instructions."""
called = compiled(**_OPTIONS, no_cpython_wrapper=True, forceinline=False)
"""This says `forceinline=False`, because numba would otherwise take it from whichever caller it
compiles first, and the kernel's speed would depend on the first run."""
entry = compiled(**_OPTIONS, nogil=True)


def callback(signature: Any) -> Callable[[Callable[..., Any]], Callable[[], int]]:
    """Like `compiled`, for a C function. Calling the result compiles it and gives its address."""

    def decorate(function: Callable[..., Any]) -> Callable[[], int]:
        @cache
        def made() -> Any:
            try:
                from numba.core.ccallback import CFunc

                kernel: Any = CFunc(function, (signature.args, signature.return_type), {}, {})
                _give_cache(kernel, function)
            except (*_CHANGED, RuntimeError):
                return numba.cfunc(signature)(function)
            kernel.compile()
            return kernel

        return lambda: made().address

    return decorate


_CHANGED = (ImportError, AttributeError, TypeError)
"""The errors raised when a newer numba lacks the private names that `jit_cache.py` uses."""


def _give_cache(kernel: Any, function: Callable[..., Any]) -> None:
    from clustlm.core.jit_cache import KernelCache

    if not hasattr(kernel, "_cache"):
        raise AttributeError
    kernel._cache = KernelCache(function, source_digest(function.__module__))


@contextmanager
def _folder_for(function: Callable[..., Any]) -> Iterator[None]:
    """Give numba's own cache a folder for each source digest, so that it loads no stale kernel."""
    config: Any = numba.config
    given = config.CACHE_DIR
    folder = Path(given or Path.home() / ".cache", "clustlm", source_digest(function.__module__))
    config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = given
