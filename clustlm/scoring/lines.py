"""Scoring lines of text, by the compiled look-up where a model has one."""

from typing import Any

import torch
from torch import Tensor

from clustlm.core import Corpus, Vocabulary
from clustlm.data.sentences import Sentences, is_prepared_for, lines_of, read_before


def corpus_by_line(text: Sentences, vocabulary: Vocabulary) -> tuple[Corpus, Tensor]:
    """All lines, even blank ones, as one document, and on the CPU the end (L,) of each line."""
    if (corpus := read_before(text)) is not None and is_prepared_for(corpus, vocabulary):
        return corpus.on(vocabulary), corpus.sentence_offsets[1:].cpu()
    tokens, ends = vocabulary.number(lines_of(text, vocabulary), checked=True)
    offsets = torch.tensor([0, len(tokens)], device=vocabulary.device)
    return Corpus(vocabulary, tokens.to(vocabulary.device), offsets), ends


def quick_log_probs(model: Any, corpus: Corpus) -> Tensor:
    """`model.log_probs(corpus)`, on the CPU through the compiled look-up if there is one."""
    from clustlm.compiled.lookup import lookup_of  # imported late, as numba loads slowly

    is_at_hand = corpus.device.type == "cpu" and corpus.vocabulary.has_words_of(model.vocabulary)
    if is_at_hand and (lookup := lookup_of(model)):
        return torch.from_numpy(lookup.log_probs(corpus.tokens.numpy()))
    return model.log_probs(corpus)
