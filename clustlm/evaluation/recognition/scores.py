"""The log probability of every hypothesis, under a language model or a user's function."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from clustlm.core import END, UNKNOWN, ClustlmError, Corpus, Vocabulary
from clustlm.core.sparse import sum_by
from clustlm.core.spelling import USUAL, words_of
from clustlm.core.words.characters import are_characters, split_characters
from clustlm.core.words.known import prepared
from clustlm.core.words.mismatch import ENOUGH_WORDS, explain_unknown
from clustlm.evaluation.recognition.transcripts import without_punctuation
from clustlm.formats.nbest.lists import NBest
from clustlm.lm.caches.past import given_earlier

UNSEEN = math.log(1e-8)
"""The fixed ln P of a word that was not seen in training. It is the same for every model."""


def encode(lists: NBest, vocabulary: Vocabulary, normalize: bool = False) -> Corpus:
    """The hypotheses as a corpus, written as `_as_in` says.

    An adaptive model sees the first-pass transcripts of the earlier utterances in the same
    recording, and never a reference or another hypothesis. Each hypothesis is a document of its
    own, so that this holds even for a user's model that does not say that it adapts.
    """
    spell, device = _as_in(vocabulary, normalize), vocabulary.device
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


def mismatch(sets: Sequence[NBest], vocabulary: Vocabulary, normalize: bool) -> list[str]:
    """A warning if the hypotheses are not written as the model's text was."""
    texts = [*chain(*(lists.texts for lists in sets))]
    texts, known = texts[:: len(texts) // ENOUGH_WORDS + 1], vocabulary.index

    def counted(lines: list[str]) -> tuple[Counter[str], float]:
        cut = prepared(lines, vocabulary.reading, known)
        counts = Counter(chain(*(words_of(line, vocabulary.spelling) for line in cut)))
        return counts, sum(n for w, n in counts.items() if w not in known) / max(counts.total(), 1)

    counts, as_scored = counted([*map(_as_in(vocabulary, normalize), texts)])
    as_written, name = counted(texts)[1], " and ".join(lists.name for lists in sets)
    start = f"{name}: {as_written:.0%} of the words are unknown to the model"
    if "".join(counts).isdecimal() and as_scored > 0.5:
        return [f"{start}. They are word ids: turn them into words, as Kaldi's int2sym.pl does."]
    if why := explain_unknown(counts, known):
        remedy = " Or set evaluation.normalize=true." * ("punctuation" in why)
        return [
            f"{name}: {why}{remedy}" + " Until then, rescoring can do little." * (as_scored > 0.5)
        ]
    if as_scored > 0.5:
        return [f"{start}, so rescoring can do little. Train on text in the lists' spelling."]
    how = "by their characters" if are_characters(known) else "in its case"
    return [f"{start} as written, so they are scored {how}."] * (as_written > 0.5 and not normalize)


def _as_in(vocabulary: Vocabulary, normalize: bool) -> Callable[[str], str]:
    """A function that writes a hypothesis as the model's text was written, where that is certain.

    It takes the model's case, if that has only one, and is cut into characters for a model of them.
    With `normalize`, a word that the model lacks also loses its punctuation, and then its capitals.
    """
    spelling, known = vocabulary.spelling, vocabulary.index
    # The case of subword pieces says nothing about their text's. A model of prose must see the
    # capitals, because they show where its sentences start.
    is_prose = getattr(vocabulary.reading, "tokenize", "") == "prose"
    if spelling.exact or (spelling.lowercase and is_prose):
        return str
    words = " ".join(word for word in vocabulary.words if word not in (END, UNKNOWN))
    fold = str.lower if words.islower() else str.upper if words.isupper() else str
    cut = split_characters if are_characters(known) else str

    @cache
    def written(word: str) -> str:
        word = word if word.startswith("<") else USUAL.word(fold(word))
        if not normalize or is_prose or spelling.word(word) in known:
            return word
        # The model may know the word with its inner apostrophe or hyphen.
        bare = re.sub(r"^\W+|\W+$", "", word.replace("’", "'"))
        forms = (form for form in (bare, bare.lower()) if spelling.word(form) in known)
        return next(forms, None) or " ".join(without_punctuation(word))

    return lambda text: " ".join(map(written, cut(text).split()))
