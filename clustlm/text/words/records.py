"""Numbering a text whose vocabulary is not known yet, or whose words have annotations."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError, EmptyTextError
from clustlm.core.spelling import BOUNDARY, END, MARKER, SAMPLE_LENGTH, START
from clustlm.core.words.numbering import Block, Chunk, Numbering, by_sentence
from clustlm.text.layouts.fields import Items
from clustlm.text.lines import MAX_LINE_LENGTH, numbered_lines
from clustlm.text.reading import FILE_END, Reading

MAX_TOKEN_LENGTH = 1_000_000
_SAMPLE_LINES = 1000


@dataclass(frozen=True)
class Source:
    """Text that can be read: a sentence a line, and a blank line between documents."""

    name: str
    blocks: Callable[[], Iterable[Block]]
    files: tuple[Path, ...] = ()
    """The files that the text is read from."""
    is_prepared: bool = False
    """Whether the text is tokenised already, whatever its `Reading` says."""


class Records(Numbering):
    """Numbers the distinct records in the order in which they are met, and parses each once.

    A record is a token as it is written: a word with any annotations. If the text is for an
    existing model, `vocabulary` is that model's, and raw text is prepared as its training text was.
    """

    def __init__(self, reading: Reading, vocabulary: Any = None) -> None:
        self._known = vocabulary and vocabulary.index
        self.reading = reading.with_kept(vocabulary and vocabulary.reading)
        self._dropped: Reading | None = None
        """The original reading, if its annotations are dropped because a model retokenises."""
        if self._known and self.reading.cuts and reading.factors:
            self._dropped, self.reading = reading, replace(self.reading, layout="text")
        super().__init__(self.reading.spelling(self._known or ()))
        self.words = [END]
        """The word of each record."""
        self.factors = {name: [END] for name in self.reading.factors}
        """Each factor's value for each record."""
        self.phrases: dict[int, str] = {}
        """The phrase of each record that is a slot."""

    def __missing__(self, record: str) -> int:
        if len(record) > MAX_TOKEN_LENGTH:
            cause = f"goes on for over {MAX_TOKEN_LENGTH:,} characters. Put in spaces"
            raise _BadRecordError(record, cause)
        word, *values = _parsed(record, self.reading)
        if (word := self.spelling.word(word)) in (START, END):  # such as <s>/TAG, or <S> folded
            return self.setdefault(record, MARKER)
        if values and not self.factors:
            self.phrases[len(self.words)] = values.pop()
        self.words.append(word)
        for known, value in zip(self.factors.values(), values, strict=True):
            known.append(value)
        return self.setdefault(record, len(self.words) - 1)

    def read(self, source: Source) -> Iterator[Chunk]:
        """The sentences of `source` as record ids. Lines are counted from 1 through all files."""
        is_empty, line, before = True, 1, 0  # `before` counts the lines of the earlier files
        for block in source.blocks():
            try:
                ids = self.number(prepared := self._prepared(block, source))
            except _BadRecordError as error:
                record, cause = error.args
                place = _first_line_with(record, source)
                raise ClustlmError(f"{place}: {record[:40]!r} {cause}.") from error
            if isinstance(block, str):
                chunk = by_sentence(ids, line)
                line += int((ids == BOUNDARY).sum()) * (block is not FILE_END)
                before = line - 1 if block is FILE_END else before
            else:
                given = block.numbers if isinstance(block, Items) else range(1, len(block) + 1)
                chunk = _by_record(ids, prepared, before + np.array(given, np.int64))
                line = max(line, before + max(given, default=0) + 1)
            yield chunk
            is_empty = is_empty and not len(chunk.tokens)
        if is_empty:
            raise EmptyTextError(source.name)

    def _prepared(self, block: Block, source: Source) -> Block:
        if self._dropped and isinstance(block, str):
            layout = self._dropped = self._dropped.settled(block, source.name)
            block = re.sub(r"\S+", lambda record: _parsed(record[0], layout)[0], block)
        if len(self.words) == 1 and (self.factors or not self._known):
            lines = [block] if isinstance(block, str) else block[:_SAMPLE_LINES]
            sample = "\n".join(
                s[:SAMPLE_LENGTH] if isinstance(s, str) else " ".join(s) for s in lines
            )
            self.reading = self.reading.settled(sample, source.name)
            self.spelling = self.reading.spelling(self._known or ())
        if self.factors or (source.is_prepared and not (self._known and self.reading.tokenizer)):
            return block
        if isinstance(block, str):
            return self.reading.prepare(block, self._known)
        return self.reading.prepare_lines(block, self._known)


def _by_record(ids: NDArray, items: Block, numbers: NDArray) -> Chunk:
    """`by_sentence`, but all the sentences of an item get its number (I,) as their line."""
    chunk = by_sentence(ids, 0)
    sizes = [1 + item.count("\n") if isinstance(item, str) else 1 for item in items]
    return replace(chunk, lines=numbers.repeat(sizes)[chunk.lines])


class _BadRecordError(Exception):
    """Holds a record that cannot be parsed, and the cause with its remedy."""


def _parsed(record: str, reading: Reading) -> tuple[str, ...]:
    try:
        return reading.parse(record)
    except ValueError as error:
        raise _BadRecordError(record, str(error)) from error


def _first_line_with(record: str, source: Source) -> str:
    encoding = "latin-1" if record.isascii() else None
    for file in filter(Path.is_file, source.files):  # a pipe can be read only once
        with suppress(ClustlmError):
            for number, line in numbered_lines(file, encoding, longest=MAX_LINE_LENGTH):
                if record in line and record in line.split():
                    return f"{file}, line {number}"
    return source.name
