"""Caches: relative frequencies in the adaptation data. Kneser and Peters (1997), Section 4."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Corpus, Partition, Vocabulary, saved
from clustlm.core.sparse import dense_ids, expand, lookup
from clustlm.lm.caches.occurrences import Occurrences
from clustlm.lm.caches.past import Past, past_of, per_text
from clustlm.lm.chains.features import Emission, Feature
from clustlm.lm.model import Model

STRIDE = 512
"""`add_counts` cuts the text into blocks of this many tokens.

Stretches that cover the same whole blocks share one count of them.
"""
FADED = 1e-30
"""A context whose count has decayed below this is treated as unseen."""


@dataclass(frozen=True, eq=False)
class _Index:
    """One cache's index of the contexts and (context, target) pairs in a text."""

    levels: list[Tensor]
    """For each feature, the distinct contexts up to it: parent's index * (size + 1) + symbol."""
    targets: Tensor
    contexts: Occurrences
    pairs: Occurrences


@saved("cache")
class Cache(Model):
    """N(context, w) / N(context) in the adaptation data. It is unsmoothed, so use it in a mixture.

    With an `emission` it counts classes, and is N(context, S(w)) / N(context) P(w | S(w)): Eq. 1.
    Where N(context) = 0 it falls back on the training unigram; `recall` also returns N(context), so
    that callers can tell. `<unk>` is counted only if it occurred in training.
    """

    adapts = True

    features: tuple[Feature, ...] = ()
    emission: Emission | None = None
    decay: float = 1.0
    """Every count is multiplied by this factor for each later token."""
    window: int | None = None
    """Only this many of the last tokens count."""

    def __post_init__(self) -> None:
        if not 0 < self.decay <= 1 or (self.window is not None and self.window < 1):
            raise ClustlmError("A cache needs a decay above 0 and up to 1, and a window from 1.")

    def recall(self, corpus: Corpus) -> tuple[Tensor, Tensor]:
        """P(w_i | h_i) of every token, and the decayed N(context) behind it; each (N,) float64."""
        past, contexts = self._ask(corpus, None)
        keys = contexts * self.num_targets + self._targets(corpus.tokens)
        totals = self.totals(past, contexts)
        probs = self._index_of(past).pairs.count(keys, past.starts, past.ends).div_(totals)
        if self.emission:
            probs *= self.emission.probs[corpus.tokens]
        return torch.where(totals > 0, probs, self._unigram[corpus.tokens]), totals

    def context_counts(self, corpus: Corpus, positions: Tensor | None = None) -> Tensor:
        """The decayed N(context) at each position (default: all), (B,) float64."""
        return self.totals(*self._ask(corpus, positions))

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,); -inf for a word that is not in the cache."""
        return self.recall(corpus)[0].log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        past, contexts = self._ask(corpus, positions)
        totals = self.totals(past, contexts)
        probs = totals.new_zeros(self.num_targets, len(past))
        self.add_counts(probs, past, contexts, 1 / totals.clamp(min=FADED))
        if self.emission:
            probs = probs[self.emission.partition.class_of].mul_(self.emission.probs[:, None])
        return torch.where(totals[:, None] > 0, probs.T, self._unigram).contiguous()

    @cached_property
    def num_targets(self) -> int:
        """T: the number of words, or of classes including the sentence boundary's."""
        return self.emission.partition.num_classes + 1 if self.emission else len(self.vocabulary)

    def totals(self, past: Past, contexts: Tensor) -> Tensor:
        """N(context) in each stretch, (B,). A cache with no features has the one context 0."""
        past = past.last(self.window)
        totals = self._index_of(past).contexts.count(contexts, past.starts, past.ends)
        return totals.masked_fill_(totals < FADED, 0)

    def add_counts(self, out: Tensor, past: Past, contexts: Tensor, scales: Tensor) -> None:
        """Add `scales[b]` times N(context, t) in stretch b to `out[t, b]`.

        Only the two ends of a stretch are counted token by token. The whole blocks of STRIDE tokens
        between them are looked up in the index, so a long stretch costs no more than a short one.
        """
        past, index, size = past.last(self.window), self._index_of(past), len(past)
        inner_start = torch.minimum(-(-past.starts // STRIDE) * STRIDE, past.ends)
        inner_end = torch.maximum(past.ends // STRIDE * STRIDE, inner_start)
        for edge in ((past.starts, inner_start), (inner_end, past.ends)):
            column, event = expand(*index.contexts.find(contexts, *edge))
            stamps = index.contexts.stamps[event]
            weights = index.contexts.weight(stamps, past.ends[column]).mul_(scales[column])
            cells = index.targets[stamps % index.contexts.span] * size + column
            out.view(-1).index_add_(0, cells, weights.to(out.dtype))

        long = ((inner_start < inner_end) & (contexts >= 0)).nonzero()[:, 0]
        if not len(long):
            return
        inner = torch.stack([contexts, inner_start, inner_end])[:, long]
        (context, start, end), group = inner.unique(dim=1, return_inverse=True)
        targets = torch.arange(self.num_targets, device=out.device)[:, None]
        counts = index.pairs.count((context * self.num_targets + targets), start, end)
        shares = out.new_zeros(len(context), size)
        faded = index.contexts.weight(inner_end - 1, past.ends) * scales
        shares[group, long] = faded[long].to(out.dtype)
        out.addmm_(counts.to(out.dtype), shares)

    @cached_property
    def _unigram(self) -> Tensor:
        counts = self.vocabulary.counts.double() + 0.5
        return counts / counts.sum()

    def _targets(self, words: Tensor) -> Tensor:
        return self.emission.partition.class_of[words] if self.emission else words.long()

    def _ask(self, corpus: Corpus, positions: Tensor | None) -> tuple[Past, Tensor]:
        """Each position's adaptation data, and its context's id in that text (-1 if unseen)."""
        past = past_of(corpus, positions).last(self.window)
        contexts = torch.zeros_like(past.ends)
        for feature, level in zip(self.features, self._index_of(past).levels, strict=True):
            contexts = lookup(level, self._extend(contexts, feature, corpus, positions))
        return past, contexts

    def _extend(
        self, contexts: Tensor, feature: Feature, corpus: Corpus, positions: Tensor | None
    ) -> Tensor:
        symbols = feature.read(corpus, positions) + 1  # ABSENT is a symbol like any other
        return contexts * (feature.size(self.vocabulary) + 1) + symbols

    def _index_of(self, past: Past) -> _Index:
        return (self._lasting if past.whole else self)._index(past.text)

    @cached_property
    def _lasting(self) -> "Cache":
        return replace(self, decay=1.0)

    @per_text
    def _index(self, text: Corpus) -> _Index:
        positions = text.scored().nonzero()[:, 0]
        contexts, levels = torch.zeros_like(positions), []
        for feature in self.features:
            level, contexts = dense_ids(self._extend(contexts, feature, text, positions))
            levels.append(level)
        targets, span = self._targets(text.tokens), len(text) + 1
        pairs = contexts * self.num_targets + targets[positions]
        of_contexts = Occurrences.of(contexts, positions, span, self.decay)
        of_pairs = Occurrences.of(pairs, positions, span, self.decay)
        return _Index(levels, targets, of_contexts, of_pairs)


def make_cache(
    name: str,
    vocabulary: Vocabulary,
    features: Sequence[Feature] = (),
    predicts: Partition | None = None,
    *,
    decay: float = 1.0,
    window: int | None = None,
) -> Cache:
    """A cache of words, or of their classes in `predicts`, after the contexts of `features`."""
    emission = Emission.estimate(predicts) if predicts else None
    return Cache(name, vocabulary, tuple(features), emission, decay, window)
