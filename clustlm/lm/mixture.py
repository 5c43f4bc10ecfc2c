"""Linear interpolation, with weights from EM on held-out text."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core.corpus import Corpus
from clustlm.core.findings import Findings
from clustlm.core.values import saved
from clustlm.core.vocabulary import Vocabulary
from clustlm.lm.model import LanguageModel

MAX_ITERATIONS = 200
MIN_GAIN = 1e-7
"""EM stops when the mean log likelihood rises by less."""


@saved("mixture")
@dataclass(frozen=True, eq=False)
class Mixture(LanguageModel):
    """P(w | h) = Σ_i λ_i P_i(w | h) over C components with one vocabulary."""

    name: str
    vocabulary: Vocabulary
    components: tuple[LanguageModel, ...]
    running_weights: Tensor
    """(C, C) float64, lower triangular: row i is λ for the first i + 1 components alone."""

    def __repr__(self) -> str:
        return f"Mixture({self.name!r}, {self.vocabulary})"

    @property
    def weights(self) -> Tensor:
        """λ, (C,)."""
        return self.running_weights[-1]

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return (self.weights @ component_probs(self.components, corpus)).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        parts = (model.distributions(corpus, positions) for model in self.components)
        total = next(parts).mul_(self.weights[0])
        for part, weight in zip(parts, self.weights[1:], strict=True):
            total.addcmul_(part, weight)
        return total

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F)."""
        parts = [model.expectations(corpus, positions, values) for model in self.components]
        return torch.stack(parts, dim=-1) @ self.weights

    def breakdown(self, corpus: Corpus) -> dict[str, Tensor]:
        """Each component alone, then the first two mixed, the first three, and so on."""
        probs = component_probs(self.components, corpus)
        names = [model.name for model in self.components]
        rows = dict(zip(names, probs.log(), strict=True))
        for last in range(1, len(names)):
            name = "+".join(names[: last + 1]) if last + 1 < len(names) else self.name
            rows[name] = (self.running_weights[last] @ probs).log_()
        return rows

    def findings(self) -> Findings:
        """The components' findings, and the weights."""
        pairs = zip(self.components, self.weights.tolist(), strict=True)
        note = "Mixture weights: " + ", ".join(f"{model.name} {w:.3f}" for model, w in pairs) + "."
        return sum((model.findings() for model in self.components), Findings(notes=(note,)))


def mix(components: Sequence[LanguageModel], dev: Corpus, name: str | None = None) -> Mixture:
    """Interpolate models of one vocabulary, with the weights that suit `dev` best."""
    probs = component_probs(components, dev)[:, dev.scored()]
    weights = probs.new_zeros(len(probs), len(probs))
    for size in range(1, len(probs) + 1):
        weights[size - 1, :size] = em_weights(probs[:size])
    name = name or "+".join(model.name for model in components)
    return Mixture(name, components[0].vocabulary, tuple(components), weights)


def component_probs(components: Sequence[LanguageModel], corpus: Corpus) -> Tensor:
    """P_i(w | h) of every token under every model, (C, N)."""
    return torch.stack([model.log_probs(corpus) for model in components]).exp_()


def em_weights(probs: Tensor) -> Tensor:
    """The λ (C,) that maximises Σ_n ln Σ_i λ_i probs[i, n], for `probs` (C, N)."""
    weights = probs.new_full((len(probs),), 1 / len(probs))
    previous = -torch.inf
    for _ in range(MAX_ITERATIONS):
        mixed = weights @ probs
        likelihood = float(mixed.log().mean())
        if not likelihood - previous > MIN_GAIN:
            break
        weights, previous = weights * (probs @ mixed.reciprocal()) / len(mixed), likelihood
    return weights / weights.sum()
