"""Whether two systems' word error rates, on the same utterances, differ by more than chance."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.core.device import rows_in_budget
from clustlm.evaluation.recognition.wer import WordErrors

SAMPLES = 2000


class Bootstrap(NamedTuple):
    """The 95% interval of the change in WER, in points, and the two-sided p-value."""

    low: float
    high: float
    p: float


def proportions_test(baseline: WordErrors, system: WordErrors) -> float:
    """The two-sided p of the difference-of-proportions test (Wang and Vergyri 2006, Section 4.3).

    z = (p1 - p2) / sqrt(p (1 - p) (1 / n1 + 1 / n2)), with p pooled. Every word is taken for an
    independent trial, so a rate above 100% counts as 100%.
    """
    n1, n2 = (max(errors.totals[0], 1) for errors in (baseline, system))
    p1, p2 = (min(errors.wer / 100, 1.0) for errors in (baseline, system))
    if p1 == p2:
        return 1.0
    pooled = (p1 * n1 + p2 * n2) / (n1 + n2)
    z = (p1 - p2) / math.sqrt(pooled * (1 - pooled) * (1 / n1 + 1 / n2))
    return math.erfc(abs(z) / math.sqrt(2))


def paired_bootstrap(
    baseline: WordErrors, system: WordErrors, *, samples: int = SAMPLES, seed: int = 0
) -> Bootstrap:
    """Draw the utterances with replacement, the same for both systems (Bisani and Ney 2004)."""
    changes = _resampled([baseline, system], samples, seed).diff()[:, 0]
    low, high = _central(changes)
    rarer_side = min(int((changes <= 0).sum()), int((changes >= 0).sum()))
    return Bootstrap(low, high, min(1.0, 2 * (rarer_side + 1) / (samples + 1)))


def wer_interval(errors: WordErrors, *, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of one system's WER, from utterances drawn with replacement."""
    return _central(_resampled([errors], SAMPLES, seed)[:, 0])


def _resampled(systems: list[WordErrors], samples: int, seed: int) -> Tensor:
    """The WER of each system on each draw of the utterances, (samples, systems)."""
    columns = [*(system.errors for system in systems), *(system.words for system in systems)]
    counts = torch.stack(columns, dim=1).cpu().double()
    size, generator = len(counts), torch.Generator().manual_seed(seed)
    sums = []
    for block in torch.arange(samples).split(rows_in_budget(size, counts.device)):
        draws = torch.randint(size, (len(block), size), generator=generator)
        times_drawn = counts.new_zeros(draws.shape).scatter_(1, draws, 1.0, reduce="add")
        sums.append(times_drawn @ counts)
    errors, words = torch.cat(sums).split(len(systems), dim=1)
    return 100 * errors / words.clamp(min=1)


def _central(values: Tensor) -> tuple[float, float]:
    low, high = values.quantile(values.new_tensor([0.025, 0.975])).tolist()
    return low, high
