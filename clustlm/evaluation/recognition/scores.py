"""The log probability of every hypothesis, under a language model or a user's function."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, END, UNKNOWN, ClustlmError, Corpus, Vocabulary
from clustlm.core.sparse import sum_by
from clustlm.core.spelling import USUAL
from clustlm.formats.nbest.lists import NBest
from clustlm.lm.caches.past import given_earlier

UNSEEN = math.log(1e-8)
"""The fixed ln P of a word that was not seen in training. It is the same for every model."""


def encode(lists: NBest, vocabulary: Vocabulary) -> Corpus:
    """The hypotheses as a corpus, case-folded if the vocabulary is all in one case.

    An adaptive model sees the first-pass transcripts of the earlier utterances in the same
    recording, and never a reference or another hypothesis. Each hypothesis is a document of its
    own, so that this holds even for a user's model that does not say that it adapts.
    """
    spell, device = _case_of(vocabulary), vocabulary.device
    recordings: defaultdict[str, list[int]] = defaultdict(list)
    for i, utterance in enumerate(lists.utterances):
        recordings[utterance.recording].append(i)
    best = list(lists.first_pass().values())
    documents = [[spell(best[i]) for i in members] for members in recordings.values()]
    order = torch.tensor([i for members in recordings.values() for i in members], device=device)
    hypotheses = Corpus.from_documents(([spell(text)] for text in lists.texts), vocabulary)
    first_pass = Corpus.from_documents(documents, vocabulary)
    # A line of raw prose may be several sentences, so an utterance's place is that of its first.
    firsts = torch.searchsorted(_lines(first_pass), order.argsort())
    places = firsts.repeat_interleave(lists.sizes(device))[_lines(hypotheses)]
    return given_earlier(hypotheses, first_pass, places)


def _lines(corpus: Corpus) -> Tensor:
    """The line (S,) of each sentence, from 0."""
    assert corpus.lines is not None
    return corpus.lines - 1


def line_scores(log_probs: Tensor, corpus: Corpus) -> Tensor:
    """The sum (H,) of each line's `log_probs` (N,). Unseen or impossible words get UNSEEN."""
    vocabulary = corpus.vocabulary
    unseen = (corpus.tokens == vocabulary.unknown) | (vocabulary.counts[corpus.tokens] == 0)
    log_probs = log_probs.masked_fill(unseen | log_probs.isinf(), UNSEEN)
    lines = _lines(corpus)
    return sum_by(lines[corpus.sentence_of()], log_probs, int(lines[-1]) + 1)


def function_scores(name: str, function: Callable[[list[str]], Any], lists: NBest) -> Tensor:
    """A user's ln P (H,) of each hypothesis, on the CPU. Each distinct text is scored once."""
    place_of = {text: place for place, text in enumerate(dict.fromkeys(lists.texts))}
    found = function([*place_of])
    try:
        scores = torch.tensor([float(score) for score in found], dtype=torch.float64)
    except (TypeError, ValueError, RuntimeError):
        scores = torch.zeros(0)
    if len(scores) != len(place_of):
        raise ClustlmError(
            f"{name} got a list of {len(place_of):,} strings, and must return one log probability "
            f"for each. It returned {' '.join(repr(found)[:40].split())}."
        )
    for place in (~(scores < math.inf)).nonzero()[:1, 0].tolist():
        raise ClustlmError(
            f"{name} gives {float(scores[place])} for {[*place_of][place]!r:.40}. Let it give "
            "every string a log probability, the empty one too."
        )
    return scores[[place_of[text] for text in lists.texts]]


def floored(scores: Tensor) -> Tensor:
    """`scores` (H,), with each -inf set well below all the others, so that weights can be tuned."""
    return scores.masked_fill(scores.isinf(), scores.nan_to_num(neginf=0).min() + UNSEEN)


def coverage(lists: NBest, vocabulary: Vocabulary) -> tuple[float, float]:
    """The share of first-pass words outside the vocabulary: as written, and as they are scored."""

    def unknown(texts: Iterable[str]) -> float:
        tokens = vocabulary.number(lines := [*texts])[0]
        written = sum(line.split().count(UNKNOWN) for line in lines)
        outside = int((tokens == vocabulary.unknown).sum()) - written
        return outside / max(int((tokens != BOUNDARY).sum()), 1)

    texts = lists.first_pass().values()
    return unknown(texts), unknown(map(_case_of(vocabulary), texts))


def _case_of(vocabulary: Vocabulary) -> Callable[[str], str]:
    """A function that normalises a text, and folds it to the vocabulary's case if it has one."""
    # The case of subword pieces says nothing about their text's. A model that folds text itself
    # must see the capitals first, because they show where the sentences of prose start.
    if vocabulary.spelling.exact or vocabulary.spelling.lowercase:
        return str
    words = " ".join(word for word in vocabulary.words if word not in (END, UNKNOWN))
    fold = str.lower if words.islower() else str.upper if words.isupper() else str
    word = cache(lambda word: word if word.startswith("<") else USUAL.word(fold(word)))
    return lambda text: " ".join(map(word, text.split()))
