"""Adaptive linear interpolation: Kneser and Peters (1997), Eq. 4.

A cache that has not seen the context is off, and the others share its weight:

    P(w | h) = Σ_i λ_i on_i P_i(w | h) / Σ_i λ_i on_i
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.adaptation.columns import column_up_to, component_table, is_on
from clustlm.core import Corpus, rows_in_budget, saved
from clustlm.lm.caches.past import Past, past_of
from clustlm.lm.fitting.em import em
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.mixture import Blend
from clustlm.methods.adaptations import Adaptation

PRIOR_STEPS = 60


@saved("reestimation")
@dataclass(frozen=True)
class Reestimation:
    """How the weights are re-estimated on the adaptation data.

    The paper's method is `Reestimation(1, None)`: after every token, on the whole document so far.
    """

    interval: int = Adaptation.interval
    """The weights are re-estimated each time the document has grown by this many tokens."""
    window: int | None = Adaptation.em_window
    """EM uses at most this many of the most recent tokens; None means all of them."""
    steps: int = Adaptation.em_steps
    """The number of EM steps, starting from equal weights."""
    strength: float = 3.0
    """The prior weights count as this many extra tokens, which keeps every weight above 0."""

    def run(self, prior: Tensor, probs: Tensor, on: Tensor, inside: Tensor) -> Tensor:
        """The weights (Q, C) for Q sets of tokens, with the arguments of `em`.

        EM starts from equal weights and not from `prior`. The prior weight of a domain model is
        nearly 0, and EM would need many steps to raise it.
        """
        if not self.steps:
            return prior.expand(len(inside), -1)
        return em(probs, inside, self.steps, on, self.strength * prior)


@saved("adaptive_mixture")
class AdaptiveMixture(Blend):
    """A mixture whose weights follow the text. At least one of its C components is not a cache."""

    adapts = True

    components: tuple[LanguageModel, ...]
    prior: Tensor
    """(C,) float64: the weights at the start of a document."""
    reestimation: Reestimation

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        probs, on = component_table(self.components, corpus)
        weights = self.weights(past_of(corpus, None, self.reestimation.interval))
        return ((weights * probs).sum(1) / (weights * on).sum(1)).log_()

    def shares(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """The weight of each component at each position, (B, C); 0 where it is off."""
        weights = self.weights(past_of(corpus, positions, self.reestimation.interval))
        weights *= torch.stack([is_on(m, corpus, positions) for m in self.components], dim=1)
        return weights / weights.sum(1, keepdim=True)

    def weights(self, past: Past) -> Tensor:
        """λ for each stretch of adaptation data in `past`, (B, C).

        Stretches that end near each other share one batch of EM.
        """
        text = past.text
        past, index = past.last(self.reestimation.window).distinct()
        end, scored = int(past.ends[-1]) if len(past) else 0, text.scored()
        columns = [column_up_to(model, text, end) for model in self.components]
        reach = math.isqrt(rows_in_budget(8, text.device))
        sizes = (past.ends // reach).unique_consecutive(return_counts=True)[1].tolist()
        found = [self.prior.new_zeros(0, len(self.prior))]
        for starts, ends in zip(past.starts.split(sizes), past.ends.split(sizes), strict=True):
            span = torch.arange(int(starts.min()), int(ends[-1]), device=text.device)
            span = span[scored[span]]
            probs = torch.stack([probs[span] for probs, _ in columns], dim=1)
            on = torch.stack([on[span] for _, on in columns], dim=1)
            inside = (starts[:, None] <= span) & (span < ends[:, None])
            found.append(self.reestimation.run(self.prior, probs, on, inside.double()))
        return torch.cat(found)[index]


def interpolate(
    name: str, components: Sequence[LanguageModel], dev: Corpus, reestimation: Reestimation
) -> AdaptiveMixture:
    """Mix models of one vocabulary. Each document starts with the weights that suit `dev` best."""
    probs, on = (table[dev.scored()] for table in component_table(components, dev))
    even = probs.new_full((len(components),), 1 / len(components))
    held_out = Reestimation(steps=PRIOR_STEPS, strength=1.0)
    prior = held_out.run(even, probs, on, probs.new_ones(1, len(probs)))[0]
    return AdaptiveMixture(name, components[0].vocabulary, tuple(components), prior, reestimation)
