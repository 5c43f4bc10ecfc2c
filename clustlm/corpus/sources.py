"""The layouts of text that we read.

Each is turned into lines of space-separated *records*: a word, with its annotations if it has any.
Only distinct records are ever parsed, so no Python code runs per token of plain or tagged text.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol
from unicodedata import normalize

from clustlm.core import END, ClustlmError
from clustlm.corpus.conll import SEPARATOR, conll_blocks, conllu_blocks
from clustlm.corpus.decoding import MAX_LINE_LENGTH, Paths, find_files, text_blocks
from clustlm.corpus.fields import chosen_text
from clustlm.corpus.guessing import tag_separator
from clustlm.corpus.prose import split_prose
from clustlm.corpus.subwords import piece_splitter
from clustlm.methods.data import Text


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


@dataclass
class Tagged:
    """A record is word/TAG, split at its last separator. By default the text shows which that is.

    Moses joins any number of factors with `|`. The word is then the first of them.
    """

    separator: str | None = None
    tag_column: int | None = None
    factors: tuple[str, ...] = ("tag",)

    def parse(self, record: str) -> tuple[str, ...]:
        """The word and its tag."""
        separator = self.separator or "/"
        if record.startswith(END + separator):
            return END, END
        word, _, tag = record[:-1].rpartition(separator)
        tag += record[-1]
        if word and (separator == "|" or self.tag_column):
            columns = [*(word.split(separator) if word.strip(separator) else [word]), tag]
            if (self.tag_column or 0) > len(columns):
                raise ValueError(f"has no factor {self.tag_column}. Lower data.tag_column")
            word, tag = columns[0], columns[(self.tag_column or 0) - 1]
        if not word:
            raise ValueError(
                f"is not word{separator}TAG. Tag every word or set data.separator. For a word on "
                "each line use data=conll, and for plain text data=text"
            )
        return word, tag


class Conllu:
    """A record is CoNLL-U's form, lemma, UPOS, XPOS and features."""

    factors: tuple[str, ...] = ("tag", "coarse", "lemma", "features")

    def parse(self, record: str) -> tuple[str, ...]:
        """The fine tag is XPOS, or UPOS with the features in a treebank that has none."""
        form, lemma, upos, xpos, features = record.split(SEPARATOR)
        return form, xpos if xpos != "_" else f"{upos}|{features}", upos, lemma, features


@dataclass(frozen=True)
class Source:
    """Text that can be read: a sentence a line, and a blank line between documents."""

    name: str
    blocks: Callable[[], Iterable[str]]
    """Blocks of whole lines."""
    files: tuple[Path, ...] = ()
    """The files that the text is read from."""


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
    field: str = Text.field,
    tokenize: str = Text.tokenize,
    tokenizer: Any = None,
    lowercase: bool = Text.lowercase,
    encoding: str | None = None,
) -> Sources:
    """Plain text, or its pieces under `tokenizer`. Each file starts a new document."""
    split_pieces = None if tokenizer is None else piece_splitter(tokenizer)
    is_exact, said = tokenize == "exact", set[str]()

    def read(path: Path) -> Iterator[str]:
        blocks = text_blocks(path, encoding, exact=is_exact, longest=MAX_LINE_LENGTH)
        for block in chosen_text(blocks, path, field, said):
            lines = split_prose(normalize("NFC", block)) if tokenize == "prose" else block
            lines = lines.lower() if lowercase and (split_pieces or is_exact) else lines
            yield split_pieces(lines) if split_pieces else lines

    return _from_files(Pieces() if split_pieces or is_exact else Plain(), read, train, dev, test)


def tagged(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    separator: str | None = None,
    tag_column: int | None = None,
    encoding: str | None = None,
) -> Sources:
    """Text of word/TAG tokens."""
    layout = Tagged(separator, tag_column)

    def read(path: Path) -> Iterator[str]:
        for block in text_blocks(path, encoding, longest=MAX_LINE_LENGTH):
            layout.separator = layout.separator or tag_separator(block, least=1) or "/"
            yield block

    return _from_files(layout, read, train, dev, test)


def conll(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    word_column: int | None = None,
    tag_column: int | None = None,
    encoding: str | None = None,
) -> Sources:
    """The words and tags of files with a word on each line."""
    read = partial(conll_blocks, encoding=encoding, word_column=word_column, tag_column=tag_column)
    return _from_files(Tagged(SEPARATOR), read, train, dev, test)


def conllu(
    train: Paths | None,
    dev: Paths | None = None,
    test: Paths | None = None,
    *,
    encoding: str | None = None,
) -> Sources:
    """The syntactic words of CoNLL-U files. A space inside a word becomes `_`."""
    return _from_files(Conllu(), partial(conllu_blocks, encoding=encoding), train, dev, test)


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
