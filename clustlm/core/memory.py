"""How much memory work may take, and refusing work that cannot fit before it starts."""

import ctypes
import math
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import product
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, NoRoomError
from clustlm.core.sizes import bytes_in, shown_size
from clustlm.core.startup import control_groups

LEAST_ROOM = 100_000_000
"""The bytes that counting, estimating and writing need, beyond what the process holds already."""
_BUDGET: ContextVar[tuple[str, float] | None] = ContextVar("budget", default=None)
"""The value of `memory`, and the bytes that it allows the whole process."""


@contextmanager
def within_budget(size: str | None, *, is_extra: bool = False) -> Iterator[None]:
    """Inside this context the process may hold `size`, or with `is_extra` so much more than now."""
    if not size:
        yield
        return
    release_freed()
    token = _BUDGET.set((size, (bytes_in(size) or 0) + resident() * is_extra))
    try:
        check_budget()
        yield
    finally:
        _BUDGET.reset(token)


def budget() -> str | None:
    """The value of `memory`, if it was given."""
    return (_BUDGET.get() or (None,))[0]


def check_budget() -> None:
    """Refuse a budget that leaves too little beside what the process holds now."""
    if (given := _BUDGET.get()) and (left := _left()) < LEAST_ROOM:
        # Reading even a small text takes a little, so the advice has a margin.
        least = math.ceil(((bytes_in(given[0]) or 0) + 1.25 * LEAST_ROOM - left) / 1e7) * 10
        raise ClustlmError(
            f"memory={given[0]} is too little for the slabs, beside the program, the words and any "
            f"held-out text. Give at least {least}M, and more for a text with many distinct words."
        )


def room() -> float:
    """The bytes that work on the CPU may still take: by default, half of what is free."""
    free = capacity("cpu") - resident()
    with suppress(OSError, IndexError):
        kilobytes = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]
        free = min(free, 1024 * int(kilobytes))
    return max(min(_left(), free) if budget() else min(free / 2, 1 << 50), LEAST_ROOM)


def fits(size: float) -> bool:
    """Whether so many bytes can be held, in the budget with room for work, or else at all."""
    return 2 * size <= LEAST_ROOM or size <= (room() / 2 if budget() else 2 * room())


def tidy() -> None:
    """`release_freed`, if the process is near its budget. Freed pages cost time to get back."""
    if (given := _BUDGET.get()) and resident() > given[1] - 0.7 * LEAST_ROOM:
        release_freed()


def resident() -> int:
    """The bytes that this process holds. Only Linux tells, and elsewhere this is 0."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0


def _left() -> float:
    """The bytes that the budget has left. Without a budget there is no limit."""
    if not (given := _BUDGET.get()):
        return math.inf
    release_freed()
    return given[1] - resident()


def capacity(device: Any) -> float:
    """The bytes that this process can have; infinite if that is unknown.

    On a GPU this is the memory that is still free, including torch's unused cache. Otherwise it is
    the machine's memory, or the limit of a container or a Slurm job.
    """
    limits = [math.inf]
    if str(device).startswith("cuda"):
        import torch  # late, because files are also opened without it

        with suppress(AssertionError, RuntimeError):
            cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
            limits.append(torch.cuda.mem_get_info(device)[0] + cached)
        return min(limits)
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(AttributeError):  # and only Windows has this
        limits.append(_windows_memory())
    for group, name in product(control_groups("memory"), ("memory.max", "memory.limit_in_bytes")):
        with suppress(ValueError, OSError):  # a group with no limit says "max"
            limits.append(int((group / name).read_text()))
    return min(limits)


def _windows_memory() -> int:
    """The machine's physical memory, from the second 64-bit word of Windows's MEMORYSTATUSEX."""
    status = (ctypes.c_uint64 * 8)(64)
    is_known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined]
    return status[1] if is_known else 1 << 62


def require_memory(size: float, device: Any, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes, estimated on the low side, cannot fit."""
    if excess := over_budget(size, device, what):
        raise ClustlmError(f"{excess} {remedy}, or raise memory.")
    if size > (limit := capacity(device)):
        raise (NoRoomError if str(device).startswith("cuda") else ClustlmError)(
            f"{what} would take about {size / 1e9:,.1f} GB, but {device} has "
            f"{limit / 1e9:,.1f} GB. {remedy}."
        )


def over_budget(size: float, device: Any, what: str) -> str | None:
    """A sentence which says that `what` does not fit in the budget, or None if it does."""
    if not budget() or str(device).startswith("cuda") or size <= (left := max(_left(), LEAST_ROOM)):
        return None
    return (
        f"{what} would take about {shown_size(size)}, but memory={budget()} leaves "
        f"{shown_size(left)}."
    )


def release_freed() -> None:
    """Return the pages of small freed tensors to the system, which glibc would not do."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
