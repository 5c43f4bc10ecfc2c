"""Each component's probability of each token of a text, worked out once for all mixtures."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from clustlm.adaptation.cache import Cache
from clustlm.adaptation.past import per_text
from clustlm.core.corpus import Corpus
from clustlm.core.device import rows_in_budget
from clustlm.lm.model import LanguageModel

Column = tuple[Tensor, Tensor]
"""on_i P_i(w | h), float64, and on_i, bool, for each token. A cache is off in an unseen context."""


@dataclass(frozen=True, eq=False, repr=False)
class Growing(Corpus):
    """One document, of which shorter versions have been scored before."""

    known: dict[LanguageModel, Column] = field(kw_only=True)
    """The columns of its first tokens. They stay true, for no model looks ahead."""


def component_table(components: Sequence[LanguageModel], corpus: Corpus) -> Column:
    """The columns of C components side by side, each half (N, C)."""
    probs, on = zip(*(column(model, corpus) for model in components), strict=True)
    return torch.stack(probs, dim=1), torch.stack(on, dim=1)


@per_text
def column(model: LanguageModel, corpus: Corpus) -> Column:
    """One model's column, each half (N,). It is kept for the next caller, so never change it."""
    if isinstance(model, Cache):
        probs, totals = model.recall(corpus)
        return probs * (totals > 0), totals > 0
    return model.log_probs(corpus).exp(), torch.ones_like(corpus.tokens, dtype=torch.bool)


def column_up_to(model: LanguageModel, corpus: Corpus, end: int) -> Column:
    """The column of the first `end` tokens at least. In a `Growing` text, only new ones cost."""
    if not isinstance(corpus, Growing):
        return column(model, corpus)
    none = corpus.tokens[:0]
    probs, on = corpus.known.get(model) or (none.double(), none.bool())
    if end - len(probs) > rows_in_budget(len(corpus.vocabulary), corpus.device):
        probs, on = (half[:end] for half in column(model, corpus))
    elif end > len(probs):
        new = torch.arange(len(probs), end, device=corpus.device)
        new_probs = model.distributions(corpus, new)[new - len(probs), corpus.tokens[new]]
        new_on = is_on(model, corpus, new)
        probs, on = torch.cat([probs, new_probs * new_on]), torch.cat([on, new_on])
    corpus.known[model] = probs, on
    return probs, on


def is_on(model: LanguageModel, corpus: Corpus, positions: Tensor) -> Tensor:
    """on_i at each of `positions`, (B,) bool."""
    if isinstance(model, Cache):
        return model.context_counts(corpus, positions) > 0
    return torch.ones_like(positions, dtype=torch.bool)
