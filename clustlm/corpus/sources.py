"""The three layouts of text that we read.

Each is turned into lines of space-separated *records*: a word, with its annotations if it has any.
Only distinct records are ever parsed, so no Python code runs per token of plain or tagged text.
"""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from unicodedata import normalize

from clustlm.core import END, ClustlmError
from clustlm.corpus.decoding import Paths, find_files, numbered_lines, text_blocks
from clustlm.corpus.prose import split_prose
from clustlm.corpus.subwords import piece_splitter
from clustlm.methods.data import Text

log = logging.getLogger(__name__)

_CONLLU_LINE = re.compile(r"^\d+(\t[^\t\n]+){9}$", re.MULTILINE)
_TAGGED_WORD = re.compile(r".+/[^/]{1,24}")


class _FileEnd(str):
    """A blank line that ends a document, but is not one of the text's own lines."""


FILE_END = _FileEnd("\n")


class Layout(Protocol):
    """How a record holds a word and its factors."""

    factors: tuple[str, ...]

    def parse(self, record: str) -> tuple[str, ...]:
        """The word, then the value of each factor. Raises ValueError, with the remedy."""


class Plain:
    """A record is a word."""

    factors: tuple[str, ...] = ()

    def parse(self, record: str) -> tuple[str, ...]:
        """The word."""
        return (record,)


class Pieces(Plain):
    """A record is a subword piece. Only ASCII spaces end it, and it is never respelled."""


class Tagged:
    """A record is word/TAG, split at its last slash."""

    factors: tuple[str, ...] = ("tag",)

    def parse(self, record: str) -> tuple[str, ...]:
        """The word and its tag."""
        if record.startswith(f"{END}/"):
            return END, END
        word, _, tag = record[:-1].rpartition("/")
        if not word:
            raise ValueError("is not word/TAG. Tag every word, or use data=text")
        return word, tag + record[-1]


class Conllu:
    """A record is CoNLL-U's form, lemma, UPOS, XPOS and features."""

    factors: tuple[str, ...] = ("tag", "coarse", "lemma", "features")
    SEPARATOR = "\x01"

    def parse(self, record: str) -> tuple[str, ...]:
        """The fine tag is XPOS, or UPOS with the features in a treebank that has none."""
        form, lemma, upos, xpos, features = record.split(self.SEPARATOR)
        return form, xpos if xpos != "_" else f"{upos}|{features}", upos, lemma, features


@dataclass(frozen=True)
class Source:
    """Text that can be read: a sentence a line, and a blank line between documents."""

    name: str
    blocks: Callable[[], Iterable[str]]
    """Blocks of whole lines."""
    files: tuple[Path, ...] = ()
    """The files behind it."""


@dataclass(frozen=True)
class Sources:
    """A data set before it is read. Parts that are None are held out of `train` when needed."""

    layout: Layout
    train: Source
    dev: Source | None = None
    test: Source | None = None


@dataclass(frozen=True)
class CountFiles(Sources):
    """N-gram counts in place of text: the files of `train`."""

    encoding: str | None = None


def _no_text() -> Iterable[str]:
    raise ClustlmError("There is no training text. Give data.train.")


NO_TEXT = Source("no training text", _no_text)
"""The `train` of a data set that is only scored."""


def text(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    tokenize: str = Text.tokenize,
    tokenizer: Any = None,
    lowercase: bool = Text.lowercase,
    encoding: str | None = None,
) -> Sources:
    """Plain text, or its pieces under `tokenizer`. Each file starts a new document."""
    split_pieces = None if tokenizer is None else piece_splitter(tokenizer)
    is_exact, warned = tokenize == "exact", False

    def read(path: Path) -> Iterator[str]:
        nonlocal warned
        for number, block in enumerate(text_blocks(path, encoding, exact=is_exact)):
            if not (number or warned) and (layout := _annotation(block[:4000])):
                log.warning("%s is read as plain text, but looks like data=%s.", path, layout)
                warned = True
            lines = split_prose(normalize("NFC", block)) if tokenize == "prose" else block
            lines = lines.lower() if lowercase and (split_pieces or is_exact) else lines
            yield split_pieces(lines) if split_pieces else lines

    return _from_files(Pieces() if split_pieces or is_exact else Plain(), read, train, dev, test)


def tagged(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    encoding: str | None = None,
) -> Sources:
    """Text of word/TAG tokens."""
    return _from_files(Tagged(), partial(text_blocks, encoding=encoding), train, dev, test)


def conllu(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    encoding: str | None = None,
) -> Sources:
    """The syntactic words of CoNLL-U files. A space inside a word becomes `_`."""
    return _from_files(Conllu(), partial(_conllu_blocks, encoding=encoding), train, dev, test)


def counts(
    train: Paths,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    encoding: str | None = None,
) -> CountFiles:
    """Files of n-gram counts, which `formats.counts` reads, and plain text for the other parts."""
    files = text(train, dev, test, encoding=encoding)
    return CountFiles(Plain(), files.train, files.dev, files.test, encoding)


def _annotation(sample: str) -> str | None:
    """The option of `data` that suits this text, if it is plainly not plain."""
    if len(_CONLLU_LINE.findall(sample)) >= 2:
        return "conllu"
    words = sample.split()
    slashed = sum(bool(_TAGGED_WORD.fullmatch(word)) for word in words)
    return "tagged" if slashed >= max(5, 0.8 * len(words)) else None


def _from_files(
    layout: Layout,
    read: Callable[[Path], Iterable[str]],
    train: Paths | None,
    *others: Paths | None,
) -> Sources:
    def source(paths: Paths) -> Source:
        files = find_files(paths)

        def blocks() -> Iterator[str]:
            for file in files:
                yield from read(file)
                yield FILE_END

        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        return Source(f"{files[0]}{more}", blocks, tuple(files))

    first = source(train) if train else NO_TEXT
    return Sources(layout, first, *(source(p) if p else None for p in others))


def _conllu_blocks(path: Path, encoding: str | None) -> Iterator[str]:
    pieces: list[str] = []
    in_sentence = False
    for number, line in numbered_lines(path, encoding):
        if line.startswith("# newdoc") or not line.strip():
            pieces.append("\n" * (in_sentence + line.startswith("#")))
            in_sentence = False
            if len(pieces) > 100_000:
                yield "".join(pieces)
                pieces.clear()
        elif not line.startswith("#"):
            columns = line.split("\t")
            if len(columns) < 6 or not columns[1].strip() or Conllu.SEPARATOR in line:
                raise ClustlmError(
                    f"{path}, line {number}: not a CoNLL-U line of ten tab-separated columns. "
                    "Mend it, or use data=text for plain text."
                )
            if columns[0].strip().isdigit():  # not a multi-word range or an empty node
                fields = ("_".join(column.split()) or "_" for column in columns[1:6])
                pieces.append(Conllu.SEPARATOR.join(fields) + " ")
                in_sentence = True
    yield "".join(pieces) + "\n"
