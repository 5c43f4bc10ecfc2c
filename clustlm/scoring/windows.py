"""Queries to a static model about histories that are given directly, not as part of a corpus.

B histories are a table (B, W) of word ids, the newest first. A row that reaches the start of its
sentence ends in BOUNDARY. Whatever lies beyond that, or is not known, is ABSENT.
"""

import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY, Corpus
from clustlm.core.values import walk


def reach(model: Any) -> float:
    """How many words back a model reads. It is infinite if there is no limit, or none is known."""
    return max(getattr(part, "words_read", 0) for part in walk(model))


def adapts(model: Any) -> bool:
    """Whether any part of a model learns from the document so far."""
    return any(getattr(part, "adapts", False) for part in walk(model))


def pushed(histories: Tensor, words: Tensor, symbols: Tensor) -> Tensor:
    """(B, W + 1): `symbols` put in front of `histories`. A `</s>` in `words` clears the history."""
    older = histories.masked_fill((words == BOUNDARY)[:, None], ABSENT)
    return torch.cat([symbols.int()[:, None], older], dim=1)


def as_corpus(model: Any, histories: Tensor, words: Tensor | None = None) -> tuple[Corpus, Tensor]:
    """A corpus with one document for each history and its word, and the words' positions (B,).

    A truncated history must not look like the start of a sentence, so its ABSENT padding is kept in
    the corpus. The corpus is then valid only at the returned positions. For a model that reads the
    whole sentence, `<unk>` is put before a truncated history instead.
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
