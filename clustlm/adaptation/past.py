"""The adaptation data: the stretch of text from which a model may learn at each position.

By default that is the document so far. A `Primed` corpus names another text, such as a
recogniser's first pass. It is a `Corpus`, so it passes through any model or mixture unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.keys import dense_ids
from clustlm.core.vocabulary import Vocabulary

M = TypeVar("M")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Past:
    """B stretches `text.tokens[starts[b] : ends[b]]`, each from the start of a document."""

    text: Corpus
    starts: Tensor
    ends: Tensor
    whole: bool = False
    """A given text is no history, so its end is no nearer than its start: no window or decay."""

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Tensor | slice) -> "Past":
        return replace(self, starts=self.starts[index], ends=self.ends[index])

    def last(self, window: int | None) -> "Past":
        """At most the last `window` tokens of each stretch."""
        if window is None or self.whole:
            return self
        return Past(self.text, torch.maximum(self.starts, self.ends - window), self.ends)

    def distinct(self) -> tuple["Past", Tensor]:
        """The different stretches in the order of their ends, and which each of the B is."""
        size = len(self.text) + 1
        keys, index = dense_ids(self.ends * size + self.starts)
        return replace(self, starts=keys % size, ends=keys // size), index


@dataclass(frozen=True, eq=False, repr=False)
class Primed(Corpus):
    """Sentences that each adapt to a stretch of another text, and never to one another."""

    past: Past = field(kw_only=True)
    """One stretch for each sentence."""

    def recoded(self, vocabulary: Vocabulary, id_of: Tensor) -> "Primed":
        """Both texts over another vocabulary."""
        past = Past(self.past.text.recoded(vocabulary, id_of), self.past.starts, self.past.ends)
        return _primed(super().recoded(vocabulary, id_of), past)


def past_of(corpus: Corpus, positions: Tensor | None = None, interval: int = 1) -> Past:
    """What each position (default: all) adapts to; its own document grows `interval` at a time."""
    if positions is None:
        positions = torch.arange(len(corpus), device=corpus.device)
    if isinstance(corpus, Primed):
        return corpus.past[_containing(corpus.sentence_offsets, positions)]
    starts = corpus.document_offsets[_containing(corpus.document_offsets, positions)]
    return Past(corpus, starts, positions - (positions - starts) % interval)


def given_earlier(alternatives: Corpus, first_pass: Corpus, places: Tensor) -> Primed:
    """Each of S `alternatives` as a stand-in for the sentence `places[s]` of `first_pass`.

    It adapts to the sentences before that one in its document.
    """
    ends = first_pass.sentence_offsets[places]
    starts = first_pass.document_offsets[_containing(first_pass.document_offsets, ends)]
    return _primed(alternatives, Past(first_pass, starts, ends))


def given_text(corpus: Corpus, text: Corpus, *, pool: bool = False) -> Primed:
    """`corpus` with each document adapted to the whole of its match in `text`.

    A `text` of one document serves them all, and with `pool` so does any that has no match.
    """
    matched = text.num_documents == corpus.num_documents
    if not (matched or pool or text.num_documents == 1):
        raise ClustlmError(
            f"The adaptation text has {text.num_documents} documents, and the text to score "
            f"{corpus.num_documents}. Give one for each, or a single one for all."
        )
    documents = _containing(corpus.document_offsets, corpus.sentence_offsets[:-1])
    starts, ends = torch.zeros_like(documents), torch.full_like(documents, len(text))
    if matched:
        starts, ends = text.document_offsets[documents], text.document_offsets[documents + 1]
    return _primed(corpus, Past(text, starts, ends, whole=True))


def per_text(function: Callable[[M, Corpus], T]) -> Callable[[M, Corpus], T]:
    """Keep `function(model, text)` for as long as both live. It must refer to neither.

    Callers ask about one text many times, a block of positions at a time.
    """
    kept: WeakKeyDictionary[Corpus, WeakKeyDictionary[M, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(model: M, text: Corpus) -> T:
        results = kept.setdefault(text, WeakKeyDictionary())
        if model not in results:
            results[model] = function(model, text)
        return results[model]

    return remembering


def _primed(corpus: Corpus, past: Past) -> Primed:
    if past.text.vocabulary.words != corpus.vocabulary.words:
        raise ClustlmError(
            "The adaptation text has another vocabulary. Encode it with the model's."
        )
    return Primed(corpus.vocabulary, corpus.tokens, corpus.document_offsets, past=past)


def _containing(offsets: Tensor, positions: Tensor) -> Tensor:
    return torch.searchsorted(offsets, positions, right=True) - 1
