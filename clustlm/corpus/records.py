"""Text to record ids, a block at a time, before the vocabulary is known."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from clustlm.core import BOUNDARY, END, START, ClustlmError
from clustlm.core.corpus import words_of
from clustlm.core.spelling import EXACT, SAMPLE_LENGTH, USUAL, Spelling, are_pieces
from clustlm.corpus.decoding import BLOCK_SIZE, MAX_LINE_LENGTH, numbered_lines
from clustlm.corpus.sources import FILE_END, Layout, Pieces, Source

log = logging.getLogger(__name__)

MAX_TOKEN_LENGTH = 1_000_000
COMPILED_FROM = 8_000_000
"""After this many characters, tokens are numbered by the compiled `TokenTable`."""
_PIECE = 4 * BLOCK_SIZE
_SPACE = re.compile(r"\s", re.ASCII)
# Stands for a line end among the tokens: str.split keeps NUL, and no text contains it.
_NEWLINE = "\0"
_MARKS = (_NEWLINE, START, END)


@dataclass(frozen=True)
class Chunk:
    """Whole sentences as record ids, each followed by BOUNDARY."""

    records: Tensor
    """(n,) int32."""
    document_starts: Tensor
    """(d,) int64: the positions that follow a blank line; may include n."""
    lines: Tensor
    """(s,) int64: the line of each sentence, counted from 1 through all files."""


class Records:
    """Numbers the distinct records in the order in which they are met, and parses each once."""

    def __init__(
        self, layout: Layout, *, lowercase: bool = False, spelling: Spelling = USUAL
    ) -> None:
        self.layout = layout
        # Subword pieces and exact tokens were lower-cased by their reader already.
        self.lowercase = lowercase and not isinstance(layout, Pieces)
        self.spelling = EXACT if isinstance(layout, Pieces) else spelling
        self._ids: defaultdict[str, int] = defaultdict(
            count(len(_MARKS)).__next__, {mark: i for i, mark in enumerate(_MARKS)}
        )
        self.words = [END] * len(_MARKS)
        """The word of each record, as `spelling` has it and, if asked, in lower case."""
        self.factors = {name: [END] * len(_MARKS) for name in layout.factors}
        """Each factor's value for each record."""
        self._spelled_as_marks: list[int] = []  # such as <s>/TAG, or <S> in lower case
        self._length = 0
        self._table: Any = None

    def read(self, source: Source) -> Iterator[Chunk]:
        """The sentences of `source`. `<s>` and `</s>` end a sentence, as a line does."""
        empty, line = True, 1
        for block in source.blocks():
            if len(self.words) == len(_MARKS) and self.spelling is USUAL and not self.factors:
                self._look_for_pieces(block[:SAMPLE_LENGTH], source)
            ids = np.concatenate([*map(self._numberer(len(block)), _pieces(block))])
            self._parse_new_records(source)
            if self._spelled_as_marks:
                ids[np.isin(ids, self._spelled_as_marks)] = _MARKS.index(END)
            before = np.concatenate([[0], ids[:-1]])[: len(ids)]
            is_word = ids >= len(_MARKS)
            keep = is_word | (before >= len(_MARKS))
            blank_lines = np.flatnonzero((ids == 0) & (before == 0))
            starts = np.searchsorted(np.flatnonzero(keep), blank_lines)
            records = np.where(is_word, ids, np.int32(BOUNDARY))[keep]
            empty = empty and not len(records)
            line_ends = np.flatnonzero(ids == 0)
            lines = line + np.searchsorted(line_ends, np.flatnonzero(keep & ~is_word))
            line += len(line_ends) * (block is not FILE_END)
            yield Chunk(*map(torch.from_numpy, (records, starts, lines)))
        if empty:
            raise ClustlmError(f"{source.name}: holds no words. Give text with a sentence a line.")

    def _look_for_pieces(self, sample: str, source: Source) -> None:
        tokens = EXACT.split(sample)
        if are_pieces(tokens):
            log.info("%s holds subword pieces, which are kept as they are written.", source.name)
            self.spelling = EXACT
        elif all(len(token) == 1 for token in tokens) and words_of(sample) != tokens:
            log.warning(
                "%s has a character for each token, and some are dropped as spaces or respelled. "
                "To keep them as they are written, set data.tokenize=exact.",
                source.name,
            )

    def _numberer(self, length: int) -> Callable[[str], np.ndarray]:
        """The function that numbers tokens. It is compiled only once the text repays that cost.

        Importing numba takes longer than numbering a short text in Python.
        """
        self._length += length
        if self._table is None and self._length > COMPILED_FROM:
            from clustlm.corpus.token_table import TokenTable

            self._table = TokenTable(self._number)
        return self._table.number if self._table else self._number

    def _number(self, text: str) -> np.ndarray:
        split = self.spelling.split(text.replace("\n", f" {_NEWLINE} "))
        return np.fromiter(map(self._ids.__getitem__, split), np.int32, len(split))

    def _parse_new_records(self, source: Source) -> None:
        new = list(islice(reversed(self._ids), len(self._ids) - len(self.words)))
        for record in reversed(new):
            try:
                if len(record) > MAX_TOKEN_LENGTH:
                    raise ValueError(
                        f"goes on for over {MAX_TOKEN_LENGTH:,} characters. Put in spaces"
                    )
                word, *values = self.layout.parse(record)
            except ValueError as error:
                place = _first_line_with(record, source)
                raise ClustlmError(f"{place}: {record[:40]!r} {error}.") from error
            if (word := self.spelling.word(word.lower() if self.lowercase else word)) in _MARKS:
                self._spelled_as_marks.append(len(self.words))
            self.words.append(word)
            for known, value in zip(self.factors.values(), values, strict=True):
                known.append(value)


def normalise(word: str, *, lowercase: bool = False) -> str:
    """The spelling under which a word is counted."""
    return unicodedata.normalize("NFC", word.lower() if lowercase else word)


def _pieces(block: str) -> Iterator[str]:
    """A very long line in parts, so that its words are not all held as strings at once."""
    start = 0
    while space := _SPACE.search(block, start + _PIECE):
        yield block[start : space.start()]
        start = space.start()
    yield block[start:]


def _first_line_with(record: str, source: Source) -> str:
    for file in filter(Path.is_file, source.files):  # a pipe can be read only once
        with suppress(ClustlmError):
            for number, line in numbered_lines(
                file, "latin-1" if record.isascii() else None, longest=MAX_LINE_LENGTH
            ):
                if record in line and record in line.split():
                    return f"{file}, line {number}"
    return source.name
