"""Adaptive linear interpolation: Kneser and Peters (1997), Eq. 4.

A cache that has not seen the context is off, and the others share its weight:

    P(w | h) = Σ_i λ_i on_i P_i(w | h) / Σ_i λ_i on_i
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.adaptation.cache import Cache
from clustlm.adaptation.past import Past, past_of, per_text
from clustlm.core.corpus import Corpus
from clustlm.core.device import rows_in_budget
from clustlm.core.errors import ClustlmError
from clustlm.core.values import saved
from clustlm.core.vocabulary import Vocabulary
from clustlm.lm.model import LanguageModel

PRIOR_STEPS = 60
_TINY = 1e-30


@saved("reestimation")
@dataclass(frozen=True)
class Reestimation:
    """How the weights follow the adaptation data. `Reestimation(1, None)` is the paper's way."""

    interval: int = 8
    """They are estimated afresh every so many tokens of a document,"""
    window: int | None = 400
    """on at most so many of the last tokens,"""
    steps: int = 5
    """by so many EM steps from the held-out weights,"""
    strength: float = 5.0
    """which count as so many more tokens, and so keep every weight above 0."""

    def __post_init__(self) -> None:
        if self.interval < 1 or (self.window is not None and self.window < 1) or self.strength <= 0:
            raise ClustlmError(
                "The interval, window and strength of re-estimation must be above 0."
            )

    def run(self, prior: Tensor, probs: Tensor, on: Tensor, inside: Tensor) -> Tensor:
        """The weights (Q, C) for Q sets of the n tokens that `inside` (Q, n) marks with 1.

        `probs` and `on` are (n, C). Where every component is on, this is plain EM; else it is the
        minorise-maximise step of a Luce choice model, which likewise never loses likelihood.
        """
        weights = prior.expand(len(inside), -1)
        for _ in range(self.steps):
            wins = (inside / (weights @ probs.T).clamp_(min=_TINY)) @ probs * weights
            chances = (inside / (weights @ on.T)) @ on
            weights = (wins + self.strength * prior) / (chances + self.strength)
            weights = weights / weights.sum(1, keepdim=True)
        return weights


@saved("adaptive_mixture")
@dataclass(frozen=True, eq=False)
class AdaptiveMixture(LanguageModel):
    """C components, of which one at least is no cache, with weights that follow the text."""

    name: str
    vocabulary: Vocabulary
    components: tuple[LanguageModel, ...]
    prior: Tensor
    """(C,) float64: the weights at the start of a document."""
    reestimation: Reestimation

    def __repr__(self) -> str:
        return f"AdaptiveMixture({self.name!r}, {len(self.components)} components)"

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        probs, on = component_table(self.components, corpus)
        weights = self.weights(past_of(corpus, None, self.reestimation.interval))
        return ((weights * probs).sum(1) / (weights * on).sum(1)).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        weights = self.shares(corpus, positions)
        total = weights.new_zeros(len(positions), len(self.vocabulary))
        for model, weight in zip(self.components, weights.T, strict=True):
            total.addcmul_(model.distributions(corpus, positions), weight[:, None])
        return total

    def shares(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """The weight of each component at each position, (B, C); 0 where it is off."""
        weights = self.weights(past_of(corpus, positions, self.reestimation.interval))
        for i, model in enumerate(self.components):
            if isinstance(model, Cache):
                weights[:, i] *= model.context_counts(corpus, positions) > 0
        return weights / weights.sum(1, keepdim=True)

    def weights(self, past: Past) -> Tensor:
        """λ for each stretch, (B, C). Stretches that end near each other share one product."""
        text = past.text
        past, index = past.last(self.reestimation.window).distinct()
        columns, scored = [column(model, text) for model in self.components], text.scored()
        reach = math.isqrt(rows_in_budget(8, text.device))
        sizes = (past.ends // reach).unique_consecutive(return_counts=True)[1].tolist()
        found = [self.prior.new_zeros(0, len(self.prior))]
        for starts, ends in zip(past.starts.split(sizes), past.ends.split(sizes), strict=True):
            span = torch.arange(int(starts.min()), int(ends[-1]), device=text.device)
            span = span[scored[span]]
            probs = torch.stack([probs[span] for probs, _ in columns], dim=1)
            on = torch.stack([on[span] for _, on in columns], dim=1)
            inside = (starts[:, None] <= span) & (span < ends[:, None])
            found.append(self.reestimation.run(self.prior, probs, on.double(), inside.double()))
        return torch.cat(found)[index]


def interpolate(
    name: str,
    components: Sequence[LanguageModel],
    dev: Corpus,
    reestimation: Reestimation | None = None,
) -> AdaptiveMixture:
    """Mix models of one vocabulary. Each document starts with the weights that suit `dev` best."""
    probs, on = (table[dev.scored()] for table in component_table(components, dev))
    even = probs.new_full((len(components),), 1 / len(components))
    held_out = Reestimation(steps=PRIOR_STEPS, strength=1.0)
    prior = held_out.run(even, probs, on.double(), probs.new_ones(1, len(probs)))[0]
    vocabulary = components[0].vocabulary
    return AdaptiveMixture(
        name, vocabulary, tuple(components), prior, reestimation or Reestimation()
    )


def component_table(components: Sequence[LanguageModel], corpus: Corpus) -> tuple[Tensor, Tensor]:
    """on_i P_i(w | h), float64, and on_i, bool, for every token; each (N, C)."""
    probs, on = zip(*(column(model, corpus) for model in components), strict=True)
    return torch.stack(probs, dim=1), torch.stack(on, dim=1)


@per_text
def column(model: LanguageModel, corpus: Corpus) -> tuple[Tensor, Tensor]:
    """One column of `component_table`. It is kept for the next caller, so never change it."""
    if isinstance(model, Cache):
        probs, totals = model.recall(corpus)
        return probs * (totals > 0), totals > 0
    return model.log_probs(corpus).exp(), torch.ones_like(corpus.tokens, dtype=torch.bool)
