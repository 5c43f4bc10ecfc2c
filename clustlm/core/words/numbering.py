"""Lines of text to ids, with Python code run only for each distinct token.

The ids of a text are one array. BOUNDARY stands for each line's end, MARKER for a written `<s>` or
`</s>`, and positive ids for words. `by_line` and `by_sentence` divide them into sentences.
"""

import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clustlm.core.spelling import BOUNDARY, END, MARKER, START, Sentence, Spelling

FIRST_SIZE = 1 << 16
COMPILED_FROM = 8_000_000
"""After this many characters, tokens are numbered by the compiled `TokenTable`. Importing numba
takes longer than numbering a shorter text in Python."""
MOST_CACHED = 1 << 22
"""A `TokenTable` starts afresh at this many tokens, so that an endless text takes bounded
memory."""
_PIECE = 1 << 22
_SPACE = re.compile(r"\s", re.ASCII)
_LINE_END = "\0"
"""Stands for a line's end among the tokens: str.split keeps NUL, and no text that we read has
it."""

Block = str | list[Sentence]
"""Whole lines: a string in which each ends in a line feed, or a list whose strings may hold
several."""


class Numbering(dict[str, int]):
    """The id of each token as it is written. A subclass's `__missing__` numbers a new token."""

    def __init__(self, spelling: Spelling, compiled_from: int | None = None) -> None:
        super().__init__({_LINE_END: BOUNDARY, START: MARKER, END: MARKER})
        self.spelling, self._until_compiled = spelling, compiled_from or COMPILED_FROM
        self._local = threading.local()  # each thread has a table, so that none waits for another

    def number(self, block: Block) -> NDArray:
        """The ids (N,) int32 of some lines. The words in a list of words are never split."""
        if not isinstance(block, str):
            if not all(isinstance(line, str) for line in block):
                split = (self._tokens(line) if isinstance(line, str) else line for line in block)
                return self._ids([token for tokens in split for token in (*tokens, _LINE_END)])
            block = "\n".join([*map(str, block), ""])
        self._until_compiled -= len(block)
        if self._until_compiled > 0:
            return np.concatenate([*map(self._number, _pieces(block))])
        if not hasattr(self._local, "table") or len(self._local.table) > MOST_CACHED:
            self._local.table = TokenTable(self._number)
        return np.concatenate([*map(self._local.table.number, _pieces(block))])

    def forget_table(self) -> None:
        """Free this thread's table of tokens. It is made again if more text comes."""
        vars(self._local).clear()

    def _number(self, text: str) -> NDArray:
        return self._ids(self._tokens(text))

    def _tokens(self, text: str) -> list[str]:
        return self.spelling.split(text.replace("\n", f" {_LINE_END} "))

    def _ids(self, tokens: list[str]) -> NDArray:
        return np.fromiter(map(self.__getitem__, tokens), np.int32, len(tokens))


@dataclass(frozen=True)
class Chunk:
    """Whole sentences, each followed by BOUNDARY."""

    tokens: NDArray
    """(n,) int32."""
    document_starts: NDArray
    """(d,) int64: the positions that follow a blank line; may include n."""
    lines: NDArray
    """(s,) int64: the number of each sentence's line."""


def in_sentences(ids: NDArray) -> NDArray:
    """(N,) bool: the words, and each marker or line end after a word, which ends a sentence."""
    is_word = ids > BOUNDARY
    return is_word | np.append(False, is_word[:-1])[: len(ids)]


def by_line(ids: NDArray) -> tuple[NDArray, NDArray]:
    """The tokens to score, and the position after each line. A line with no words is one `</s>`."""
    line_ends = np.flatnonzero(ids == BOUNDARY)
    if ids.min(initial=0) != MARKER:
        return ids, line_ends + 1
    keep = in_sentences(ids)
    keep[line_ends[np.diff(keep.cumsum()[line_ends], prepend=0) == 0]] = True
    return ids[keep].clip(min=BOUNDARY), keep.cumsum()[line_ends]


def by_sentence(ids: NDArray, first_line: int) -> Chunk:
    """The sentences of a data set, in which a blank line ends a document."""
    before, is_word = np.concatenate([[BOUNDARY], ids[:-1]])[: len(ids)], ids > BOUNDARY
    keep, line_ends = in_sentences(ids), np.flatnonzero(ids == BOUNDARY)
    starts = np.searchsorted(np.flatnonzero(keep), line_ends[before[line_ends] == BOUNDARY])
    lines = first_line + np.searchsorted(line_ends, np.flatnonzero(keep & ~is_word))
    return Chunk(ids[keep].clip(min=BOUNDARY), starts, lines)


def _pieces(block: str) -> Iterator[str]:
    """A very long line in parts, so that its words are not all held as strings at once."""
    start = 0
    while space := _SPACE.search(block, start + _PIECE):
        yield block[start : space.start()]
        start = space.start()
    yield block[start:]


class TokenTable:
    """Splits text at ASCII spaces, and caches the ids that the slow `number` gives each token.

    A token nearly always has one id. A token with a no-break space inside has two, and a no-break
    space alone has none. `number` takes whole lines, and must give the id 0 for each line end.
    """

    def __init__(self, number: Callable[[str], NDArray]) -> None:
        from clustlm.core.words import kernel

        self._kernel = kernel
        self._number, self._size = number, 1  # token 0 is the line feed
        self._spellings = np.zeros(8 * FIRST_SIZE, np.uint8)
        self._offsets = np.zeros(FIRST_SIZE, np.int64)
        self._slots = np.full(2 * FIRST_SIZE, -1, np.int32)
        self._ids, self._ends = np.zeros(1, np.int32), np.ones(1, np.int64)
        """Token t stands for `_ids[_ends[t - 1] : _ends[t]]`."""
        self._is_one_each = True

    def __len__(self) -> int:
        return self._size

    def number(self, text: str) -> NDArray:
        """The ids (N,) that the slow function would give `text`."""
        data = np.frombuffer(f"{text} ".encode("utf-8", "surrogatepass"), np.uint8)
        tokens, known = np.empty(len(data), np.int32), self._size
        read = written = 0
        while read < len(data):
            table = (self._spellings, self._offsets, self._slots, self._size)
            rest = data[read:], tokens[written:]
            done, count, self._size = self._kernel.number_or_add(*table, *rest)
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
        self._kernel.index_words(self._spellings, self._offsets[: self._size + 1], self._slots)

    def _learn(self, first: int) -> None:
        """Ask `number` about the tokens from `first` on, each on a line of its own."""
        offsets = self._offsets[first : self._size + 1]
        lines = np.insert(self._spellings[offsets[0] : offsets[-1]], offsets[1:] - offsets[0], 10)
        ids = self._number(lines.tobytes().decode("utf-8", "surrogatepass"))
        line_ends = np.flatnonzero(ids == 0)
        self._is_one_each &= bool((np.diff(line_ends, prepend=-1) == 2).all())
        self._ends = np.append(self._ends, len(self._ids) + line_ends - np.arange(len(line_ends)))
        self._ids = np.append(self._ids, ids[ids != 0])
