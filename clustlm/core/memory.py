"""Refusing work that cannot fit in memory, before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

import torch

from clustlm.core.errors import ClustlmError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity(device: torch.device) -> float:
    """The bytes of a GPU, or else of the machine or its container; infinite if unknown."""
    limits = [math.inf]
    if device.type == "cuda":
        with suppress(AssertionError, RuntimeError):
            limits.append(torch.cuda.get_device_properties(device).total_memory)
        return min(limits)
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


def require_memory(size: float, device: torch.device, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes, estimated on the low side, cannot fit."""
    if size > (limit := capacity(device)):
        raise ClustlmError(
            f"{what} would take about {size / 1e9:,.1f} GB, but {device} has "
            f"{limit / 1e9:,.1f} GB. {remedy}."
        )
