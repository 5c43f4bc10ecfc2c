"""Linear interpolation: what all mixtures share, and fixed weights from EM on held-out text."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, ClassVar

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Corpus, Findings, Vocabulary, saved
from clustlm.core.progress import trials
from clustlm.data.sentences import Sentences, corpus_of
from clustlm.lm.checks import check_model
from clustlm.lm.fitting.em import em_weights
from clustlm.lm.fitting.refit import tuned
from clustlm.lm.model import LanguageModel, Model
from clustlm.lm.models.translated import joint_vocabulary, translate
from clustlm.methods.build import method
from clustlm.methods.models import Mixed
from clustlm.scoring.machines import Document, Filler, Machine
from clustlm.scoring.sampling import Dice
from clustlm.scoring.states import Batch
from clustlm.scoring.windows import as_corpus


class Blend(Model):
    """P(w | h) = Σ_i λ_i(h) P_i(w | h) over C components with one vocabulary."""

    components: tuple[LanguageModel, ...]
    has_fixed_weights: ClassVar[bool] = False

    @abstractmethod
    def shares(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """λ(h) at each of `positions`, (B, C) float64."""

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        shares = self.shares(corpus, torch.arange(len(corpus), device=corpus.device))
        parts = (model.log_probs(corpus).exp()[:, None] for model in self.components)
        return _weighted_sum(parts, shares)[:, 0].log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        parts = (model.distributions(corpus, positions) for model in self.components)
        return _weighted_sum(parts, self.shares(corpus, positions))

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F)."""
        parts = (model.expectations(corpus, positions, values) for model in self.components)
        return _weighted_sum(parts, self.shares(corpus, positions))

    def shares_after(self, histories: Tensor) -> Tensor:
        """λ(h) after each of `histories`, (B, C)."""
        return self.shares(*as_corpus(self, histories))

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        parts = (model.probs_after(histories, words)[:, None] for model in self.components)
        return _weighted_sum(parts, self.shares_after(histories))[:, 0]

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random component for each history, and then a word (B,) from it."""
        chosen = dice.pick(self.shares_after(histories))
        words = torch.empty_like(chosen)
        for number in chosen.unique().tolist():
            rows = (chosen == number).nonzero()[:, 0]
            words[rows] = self.components[number].draw_after(histories[rows], dice)
        return words

    def word_ngrams(self, word_of: Tensor) -> Iterator[Any]:
        """The components' n-grams. If the weights depend on the history, a None comes first.

        The None tells the caller that the listed n-grams do not describe the whole model.
        """
        yield from [] if self.has_fixed_weights else [None]
        for model in self.components:
            yield from model.word_ngrams(word_of)


def _weighted_sum(parts: Iterable[Tensor], shares: Tensor) -> Tensor:
    """The sum of C `parts` (B, F) weighted by `shares` (B, C), computed one part at a time."""
    pairs = zip(parts, shares.T[:, :, None], strict=True)
    total = torch.mul(*next(pairs))
    for part, share in pairs:
        total.addcmul_(part, share)
    return total


@saved("mixture")
class Mixture(Blend):
    """A mixture whose weights are the same after every history."""

    components: tuple[LanguageModel, ...]
    running_weights: Tensor
    """(C, C) float64, lower triangular: row i is λ for the first i + 1 components alone."""
    has_fixed_weights: ClassVar[bool] = True

    @property
    def weights(self) -> Tensor:
        """λ, (C,)."""
        return self.running_weights[-1]

    def shares(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """λ for each position, (B, C)."""
        return self.shares_after(positions)

    def shares_after(self, histories: Tensor) -> Tensor:
        """λ for each history, (B, C)."""
        return self.weights.expand(len(histories), -1)

    def state_machine(self, document: Document) -> Machine:
        """The components' machines, side by side."""
        machines = [model.state_machine(document) for model in self.components]
        return MixtureMachine(machines, self.weights.tolist())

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


