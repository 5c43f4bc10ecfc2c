"""Text as Python gives it: a list of sentences, one string, a `Path`, or a `Corpus`."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

import torch

from clustlm.core import END, START, ClustlmError, Vocabulary
from clustlm.core.corpus import Corpus, words_of
from clustlm.core.spelling import EXACT, SAMPLE_LENGTH, USUAL, Spelling, are_pieces
from clustlm.corpus.decoding import MAX_LINE_LENGTH, find_files, lines_in, text_blocks
from clustlm.corpus.fields import chosen_text

_SAMPLE_LINES = 1000
Sentences = Any
"""A list of sentences (strings or lists of words), a string of lines, a `Path`, a `Corpus`, or the
result of `clustlm.read`."""


def written_lines(text: Sentences, spelling: Spelling = USUAL) -> list[Any]:
    """The lines as they were given, each a string or a list of words."""
    if isinstance(text, os.PathLike):
        said: set[str] = set()
        lines: list[str] = []
        for file in find_files(text):
            blocks = text_blocks(file, exact=True, longest=MAX_LINE_LENGTH)
            lines += lines_in(chosen_text(blocks, file, "auto", said))
        return lines
    if isinstance(text, str):
        if os.path.isfile(text):
            message = f"{text!r} is taken as a sentence. To read that file, give Path({text!r})."
            warnings.warn(message, stacklevel=2)
        return spelling.lines(text)
    if isinstance(text, bytes) or not isinstance(text, Iterable):
        raise ClustlmError(f"{text!r:.40} is not text. Give a list of sentences, or a Path.")
    return list(text)


def lines_of(text: Sentences, spelling: Spelling = USUAL) -> Iterator[list[str]]:
    """The tokens of each line as they are written, with any `<s>` and `</s>`."""
    for line in written_lines(text, spelling):
        if isinstance(line, os.PathLike):
            yield from chain(lines_of(line, spelling), [[]])  # each file is a document
        elif isinstance(line, str):
            yield spelling.split(line)
        elif isinstance(line, Iterable):
            yield list(line)
        else:
            raise ClustlmError(f"{line!r:.40} is not a sentence. Give a string or a list of words.")


def documents_of(text: Sentences, spelling: Spelling = USUAL) -> list[list[list[str]]]:
    """The text as a run reads a file: a blank line ends a document, and `</s>` a sentence."""
    documents = (lines for filled, lines in groupby(lines_of(text, spelling), bool) if filled)
    found = ([part for line in lines for part in _split(line, spelling)] for lines in documents)
    return [document for document in found if document]


def read_before(text: Sentences) -> Corpus | None:
    """The tokens of a `Corpus`, or the training part of what `clustlm.read` returned."""
    corpus = getattr(text, "train", text)
    return corpus if isinstance(corpus, Corpus) else None


def corpus_of(text: Sentences, vocabulary: Vocabulary | None = None) -> Corpus:
    """The documents of `text` over `vocabulary`, or else over their own words."""
    if (corpus := read_before(text)) is not None:
        return corpus.on(vocabulary or corpus.vocabulary)
    if vocabulary is not None:
        spelling = vocabulary.spelling
    elif isinstance(text, str):
        spelling = EXACT if are_pieces(EXACT.split(text[:SAMPLE_LENGTH])) else USUAL
    else:
        text = [[*line] if isinstance(line, Iterator) else line for line in written_lines(text)]
        spelling = EXACT if are_pieces(chain(*lines_of(text[:_SAMPLE_LINES], EXACT))) else USUAL
    if not (documents := documents_of(text, spelling)):
        raise ClustlmError("The sentences hold no words. Give strings, or lists of words.")
    if vocabulary is None:
        sentences = list(chain.from_iterable(documents))
        counts = Counter(chain.from_iterable(sentences))
        vocabulary = Vocabulary.from_counts({**counts, END: len(sentences)})
    return Corpus.from_documents(documents, vocabulary)


def numbered_corpus(text: Sentences, vocabulary: Vocabulary) -> Corpus:
    """`corpus_of`, with the line on which each sentence stands."""
    if read_before(text) is not None:
        return corpus_of(text, vocabulary)
    lines, spelling = list(lines_of(text, vocabulary.spelling)), vocabulary.spelling
    numbers = [n for n, line in enumerate(lines, start=1) if line for _ in _split(line, spelling)]
    return replace(corpus_of(lines, vocabulary), lines=torch.tensor(numbers))


def _split(line: list[str], spelling: Spelling) -> Iterator[list[str]]:
    if START not in line and END not in line:
        return iter([words_of(line, spelling)])
    runs = groupby(line, (START, END).__contains__)
    return (words_of([*run], spelling) for is_mark, run in runs if not is_mark)
