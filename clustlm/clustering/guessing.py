"""A class for a word that training never met, from its spelling and its neighbours."""

from typing import Any

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Partition
from clustlm.core.sparse import sum_by
from clustlm.core.values import once_for_each, to_device
from clustlm.core.words.traits import Guesser
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.sentences import corpus_of

SMOOTHING = 20.0
"""A class's neighbours are smoothed towards those of all classes, with this many tokens."""


def guess(classes: Partition, word: str, examples: Any) -> int:
    """The class c of highest score by spelling, plus Σ ln P(the neighbour's class | c)."""
    if not isinstance(word, str):
        raise ClustlmError(f"{word!r:.40} is not a word. Give one as a string.")
    if word in classes:
        return classes[word]
    word = classes.vocabulary.spelling.word(word)
    scores = torch.from_numpy(_guesser(classes).scores([word])[0])
    return int((scores if examples is None else scores + _fits(classes, word, examples)).argmax())


@once_for_each
def _guesser(classes: Partition) -> Guesser:
    return Guesser([*classes], classes.class_of[1 : len(classes) + 1].cpu().numpy())


def _fits(classes: Partition, word: str, examples: Any) -> Tensor:
    """(M + 1,): how well each class predicts the classes on both sides of the word."""
    vocabulary = to_device(classes.vocabulary, "cpu").with_words([word])
    bigrams, number = count_bigrams(corpus_of(examples, vocabulary)), vocabulary.index[word]
    if not (bigrams.first == number).any():
        raise ClustlmError(f"No example holds {word!r:.40}. Give sentences that do.")
    class_of = classes.class_of[classes.vocabulary.encode(vocabulary.words)].cpu()
    ends, size = (bigrams.first, bigrams.second), classes.num_classes + 1
    is_known = (vocabulary.counts > 0).index_fill_(0, torch.tensor(0), True)
    # Classes from another tool's file come with no counts, so the examples supply their own.
    own = torch.stack([*(class_of[end] for end in ends), bigrams.counts])
    pairs = (
        own[:, is_known[ends[0]] & is_known[ends[1]]]
        if classes.pairs is None
        else classes.pairs.cpu()
    )
    fits = torch.zeros(size)
    for side in (0, 1):
        is_used = (ends[side] == number) & is_known[ends[1 - side]]
        neighbours = sum_by(own[1 - side, is_used], bigrams.counts[is_used], size).float()
        here, there, counts = pairs[side], pairs[1 - side], pairs[2].float()
        usual = (sum_by(there, counts, size) + 1) / (counts.sum() + size)
        fits += sum_by(here, neighbours[there] * (counts / SMOOTHING / usual[there]).log1p(), size)
        fits -= neighbours.sum() * (sum_by(here, counts, size) / SMOOTHING).log1p()
    return fits
