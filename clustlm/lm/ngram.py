"""N-gram models: a chain, what it reads from the history, and what it predicts."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from clustlm.core import Corpus, Partition, require_memory, saved
from clustlm.counts.bigrams import Bigrams, class_pair_counts
from clustlm.counts.contexts import count_contexts
from clustlm.lm.chain import Chain
from clustlm.lm.features import Emission, Feature, count_features, last_words
from clustlm.lm.model import Model
from clustlm.lm.smoothing import closed_form, cut_off, smooth
from clustlm.lm.tuning import estimate_chain
from clustlm.methods.build import method
from clustlm.methods.models import NGrams, Word

__all__ = ["Emission", "Feature", "NGram", "count_features", "last_words"]

DEFAULT_SMOOTHING = NGrams.smoothing
BYTES_PER_TOKEN = 40
"""While n-grams are counted: the tokens, their keys, and the sort's copy."""
BYTES_PER_LONG_NGRAM = 30
"""For each occurrence of an n-gram above order 3. Text that seldom repeats takes twice this."""


@saved("ngram")
class NGram(Model):
    """A chain that predicts the word, or its class and then the word within the class."""

    features: tuple[Feature, ...]
    """One for each level of the chain from 1; the last is the first to be dropped."""
    chain: Chain
    emission: Emission | None = None

    def locate(self, corpus: Corpus, positions: Tensor | None = None) -> list[Tensor]:
        """The chain's context at each level for each position (default: all)."""
        symbols = (feature.read(corpus, positions) for feature in self.features)
        return self.chain.locate(symbols, len(corpus if positions is None else positions))

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return self.probs_at(self.locate(corpus), corpus.tokens).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.distributions_at(self.locate(corpus, positions))

    def probs_at(self, nodes: list[Tensor], words: Tensor) -> Tensor:
        """P(word | context), (B,), for contexts that are located already."""
        if self.emission is None:
            return self.chain.probs(nodes, words)
        classes = self.emission.partition.class_of[words]
        return self.chain.probs(nodes, classes).mul_(self.emission.probs[words])

    def distributions_at(self, nodes: list[Tensor]) -> Tensor:
        """P(. | context), (B, V), for contexts that are located already."""
        probs = self.chain.distributions(nodes)
        if self.emission is None:
            return probs
        class_of = self.emission.partition.class_of.expand(len(probs), -1)
        return probs.gather(1, class_of).mul_(self.emission.probs)

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F), by the back-off recursion."""
        values = self.emission.pool(values) if self.emission else values
        return self.chain.expectations(self.locate(corpus, positions), values)


def estimate_ngram(
    name: str,
    train: Corpus,
    features: Sequence[Feature],
    predicts: Partition | None = None,
    *,
    smoothing: str = DEFAULT_SMOOTHING,
    dev: Corpus | None = None,
) -> NGram:
    """The model with these context features. Its discounts are tuned on `dev`, if that is given."""
    emission = Emission.estimate(predicts) if predicts else None
    chain = estimate_chain(name, train, features, emission, smoothing, dev)
    return NGram(name, train.vocabulary, tuple(features), chain, emission)


def check_ngram(train: Corpus, keys: NGrams) -> None:
    """Refuse an n-gram model that cannot fit in memory."""
    lengths, orders = train.sentence_offsets.diff() + 1, range(4, keys.order + 1)  # with <s>
    long_ngrams = sum(int((lengths - n + 1).clamp(min=0).sum()) for n in orders)
    size = BYTES_PER_TOKEN * len(train) + BYTES_PER_LONG_NGRAM * long_ngrams
    what = f"A {keys.order}-gram model of {len(train):,} tokens"
    remedy = "Lower lm.order or use less text; lm=none clusters text of any length"
    require_memory(size, train.device, what, remedy)


@method(check_ngram)
def word_model(train: Corpus, *, keys: Word) -> NGram:
    """The word n-gram. As a part of another model it gets that model's keys, with no cutoffs."""
    model = estimate_ngram("word", train, last_words(keys.order), smoothing=keys.smoothing)
    if cutoffs := getattr(keys, "cutoffs", None):
        raw = count_features(train, model.features, continuation=False)
        return replace(model, chain=cut_off(model.chain, raw, cutoffs))
    return model


@method(check_ngram)
def class_model(train: Corpus, partition: Partition, *, keys: NGrams, name: str = "class") -> NGram:
    """The class n-gram p0(w | G(w)) p1(G(w) | G(h)): Kneser and Ney (1993), Eq. 1."""
    features = last_words(keys.order, partition)
    return estimate_ngram(name, train, features, partition, smoothing=keys.smoothing)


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
