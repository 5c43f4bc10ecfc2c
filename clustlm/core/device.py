"""Choosing a device, and the bound on dense temporaries."""

import re

import torch

from clustlm.core.errors import ClustlmError


def choose_device(name: str) -> torch.device:
    """The device called `auto`, `cpu`, `cuda` or `cuda:N`, checked against this machine."""
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise ClustlmError(f"device={name} is not a device. Use auto, cpu, cuda or cuda:N.")
    gpus = torch.cuda.device_count() if name != "cpu" and torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and not gpus):
        return torch.device("cpu")
    if not gpus:
        raise ClustlmError(
            f"device={name}, but torch finds no GPU. "
            "Use device=cpu, or install a CUDA build of torch on a machine that has one."
        )
    index = int(name.partition(":")[2] or 0)
    if index >= gpus:
        raise ClustlmError(f"device={name}, but torch finds {gpus} GPU(s). Use cuda:0 or auto.")
    return torch.device("cuda", index)


def rows_in_budget(width: int, device: torch.device) -> int:
    """How many rows of `width` numbers one dense temporary may have.

    A CPU is fastest on pieces that stay in its cache; a GPU on as few launches as fit in memory.
    """
    return max(1, (1 << 21 if device.type == "cpu" else 1 << 26) // max(width, 1))
