"""Reading CoNLL files, which have a word on each line and a blank line after each sentence.

Each sentence becomes one line of records. A record is a word joined to its annotations.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.text.lines import numbered_lines

SEPARATOR = "\x01"
"""The character that joins a word's columns into one record."""
_PIECES_AT_ONCE = 100_000
_NEW_DOCUMENT = ("# newdoc", "#begin document", "-DOCSTART-")
_COMMENT = re.compile(r"# ?(\w+ ?=|newpar|newdoc|begin document|end document)")


def conllu_blocks(path: Path, encoding: str | None) -> Iterator[str]:
    """The form, lemma, UPOS, XPOS and features of each syntactic word of a CoNLL-U file."""

    def records() -> Iterator[tuple[str, list[str] | None]]:
        for number, line in numbered_lines(path, encoding):
            columns = line.split("\t")
            if line.startswith("#") or not line.strip():
                yield line, None
            elif len(columns) < 6 or not columns[1].strip() or SEPARATOR in line:
                raise ClustlmError(
                    f"{path}, line {number}: not a CoNLL-U line of ten tab-separated columns. "
                    "Mend it, or use data=conll for other columns, or data=text for plain text."
                )
            elif columns[0].strip().isdigit():  # not a multi-word range or an empty node
                yield line, columns[1:6]

    return _blocks(records())


def conllu_factors(record: str) -> tuple[str, ...]:
    """The word, fine tag, UPOS, lemma and features. With no XPOS, the tag is UPOS|features."""
    form, lemma, upos, xpos, features = record.split(SEPARATOR)
    return form, xpos if xpos != "_" else f"{upos}|{features}", upos, lemma, features


def conll_blocks(
    path: Path, encoding: str | None, word_column: int | None, tag_column: int | None
) -> Iterator[str]:
    """The word and tag of each line. Columns count from 1, and by default are the usual ones."""
    lines = numbered_lines(path, encoding)
    head = list(islice(lines, 200))
    rows = [_columns(line) for _, line in head if _has_word(line) and not line.startswith("#")]
    usual = _usual_columns(rows)
    word, tag = word_column or usual[0], tag_column or usual[1]

    def records() -> Iterator[tuple[str, list[str] | None]]:
        for number, line in chain(head, lines):
            columns = _columns(line)
            is_comment = line.startswith("#") and (word > 1 or " ".join(columns[1:2]).islower())
            if is_comment or not _has_word(line):
                yield line, None
                continue
            if len(columns) < max(word, tag) or SEPARATOR in line:
                raise ClustlmError(
                    f"{path}, line {number}: has no column {max(word, tag)}. Mend the line, or set "
                    "data.word_column and data.tag_column."
                )
            if word == 1 or not re.fullmatch(r"\d+[-.]\d+", columns[0]):
                yield line, [columns[word - 1], columns[tag - 1] if tag != word else "_"]

    return _blocks(records())


def _has_word(line: str) -> bool:
    """Whether a line holds a token. A leading `#` may be one, as it is a word in CoNLL-2000."""
    return bool(line.strip()) and not (line.startswith(_NEW_DOCUMENT) or _COMMENT.match(line))


def _columns(line: str) -> list[str]:
    return line.strip().split("\t" if "\t" in line.strip() else None)


def _usual_columns(rows: list[list[str]]) -> tuple[int, int]:
    """The columns of the word and its part of speech, as in the shared tasks of 2000 to 2012."""
    width = min(map(len, rows), default=2)
    if width >= 5 and all(row[1].isdigit() and row[2].isdigit() for row in rows):
        return 4, 5  # 2011 and 2012: the document, its part, and the word's number come first
    if width >= 3 and all(re.fullmatch(r"\d+([-.]\d+)?", row[0]) for row in rows):
        has_fine_tags = width >= 5 and any(row[4] != "_" for row in rows)
        return 2, 5 if has_fine_tags else 3 + (width >= 5)  # 2006 to 2009, and CoNLL-U
    return 1, min(width, 2)


def _blocks(records: Iterator[tuple[str, list[str] | None]]) -> Iterator[str]:
    pieces: list[str] = []
    in_sentence = False
    for line, columns in records:
        if columns:
            pieces.append(SEPARATOR.join("_".join(c.split()) or "_" for c in columns) + " ")
            in_sentence = True
        elif line.startswith(_NEW_DOCUMENT) or not line.strip():
            pieces.append("\n" * (in_sentence + bool(line.strip())))
            in_sentence = False
            if len(pieces) > _PIECES_AT_ONCE:
                yield "".join(pieces)
                pieces.clear()
    yield "".join(pieces) + "\n"
