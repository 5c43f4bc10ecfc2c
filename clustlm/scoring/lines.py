"""Scoring lines of text, by the compiled look-up where a model has one."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.core import Corpus
from clustlm.data.sentences import Sentences, is_prepared_for, lines_of, read_before
from clustlm.text.words.known import known_words


def corpus_by_line(text: Sentences, vocabulary: Any) -> tuple[Corpus, NDArray]:
    """All lines, even blank ones, as one document, and the token offset (L,) of each line's end."""
    if (corpus := read_before(text)) is not None and is_prepared_for(corpus, vocabulary):
        return corpus.on(vocabulary), corpus.sentence_offsets[1:].cpu().numpy()
    tokens, ends = known_words(vocabulary).lines(lines_of(text, vocabulary))
    return as_documents(tokens, np.array([len(tokens)]), vocabulary), ends


def as_documents(tokens: NDArray, ends: NDArray, vocabulary: Any) -> Corpus:
    """The corpus of `tokens` (N,), whose documents end at `ends` (D,)."""
    arrays = (tokens, np.append(0, ends))
    return Corpus(vocabulary, *(torch.from_numpy(a).to(vocabulary.device) for a in arrays))  # type: ignore[arg-type]


def quick_log_probs(model: Any, corpus: Corpus) -> Tensor:
    """`model.log_probs(corpus)`, on the CPU through the compiled look-up if there is one."""
    from clustlm.compiled.lookup import lookup_of  # imported late, as numba loads slowly

    is_at_hand = corpus.device.type == "cpu" and corpus.vocabulary.has_words_of(model.vocabulary)
    if is_at_hand and (lookup := lookup_of(model)):
        return torch.from_numpy(lookup.log_probs(corpus.tokens.numpy()))
    return model.log_probs(corpus)
