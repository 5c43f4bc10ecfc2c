"""The adaptation data: the stretch of text from which a model may learn at each position.

By default that is the document so far. A corpus's `past` can name another text instead, such as
a recogniser's first pass.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ClustlmError, Corpus
from clustlm.core.corpus import Past
from clustlm.core.sparse import expand

M = TypeVar("M")
T = TypeVar("T")

TOKENS_AT_ONCE = 1 << 20


def past_of(corpus: Corpus, positions: Tensor | None = None, interval: int = 1) -> Past:
    """The adaptation data of each position (default: all).

    Unless `corpus.past` is set, it is the document so far, rounded down to a multiple of `interval`
    tokens.
    """
    if positions is None:
        positions = torch.arange(len(corpus), device=corpus.device)
    if corpus.past is not None:
        return corpus.past[_containing(corpus.sentence_offsets, positions)]
    starts = corpus.document_offsets[_containing(corpus.document_offsets, positions)]
    return Past(corpus, starts, positions - (positions - starts) % interval)


def after_past(
    corpus: Corpus, positions: Tensor, window: int | None = None
) -> tuple[Corpus, Tensor]:
    """A document for each sentence that holds one of `positions` (B,), and their places (B,) there.

    A document is the last `window` tokens of its sentence's `corpus.past`, and then that sentence.
    """
    offsets = corpus.sentence_offsets
    starts, sentence = (positions - corpus.depth[positions]).unique(return_inverse=True)
    past, ends = past_of(corpus, starts), offsets[torch.searchsorted(offsets, starts) + 1]
    firsts, shift = past.starts.maximum(past.ends - (window or len(past.text))), len(past.text)
    lows = torch.stack([firsts, starts + shift], dim=1).flatten()
    highs = torch.stack([past.ends, ends + shift], dim=1).flatten()
    tokens = torch.cat([past.text.tokens, corpus.tokens])[expand(lows, highs)[1]]
    bounds = pad((highs - lows).cumsum(0), (1, 0))
    places = bounds[1::2][sentence] + corpus.depth[positions]
    return Corpus(corpus.vocabulary, tokens, bounds[::2].contiguous()), places


def blocks_after_past(corpus: Corpus, positions: Tensor) -> Iterator[tuple[Corpus, Tensor]]:
    """`after_past` for consecutive blocks of `positions`, each of about `TOKENS_AT_ONCE`."""
    past, starts = past_of(corpus, positions), positions - corpus.depth[positions]
    is_new = starts.diff(prepend=starts[:1] - 1) != 0
    tokens = ((past.ends - past.starts) * is_new + 1).cumsum(0)
    sizes = (tokens // TOKENS_AT_ONCE).unique_consecutive(return_counts=True)[1]
    return (after_past(corpus, block) for block in positions.split(sizes.tolist()))


def given_earlier(alternatives: Corpus, first_pass: Corpus, places: Tensor) -> Corpus:
    """`alternatives`, with each of its S sentences adapted to earlier ones of `first_pass`.

    Sentence s is an alternative to sentence `places[s]` of `first_pass`, and adapts to the
    sentences before that one in the same document.
    """
    ends = first_pass.sentence_offsets[places]
    starts = first_pass.document_offsets[_containing(first_pass.document_offsets, ends)]
    return _primed(alternatives, Past(first_pass, starts, ends))


def given_text(corpus: Corpus, text: Corpus, *, pool: bool = False) -> Corpus:
    """`corpus` with each document adapted to the whole of the corresponding document of `text`.

    If the numbers of documents differ, every document adapts to all of `text`. That is allowed only
    if `text` is a single document, or with `pool`.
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
    """Cache `function(model, text)` until the model or the text is garbage-collected.

    Callers ask about one text many times, a block of positions at a time. The result must not refer
    to the model or the text, or they would never be collected.
    """
    kept: WeakKeyDictionary[Corpus, WeakKeyDictionary[M, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(model: M, text: Corpus) -> T:
        results = kept.setdefault(text, WeakKeyDictionary())
        if model not in results:
            results[model] = function(model, text)
        return results[model]

    return remembering


def _primed(corpus: Corpus, past: Past) -> Corpus:
    if not past.text.vocabulary.has_words_of(corpus.vocabulary):
        raise ClustlmError(
            "The adaptation text has another vocabulary. Encode it with the model's."
        )
    return replace(corpus, past=past)


def _containing(offsets: Tensor, positions: Tensor) -> Tensor:
    return torch.searchsorted(offsets, positions, right=True) - 1
