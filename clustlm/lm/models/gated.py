"""A mixture whose weights depend on the history: λ(h) = softmax(W s(h)).

The signals s(h) say how well each component knows the history, such as how many distinct words were
seen after it at each order. The softmax layer is called the gate, and its W is learned on held-out
text.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from clustlm.core import Corpus, rows_in_budget, saved
from clustlm.core.progress import trials
from clustlm.core.sparse import take
from clustlm.lm.chains.features import Feature
from clustlm.lm.fitting.discounts import tuning_positions
from clustlm.lm.fitting.refit import tuned
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.mixture import Blend, component_probs
from clustlm.lm.models.ngram import NGram

ITERATIONS = 80
PRIOR = 30.0
"""The precision of the zero-mean Gaussian prior on each weight of a standardised signal."""


class Signal(ABC):
    """F numbers about the history, as input to the gate. Subclasses are saved dataclasses."""

    @abstractmethod
    def read(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """The signal at each position (B,), shape (B, F), float32."""


@saved("chain_signal")
class ChainSignal(Signal):
    """How well an n-gram model knows the history.

    Each level above the unigrams gives three numbers: whether the context was seen, ln(1 + its
    number of distinct successors), and ln of its back-off weight.
    """

    model: NGram

    def read(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """(B, 3 * the number of levels above the unigrams)."""
        chain, columns = self.model.chain, []
        nodes = self.model.locate(corpus, positions)
        for level, node in zip(chain.levels[1:], nodes[1:], strict=True):
            start, end = chain.entry_range(level, node)
            backoff = take(level.backoffs, node, 1).float().clamp_(min=1e-4)
            columns += [(node >= 0).float(), (end - start).float().log1p_(), backoff.log_()]
        if not columns:
            return positions.new_zeros(len(positions), 0).float()
        return torch.stack(columns, dim=1)


@saved("symbol_signal")
class SymbolSignal(Signal):
    """The class of one word of the history, in a clustering with few classes."""

    feature: Feature

    def read(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """(B, M + 1), one-hot."""
        symbols = torch.arange(self.feature.size(corpus.vocabulary), device=positions.device)
        return (self.feature.read(corpus, positions)[:, None] == symbols).float()


@saved("gated_mixture")
class GatedMixture(Blend):
    """A mixture with the weights softmax(signals @ `slopes` + `offsets`)."""

    components: tuple[LanguageModel, ...]
    signals: tuple[Signal, ...]
    slopes: Tensor
    """W, (F, C) float32."""
    offsets: Tensor
    """(C,) float32."""

    def shares(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """λ(h), (B, C) float64."""
        blocks = positions.split(8 * rows_in_budget(len(self.slopes), positions.device))
        logits = [
            read_signals(self.signals, corpus, block).double() @ self.slopes.double()
            for block in blocks
        ]
        return torch.cat(logits).add_(self.offsets).softmax(1)

    weights = shares


def read_signals(signals: Sequence[Signal], corpus: Corpus, positions: Tensor) -> Tensor:
    """All signals side by side, (B, F) float32."""
    none = torch.zeros(len(positions), 0, device=positions.device)
    return torch.cat([none, *(signal.read(corpus, positions) for signal in signals)], dim=1)


def fit_gate(signals: Tensor, probs: Tensor, name: str = "mixture") -> tuple[Tensor, Tensor]:
    """The slopes (F, C) and offsets (C,) under which `probs` (B, C) are likeliest, by L-BFGS."""
    mean = signals.mean(0)
    spread = (signals - mean).square_().mean(0).sqrt_().clamp_(min=0.3)
    inputs = torch.cat([(signals - mean) / spread, torch.ones_like(probs[:, :1]).float()], dim=1)
    ratios = (probs / probs.mean(1, keepdim=True)).float()
    # Signals are strongly correlated. In whitened coordinates far fewer iterations are needed.
    gram = (inputs.T @ inputs).double().cpu() / len(inputs)
    scales, axes = torch.linalg.eigh(gram)
    whiten = (axes / (scales + 100 * PRIOR / len(inputs)).sqrt()).float().to(inputs.device)
    inputs = inputs @ whiten
    prior = torch.full_like(whiten[:, :1], PRIOR)
    prior[-1] = 0.1  # the offsets
    point = torch.zeros(inputs.shape[1], probs.shape[1], requires_grad=True)
    optimiser = torch.optim.LBFGS([point], max_iter=ITERATIONS, line_search_fn="strong_wolfe")

    def loss() -> float:
        here = point.detach().to(inputs.device)
        weights, penalty = (inputs @ here).softmax(1), prior * (whiten @ here)
        posterior = weights * ratios
        mixed = posterior.sum(1, keepdim=True).clamp_(min=1e-30)
        gradient = inputs.T @ weights.sub_(posterior.div_(mixed)) + whiten.T @ penalty
        point.grad = gradient.cpu() / len(inputs)
        total = (penalty * (whiten @ here)).sum() / 2 - mixed.log().double().sum()
        record(math.exp(float(total) / len(inputs) - scale))
        return float(total) / len(inputs)

    scale = float(probs.mean(1).log().mean())  # what `ratios` takes from the mean ln P
    with trials(f"gate of {name}") as record:
        optimiser.step(loss)
    found = whiten @ point.detach().to(inputs.device)
    slopes = found[:-1] / spread[:, None]
    return slopes, found[-1] - mean @ slopes


def gate(
    name: str, components: Sequence[LanguageModel], signals: Sequence[Signal], dev: Corpus
) -> GatedMixture:
    """Mix models of one vocabulary, with a gate on `signals` that is fitted to `dev`."""
    positions = tuning_positions(dev)

    def tune() -> tuple[Tensor, Tensor]:
        probs = component_probs(components, dev, positions).T.contiguous()
        return fit_gate(read_signals(signals, dev, positions), probs, name)

    width = read_signals(signals, dev, positions[:1]).shape[1]
    slopes, offsets = tuned(("gate", name, width), tune)
    return GatedMixture(name, dev.vocabulary, tuple(components), tuple(signals), slopes, offsets)
