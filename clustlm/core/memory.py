"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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
    for file in _limit_files():
        with suppress(ValueError, OSError):  # a group with no limit says "max"
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """The limits of this process's cgroup and of all above it, for cgroup versions 1 and 2."""
    paths = {"/"}
    with suppress(OSError):
        rows = (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines())
        paths |= {path for _, names, path in rows if not names or "memory" in names.split(",")}
    for own in (Path(path.lstrip("/")) for path in paths):
        for group in (own, *own.parents):
            yield _GROUPS / group / "memory.max"
            yield _GROUPS / "memory" / group / "memory.limit_in_bytes"


def require_memory(size: float, device: Any, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes, estimated on the low side, cannot fit."""
    if size > (limit := capacity(device)):
        raise ClustlmError(
            f"{what} would take about {size / 1e9:,.1f} GB, but {device} has "
            f"{limit / 1e9:,.1f} GB. {remedy}."
        )


def release_freed() -> None:
    """Return the pages of small freed tensors to the system, which glibc would not do."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
