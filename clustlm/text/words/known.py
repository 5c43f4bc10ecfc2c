"""Numbering lines to be scored, with the ids of a model's own words."""

from collections.abc import Sequence
from itertools import chain
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from clustlm.core.spelling import BOUNDARY, END, MARKER, START, UNKNOWN, spelled
from clustlm.text.lines import lines_in
from clustlm.text.reading import PLAIN, Reading
from clustlm.text.words.mismatch import MismatchWatch
from clustlm.text.words.numbering import Block, Numbering, by_line

COMPILED_FROM = 200_000
"""This is lower than the threshold for training text, because scoring imports numba anyway."""


class KnownWords(Numbering):
    """Gives each token the id of the word that it spells, or else that of `<unk>`."""

    def __init__(self, words: Sequence[str], reading: Reading | None) -> None:
        self.index = dict(zip(words, range(len(words)), strict=True))
        self.reading = reading or PLAIN
        super().__init__(self.reading.spelling(self.index), COMPILED_FROM)
        self.update(self.index | self)
        self.unknown, self.watch = self.index[UNKNOWN], MismatchWatch(self.index)

    def __missing__(self, token: str) -> int:
        word = self.spelling.word(token)
        return MARKER if word in (START, END) else self.index.get(word, self.unknown)

    def lines(self, block: Block) -> tuple[NDArray, NDArray]:
        """The tokens (N,) int32 of L lines, and the position after each line (L,).

        A line is one sentence, unless it is raw prose that the model's reading cuts into several.
        """
        last: Any = slice(None)
        if self.reading.cuts:
            lines = [*lines_in([block])] if isinstance(block, str) else block
            block = self.reading.prepare_lines([*lines], self.index)
            sizes = [line.count("\n") + 1 if isinstance(line, str) else 1 for line in block]
            last = np.cumsum(sizes, dtype=np.int64) - 1
        if self.watch.is_looking:
            start = [block[:30_000].rpartition("\n")[0]] if isinstance(block, str) else block
            self.watch.see(chain.from_iterable(spelled(line, self.spelling) for line in start))
        tokens = by_line(self.number(block))
        return tokens, np.flatnonzero(tokens == BOUNDARY)[last] + 1


_MADE: WeakKeyDictionary[Any, KnownWords] = WeakKeyDictionary()


def known_words(vocabulary: Any) -> KnownWords:
    """The numbering of a vocabulary. It is made once, so that it warns of a mismatch only once."""
    if vocabulary not in _MADE:
        _MADE[vocabulary] = KnownWords(vocabulary.words, vocabulary.reading)
    return _MADE[vocabulary]
