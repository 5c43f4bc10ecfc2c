"""A class n-gram with a cache inside each class.

The n-gram predicts the class, and the counts in the document so far help to predict the word within
that class.
"""

import torch
from torch import Tensor

from clustlm.core import Corpus, saved
from clustlm.core.sparse import sum_by
from clustlm.lm.caches.cache import Cache
from clustlm.lm.model import Model
from clustlm.lm.models.gated import Signal
from clustlm.lm.models.ngram import NGram


@saved("cache_signal")
class CacheSignal(Signal):
    """How often the cache has seen the context, for the weights of a `GatedMixture`."""

    cache: Cache

    def read(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """(B, 3): whether the context was seen, ln(1 + 100 n) and ln(1 + n) of its count n."""
        counts = self.cache.context_counts(corpus, positions).float()
        return torch.stack([(counts > 0).float(), (counts * 100).log1p(), counts.log1p()], dim=1)


@saved("cached_classes")
class CachedClasses(Model):
    """P(g | h) (n(w) + θ p0(w | g)) / (n(g) + θ) with g = G(w), where n counts in the cache."""

    classes: NGram
    """A model that predicts the class."""
    words: Cache
    """A unigram cache of words."""
    strength: float
    """θ: the static estimate p0(w | g) has the weight of this many cached tokens."""

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        emission = self.classes.emission
        assert emission
        pooled = Cache("", self.vocabulary, (), emission, self.words.decay, self.words.window)
        (word_share, total), (class_share, _) = self.words.recall(corpus), pooled.recall(corpus)
        scale = total / emission.probs[corpus.tokens]  # `pooled` gives n(g) / n times p0(w | g)
        boost = (word_share * scale + self.strength) / (class_share * scale + self.strength)
        return self.classes.log_probs(corpus) + boost.log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        emission = self.classes.emission
        assert emission
        counts = self.words.distributions(corpus, positions)
        counts *= self.words.context_counts(corpus, positions)[:, None]
        class_of = emission.partition.class_of
        pooled = sum_by(class_of, counts.T, self.classes.chain.num_targets)[class_of].T
        boost = (counts / emission.probs + self.strength) / (pooled + self.strength)
        return self.classes.distributions(corpus, positions).mul_(boost)
