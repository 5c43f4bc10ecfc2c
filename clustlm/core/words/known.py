"""The one route from lines of text to the ids of a model's words."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from numpy.typing import NDArray

from clustlm.core import spelling as spell
from clustlm.core.spelling import END, MARKER, START, UNKNOWN, Preparation, Sentence, Spelling
from clustlm.core.values import once_for_each
from clustlm.core.words.mismatch import MismatchWatch
from clustlm.core.words.numbering import Block, Numbering, by_line

COMPILED_FROM = 200_000
"""This is lower than the threshold for training text, because scoring imports numba anyway."""


class KnownWords(Numbering):
    """Gives each token the id of the word that it spells, or else that of `<unk>`."""

    def __init__(self, words: Sequence[str], reading: Preparation | None) -> None:
        self.index, self.reading = dict(zip(words, range(len(words)), strict=True)), reading
        spelling = reading.spelling(self.index) if reading else Spelling(self.index)
        super().__init__(spelling, COMPILED_FROM)
        self.update(self.index | self)
        self.unknown, self.watch = self.index[UNKNOWN], MismatchWatch(self.index)

    def __missing__(self, token: str) -> int:
        word = self.spelling.word(token)
        return MARKER if word in (START, END) else self.index.get(word, self.unknown)

    def lines(self, text: Iterable[Sentence], *, checked: bool = False) -> tuple[NDArray, NDArray]:
        """The tokens (N,) int32 of L lines, and the position after each line (L,): see `by_line`.

        With `checked`, a text that is not written as the model's was gets a warning.
        """
        block = prepared(text, self.reading, self.index)
        if checked and self.watch.is_looking:
            self.watch.see(block, self.spelling)
        return by_line(self.number(block))


def prepared(
    text: Iterable[Sentence], reading: Preparation | None, known: Collection[str]
) -> Block:
    """A line for each item, tokenised as a model's text was, with `</s>` between its sentences.

    A string is taken as whole lines that each end in a line feed.
    """
    block: Any = text if isinstance(text, str) else [*text]
    are_lines = block is text or _are_lines(block)
    block = block if are_lines else [*map(spell.as_line, block)]
    if reading and reading.cuts:
        block = [*text.split("\n")[:-1]] if isinstance(text, str) else block
        block = reading.prepare_lines(block, known)
    elif are_lines:
        return block
    return [line.replace("\n", f" {END} ") if isinstance(line, str) else line for line in block]


def _are_lines(items: list[Any]) -> bool:
    joined = "".join(items) if {*map(type, items)} == {str} else "\n"
    return "\n" not in joined and "\0" not in joined


@once_for_each
def known_words(vocabulary: Any) -> KnownWords:
    """The numbering of a vocabulary, or of a stored one. It warns of a mismatch only once."""
    return KnownWords(vocabulary.words, vocabulary.reading)
