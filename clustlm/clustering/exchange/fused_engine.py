"""The fused CPU engine: `kernel` working in place on the memory of a `Pooled`."""

from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from clustlm.clustering.exchange import kernel, simd
from clustlm.clustering.exchange.commits import make_moves
from clustlm.clustering.exchange.criteria import Criterion, MaximumLikelihood, numbers_of
from clustlm.clustering.exchange.engine import Engine, Noise
from clustlm.clustering.exchange.exact import fill_gains, fill_units
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.prior import Prior
from clustlm.clustering.exchange.problem import Problem
from clustlm.core.startup import cpu_quota
from clustlm.core.threads import on_threads

TABULATED_COUNTS = 1 << 16
MOST_THREADS = kernel.BATCH_ITEMS
"""A batch of common words has no more items than this, so more threads would idle."""
_NO_PRIOR = Prior(torch.zeros(0, 0).int(), torch.zeros(0).double(), torch.zeros(0).double(), 0.0, 0)


class FusedEngine(Engine):
    """For the built-in criteria on the CPU, with as many threads as torch uses."""

    name = "fused"

    def __init__(self, state: Pooled) -> None:
        super().__init__(state)
        items, criterion = state.items, state.criterion
        threads = min(torch.get_num_threads(), MOST_THREADS, cpu_quota() or MOST_THREADS)
        cell_shift, margin_shift, discount = numbers_of(criterion)
        # A move touches a cell in each of many rows. numpy's arrays get huge pages, and torch's do
        # not.
        state.table = torch.from_numpy(state.table.numpy().copy())
        # A progress callback may send the vocabulary to another process, which moves `totals`.
        shared = {name: getattr(items, name) for name in ("offsets", "neighbours", "counts")}
        shared |= {name: value for name, value in vars(state).items() if torch.is_tensor(value)}
        shared |= {
            "loops": items.loops,
            "totals": items.totals.clone(),
            "flat": state.table.view(-1),
            "units": torch.empty(state.table.numel()),
            "shortlists": torch.zeros(0, 1, dtype=torch.int16),
            "board": torch.zeros(kernel.STOP + 1).long(),
            "cell_terms": _cell_terms(criterion),
            "slopes": torch.zeros(3).double(),
            "noise_scales": torch.zeros(len(items)),
            "noise_starts": torch.zeros(len(items)).long(),
            "noise_pool": torch.zeros(state.width),
            "lane_numbers": torch.arange(simd.WIDTH).float(),
            "profile": torch.zeros(threads, len(state.table)).long(),
            "touched": torch.zeros(threads, len(state.table) + simd.WIDTH).int(),
            "places": torch.zeros(threads, len(state.table) + simd.WIDTH).long(),
            "amounts": torch.zeros(threads, len(state.table) + simd.WIDTH).long(),
            "margins_for": torch.zeros(threads, 8).long(),
            "scores": torch.zeros(threads, state.width),
            "margins": torch.zeros(threads, state.width),
        }
        prior = items.prior or _NO_PRIOR
        shared |= {"traits": prior.traits, "trait_scales": prior.scales}
        shared |= {"pseudocounts": prior.pseudocounts}
        self._problem = Problem(
            **{name: tensor.numpy() for name, tensor in shared.items()},
            size_scale=prior.size_scale,
            sides=items.sides,
            capacity=state.capacity,
            may_empty=state.may_empty,
            min_class_count=criterion.min_class_count,
            cell_shift=cell_shift,
            margin_shift=margin_shift,
            discount=discount,
        )

    def gains(self, items: Tensor, targets: Tensor) -> Tensor:
        gains = np.empty(len(items))
        _on_threads(fill_gains, self._problem, _array(items), _array(targets), gains)
        return torch.from_numpy(gains)

    def move(self, items: Tensor, targets: Tensor) -> None:
        make_moves(self._problem, _array(items), _array(targets))

    def propose(self, items: Tensor, noise: Noise | None = None, exact: bool = False) -> Tensor:
        targets, _ = _sweep(self._prepared(noise, exact), items, exact, careful=False, live=False)
        return torch.from_numpy(targets).abs_()

    def step(
        self, items: Tensor, noise: Noise | None = None, exact: bool = False, careful: bool = False
    ) -> int:
        return _sweep(self._prepared(noise, exact), items, exact, careful, live=True)[1]

    def _prepared(self, noise: Noise | None, exact: bool) -> Problem:
        """The kernel's problem with this noise, and with either shortlists or recomputed `units`.

        Shortlists are used only under maximum likelihood, because the rough scores that fill them
        approximate no other criterion.
        """
        problem, criterion = self._problem, type(self.state.criterion)
        if self.shortlists is not None and criterion is MaximumLikelihood and not exact:
            problem = problem._replace(shortlists=self.shortlists.numpy())
        else:
            if (slopes := self.state.slopes()) is not None:
                problem.slopes[:] = slopes.numpy()
            fill_units(problem)
        if noise is None:
            return problem
        return problem._replace(**{f"noise_{name}": t.numpy() for name, t in vars(noise).items()})


def _sweep(
    problem: Problem, items: Tensor, exact: bool, careful: bool, live: bool
) -> tuple[np.ndarray, int]:
    """Run `kernel.sweep` on every thread. Returns the proposals (B,) and the number of moves."""
    targets = np.empty(len(items), np.int64)
    return targets, _on_threads(kernel.sweep, problem, _array(items), targets, exact, careful, live)


def _on_threads(function: Any, problem: Problem, items: np.ndarray, *arguments: Any) -> Any:
    """Call a kernel on every thread, and return what it gives on thread 0, which is this one."""
    threads, problem.board[:] = len(problem.profile), 0
    if not function.signatures:  # Ctrl-C could not stop a helper that was compiling
        function(problem, 0, items[:0], *arguments)

    def work(thread: int) -> Any:
        try:
            return function(problem, thread, items, *arguments)
        finally:
            if not thread:
                problem.board[kernel.STOP] = 1

    return on_threads(work, threads)


@cache
def _cell_terms(criterion: Criterion) -> Tensor:
    return criterion.cell(torch.arange(TABULATED_COUNTS).double())


def _array(values: Tensor) -> np.ndarray:
    return values.contiguous().numpy()
