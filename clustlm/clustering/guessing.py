"""A class for a word that training never met, from its spelling and its neighbours."""

from typing import Any

import torch
from torch import Tensor

from clustlm.core import END, START, ClustlmError, Partition
from clustlm.core.sparse import sum_by
from clustlm.core.words.known import prepared
from clustlm.data.sentences import lines_of

SMOOTHING = 20.0
"""A class's neighbours are smoothed towards those of all classes, with this many tokens."""


def guess(classes: Partition, word: str, examples: Any) -> int:
    """The class c of highest score by spelling, plus Σ ln P(the neighbour's class | c)."""
    if not isinstance(word, str):
        raise ClustlmError(f"{word!r:.40} is not a word. Give one as a string.")
    if word in classes:
        return classes[word]
    word = classes.vocabulary.spelling.word(word)
    scores = torch.from_numpy(classes.guesser.scores([word])[0])
    return int((scores if examples is None else scores + _fits(classes, word, examples)).argmax())


def _fits(classes: Partition, word: str, examples: Any) -> Tensor:
    """(M + 1,): how well each class predicts the classes on both sides of the word."""
    vocabulary, size = classes.vocabulary, classes.num_classes + 1
    lines = prepared(lines_of(examples, vocabulary), vocabulary.reading, vocabulary.index)
    tokens = [END]
    for line in lines:
        written = vocabulary.spelling.split(line) if isinstance(line, str) else line
        tokens += [*map(vocabulary.spelling.word, written), END]
    if word not in tokens:
        raise ClustlmError(f"No example holds {word!r:.40}. Give sentences that do.")
    numbers = [0 if token in (START, END) else classes.get(token, -1) for token in tokens]
    bigrams = torch.tensor([numbers[:-1], numbers[1:], [1] * (len(tokens) - 1)])
    is_word, is_known = torch.tensor([token == word for token in tokens]), bigrams >= 0
    # Classes from another tool's file come with no counts, so the examples supply their own.
    pairs = bigrams[:, is_known.all(0)] if classes.pairs is None else classes.pairs.cpu()
    fits = torch.zeros(size)
    for side, is_here in enumerate((is_word[:-1], is_word[1:])):
        neighbours = bigrams[1 - side, is_here & is_known[1 - side]].bincount(minlength=size)
        here, there, counts = pairs[side], pairs[1 - side], pairs[2].float()
        usual = (sum_by(there, counts, size) + 1) / (counts.sum() + size)
        fits += sum_by(here, neighbours[there] * (counts / SMOOTHING / usual[there]).log1p(), size)
        fits -= neighbours.sum() * (sum_by(here, counts, size) / SMOOTHING).log1p()
    return fits
