"""The fused CPU engine: `kernel` working in place on the memory of a `Pooled`."""

import numba
import numpy as np
import torch
from torch import Tensor

from clustlm.clustering.exchange import kernel, simd
from clustlm.clustering.exchange.criteria import numbers_of
from clustlm.clustering.exchange.engine import Engine, Noise
from clustlm.clustering.exchange.pooled import Pooled

TABULATED_COUNTS = 1 << 16


class FusedEngine(Engine):
    """For the built-in criteria on the CPU, with as many threads as torch uses."""

    name = "fused"

    def __init__(self, state: Pooled) -> None:
        super().__init__(state)
        items, criterion = state.items, state.criterion
        threads = share_threads()
        cell_shift, margin_shift, discount = numbers_of(criterion)
        shared = {
            "offsets": items.offsets,
            "neighbours": items.neighbours,
            "counts": items.counts,
            "loops": items.loops,
            "totals": items.totals,
            "class_of": state.class_of,
            "column_of": state.column_of,
            "table": state.table,
            "sizes": state.sizes,
            "census": state.census,
            "units": torch.empty(state.table.shape),
            "cell_terms": criterion.cell(torch.arange(TABULATED_COUNTS).double()),
            "slopes": torch.zeros(3).double(),
            "noise_scales": torch.zeros(len(items)),
            "noise_starts": torch.zeros(len(items)).long(),
            "noise_pool": torch.zeros(state.width),
            "lane_numbers": torch.arange(simd.WIDTH).float(),
            "profile": torch.zeros(threads, len(state.table)).long(),
            "touched": torch.zeros(threads, len(state.table) + simd.WIDTH).int(),
            "scores": torch.zeros(threads, state.width),
            "margins": torch.zeros(threads, state.width),
        }
        self._problem = kernel.Problem(
            **{name: tensor.numpy() for name, tensor in shared.items()},
            sides=items.sides,
            capacity=state.capacity,
            may_empty=state.may_empty,
            min_class_count=criterion.min_class_count,
            cell_shift=cell_shift,
            margin_shift=margin_shift,
            discount=discount,
        )
        kernel.fill_units(self._problem)

    def gains(self, items: Tensor, targets: Tensor) -> Tensor:
        """See `Engine.gains`."""
        gains = np.empty(len(items))
        kernel.fill_gains(self._problem, _array(items), _array(targets), gains)
        return torch.from_numpy(gains)

    def propose(self, items: Tensor, noise: Noise | None = None, exact: bool = False) -> Tensor:
        """See `Engine.propose`."""
        targets = np.empty(len(items), np.int64)
        kernel.sweep(self._prepared(noise), _array(items), targets, exact, False, False)
        return torch.from_numpy(targets).abs_()

    def step(
        self, items: Tensor, noise: Noise | None = None, exact: bool = False, careful: bool = False
    ) -> int:
        """See `Engine.step`."""
        targets = np.empty(len(items), np.int64)
        return kernel.sweep(self._prepared(noise), _array(items), targets, exact, careful, True)

    def _prepared(self, noise: Noise | None) -> kernel.Problem:
        """The problem with this noise, and with the global term linearised where it now stands."""
        if (slopes := self.state.slopes()) is not None:
            self._problem.slopes[:] = slopes.numpy()
            kernel.fill_units(self._problem)
        if noise is None:
            return self._problem
        return self._problem._replace(
            noise_scales=noise.scales.numpy(),
            noise_starts=noise.starts.numpy(),
            noise_pool=noise.pool.numpy(),
        )


def share_threads() -> int:
    """Give numba as many threads as torch has, and return their number."""
    allowed = torch.get_num_threads()
    threads = min(allowed, numba.config.NUMBA_NUM_THREADS)
    numba.set_num_threads(threads)
    if torch.get_num_threads() != allowed:  # numba's start-up resets the OpenMP pool they share
        torch.set_num_threads(allowed)
    return threads


def _array(values: Tensor) -> np.ndarray:
    return values.contiguous().numpy()
