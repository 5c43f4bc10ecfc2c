"""Word counts by document."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from clustlm.core import Corpus, Vocabulary
from clustlm.core.sparse import expand, tally


@dataclass(frozen=True, eq=False)
class DocumentCounts:
    """N(w, A) for the E distinct pairs, sorted by document. The boundary counts as a word."""

    vocabulary: Vocabulary
    num_documents: int
    documents: Tensor
    """(E,) int64."""
    words: Tensor
    """(E,) int64."""
    counts: Tensor
    """(E,) int64."""


def count_documents(corpus: Corpus) -> DocumentCounts:
    """How often each word occurs in each document."""
    size = len(corpus.vocabulary)
    keys, counts = tally(corpus.document_of().mul_(size).add_(corpus.tokens))
    documents, words = keys // size, keys % size
    return DocumentCounts(corpus.vocabulary, corpus.num_documents, documents, words, counts)


def cut_documents(corpus: Corpus, piece_length: int | None) -> Corpus:
    """`corpus` with each longer document cut into even pieces of about that length, for counting.

    Each cut is moved forward to the end of its sentence, unless that is `piece_length` tokens or
    more away.
    """
    if piece_length is None:
        return corpus
    offsets, lengths = corpus.document_offsets, corpus.document_offsets.diff()
    pieces = -(-lengths // piece_length)
    document, piece = expand(torch.zeros_like(pieces), pieces)
    cuts = offsets[document] + piece * lengths[document] // pieces[document]
    ends = corpus.sentence_offsets[torch.searchsorted(corpus.sentence_offsets, cuts)]
    cuts = torch.where(ends - cuts < piece_length, ends, cuts)
    return replace(corpus, document_offsets=torch.cat([cuts, offsets[-1:]]).unique())
