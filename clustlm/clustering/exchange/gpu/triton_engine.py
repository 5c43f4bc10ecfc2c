"""The GPU engine. Each block takes seven kernel launches, and the host waits for none of them."""

import math
from contextlib import nullcontext
from typing import Any

import torch
import triton
from torch import Tensor

from clustlm.clustering.exchange.blocks import Block, cut_blocks
from clustlm.clustering.exchange.criteria import numbers_of
from clustlm.clustering.exchange.engine import Engine, Noise
from clustlm.clustering.exchange.gpu import applying, choosing
from clustlm.clustering.exchange.gpu.problem import GpuProblem
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.core.device import rows_in_budget

STAGES, CHUNK = applying.STAGES.value, applying.CHUNK.value
MANY_ENTRIES = 256
"""A block whose items have this many neighbours on average gets wide tiles. Such blocks hold few
items, so each program must keep more of the card busy."""
TILES = {"narrow": (4, 128, 4), "wide": (16, 256, 16), "exact": (1, 128, 4)}
"""For each tile shape: the rows and the classes that a program reads at a time, and its warps.

The shapes are fixed, because autotuning needs a driver, and would make the order of float sums, and
so the resulting classes, depend on timing.
"""


class TritonEngine(Engine):
    """For the built-in criteria on CUDA, or in Triton's interpreter on the CPU."""

    name = "triton"

    def __init__(self, state: Pooled) -> None:
        super().__init__(state)
        items, sizes, tokens = state.items, state.sizes, int(state.sizes.sum())
        scale = 2.0 ** (58 - math.ceil(math.log2(2 + tokens * math.log(2 + tokens))))
        limits = [state.capacity, state.criterion.min_class_count, state.may_empty, len(items)]
        shared = {name: getattr(items, name) for name in GpuProblem._fields if name in vars(items)}
        shared |= {name: getattr(state, name) for name in GpuProblem._fields if name in vars(state)}
        self._slots = 1
        self._problem = GpuProblem(
            **shared,
            **self._scratch(self._slots),
            noise_scales=sizes.new_zeros(len(items), dtype=torch.float32),
            noise_starts=sizes.new_zeros(len(items)),
            noise_pool=sizes.new_zeros(Noise.SPAN + state.width, dtype=torch.float32),
            limits=sizes.new_tensor(limits),
            constants=sizes.new_tensor([*numbers_of(state.criterion), scale], dtype=torch.float64),
            targets=sizes.new_zeros(len(items)),
            tiers=sizes.new_zeros(len(items), dtype=torch.int32),
            by_class=sizes.new_zeros(3, state.width),
            bars=sizes.new_zeros(STAGES, dtype=torch.float64),
            ledger=sizes.new_zeros(1 + STAGES, 4),
            moved=sizes.new_zeros(1),
            sides=triton.language.constexpr(items.sides),
        )

    def gains(self, items: Tensor, targets: Tensor) -> Tensor:
        gains, items = torch.empty_like(items, dtype=torch.float64), items.contiguous()
        for block in self.plan(items, None, False):
            self._problem.wishes[: len(block)] = targets[block.places]
            self._choose(items, block, "given")
            gains[block.places] = self._problem.gains[: len(block)]
        return gains

    def propose(self, items: Tensor, noise: Noise | None = None, exact: bool = False) -> Tensor:
        wishes, items = torch.empty_like(items), items.contiguous()
        for block in self.plan(items, noise, False):
            self._choose(items, block, "gain" if exact else "estimate")
            wishes[block.places] = self._problem.wishes[: len(block)]
        return wishes

    def step(
        self, items: Tensor, noise: Noise | None = None, exact: bool = False, careful: bool = False
    ) -> int:
        """See `Engine.step`. The host waits once before the first block and once after the last."""
        self.sweep(items.contiguous(), self.plan(items, noise, careful), exact)
        return int(self._problem.moved)

    def plan(self, items: Tensor, noise: Noise | None, careful: bool) -> list[Block]:
        """Cut `items` into blocks, size the scratch space for the largest, and copy the noise."""
        # A slot has three rows of scratch space, each twice as wide as the table.
        most = rows_in_budget(6 * self.state.width, items.device)
        blocks = cut_blocks(self.state, items, torch.ones_like(items), most, careful)
        if (slots := max(map(len, blocks), default=0)) > self._slots:
            self._slots, self._problem = slots, self._problem._replace(**self._scratch(slots))
        p = self._problem
        p.moved.zero_()
        p.noise_scales.zero_()
        if noise:
            p.noise_scales.copy_(noise.scales)
            p.noise_starts.copy_(noise.starts)
            p.noise_pool[: len(noise.pool)] = noise.pool[: len(p.noise_pool)]
        return blocks

    def sweep(self, items: Tensor, blocks: list[Block], exact: bool) -> None:
        """Launch the kernels of every block.

        No grid size or address depends on the classes, so a CUDA graph can capture the launches.
        """
        for block in blocks:
            start, size = block.start, len(block)
            self._choose(items, block, "gain" if exact else "estimate")
            self._launch(applying.admit, 1, items, start, size, num_warps=8)
            for stage in range(STAGES):
                self._launch(applying.shift, size, items, start, stage, num_warps=8)
            self._launch(applying.settle, triton.cdiv(size, CHUNK), items, start, size, STAGES - 1)

    def _choose(self, items: Tensor, block: Block, by: str) -> None:
        is_wide = by == "estimate" and block.entries >= MANY_ENTRIES * len(block)
        rows, lanes, warps = TILES["wide" if is_wide else "exact" if by == "gain" else "narrow"]
        given = (block.start, by, rows, lanes, 32 * warps)
        limit = {} if torch.version.hip else {"maxnreg": 128}  # AMD's compiler has no such option
        self._launch(choosing.choose, len(block), items, *given, num_warps=warps, **limit)

    def _launch(
        self, kernel: Any, programs: int, items: Tensor, *others: Any, **options: int
    ) -> None:
        options["enable_fp_fusion"] = False  # so that a term is rounded alike in every place
        # Triton launches on the current card, whichever the tensors are on.
        with torch.cuda.device(items.device) if items.is_cuda else nullcontext():
            kernel[(programs,)](self._problem, items, *others, **options)

    def _scratch(self, slots: int) -> dict[str, Tensor]:
        table = self.state.table
        shape = (slots, len(table)) if self.state.items.sides == 2 else (1,)
        return {
            "profiles": table.new_zeros(shape),
            "columns": table.new_zeros(shape, dtype=torch.int32),
            "pooled": table.new_zeros(shape),
            "wishes": table.new_zeros(slots, dtype=torch.int64),
            "gains": table.new_zeros(slots, dtype=torch.float64),
            "keys": table.new_zeros(slots, dtype=torch.int64),
        }
