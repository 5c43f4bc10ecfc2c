"""Many lines of text to word ids, with no Python code run for each word."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from clustlm.core.spelling import END, MARKER, START, UNKNOWN, Spelling
from clustlm.corpus import word_kernel as kernel

_ANY_STRING = "surrogatepass"


class WordTable:
    """A hash table of the words of a vocabulary, by their bytes."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words, self.unknown = words, words.index(UNKNOWN)
        encoded = [word.encode("utf-8", _ANY_STRING) for word in (*words, START)]
        spellings = np.frombuffer(b"".join(encoded), np.uint8)
        offsets = np.cumsum([0, *map(len, encoded)])
        slots = np.full(2 << len(encoded).bit_length(), -1, np.int32)
        self._table = spellings, offsets, slots
        kernel.index_words(*self._table)

    def number(self, text: bytes, line_end: bytes = b"\n") -> NDArray:
        """The ids (N,) int32 of UTF-8 lines, each of which ends in `line_end` and gets a boundary.

        `<s>` and `</s>` in a line give `MARKER`. See `by_line` and `by_sentence`.
        """
        data = np.frombuffer(text, np.uint8)
        ids, spans = kernel.number_words(*self._table, self.unknown, data, line_end[0])
        if len(spans):
            tokens = [text[start:end] for start, end in spans.tolist()]
            ids_of = {token: self._respelled(token) for token in set(tokens)}
            repeats = np.ones(len(ids), np.int64)
            repeats[ids == kernel.UNSURE] = [len(ids_of[token]) for token in tokens]
            ids = ids.repeat(repeats)
            ids[ids == kernel.UNSURE] = [word for token in tokens for word in ids_of[token]]
        return ids

    def number_lines(self, lines: Sequence[str]) -> NDArray | None:
        """`number` for a list of strings. None if one is not a string, or contains NUL."""
        try:
            text = "\0".join([*lines, ""]).encode("utf-8", _ANY_STRING)
        except TypeError:
            return None
        ids = self.number(text, b"\0")
        return ids if len(ids) - np.count_nonzero(ids) == len(lines) else None

    def _respelled(self, token: bytes) -> list[int]:
        spelling, index = self._by_string
        words = map(spelling.word, spelling.split(token.decode("utf-8", "surrogateescape")))
        return [MARKER if w in (START, END) else index.get(w, self.unknown) for w in words]

    @cached_property
    def _by_string(self) -> tuple[Spelling, dict[str, int]]:
        index = dict(zip(self.words, range(len(self.words)), strict=True))
        return Spelling(index), index
