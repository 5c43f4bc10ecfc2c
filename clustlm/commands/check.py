"""Print the versions, the devices, and a self-test and short timing of each engine.

Paste the output into a bug report. The exit status is 1 if an engine that should work does not.

Examples:
  clustlm check
  clustlm check --speed
"""

import os
import platform
import sys
import time
from importlib import metadata
from typing import Any

from clustlm import __version__
from clustlm.commands.shell import Parser, write

LIBRARIES = ("torch", "triton", "numba", "numpy", "hydra-core", "tensorboard")
VARIABLES = ("CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS", "TRITON_INTERPRET")
WORDS, TOKENS, CLASSES = 10_000, 500_000, 200
"""The size of the made-up text on which a sweep is timed."""


def main(arguments: list[str]) -> None:
    """Run the command."""
    parser = Parser("clustlm check", __doc__)
    parser.add_argument(
        "--speed",
        action="store_true",
        help="also time each step on the CPU and on the first GPU, which takes about a minute",
    )
    options = parser.parse_args(arguments)
    import torch

    from clustlm.clustering.exchange.choice import is_interpreting
    from clustlm.core.device import choose_device, gpu_fault, num_gpus
    from clustlm.core.memory import capacity

    _say("clustlm", __version__)
    _say("Python", f"{platform.python_version()} on {platform.platform()}")
    for name in LIBRARIES:
        versions = (found.version for found in metadata.distributions(name=name))
        _say(name, next(versions, "not installed"))
    _say("CUDA", torch.version.cuda or "not in this build of torch")
    for name in filter(os.environ.__contains__, VARIABLES):
        _say(name, repr(os.environ[name]))

    cpu = torch.device("cpu")
    kind = f"{torch.backends.cpu.get_cpu_capability()}, {torch.get_num_threads()} thread(s)"
    _say("cpu", f"{kind}, {capacity(cpu) / 1e9:.1f} GB")
    passed = [_try(name, cpu) for name in ("fused", "torch", "triton")[: 2 + is_interpreting()]]
    for index in range(num_gpus()):
        device = torch.device("cuda", index)
        if fault := gpu_fault(index):
            _say(str(device), f"cannot be used: {fault}")
            passed.append(False)
            continue
        card = torch.cuda.get_device_properties(device)
        free = f"{capacity(device) / 1e9:.1f} GB free"
        _say(str(device), f"{card.name}, sm_{card.major}{card.minor}, {free}")
        passed += [_try(name, device) for name in ("triton", "torch")]
    if not num_gpus():
        _say("cuda", "torch finds no GPU, so the triton engine will not be used")
    if options.speed:
        from clustlm.commands.speed import table

        for line in table([*dict.fromkeys([cpu, choose_device("auto")])]):
            write(f"{line}\n".encode())
    if not all(passed):
        sys.exit(1)


def _try(name: str, device: Any) -> bool:
    """Test one engine under both criteria, time it, and say what came out."""
    from clustlm.clustering.exchange.choice import choose_engine
    from clustlm.clustering.exchange.criteria import LeavingOneOut, MaximumLikelihood
    from clustlm.clustering.exchange.selftest import fault_of
    from clustlm.core.errors import ClustlmError

    for criterion in (MaximumLikelihood(), LeavingOneOut()):
        try:
            engine = choose_engine(name, criterion, device)  # this tests the triton engine
            fault = None if name == "triton" else fault_of(engine, criterion, device)
        except ClustlmError as error:
            fault = str(error)
        if fault:
            _say(f"  {name}", f"FAILED: {fault}")
            return False
    if name == "triton" and device.type == "cpu":
        _say(f"  {name}", "passed, interpreted")
    else:
        _say(f"  {name}", f"passed, {1000 * _sweep_seconds(engine, device):.1f} ms a sweep")
    return True


def _sweep_seconds(engine: Any, device: Any) -> float:
    """The time of the fastest of three sweeps, each from the same initial classes.

    `step` reads its result back from the device, so no explicit synchronisation is needed.
    """
    import torch

    from clustlm.clustering.exchange.criteria import MaximumLikelihood
    from clustlm.clustering.exchange.pooled import Pooled
    from clustlm.clustering.exchange.selftest import made_up_items
    from clustlm.core import to_device

    items, ids = to_device(made_up_items(WORDS, TOKENS), device), torch.arange(WORDS, device=device)
    seconds = []
    for _ in range(3):
        ready = engine(Pooled(items, (ids % CLASSES + 1) * (ids > 0), MaximumLikelihood(), CLASSES))
        started = time.perf_counter()
        ready.step(ids[1:])
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def _say(name: str, value: str) -> None:
    write(f"{name:<12} {value}\n".encode())
