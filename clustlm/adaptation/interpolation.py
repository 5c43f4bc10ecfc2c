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
from clustlm.adaptation.past import Past, past_of
from clustlm.core.corpus import Corpus
from clustlm.core.device import rows_in_budget
from clustlm.core.errors import ClustlmError
from clustlm.core.keys import dense_ids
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
    steps: int = 10
    """by so many EM steps from equal weights."""
    strength: float = 3.0
    """The held-out weights count as so many more tokens, and so keep every weight above 0."""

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
        if not self.steps:
            return prior.expand(len(inside), -1)
        patterns, counts = _patterns(on, inside)
        # Not from the prior: it gives a domain next to nothing, and EM is slow to leave a corner.
        weights = torch.full_like(prior, 1 / len(prior)).expand(len(inside), -1)
        for _ in range(self.steps):
            wins = (inside / (weights @ probs.T).clamp_(min=_TINY)) @ probs * weights
            chances = (counts / (weights @ patterns.T)) @ patterns
            weights = (wins + self.strength * prior) / (chances + self.strength)
            weights = weights / weights.sum(1, keepdim=True)
        return weights


def _patterns(on: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
    """The few distinct rows of `on`, (P, C), and how often each set holds each, (Q, P)."""
    switches = on[:, ~on.all(0)].long()
    keys, index = dense_ids((switches << torch.arange(switches.shape[1], device=on.device)).sum(1))
    patterns = on.new_zeros(len(keys), on.shape[1]).index_put_((index,), on)
    members = index[:, None] == torch.arange(len(keys), device=on.device)
    return patterns.double(), inside @ members.double()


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
        weights *= torch.stack([is_on(m, corpus, positions) for m in self.components], dim=1)
        return weights / weights.sum(1, keepdim=True)

    def weights(self, past: Past) -> Tensor:
        """λ for each stretch, (B, C). Stretches that end near each other share one product."""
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
    name: str,
    components: Sequence[LanguageModel],
    dev: Corpus,
    reestimation: Reestimation | None = None,
) -> AdaptiveMixture:
    """Mix models of one vocabulary. Each document starts with the weights that suit `dev` best."""
    probs, on = (table[dev.scored()] for table in component_table(components, dev))
    even = probs.new_full((len(components),), 1 / len(components))
    held_out = Reestimation(steps=PRIOR_STEPS, strength=1.0)
    prior = held_out.run(even, probs, on, probs.new_ones(1, len(probs)))[0]
    vocabulary = components[0].vocabulary
    return AdaptiveMixture(
        name, vocabulary, tuple(components), prior, reestimation or Reestimation()
    )
