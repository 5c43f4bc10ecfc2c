"""The weights of a mixture by EM, for static and adaptive mixtures alike."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from clustlm.core.sparse import dense_ids

MAX_STEPS = 200
MIN_GAIN = 1e-7
"""On held-out text, EM stops when a step raises the mean log likelihood by less than this."""
_TINY = 1e-30


def em(
    probs: Tensor,
    inside: Tensor,
    steps: int,
    on: Tensor | None = None,
    pseudo_counts: Tensor | None = None,
    record: Callable[[float], object] | None = None,
) -> Tensor:
    """Mixture weights (Q, C) for Q subsets of n tokens. A row of `inside` (Q, n) marks a subset.

    `probs` (n, C) are the components' probabilities. Where `on` (n, C) is false, a component is
    left out and the other weights are renormalised. The update is then the minorise-maximise step
    of a Luce choice model, which like plain EM never lowers the likelihood. `pseudo_counts` (C,)
    are added to the components' expected counts in every step. With `record`, EM passes it
    the perplexity before each step, and stops once a step gains under `MIN_GAIN`.
    """
    weights = probs.new_full((len(inside), probs.shape[1]), 1 / probs.shape[1])
    patterns, counts = _patterns(torch.ones_like(probs).bool() if on is None else on, inside)
    extra, previous = weights[0] * 0 if pseudo_counts is None else pseudo_counts, -torch.inf
    for _ in range(steps):
        mixed = (weights @ probs.T).clamp_(min=_TINY)
        if record is not None:
            likelihood = float(mixed.log().mean())
            record(math.exp(-likelihood))
            if not likelihood - previous > MIN_GAIN:
                break
            previous = likelihood
        wins = (inside / mixed) @ probs * weights
        chances = (counts / (weights @ patterns.T)) @ patterns
        weights = (wins + extra) / (chances + extra.sum())
        weights = weights / weights.sum(1, keepdim=True)
    return weights


def em_weights(probs: Tensor, record: Callable[[float], object] = float) -> Tensor:
    """The λ (C,) that maximises Σ_n ln Σ_i λ_i probs[i, n], for `probs` (C, N)."""
    return em(probs.T, torch.ones_like(probs[:1]), MAX_STEPS, record=record)[0]


def _patterns(on: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct rows of `on`, (P, C), and how often each occurs in each subset, (Q, P)."""
    switches = on[:, ~on.all(0)].long()
    keys, index = dense_ids((switches << torch.arange(switches.shape[1], device=on.device)).sum(1))
    patterns = on.new_zeros(len(keys), on.shape[1]).index_put_((index,), on)
    members = index[:, None] == torch.arange(len(keys), device=on.device)
    return patterns.double(), inside @ members.double()
