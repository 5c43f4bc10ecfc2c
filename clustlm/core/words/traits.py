"""What a word's spelling says about its class. This works in any script, and needs no torch.

A class gives each kind of trait a distribution over its word *types*, smoothed towards that of all
words. With T(t, c) words of the trait t among the n(c) words of the class c, a new word scores

    ln(n(c) + 1) + Σ_kinds scale(kind) ln [(T(t, c) + STRENGTH P(t)) / (n(c) + STRENGTH)]

This follows Clark (2003), with a few traits in place of his letter HMM.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

SCALES = (1.0, 0.3, 0.4, 0.3, 0.2)
"""The scale of each kind of trait. The three endings overlap, so together they count as one."""
STRENGTH = 5.0
MOST_TRAITS = 1 << 14
"""Only the commonest traits are counted, and only those of two words or more."""


def shape(word: str) -> str:
    """`9` with a digit, `.` with no letter, else `A` or `a` by case. A hyphen adds `-`."""
    if word.isalpha():
        return "A" if word[0].isupper() else "a"
    letter = next(filter(str.isalpha, word), "")
    kind = (
        "9" if any(map(str.isdigit, word)) else "A" if letter.isupper() else "a" if letter else "."
    )
    return kind + "-" * ("-" in word[1:])


def kinds_of(words: Sequence[str]) -> Iterable[list[str]]:
    """The words' traits of each kind: the shape, the last one to three letters, and the first."""
    yield [*map(shape, words)]
    for letters in (1, 2, 3):
        yield [word[-letters:] for word in words]
    yield [word[:1].lower() for word in words]


class Traits:
    """The F traits of some words, numbered from 1. Number 0 stands for any that is not counted."""

    def __init__(self, words: Sequence[str]) -> None:
        columns = [*kinds_of(words)]
        counts = [
            (count, kind, trait)
            for kind, column in enumerate(columns)
            for trait, count in Counter(column).items()
            if count > 1
        ]
        counts = sorted(counts, reverse=True)[:MOST_TRAITS]
        self._numbers: list[dict[str, int]] = [{} for _ in SCALES]
        for number, (_, kind, trait) in enumerate(counts, start=1):
            self._numbers[kind][trait] = number
        self.scales = np.array([0.0, *(SCALES[kind] for _, kind, _ in counts)])
        self.pseudocounts = np.array([1.0, *(STRENGTH * n / len(words) for n, _, _ in counts)])
        """(F + 1,) each: a trait's scale, and STRENGTH P(t)."""
        self.of_words = self._numbered(columns)
        """(words, kinds) int32."""

    def of(self, words: Sequence[str]) -> NDArray:
        """The traits (words, kinds) of any words."""
        return self._numbered(kinds_of(words))

    def _numbered(self, columns: Iterable[list[str]]) -> NDArray:
        pairs = zip(self._numbers, columns, strict=True)
        rows = [[numbers.get(trait, 0) for trait in column] for numbers, column in pairs]
        return np.array(rows, np.int32).T.copy()


class Guesser:
    """Scores new words by their spelling, against known `words` and their `classes`."""

    def __init__(self, words: Sequence[str], classes: NDArray) -> None:
        self.traits, sizes = (traits := Traits(words)), np.bincount(classes)
        self.logs = np.zeros((len(traits.scales), len(sizes)), np.float32)
        np.add.at(self.logs, (traits.of_words, classes[:, None]), 1)
        self.logs += traits.pseudocounts[:, None]
        np.log(self.logs, out=self.logs)
        self.logs *= traits.scales[:, None]
        by_size = np.log(sizes + 1) - sum(SCALES) * np.log(sizes + STRENGTH)
        self.by_size = np.where(sizes > 0, by_size, -np.inf).astype(np.float32)

    def scores(self, words: Sequence[str]) -> NDArray:
        """The score (words, classes) in the module's formula. It is -inf for an empty class."""
        return sum((self.logs[column] for column in self.traits.of(words).T), self.by_size)

    def best(self, words: Sequence[str]) -> NDArray:
        """The class (words,) of highest score."""
        size = (1 << 20) // len(self.by_size) + 1
        parts = (self.scores(words[i : i + size]).argmax(1) for i in range(0, len(words), size))
        return np.concatenate([np.zeros(0, np.int64), *parts])
