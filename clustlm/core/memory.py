"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import math
import os
from contextlib import suppress
from itertools import product
from typing import Any

from clustlm.core.errors import ClustlmError, NoRoomError
from clustlm.core.startup import control_groups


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
    if size > (limit := capacity(device)):
        raise (NoRoomError if str(device).startswith("cuda") else ClustlmError)(
            f"{what} would take about {size / 1e9:,.1f} GB, but {device} has "
            f"{limit / 1e9:,.1f} GB. {remedy}."
        )


def release_freed() -> None:
    """Return the pages of small freed tensors to the system, which glibc would not do."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
