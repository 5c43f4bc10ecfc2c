"""Numbering a long text with no Python code run for each token."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from clustlm.corpus import word_kernel

FIRST_SIZE = 1 << 16


class TokenTable:
    """A cache of the ids that the slow function `number` gives each token between ASCII spaces.

    A token nearly always has one id. One with a no-break space inside has two, and a no-break space
    alone has none. `number` takes lines, and must give the id 0 for the end of each.
    """

    def __init__(self, number: Callable[[str], NDArray]) -> None:
        self._number, self._size = number, 1  # token 0 is the line feed
        self._spellings = np.zeros(8 * FIRST_SIZE, np.uint8)
        self._offsets = np.zeros(FIRST_SIZE, np.int64)
        self._slots = np.full(2 * FIRST_SIZE, -1, np.int32)
        self._ids, self._ends = np.zeros(1, np.int32), np.ones(1, np.int64)
        """Token t stands for `_ids[_ends[t - 1] : _ends[t]]`."""
        self._is_one_each = True

    def number(self, text: str) -> NDArray:
        """The ids (N,) that the slow function would give `text`."""
        data = np.frombuffer(f"{text} ".encode("utf-8", "surrogatepass"), np.uint8)
        tokens, known = np.empty(len(data), np.int32), self._size
        read = written = 0
        while read < len(data):
            table = (self._spellings, self._offsets, self._slots, self._size)
            done, count, self._size = word_kernel.number_or_add(
                *table, data[read:], tokens[written:]
            )
            read, written = read + done, written + count
            if read < len(data):
                self._grow()
        if self._size > known:
            self._learn(known)
        tokens = tokens[:written]
        if self._is_one_each:
            return self._ids.take(tokens)
        ends = self._ends[tokens]
        sizes = ends - np.where(tokens > 0, self._ends[tokens - 1], 0)
        return self._ids[np.repeat(ends - sizes.cumsum(), sizes) + np.arange(sizes.sum())]

    def _grow(self) -> None:
        """Double the room for tokens and for their bytes."""
        self._spellings = np.pad(self._spellings, (0, len(self._spellings)))
        self._offsets = np.pad(self._offsets, (0, len(self._offsets)))
        self._slots = np.full(2 * len(self._offsets), -1, np.int32)
        word_kernel.index_words(self._spellings, self._offsets[: self._size + 1], self._slots)

    def _learn(self, first: int) -> None:
        """Ask `number` about the tokens from `first` on, each on a line of its own."""
        offsets = self._offsets[first : self._size + 1]
        new = self._spellings[offsets[0] : offsets[-1]].tobytes()
        lines = b"".join(new[a:b] + b"\n" for a, b in pairwise((offsets - offsets[0]).tolist()))
        ids = self._number(lines.decode("utf-8", "surrogatepass"))
        line_ends = np.flatnonzero(ids == 0)
        self._is_one_each &= bool((np.diff(line_ends, prepend=-1) == 2).all())
        self._ends = np.append(self._ends, len(self._ids) + line_ends - np.arange(len(line_ends)))
        self._ids = np.append(self._ids, ids[ids != 0])
