"""N-gram models: a chain, what it reads from the history, and what it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core.classes import Partition
from clustlm.core.corpus import ABSENT, Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.keys import sum_by
from clustlm.core.values import saved
from clustlm.core.vocabulary import Vocabulary
from clustlm.counts.bigrams import Bigrams, class_pair_counts
from clustlm.counts.contexts import ContextCounts, count_contexts
from clustlm.lm.chain import Chain
from clustlm.lm.model import LanguageModel
from clustlm.lm.smoothing import closed_form, smooth, uses_continuation

DEFAULT_SMOOTHING = "modified_kneser_ney"


@saved("feature")
@dataclass(frozen=True, eq=False)
class Feature:
    """The symbol that one level adds to a context: the word `distance` back, or its class."""

    distance: int
    partition: Partition | None = None

    def size(self, vocabulary: Vocabulary) -> int:
        """How many symbols there are."""
        return self.partition.num_classes + 1 if self.partition else len(vocabulary)

    def read(self, corpus: Corpus, positions: Tensor | None = None) -> Tensor:
        """The symbol at each position (default: all), (B,); ABSENT before `<s>`."""
        words = corpus.history(self.distance, positions)
        if self.partition is None:
            return words
        return self.partition.class_of[words].masked_fill_(words == ABSENT, ABSENT)


@saved("emission")
@dataclass(frozen=True, eq=False)
class Emission:
    """p0(w | G(w)) of Kneser and Ney (1993), Eq. 1."""

    partition: Partition
    probs: Tensor
    """(V,) float64."""

    @classmethod
    def estimate(cls, partition: Partition) -> "Emission":
        """An absolutely discounted unigram, normalised in each class, so unseen words get some."""
        counts = partition.vocabulary.counts
        once, twice = (counts == 1).sum().double(), (counts == 2).sum().double()
        discount = (once / (once + 2 * twice).clamp(min=1)).clamp(0.1, 0.9)
        mass = (counts - discount).clamp(min=0) + discount * (counts > 0).sum() / len(counts)
        totals = sum_by(partition.class_of, mass, partition.num_classes + 1)
        return cls(partition, mass / totals[partition.class_of])


@saved("ngram")
@dataclass(frozen=True, eq=False)
class NGram(LanguageModel):
    """A chain that predicts the word, or its class and then the word within the class."""

    name: str
    vocabulary: Vocabulary
    features: tuple[Feature, ...]
    """One for each level of the chain from 1; the last is the first to be dropped."""
    chain: Chain
    emission: Emission | None = None

    def __repr__(self) -> str:
        return f"NGram({self.name!r}, {len(self.chain.levels)} levels, {self.vocabulary})"

    def locate(self, corpus: Corpus, positions: Tensor | None = None) -> list[Tensor]:
        """The chain's context at each level for each position (default: all)."""
        symbols = (feature.read(corpus, positions) for feature in self.features)
        return self.chain.locate(symbols, len(corpus if positions is None else positions))

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        nodes, words = self.locate(corpus), corpus.tokens
        if self.emission is None:
            return self.chain.probs(nodes, words).log_()
        classes = self.emission.partition.class_of[words]
        return self.chain.probs(nodes, classes).mul_(self.emission.probs[words]).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        probs = self.chain.distributions(self.locate(corpus, positions))
        if self.emission is None:
            return probs
        class_of = self.emission.partition.class_of.expand(len(probs), -1)
        return probs.gather(1, class_of).mul_(self.emission.probs)

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F), by the back-off recursion."""
        if self.emission is not None:
            weighted = values * self.emission.probs[:, None]
            values = sum_by(self.emission.partition.class_of, weighted, self.chain.num_targets)
        return self.chain.expectations(self.locate(corpus, positions), values)


def count_features(
    train: Corpus,
    features: Sequence[Feature],
    predicts: Partition | None = None,
    *,
    continuation: bool | Sequence[bool] = True,
) -> ContextCounts:
    """Count each token, or its class in `predicts`, in the contexts that `features` make."""
    return count_contexts(
        (feature.read(train) for feature in features),
        [feature.size(train.vocabulary) for feature in features],
        predicts.class_of[train.tokens] if predicts else train.tokens,
        predicts.num_classes + 1 if predicts else len(train.vocabulary),
        continuation=continuation,
    )


def estimate_ngram(
    name: str,
    train: Corpus,
    features: Sequence[Feature],
    predicts: Partition | None = None,
    *,
    smoothing: str = DEFAULT_SMOOTHING,
) -> NGram:
    """The model with the given context features and closed-form discounts."""
    counts = count_features(train, features, predicts, continuation=uses_continuation(smoothing))
    chain = smooth(counts, closed_form(counts, smoothing, name=name))
    emission = Emission.estimate(predicts) if predicts else None
    return NGram(name, train.vocabulary, tuple(features), chain, emission)


def last_words(order: int, partition: Partition | None = None) -> list[Feature]:
    """The features of an n-gram: the last `order` - 1 words, or their classes."""
    if order < 1:
        raise ClustlmError(f"An n-gram's order must be 1 or more, not {order}.")
    return [Feature(distance, partition) for distance in range(1, order)]


def word_model(train: Corpus, *, order: int = 3, smoothing: str = DEFAULT_SMOOTHING) -> NGram:
    """The word n-gram."""
    return estimate_ngram("word", train, last_words(order), smoothing=smoothing)


def class_model(
    train: Corpus,
    partition: Partition,
    *,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
    name: str = "class",
) -> NGram:
    """The class n-gram p0(w | G(w)) p1(G(w) | G(h)): Kneser and Ney (1993), Eq. 1."""
    return estimate_ngram(name, train, last_words(order, partition), partition, smoothing=smoothing)


def class_bigram(bigrams: Bigrams, partition: Partition) -> NGram:
    """The class bigram with absolute discounting, from counts alone: quick to remake."""
    pairs = class_pair_counts(bigrams, partition)
    first, second = torch.nonzero(pairs, as_tuple=True)
    counts = count_contexts(
        [first], [len(pairs)], second, len(pairs), weights=pairs[first, second], continuation=False
    )
    chain = smooth(counts, closed_form(counts, "absolute"))
    features = (Feature(1, partition),)
    return NGram("class", bigrams.vocabulary, features, chain, Emission.estimate(partition))
