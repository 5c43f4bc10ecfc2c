"""What a chain reads from the history, and how the class that it predicts gives a word.

Features (`Reader`) and emissions (`Emitter`) each come in two saved forms. If every word has one
class, they are indexed by word. If words have several, they are indexed by the E (word, class)
entries of a `Membership`, and read a text that is labelled with those entries. The two base classes
hold what the forms share.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from clustlm.core import ABSENT, Corpus, Membership, Partition, Vocabulary, saved
from clustlm.core.sparse import dense_ids, expand, sum_by, take
from clustlm.counts.contexts import ContextCounts, count_contexts
from clustlm.scoring.sampling import Dice, Urn


class Reader:
    """The symbol that one level adds to a context, for the token `distance` back."""

    distance: int
    symbols: Tensor | None
    """The symbol of each token id, or None if that is the id itself."""

    @property
    def words_read(self) -> int:
        """How many words back a model with this feature reads."""
        return self.distance

    def size(self, vocabulary: Vocabulary) -> int:
        """How many symbols there are."""
        return len(vocabulary) if self.symbols is None else int(self.symbols.max()) + 1

    def read(self, corpus: Corpus, positions: Tensor | None = None) -> Tensor:
        """The symbol at each position (default: all), (B,); ABSENT before `<s>`."""
        return self.symbols_of(corpus.history(self.distance, positions))

    def read_after(self, histories: Tensor) -> Tensor:
        """The symbol (B,) in each of `histories` (B, W), whose newest tokens come first."""
        if self.distance > histories.shape[1]:
            return histories.new_full((len(histories),), ABSENT)
        return self.symbols_of(histories[:, self.distance - 1])

    def symbols_of(self, tokens: Tensor) -> Tensor:
        """The symbol (B,) of each token."""
        return tokens if self.symbols is None else take(self.symbols, tokens, ABSENT)


@saved("feature")
class Feature(Reader):
    """A word of the history, or its class in `partition`."""

    distance: int
    partition: Partition | None = None

    @property
    def symbols(self) -> Tensor | None:  # type: ignore[override]
        """(V,) int64."""
        return self.partition.class_of if self.partition else None


@saved("soft_feature")
class SoftFeature(Reader):
    """The symbol (E,) of each entry: its class, say, or one node on its path through a tree."""

    distance: int
    symbols: Tensor


class Emitter:
    """P(w | C) for each token id, and its class C."""

    classes: Tensor
    probs: Tensor

    @cached_property
    def size(self) -> int:
        """The number of classes, including the sentence boundary's."""
        return int(self.classes.max()) + 1

    def pool(self, values: Tensor) -> Tensor:
        """Σ values[w] P(w | C) over the members of each class: (ids, F) to (classes, F)."""
        return sum_by(self.classes, values * self.probs[:, None], self.size)

    def draw(self, classes: Tensor, dice: Dice) -> Tensor:
        """A random member (B,) of each of `classes` (B,)."""
        urn = dice.once(self, lambda: Urn(self.classes, self.probs, self.size))
        return dice.from_urn(urn, classes)


@saved("emission")
class Emission(Emitter):
    """p0(w | G(w)) of Kneser and Ney (1993), Eq. 1."""

    partition: Partition
    probs: Tensor
    """(V,) float64."""

    @classmethod
    def estimate(cls, partition: Partition) -> "Emission":
        """The discounted unigram, normalised in each class."""
        return cls(partition, _within(partition.class_of, discounted_unigram(partition.vocabulary)))

    @property
    def classes(self) -> Tensor:  # type: ignore[override]
        """(V,) int64."""
        return self.partition.class_of


@saved("soft_emission")
class SoftEmission(Emitter):
    """P(w | C) for each of the E entries of a membership."""

    classes: Tensor
    """(E,) int64: each entry's class, renumbered so that empty classes are skipped."""
    probs: Tensor
    """(E,) float64."""

    @classmethod
    def estimate(cls, membership: Membership) -> "SoftEmission":
        """Bayes' rule on P(C | w) and the discounted unigram."""
        joint = (
            discounted_unigram(membership.vocabulary)[entry_words(membership)] * membership.weights
        )
        classes = dense_ids(membership.classes)[1]
        return cls(classes, _within(classes, joint))

    def spread(self, membership: Membership, class_probs: Tensor) -> Tensor:
        """Σ_C P(C) P(w | C) for every word, (B, V), from `class_probs` (B, classes)."""
        rows, first = len(class_probs), membership.offsets[:-1]
        probs = class_probs.gather(1, self.classes[first].expand(rows, -1)).mul_(self.probs[first])
        words, further = expand(first + 1, membership.offsets[1:])
        rest = class_probs.gather(1, self.classes[further].expand(rows, -1))
        return probs.scatter_add_(1, words.expand(rows, -1), rest.mul_(self.probs[further]))


def entry_words(membership: Membership) -> Tensor:
    """The word of each entry, (E,). The sentence boundary has exactly one entry, number 0."""
    return torch.repeat_interleave(membership.offsets.diff())


def last_words(order: int, partition: Partition | None = None) -> list[Feature]:
    """The features of an n-gram: the last `order` - 1 words, or their classes."""
    return [Feature(distance, partition) for distance in range(1, order)]


def count_features(
    train: Corpus,
    features: Sequence[Reader],
    emission: Emitter | None = None,
    *,
    continuation: bool | Sequence[bool] = True,
    labels: Tensor | None = None,
) -> ContextCounts:
    """Count each token, or its class in `emission`, in the contexts that `features` make.

    For soft features, `labels` (N,) says which entry each token is.
    """
    text = train if labels is None else replace(train, tokens=labels.int())
    return count_contexts(
        (feature.read(text) for feature in features),
        [feature.size(train.vocabulary) for feature in features],
        emission.classes[text.tokens] if emission else train.tokens,
        emission.size if emission else len(train.vocabulary),
        continuation=continuation,
    )


def discounted_unigram(vocabulary: Vocabulary) -> Tensor:
    """Absolutely discounted counts (V,), in which a word unseen in training has some mass too."""
    counts = vocabulary.counts
    once, twice = (counts == 1).sum().double(), (counts == 2).sum().double()
    discount = (once / (once + 2 * twice).clamp(min=1)).clamp(0.1, 0.9)
    return (counts - discount).clamp(min=0) + discount * (counts > 0).sum() / len(counts)


def _within(classes: Tensor, mass: Tensor) -> Tensor:
    return mass / sum_by(classes, mass, int(classes.max()) + 1)[classes]
