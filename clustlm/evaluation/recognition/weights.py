"""The weights of a log-linear score, tuned for few word errors.

The error count is a step function of the weights, and its exact minimum on the dev lists is largely
chance. So we minimise a smooth substitute (minimum risk annealing, Smith and Eisner 2006),

    Σ_u  E_p[errors] - T H(p),    p(h | u) ∝ exp(weights · features(h)),

while the temperature T falls. Rescaling a feature only rescales its weight, so the scale of the
recogniser's scores does not matter.
"""

import torch
from torch import Tensor

from clustlm.core.progress import Progress, Step, silent
from clustlm.core.sparse import sum_by

TEMPERATURES = (1.0, 0.5, 0.25, 0.12)
MAX_STEPS = 30
MIN_GAIN = 1e-6
"""The search moves to the next temperature when a step gains less than this per utterance."""


def log_posteriors(totals: Tensor, owner: Tensor, size: int) -> Tensor:
    """The log softmax of `totals` (H,) within each of `size` lists; `owner` (H,) names the list."""
    shifted = totals - _maxima(totals, owner, size)[owner]
    return shifted - sum_by(owner, shifted.exp(), size).log_()[owner]


def best_of(totals: Tensor, owner: Tensor, size: int) -> Tensor:
    """The index of each list's highest total, (size,). The first one wins a tie."""
    places = torch.arange(len(totals), device=totals.device)
    places.masked_fill_(totals < _maxima(totals, owner, size)[owner], len(totals))
    return -_maxima(-places, owner, size)


def tune_weights(
    features: Tensor, errors: Tensor, owner: Tensor, progress: Progress = silent, stage: str = ""
) -> Tensor:
    """The weights (F,) of the `features` (H, F) that minimise the expected word errors.

    `errors` (H,) is each hypothesis's error count, and `owner` (H,) is the index of its list. A
    feature that never varies within a list gets the weight 0. All weights are 0 if, in every list,
    all hypotheses have the same number of errors.
    """
    size, errors = int(owner.max()) + 1, errors.double()
    oracle = best_of(-errors, owner, size)[owner]
    if torch.equal(errors, errors[oracle]):
        return features.new_zeros(features.shape[1])
    features = features - features[oracle]
    spread = features.square().mean(0).sqrt()
    features = features / spread.masked_fill_(spread == 0, 1)

    def risk(weights: Tensor, temperature: float) -> tuple[float, Tensor, Tensor]:
        log_p = log_posteriors(features @ weights, owner, size)
        p, loss = log_p.exp(), errors + temperature * log_p
        return float(p @ loss), p, loss

    weights = features.new_zeros(features.shape[1])
    for index, temperature in enumerate(TEMPERATURES, start=1):
        value, p, loss = risk(weights, temperature)
        for _ in range(MAX_STEPS):
            step = _natural_gradient(features, p, loss, owner, size) / temperature
            while (trial := risk(weights - step, temperature))[0] > value and step.norm() > 1e-6:
                step /= 2
            gain, (value, p, loss), weights = value - trial[0], trial, weights - step
            if gain < MIN_GAIN * size:
                break
        values = {"temperature": temperature, "expected_errors": float(p @ errors)}
        progress(Step(index, values, len(TEMPERATURES), stage=f"weights {stage}".strip()))
    return weights / spread


def _natural_gradient(
    features: Tensor, p: Tensor, loss: Tensor, owner: Tensor, size: int
) -> Tensor:
    """Cov_p(f, f)⁻¹ Cov_p(f, loss), with the covariances summed over the lists: (F,)."""
    centred = features - sum_by(owner, p[:, None] * features, size)[owner]
    weighted = centred.T * p
    ridge = 1e-6 * size * torch.eye(len(weighted), dtype=p.dtype, device=p.device)
    return torch.linalg.solve(weighted @ centred + ridge, weighted @ loss)


def _maxima(values: Tensor, owner: Tensor, size: int) -> Tensor:
    return values.new_zeros(size).scatter_reduce_(0, owner, values, "amax", include_self=False)
