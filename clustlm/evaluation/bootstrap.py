"""The bootstrap that error rates and perplexities share. Each is a ratio of sums over units."""

import torch
from torch import Tensor

from clustlm.core.device import rows_in_budget

SAMPLES = 2000


def resampled(amounts: Tensor, sizes: Tensor, samples: int = SAMPLES, seed: int = 0) -> Tensor:
    """Σ amounts / Σ sizes of S systems, (samples, S), with the U units drawn with replacement.

    `amounts` and `sizes` are (U, S). All systems get the same draws, so differences are paired.
    """
    counts = torch.cat([amounts.double(), sizes.double()], dim=1).cpu()
    size, generator, sums = len(counts), torch.Generator().manual_seed(seed), []
    for block in torch.arange(samples).split(rows_in_budget(size, counts.device)):
        draws = torch.randint(size, (len(block), size), generator=generator)
        times_drawn = counts.new_zeros(draws.shape).scatter_(1, draws, 1.0, reduce="add")
        sums.append(times_drawn @ counts)
    above, below = torch.cat(sums).split(amounts.shape[1], dim=1)
    return above / below.clamp(min=1)


def central(values: Tensor) -> tuple[float, float]:
    """The range of the middle 95% of `values` (samples,)."""
    low, high = values.quantile(values.new_tensor([0.025, 0.975])).tolist()
    return low, high