class MixtureMachine(Machine):
    """A state is those of all the components, one after another."""

    def __init__(self, machines: list[Machine], weights: list[float]) -> None:
        self.machines, self.weights = machines, weights
        self.null = tuple(chain(*(machine.null for machine in machines)))

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        probs, moved = zip(*(m.step(part, words) for m, part in self._split(states)), strict=True)
        return self._mixed(probs), tuple(chain(*moved))

    def move(self, states: Batch, words: Tensor) -> Batch:
        return tuple(chain(*(m.move(part, words) for m, part in self._split(states))))

    def distributions(self, states: Batch) -> Tensor:
        return self._mixed(m.distributions(part) for m, part in self._split(states))

    def filler(self, states: Batch, weight: float, dtype: torch.dtype) -> Filler:
        parts = zip(self._split(states), self.weights, strict=True)
        fillers = [m.filler(part, weight * share, dtype) for (m, part), share in parts]

        def fill(rows: slice, out: Tensor) -> None:
            # A class model comes before its word model, and has a factor, so it is best added.
            if (factor := fillers[-1](rows, out)) is not None:
                out *= factor
            spare = torch.empty_like(out)
            for other in fillers[:-1]:
                factor = other(rows, spare)
                out.add_(spare) if factor is None else out.addcmul_(spare, factor)

        return fill

    def _split(self, states: Batch) -> list[tuple[Machine, Batch]]:
        tensors = iter(states)
        return [(machine, tuple(islice(tensors, len(machine.null)))) for machine in self.machines]

    def _mixed(self, probs: Iterable[Tensor]) -> Tensor:
        pairs = zip(probs, self.weights, strict=True)
        total = torch.mul(*next(pairs))
        for part, weight in pairs:
            total.add_(part, alpha=weight)
        return total


def mix(components: Sequence[LanguageModel], dev: Corpus, name: str | None = None) -> Mixture:
    """Interpolate models of one vocabulary, with the weights that suit `dev` best."""
    name = name or "+".join(model.name for model in components)

    def tune() -> Tensor:
        probs = component_probs(components, dev, dev.scored())
        weights = probs.new_zeros(len(probs), len(probs))
        for size in range(1, len(probs)):
            weights[size - 1, :size] = em_weights(probs[:size])
        with trials(f"weights of {name}") as record:
            weights[-1] = em_weights(probs, record)
        return weights

    weights = tuned(("weights", name, len(components)), tune)
    return Mixture(name, components[0].vocabulary, tuple(components), weights)


def mix_models(
    models: Sequence[LanguageModel], weights: Sequence[float] | None, dev: Sentences | None
) -> Mixture:
    """Mix models of any vocabularies. Each is first renormalised over the joint vocabulary."""
    check_weights(len(models), weights, dev is not None)
    for model in models:
        check_model(model)
    vocabulary = joint_vocabulary(models)
    # A trained <unk> has a high probability. If the few words that a model lacks shared it, they
    # would be too likely under any weights, so <unk> keeps it.
    parts = tuple(
        translate(model, vocabulary, keeps_unknown=model.vocabulary.trains_unknown)
        for model in models
    )
    if dev is not None:
        return mix(parts, corpus_of(dev, vocabulary), "mixture")
    given = torch.tensor(weights or [1], dtype=torch.float64, device=vocabulary.device)
    running = given.expand(len(given), -1).tril()
    return Mixture("mixture", vocabulary, parts, running / running.sum(1, keepdim=True))


def check_weights(size: int, weights: Sequence[float] | None, has_dev: bool) -> None:
    """Check that `size` models have valid weights or a dev text, but not both.

    A single model needs neither.
    """
    if (weights is None) != has_dev and (size > 1 or has_dev):
        raise ClustlmError("Mixing needs either weights or a dev text to tune them on. Give one.")
    if weights is not None and not (
        len(weights) == size and all(0 <= weight < math.inf for weight in weights) and any(weights)
    ):
        raise ClustlmError(
            f"The weights {[*weights]} do not suit {size} model(s). Give one for each, 0 or more."
        )


def component_probs(
    components: Sequence[LanguageModel], corpus: Corpus, at: Tensor | slice = slice(None)
) -> Tensor:
    """P_i(w | h) under every model, of the tokens that `at` picks: (C, B)."""
    return torch.stack([model.log_probs(corpus)[at] for model in components]).exp_()


def named_components(components: dict[str, Any], vocabulary: Vocabulary) -> Iterator[LanguageModel]:
    """The user's components, under the user's names and over one vocabulary."""
    for name, model in components.items():
        if model is not None:
            check_model(model)
            fits = model.vocabulary.has_words_of(vocabulary)
            named = copy.copy(model) if fits else translate(model, vocabulary)
            object.__setattr__(named, "name", name)  # a model need not be a dataclass
            yield named


@method()
def mixture_model(dev: Corpus, *, keys: Mixed) -> Mixture:
    """The user's components, with the weights that suit `dev`."""
    return mix([*named_components(keys.components, dev.vocabulary)], dev)
