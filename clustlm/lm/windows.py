"""Queries to a static model about histories that are given directly, not as part of a corpus.

B histories are a table (B, W) of word ids, the newest first. A row that reaches the start of its
sentence ends in BOUNDARY. Whatever lies beyond that, or is not known, is ABSENT.
"""

import math
from functools import singledispatch
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY, Corpus
from clustlm.core.keys import take
from clustlm.core.values import walk
from clustlm.lm.ensemble import Ensemble
from clustlm.lm.features import Reader
from clustlm.lm.mixture import Blend, Mixture
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import NGram
from clustlm.lm.soft import SoftNGram
from clustlm.lm.translated import Translated


def reach(model: Any) -> float:
    """How many words back a model reads. It is infinite if there is no limit, or none is known."""
    parts = list(walk(model))
    models = (part for part in parts if isinstance(part, LanguageModel))
    if any(m.reads_whole_sentence or not type(m).__module__.startswith("clustlm.") for m in models):
        return math.inf
    return max((part.distance for part in parts if isinstance(part, Reader)), default=0)


def adapts(model: Any) -> bool:
    """Whether any part of a model learns from the document so far."""
    return any(getattr(part, "adapts", False) for part in walk(model))


def pushed(histories: Tensor, words: Tensor, symbols: Tensor) -> Tensor:
    """(B, W + 1): `symbols` put in front of `histories`. A `</s>` in `words` clears the history."""
    older = histories.masked_fill((words == BOUNDARY)[:, None], ABSENT)
    return torch.cat([symbols.int()[:, None], older], dim=1)


def as_corpus(model: Any, histories: Tensor, words: Tensor | None = None) -> tuple[Corpus, Tensor]:
    """Each history and its word as a document of one sentence, and the words' positions (B,).

    A history that does not reach its sentence's start must not look as if it did, so it keeps its
    ABSENT tokens. The corpus is then valid only at the returned positions. For a model that reads
    the whole sentence, `<unk>` is put before such a history instead.
    """
    words = histories.new_zeros(len(histories)) if words is None else words
    is_cut = (histories != BOUNDARY).all(1, keepdim=True)
    if (width := reach(model)) == math.inf:
        oldest = torch.where(is_cut, model.vocabulary.unknown, ABSENT).int()
        histories, is_cut = torch.cat([histories, oldest], dim=1), is_cut & False
    else:
        histories = pad(histories, (0, max(0, int(width) - histories.shape[1])), value=ABSENT)
    table = pad(torch.cat([histories.flip(1), words.int()[:, None]], dim=1), (0, 1), value=BOUNDARY)
    kept = (table > BOUNDARY) | ((table == ABSENT) & is_cut)
    kept[:, -1] = True
    ends = kept.sum(1).cumsum(0)
    corpus = Corpus(model.vocabulary, table[kept], pad(ends, (1, 0)))
    return corpus, ends - 1 - (words != BOUNDARY).long()


def locate(model: NGram, histories: Tensor) -> list[Tensor]:
    """The context (B,) at each level of an n-gram model's chain."""

    def read(feature: Reader) -> Tensor:
        if feature.distance > histories.shape[1]:
            return histories.new_full((len(histories),), ABSENT)
        words = histories[:, feature.distance - 1]
        return words if feature.symbols is None else take(feature.symbols, words, ABSENT)

    return model.chain.locate(map(read, model.features), len(histories))


def shares_after(model: Blend, histories: Tensor) -> Tensor:
    """A mixture's weights, (B, C)."""
    if isinstance(model, Mixture):
        return model.weights.expand(len(histories), -1)
    return model.shares(*as_corpus(model, histories))


@singledispatch
def probs_after(model: Any, histories: Tensor, words: Tensor) -> Tensor:
    """P(word | history), (B,) float64. An n-gram model backs off over what is not known."""
    corpus, positions = as_corpus(model, histories, words)
    return model.log_probs(corpus)[positions].exp()


@probs_after.register
def _(model: NGram, histories: Tensor, words: Tensor) -> Tensor:
    return model.probs_at(locate(model, histories), words)


@probs_after.register
def _(model: SoftNGram, histories: Tensor, words: Tensor) -> Tensor:
    return model.look_up(*as_corpus(model, histories, words))


@probs_after.register
def _(model: Blend, histories: Tensor, words: Tensor) -> Tensor:
    pairs = zip(model.components, shares_after(model, histories).T, strict=True)
    return sum(probs_after(part, histories, words) * share for part, share in pairs)  # type: ignore[return-value]


@probs_after.register
def _(model: Ensemble, histories: Tensor, words: Tensor) -> Tensor:
    return probs_after(model.stages[-1], histories, words)


@probs_after.register
def _(model: Translated, histories: Tensor, words: Tensor) -> Tensor:
    symbols = take(model.symbol_of, histories, ABSENT).int()
    log_probs = probs_after(model.inner, symbols, model.symbol_of[words]).log_()
    return model.scaled(log_probs, words, *as_corpus(model.inner, symbols)).exp_()
