"""Choosing a device, and staying within its memory."""

import os
import re
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import torch

from clustlm.core.errors import ClustlmError, NoRoomError, log, warn_once
from clustlm.core.memory import capacity

T = TypeVar("T")

CPU = torch.device("cpu")
LEAST_FREE_BYTES = 1 << 28
"""A card with less free memory than this counts as full."""
BYTES_PER_NUMBER = 64
"""A step holds about eight float64 temporaries of the budget's size at once."""
SHRINKINGS = (1, 8, 64)
"""By how much the budget is divided in each attempt at a step that runs out of memory."""
MOST_NUMBERS = 1 << 24
"""The budget on a GPU with 1 GB free. An operation of this size far outlasts its launch."""
_ATTEMPT = ContextVar[tuple[int, Callable[[Any], float]]]("attempt", default=(1, capacity))
"""The present attempt's shrinking, and its `capacity`, which asks each card only once."""

# A forked child has none of its parent's OpenMP threads, and torch would wait for them for ever.
# torch's DataLoader takes the same precaution in its workers.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def choose_device(name: str) -> torch.device:
    """The device called `auto`, `cpu`, `cuda` or `cuda:N`, checked against this machine.

    `auto` is the first GPU that works, or else the CPU.
    """
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ClustlmError(f"device={name} is not a device. Use auto, cpu, cuda or cuda:N.")
    gpus = num_gpus() if name != "cpu" else 0
    if name in ("auto", "cpu"):
        usable = (index for index in range(gpus) if works_or_warn(index))
        return next((torch.device("cuda", index) for index in usable), torch.device("cpu"))
    if not gpus:
        raise ClustlmError(
            f"device={name}, but torch finds no GPU. "
            "Use device=cpu, or install a CUDA build of torch on a machine that has one."
        )
    index = int(name.partition(":")[2] or 0)
    if index >= gpus:
        raise ClustlmError(f"device={name}, but torch finds {gpus} GPU(s). Use cuda:0 or auto.")
    if fault := gpu_fault(index):
        raise ClustlmError(f"cuda:{index} cannot be used ({fault}). Use device=auto or device=cpu.")
    return torch.device("cuda", index)


def num_gpus() -> int:
    """The GPUs that this process may see: those of `CUDA_VISIBLE_DEVICES`, if that is set."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def gpu_fault(index: int) -> str | None:
    """Why a GPU cannot be used, or None if it can.

    This runs a small computation, because nothing else reveals a card that is too old or is busy.
    """
    device = torch.device("cuda", index)
    try:
        torch.ones(8, device=device).sum().item()
    except (RuntimeError, AssertionError) as error:
        return str(error).strip().partition("\n")[0][:200]
    free = capacity(device)
    return f"it has only {free / 1e6:,.0f} MB free" if free < LEAST_FREE_BYTES else None


def works_or_warn(index: int) -> bool:
    """Whether a GPU can be used. If not, the reason is logged, once."""
    if fault := gpu_fault(index):
        warn_once(f"cuda:{index} cannot be used ({fault}), so it is passed over.")
    return not fault


def rows_in_budget(width: int, device: torch.device) -> int:
    """How many rows of `width` numbers one dense temporary may have.

    A CPU is fastest on pieces that fit in its cache. A GPU is fastest with few launches, so its
    pieces are as large as its free memory allows. The budget is rounded down to a power of two, so
    that small changes in free memory rarely change it.
    """
    numbers, (shrinking, free_on) = 1 << 21, _ATTEMPT.get()
    if device.type != "cpu":
        fitting = int(min(MOST_NUMBERS, max(1, free_on(device) / BYTES_PER_NUMBER)))
        numbers = 1 << fitting.bit_length() - 1
    return max(1, numbers // shrinking // max(width, 1))


def within_memory(work: Callable[[], T]) -> T:
    """`work()`, tried again with smaller temporaries if a GPU runs out of memory."""
    for shrinking in SHRINKINGS:
        token = _ATTEMPT.set((max(shrinking, _ATTEMPT.get()[0]), cache(capacity)))
        try:
            return work()
        except RuntimeError as error:
            full = isinstance(error, torch.cuda.OutOfMemoryError) or "out of memory" in str(error)
            if not full:
                raise
        finally:
            _ATTEMPT.reset(token)
        # The failed attempt's tensors are freed only once the `except` block has ended.
        torch.cuda.empty_cache()
        if shrinking != SHRINKINGS[-1]:
            log.warning("The GPU ran out of memory. Trying again with smaller blocks.")
    raise NoRoomError(
        "The GPU ran out of memory, even with small blocks. Free the card, lower "
        "clusterer.num_classes, lm.order or data.max_words, or use device=cpu."
    )
