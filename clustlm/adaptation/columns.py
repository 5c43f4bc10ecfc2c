"""Each component's probability of each token of a text, computed once for all mixtures.

One component's values are a column of the (tokens, components) table that EM works on.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from clustlm.core import Corpus, rows_in_budget
from clustlm.lm.caches.cache import Cache
from clustlm.lm.caches.past import per_text
from clustlm.lm.model import LanguageModel

Column = tuple[Tensor, Tensor]
"""Two values for each token: on_i P_i(w | h), float64, and the flag on_i, bool.

A cache is off where it has not seen the context. Any other model is always on.
"""

_PREFIXES: WeakKeyDictionary[Corpus, dict[LanguageModel, Column]] = WeakKeyDictionary()
"""For a growing document, each model's column over the tokens that are scored already."""


def carry_over(shorter: Corpus | None, longer: Corpus) -> None:
    """Let `longer` reuse the columns of its prefix `shorter`, since no model looks ahead."""
    _PREFIXES[longer] = {} if shorter is None else _PREFIXES[shorter]


def component_table(components: Sequence[LanguageModel], corpus: Corpus) -> Column:
    """The columns of C components side by side: probabilities (N, C) and on flags (N, C)."""
    probs, on = zip(*(column(model, corpus) for model in components), strict=True)
    return torch.stack(probs, dim=1), torch.stack(on, dim=1)


@per_text
def column(model: LanguageModel, corpus: Corpus) -> Column:
    """One model's probabilities (N,) and on flags (N,). They are cached, so do not modify them."""
    if isinstance(model, Cache):
        probs, totals = model.recall(corpus)
        return probs * (totals > 0), totals > 0
    return model.log_probs(corpus).exp(), torch.ones_like(corpus.tokens, dtype=torch.bool)


def column_up_to(model: LanguageModel, corpus: Corpus, end: int) -> Column:
    """The column of at least the first `end` tokens.

    After `carry_over`, the tokens that were scored before are reused.
    """
    if corpus not in _PREFIXES:
        return column(model, corpus)
    none = corpus.tokens[:0]
    probs, on = _PREFIXES[corpus].get(model) or (none.double(), none.bool())
    if end - len(probs) > rows_in_budget(len(corpus.vocabulary), corpus.device):
        probs, on = (half[:end] for half in column(model, corpus))
    elif end > len(probs):
        new = torch.arange(len(probs), end, device=corpus.device)
        new_probs = model.distributions(corpus, new)[new - len(probs), corpus.tokens[new]]
        new_on = is_on(model, corpus, new)
        probs, on = torch.cat([probs, new_probs * new_on]), torch.cat([on, new_on])
    _PREFIXES[corpus][model] = probs, on
    return probs, on


def is_on(model: LanguageModel, corpus: Corpus, positions: Tensor) -> Tensor:
    """on_i at each of `positions`, (B,) bool."""
    if isinstance(model, Cache):
        return model.context_counts(corpus, positions) > 0
    return torch.ones_like(positions, dtype=torch.bool)
