"""Choosing the engine that suits the device and the criterion."""

import os
from functools import cache

import torch

from clustlm.clustering.exchange.criteria import Criterion, LeavingOneOut, MaximumLikelihood
from clustlm.clustering.exchange.regroup import EngineType
from clustlm.clustering.exchange.selftest import fault_of
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.core import ClustlmError
from clustlm.core.errors import warn_once

LEAST_TRITON = (3, 4)


def choose_engine(
    name: str, criterion: Criterion, device: torch.device, has_prior: bool = False
) -> EngineType:
    """`auto` is `fused` on a CPU, and on CUDA `triton` if that passes its self-test.

    A criterion of your own always gets `torch`, and so does a prior on CUDA.
    """
    is_built_in = type(criterion) in (MaximumLikelihood, LeavingOneOut)
    if name == "fused" and device.type != "cpu":
        raise ClustlmError("The fused engine runs on the CPU only. Use engine=auto or device=cpu.")
    if name == "triton":
        fault = triton_fault(criterion, device) if is_built_in else "the criterion is your own"
        if fault := "it has no prior" if has_prior else fault:
            raise ClustlmError(f"engine=triton cannot run on {device} ({fault}). Use engine=auto.")
    elif name == "torch" or not is_built_in:
        return TorchEngine
    elif device.type == "cpu":
        from clustlm.clustering.exchange.fused_engine import FusedEngine

        return FusedEngine
    elif is_interpreting() or has_prior:
        return TorchEngine
    elif fault := triton_fault(criterion, device):
        warn_once(f"The triton engine cannot run ({fault}), so the torch engine does.")
        return TorchEngine
    from clustlm.clustering.exchange.gpu.triton_engine import TritonEngine

    return TritonEngine


def is_interpreting() -> bool:
    """Whether Triton runs kernels in Python, which is right for tests and far too slow for work."""
    return os.environ.get("TRITON_INTERPRET") == "1"


@cache
def triton_fault(criterion: Criterion, device: torch.device) -> str | None:
    """Why the Triton engine cannot be trusted here, or None. It is tried once in a process."""
    if device.type != "cuda" and not is_interpreting():
        return "it needs a GPU"
    try:
        import triton

        if tuple(map(int, triton.__version__.split(".")[:2])) < LEAST_TRITON:
            return f"Triton {triton.__version__} is too old; torch 2.8 and later bring a newer one"
        from clustlm.clustering.exchange.gpu.triton_engine import TritonEngine
    except Exception as error:  # a broken install fails in other ways than a missing one
        return f"Triton cannot be imported: {error!s:.100}; CUDA builds of torch for Linux bring it"
    return fault_of(TritonEngine, criterion, device)
