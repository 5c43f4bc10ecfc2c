"""Whether two systems' word error rates, on the same utterances, differ by more than chance."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.evaluation.bootstrap import SAMPLES, central, resampled
from clustlm.evaluation.recognition.wer import WordErrors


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
    low, high = central(changes)
    rarer_side = min(int((changes <= 0).sum()), int((changes >= 0).sum()))
    return Bootstrap(low, high, min(1.0, 2 * (rarer_side + 1) / (samples + 1)))


def wer_interval(errors: WordErrors, *, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of one system's WER, from utterances drawn with replacement."""
    return central(_resampled([errors], SAMPLES, seed)[:, 0])


def _resampled(systems: list[WordErrors], samples: int, seed: int) -> Tensor:
    """The WER of each system on each draw of the utterances, (samples, systems)."""
    errors = torch.stack([system.errors for system in systems], dim=1)
    words = torch.stack([system.words for system in systems], dim=1)
    return resampled(100 * errors, words, samples, seed)
