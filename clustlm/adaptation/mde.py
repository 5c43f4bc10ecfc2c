"""Minimum discriminant estimation: Kneser and Peters (1997), Eq. 5.

    P(w | h) = α(w) P_static(w | h) / Σ_v α(v) P_static(v | h)
    α(w) = [P_adapt(w) / P_static(w)] ^ exponent

α is recomputed whenever the weights of P_adapt are re-estimated, and several successive α vectors
are computed together as one block. The denominator is the static model's `expectations` of α. It is
exact, and for a back-off chain it sums over only the words seen after h.
"""

from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from clustlm.adaptation.columns import column
from clustlm.adaptation.interpolation import AdaptiveMixture
from clustlm.core import Corpus, rows_in_budget, saved
from clustlm.core.sparse import offsets_of, sort_keys
from clustlm.lm.caches.cache import FADED, Cache
from clustlm.lm.caches.past import Past, past_of
from clustlm.lm.model import LanguageModel, Model

MOST_COLUMNS = 128
"""The most α vectors in one block.

The denominators are a (positions, alphas) product of which only one entry in each row is used, so a
large block wastes work.
"""


@saved("mde")
class MinimumDiscriminant(Model):
    """Any static model, scaled towards an adaptive unigram."""

    static: LanguageModel
    marginal: AdaptiveMixture
    """P_adapt(w). Its first component is P_static(w); the rest are unigrams and unigram caches."""
    exponent: float = 1.0
    """The paper uses 1. A smaller exponent moves α towards 1, and so adapts less."""

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        probs = column(self.static, corpus)[0].clone()
        everywhere = torch.arange(len(corpus), device=corpus.device)
        for positions, which, factors in self._blocks(corpus, everywhere):
            sums = self.static.expectations(corpus, positions, factors)
            factor = factors[corpus.tokens[positions], which]
            probs[positions] *= factor / sums.gather(1, which[:, None])[:, 0]
        return probs.log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        probs = self.static.distributions(corpus, positions)
        for rows, which, factors in self._blocks(corpus, positions):
            probs[rows] *= factors.T[which]
        return probs / probs.sum(1, keepdim=True)

    def factors(self, past: Past, weights: Tensor) -> Tensor:
        """α (V, F) float32 for F stretches of adaptation data, given their `weights` (F, C).

        The weights are those of the components of `marginal`.
        """
        no_context, weights = torch.zeros_like(past.ends), weights.clone()
        caches = {i: m for i, m in enumerate(self.marginal.components) if isinstance(m, Cache)}
        totals = {i: cache.totals(past, no_context) for i, cache in caches.items()}
        for i, total in totals.items():
            weights[:, i] *= total > 0
        weights /= weights.sum(1, keepdim=True)

        adapted = self._unigrams @ weights.float().T
        for i, cache in caches.items():
            scales = weights[:, i] / totals[i].clamp(min=FADED)
            if cache.emission is None:
                cache.add_counts(adapted, past, no_context, scales)
            else:
                classes = adapted.new_zeros(cache.num_targets, len(past))
                cache.add_counts(classes, past, no_context, scales)
                by_word = classes.index_select(0, cache.emission.partition.class_of)
                adapted.addcmul_(by_word, cache.emission.probs.float()[:, None])
        adapted /= self._unigrams[:, :1]
        return adapted if self.exponent == 1 else adapted.log_().mul_(self.exponent).exp_()

    @cached_property
    def _unigrams(self) -> Tensor:
        """(V, C) float32: the marginal's fixed components, and zeros for its caches."""
        nothing = Corpus.from_sentences([[]], self.vocabulary)
        start = nothing.document_offsets[:1]
        columns = [
            model.distributions(nothing, start)[0] * (not isinstance(model, Cache))
            for model in self.marginal.components
        ]
        return torch.stack(columns, dim=1).float()

    def _blocks(self, corpus: Corpus, positions: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Split `positions` into blocks that each use at most MOST_COLUMNS different α vectors.

        Each block gives its indices into `positions`, the column of α that each of them uses, and α
        itself (V, F).
        """
        past, index = past_of(corpus, positions, self.marginal.reestimation.interval).distinct()
        weights = self.marginal.weights(past)
        width = min(MOST_COLUMNS, rows_in_budget(len(self.vocabulary), corpus.device))
        index, order = sort_keys(index)
        offsets = offsets_of(index // width, -(-len(past) // width)).tolist()
        for block, first in enumerate(range(0, len(past), width)):
            rows, columns = slice(*offsets[block : block + 2]), slice(first, first + width)
            yield order[rows], index[rows] - first, self.factors(past[columns], weights[columns])
