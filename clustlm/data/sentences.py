"""Text passed to the Python API: a list of sentences, one string, a `Path`, or a `Corpus`."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, Protocol

from clustlm.core import ClustlmError, Corpus, Vocabulary, to_device
from clustlm.core.spelling import Sentence, as_line
from clustlm.core.words.known import known_words
from clustlm.data.dataset import Parts
from clustlm.data.sources import Sources, file_source
from clustlm.data.word_list import WordList
from clustlm.methods.table import row_for_file
from clustlm.text.damage import is_damaged, is_tolerated, mended, tolerating_damage
from clustlm.text.layouts.conll import SEPARATOR
from clustlm.text.layouts.fields import Items, text_column
from clustlm.text.lines import lines_in, string_block
from clustlm.text.reading import FILE_END, PLAIN, Reading
from clustlm.text.words.records import Source


class HasTokens(Protocol):
    """What `clustlm.read` returns."""

    @property
    def train(self) -> Corpus:
        """The training text."""


Sentences = str | os.PathLike[str] | Corpus | HasTokens | Iterable[Sentence | os.PathLike[str]]
"""A string of lines, a `Path`, a `Corpus`, the result of `clustlm.read`, a table, or a list whose
items are strings or lists of words. A line feed inside an item ends a sentence."""


def read_before(text: Sentences) -> Corpus | None:
    """The tokens of a `Corpus`, or the training part of what `clustlm.read` returned."""
    corpus = getattr(text, "train", text)
    return corpus if isinstance(corpus, Corpus) else None


def sources_of(text: Any, like: Reading = PLAIN) -> Sources:
    """The `Sources` of any text. A file's name decides its layout, or else the reading `like`."""
    if isinstance(text, Iterable) and not isinstance(text, str):
        text = _rows(text)
    if _is_files(text):
        layout = getattr(row_for_file("data", text), "name", "text")
        like = like if layout == "text" else replace(like, layout=layout)
        return Sources(like, file_source(text, like))
    block = _block(text) if isinstance(text, str) else lines_of(text)
    return Sources(replace(like, layout="text"), Source("The text", lambda: [block]))


def lines_of(text: Any, vocabulary: Vocabulary | None = None) -> list[Sentence]:
    """The lines or records of any text, as strings or lists of words, or a treebank's sentences."""
    if (corpus := read_before(text)) is not None:
        words = [*map(corpus.vocabulary.words.__getitem__, corpus.tokens.tolist())]
        return [words[start : end - 1] for start, end in pairwise(corpus.sentence_offsets.tolist())]
    if isinstance(text, str):
        return [*lines_in([_block(text)])]
    if isinstance(text, os.PathLike):
        sources = sources_of(text, _keeping_marks(PLAIN, vocabulary))
        blocks = (block for block in sources.train.blocks() if block is not FILE_END)
        each = (b.records() if isinstance(b, Items) else lines_in([str(b)]) for b in blocks)
        lines = chain.from_iterable(each)
        if sources.reading.factors:
            return [re.sub(rf"{SEPARATOR}\S*", "", line) for line in lines if line]
        return [*lines]
    found: list[Sentence] = []
    rows = _rows(text)
    if is_tolerated() and {*map(type, rows)} == {str} and is_damaged("".join(rows)):
        rows = mended(rows, "item")
    for row in rows:
        is_path = type(row) is not str and isinstance(row, os.PathLike)  # the first test is quick
        found += lines_of(row, vocabulary) if is_path else [as_line(row)]
    return found


def corpus_of(
    text: Sentences, vocabulary: Vocabulary | None = None, like: Reading = PLAIN
) -> Corpus:
    """The documents of `text` over `vocabulary`, or else over their own words."""
    if (corpus := read_before(text)) is not None:
        if vocabulary is None or is_prepared_for(corpus, vocabulary):
            return corpus.on(vocabulary or corpus.vocabulary)
        documents = corpus.document_of()[corpus.sentence_offsets[:-1]]
        ends = documents.diff(append=documents[-1:]).tolist()
        text = [
            s for line, end in zip(lines_of(corpus), ends, strict=True) for s in [line, *[""] * end]
        ]
    with tolerating_damage() if vocabulary else nullcontext():
        parts = Parts.read(sources_of(text, _keeping_marks(like, vocabulary)), (), vocabulary)
    if vocabulary:
        known_words(vocabulary).watch.count(parts.word_counts("train"))
    corpus = parts.corpus("train", vocabulary or parts.vocabulary(WordList()))
    return to_device(corpus, corpus.vocabulary.device)


def is_prepared_for(corpus: Corpus, vocabulary: Vocabulary) -> bool:
    """Whether `corpus` was tokenised as `vocabulary` expects, so that only its ids must change."""
    given = corpus.vocabulary
    return vocabulary.reading in (None, given.reading) or given.has_words_of(vocabulary)


def _keeping_marks(reading: Reading, vocabulary: Vocabulary | None) -> Reading:
    """`reading`, changed to keep byte-order marks if the vocabulary has words that contain them."""
    is_marked = vocabulary and vocabulary.spelling.marked
    return replace(reading, tokenize="exact") if is_marked else reading


def _is_files(text: Any) -> bool:
    paths = text if isinstance(text, list) and text else [text]
    return all(isinstance(path, os.PathLike) for path in paths)


def _block(text: str) -> str:
    if "\0" not in text and os.path.isfile(text):
        message = f"{text!r} is taken as a sentence. To read that file, give Path({text!r})."
        warnings.warn(message, stacklevel=2)
    return string_block(text)


def _rows(text: Any) -> list[Any]:
    """The items of a list, or the cells in the text column of a table such as a DataFrame."""
    names = getattr(text, "column_names", None) or getattr(text, "columns", None)
    if names is not None or isinstance(text, Mapping):
        cells = _text_of(text, list(text if names is None else names))
        return [cells] if isinstance(cells, str) else _cells(cells)
    if isinstance(text, bytes) or not isinstance(text, Iterable):
        raise ClustlmError(f"{text!r:.40} is not text. Give a list of sentences, or a Path.")
    rows = _cells(text) if hasattr(text, "isna") or hasattr(text, "to_pylist") else text
    return [_cells([_text_of(row, [*row])])[0] if type(row) is dict else row for row in rows]


def _cells(column: Any) -> list[Any]:
    """A table's column as a list. A missing cell is an empty text, as in a file."""
    if hasattr(column, "isna"):  # pandas has several values for a missing one
        return ["" if gone else cell for cell, gone in zip(column, column.isna(), strict=True)]
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column
    return [
        "" if cell is None or (type(cell) is float and cell != cell) else cell for cell in cells
    ]


def _text_of(table: Any, names: list[Any]) -> Any:
    is_only = len(names) == 1 and not isinstance(table, Mapping)
    if (name := names[0] if is_only else text_column(names)) is None:
        raise ClustlmError(
            f"The text has the columns or keys {', '.join(map(str, names)):.100}, and none is "
            "called text. Give the sentences alone, as in table[name]."
        )
    return table[name]
