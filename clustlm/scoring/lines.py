"""Scoring lines of text, by the compiled look-up where a model has one."""

from dataclasses import replace
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import Corpus, Vocabulary
from clustlm.core.values import kind_of
from clustlm.data.sentences import Sentences, is_prepared_for, lines_of, read_before
from clustlm.text.damage import tolerating_damage

FEW_TOKENS = 5000
"""The look-up scores about this many tokens while a GPU launches the operations of one call."""


def corpus_by_line(text: Sentences, vocabulary: Vocabulary) -> tuple[Corpus, Tensor]:
    """All lines, even blank ones, as one document, and on the CPU the end (L,) of each line."""
    if (corpus := read_before(text)) is not None and is_prepared_for(corpus, vocabulary):
        return corpus.on(vocabulary), corpus.sentence_offsets[1:].cpu()
    tokens, ends = _numbered(text, vocabulary)
    return _one_document(tokens, vocabulary), ends


def line_log_probs(model: Any, text: Sentences, *, apart: bool = False) -> tuple[NDArray, NDArray]:
    """ln P (N,) of the tokens of `corpus_by_line`, and the end (L,) of each line, on the CPU.

    With `apart`, each line is a document, so that an adaptive model starts afresh on it.
    """
    if read_before(text) is not None:
        corpus, ends = corpus_by_line(text, model.vocabulary)
    else:
        tokens, ends = _numbered(text, model.vocabulary)
        if lookup := _quicker_lookup(model, len(tokens)):
            return lookup.log_probs(tokens.numpy()), ends.numpy()
        corpus = _one_document(tokens, model.vocabulary)
    if apart:
        corpus = replace(corpus, document_offsets=pad(ends, (1, 0)).to(corpus.device))
    return quick_log_probs(model, corpus).detach().cpu().numpy(), ends.numpy()


def quick_log_probs(model: Any, corpus: Corpus) -> Tensor:
    """`model.log_probs(corpus)`, through the compiled look-up if that is quicker."""
    is_ours = corpus.vocabulary.has_words_of(model.vocabulary)
    if is_ours and (lookup := _quicker_lookup(model, len(corpus))):
        return torch.from_numpy(lookup.log_probs(corpus.tokens.cpu().numpy())).to(corpus.device)
    return model.log_probs(corpus)


def _numbered(text: Sentences, vocabulary: Vocabulary) -> tuple[Tensor, Tensor]:
    with tolerating_damage():
        return vocabulary.number(lines_of(text, vocabulary), checked=True)


def _quicker_lookup(model: Any, tokens: int) -> Any:
    """The model's look-up, if it has one and a GPU would not be quicker on so many tokens.

    On a GPU, a filled model takes a thousand operations for each word of the longest sentence.
    """
    from clustlm.compiled.lookup import lookup_of  # imported late, as numba loads slowly

    is_for_cpu = tokens < FEW_TOKENS or kind_of(model) == "expansions"
    return lookup_of(model) if is_for_cpu or model.vocabulary.device.type == "cpu" else None


def _one_document(tokens: Tensor, vocabulary: Vocabulary) -> Corpus:
    offsets = torch.tensor([0, len(tokens)], device=vocabulary.device)
    return Corpus(vocabulary, tokens.to(vocabulary.device), offsets)
