"""Text that has been read once and can be gone through many times, without being held in memory.

The vocabulary and the held-out parts depend on the whole text, and n-grams can be counted only once
those are known. So the text's record ids wait in a temporary file, at 4 bytes a token.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from clustlm.core import BOUNDARY, Corpus, Vocabulary
from clustlm.core.scratch import Scratch
from clustlm.core.words.numbering import Chunk

BATCH_TOKENS = 1 << 20
BYTES_IN_MEMORY = 1 << 24
"""A text that takes less than this never touches the disk."""

Choice = Callable[[Tensor, Tensor], Tensor]
"""Given the indices (S,) of sentences and of their documents, returns a mask of those to keep."""


@dataclass(frozen=True, eq=False)
class Batch:
    """S whole sentences."""

    tokens: Tensor
    """(n,) int32 record ids."""
    lengths: Tensor
    """(S,) int64."""
    documents: Tensor
    """(S,) int64: the number of each sentence's document."""
    lines: Tensor
    """(S,) int64."""


class Spool:
    """The chunks of one source, in temporary files."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        scratch = Scratch(torch.device("cpu"), BYTES_IN_MEMORY)
        self._tokens, self._lines = scratch.column(torch.int32), scratch.column(torch.long)
        self._batches: list[tuple[int, int]] = []  # the tokens and the sentences of each
        self.num_tokens = self.num_sentences = 0
        waiting, starts, written = [], [np.zeros(1, np.int64)], 0
        for chunk in chunks:
            waiting.append(chunk)
            starts.append(chunk.document_starts + self.num_tokens)
            self.num_tokens += len(chunk.tokens)
            self.num_sentences += len(chunk.lines)
            if self.num_tokens - written >= BATCH_TOKENS:
                self._write(waiting)
                waiting, written = [], self.num_tokens
        if self.num_tokens > written:
            self._write(waiting)
        offsets = np.concatenate([*starts, [self.num_tokens]])
        self.document_offsets = torch.from_numpy(offsets).unique_consecutive()

    def batches(self, choice: Choice | None) -> Iterator[Batch]:
        """All sentences in order, or the chosen ones."""
        tokens_before = sentences_before = 0
        for size, sentences in self._batches:
            tokens = self._tokens.gather([(tokens_before, tokens_before + size)]).numpy()
            lines = self._lines.gather([(sentences_before, sentences_before + sentences)])
            ends = torch.from_numpy(np.flatnonzero(tokens == BOUNDARY))
            lengths = ends.diff(prepend=torch.tensor([-1]))
            positions = ends + tokens_before
            documents = torch.searchsorted(self.document_offsets, positions, right=True) - 1
            columns = (lengths, documents, lines)
            kept = choice(torch.arange(sentences) + sentences_before, documents) if choice else None
            tokens_before, sentences_before = tokens_before + size, sentences_before + sentences
            if kept is None or kept.all():
                yield Batch(torch.from_numpy(tokens), *columns)
            elif kept.any():
                tokens = tokens[kept.numpy().repeat(lengths.numpy())]
                yield Batch(torch.from_numpy(tokens), *(column[kept] for column in columns))

    def _write(self, chunks: list[Chunk]) -> None:
        tokens = np.concatenate([chunk.tokens for chunk in chunks])
        lines = np.concatenate([chunk.lines for chunk in chunks])
        self._batches.append((len(tokens), len(lines)))
        self._tokens.append(torch.from_numpy(tokens))
        self._lines.append(torch.from_numpy(lines))


@dataclass(frozen=True)
class Stream:
    """One part of a data set: the chosen sentences of some spools, one after the other."""

    sources: tuple[tuple[Spool, Choice | None], ...] = ()

    @classmethod
    def of(cls, spool: Spool, choice: Choice | None = None) -> "Stream":
        """The sentences of one spool."""
        return cls(((spool, choice),))

    def __add__(self, other: "Stream") -> "Stream":
        return Stream(self.sources + other.sources)

    def tokens(self) -> Iterator[Tensor]:
        """The record ids, (n,) int32, a batch of whole sentences at a time."""
        return (batch.tokens for spool, choice in self.sources for batch in spool.batches(choice))

    def counts(self, size: int) -> Tensor:
        """How often each of `size` records occurs."""
        counts = torch.zeros(size, dtype=torch.long)
        for tokens in self.tokens():
            counts += torch.bincount(tokens, minlength=size)
        return counts

    def corpus(self) -> Corpus:
        """The whole stream as a `Corpus` in memory. Its tokens are still record ids."""
        tokens, lines, offsets = [torch.zeros(0, dtype=torch.int32)], [], [torch.tensor([0])]
        for spool, choice in self.sources:
            if batches := list(spool.batches(choice)):
                tokens += [batch.tokens for batch in batches]
                lines += [batch.lines for batch in batches]
                documents = torch.cat([batch.documents for batch in batches])
                _, sizes = documents.unique_consecutive(return_counts=True)
                ends = torch.cat([batch.lengths for batch in batches]).cumsum(0)
                offsets.append(ends[sizes.cumsum(0) - 1] + offsets[-1][-1])
        known = torch.cat(lines) if lines else None
        no_words = Vocabulary.from_counts({})
        return Corpus(no_words, torch.cat(tokens), torch.cat(offsets), lines=known)
