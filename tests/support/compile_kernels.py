"""Compile every launch of the Triton engine for one architecture, with no GPU, and print its usage.

    python -m tests.support.compile_kernels 80

A stand-in driver names the target, so each kernel is specialised just as a real launch would be.
"""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import torch
import triton
from triton.backends.compiler import GPUTarget

from clustlm.clustering.exchange.blocks import Block
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.gpu.triton_engine import TritonEngine
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.selftest import made_up_items

DUMP = Path(triton.__file__).parent / "backends" / "nvidia" / "bin" / "cuobjdump"
WITH_TOOLS = {"PATH": str(DUMP.parent)}
COMPILED = {}


def compile_only(kernel, grid):
    """Stands in for `kernel[grid]`."""

    def launch(*arguments, **options):
        made = kernel.warmup(*arguments, grid=grid, **options)
        COMPILED[made.hash] = made

    return launch


def usage(made):
    if "cubin" not in made.asm:
        return {"kernel": made.name}
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(made.asm["cubin"])
        text = subprocess.check_output([DUMP, "-res-usage", file.name], text=True)
        quiet = {"text": True, "env": WITH_TOOLS, "stderr": subprocess.DEVNULL}
        code = subprocess.check_output([DUMP, "-sass", file.name], **quiet)
    found = {name: int(size) for name, size in re.findall(r"(REG|STACK|LOCAL):(\d+)", text)}
    atomics = sorted(set(re.findall(r"\b(?:atom|red)\.global\S*\.(\w+)\s", made.asm["ptx"])))
    found["float64"] = len(
        re.findall(r"\b(D(ADD|MUL|FMA|SETP|MNMX)\b|\S+\.F64|MUFU\.\w+64H)", code)
    )
    return {"kernel": made.name, "shared": made.metadata.shared, "atomics": atomics, **found}


def main(architecture):
    is_amd = architecture.startswith("gfx")
    target = (
        GPUTarget("hip", architecture, 64) if is_amd else GPUTarget("cuda", int(architecture), 32)
    )
    torch.version.hip = "6" if is_amd else None
    driver = SimpleNamespace(
        get_current_target=lambda: target,
        get_current_device=lambda: 0,
        get_current_stream=lambda _: 0,
    )
    triton.runtime.driver.set_active(driver)
    triton.JITFunction.__getitem__ = compile_only
    words = torch.arange(1, 10)
    # Compiling is slow, so the architectures take turns at the two widths of counts.
    dtypes = (torch.int32, torch.int64)[:: -1 if architecture.endswith("0") else 1]
    for sides, dtype in zip((2, 1), dtypes, strict=True):
        items = made_up_items(10, 100, sides)
        items = replace(items, counts=items.counts.to(dtype))
        engine = TritonEngine(Pooled(items, torch.arange(10) % 3, MaximumLikelihood(), 2))
        engine.gains(words, words)
        for entries, exact in ((1, False), (1 << 20, False), (1, True)):
            engine.sweep(words, [Block(0, 9, entries)], exact)
        variants = len(COMPILED)
        engine.sweep(words[1:], [Block(0, 8, 1)], False)
        assert len(COMPILED) == variants, "A slice at an odd address was compiled anew."
    print(json.dumps([*map(usage, COMPILED.values())]))


if __name__ == "__main__":
    main(sys.argv[1])
