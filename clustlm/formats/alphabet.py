"""A CTC recogniser's alphabet: its blank, and how its other labels join into words.

Toolkits mark word boundaries in many ways. Here each label is converted to the bytes that it adds
to the transcript, with a space at each word boundary. No other module then needs to know the
toolkit's convention.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from clustlm.core.words.characters import UNSPACED
from clustlm.text.words.forms import Alphabet

SEPARATORS = ("|", " ", "<space>", "▁", "<sep>")
"""The usual names of the label between words."""
_SPECIAL = re.compile(r"<.+>|\[.+\]|\{.+\}|▁?⁇▁?|#\d+|")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_WORD_END = re.compile(r"(</w>|_EOW|\|)$")


def _byte_level(name: str) -> bytes:
    """The bytes of a GPT-2 byte-level piece.

    GPT-2 writes a printable byte as itself, and the others as the characters from U+0100 on.
    """
    hidden = [*range(33), *range(127, 161), 173]
    codes = [hidden[code - 256] if 256 <= code < 324 else code for code in map(ord, name)]
    return bytes(codes) if max(codes) < 256 else name.encode()


_WRITERS: dict[str, Callable[[str], str]] = {
    "▁": lambda name: name.replace("▁", " "),
    "##": lambda name: name[2:] if name.startswith("##") else f" {name}",
    "@@": lambda name: name[:-2] if name.endswith("@@") else f"{name} ",
    "</w>": lambda name: _WORD_END.sub(" ", name),
    "_": lambda name: name.replace("_", " "),
    "words": lambda name: f" {name} ",
    "letters": str,
}


@dataclass(frozen=True)
class Labels:
    """What each column of the log-probabilities stands for."""

    names: tuple[str, ...]
    blank: int
    separator: str | None = None
    """The label between words. None means one of `SEPARATORS`, and "" means that there is none."""

    @cached_property
    def kind(self) -> str:
        """The labels' convention: a subword boundary mark such as `##`, `words`, or `letters`."""
        plain = [name for name in self.names if not _SPECIAL.fullmatch(name)]
        long = [name for name in plain if len(name) > 1]
        for mark, pattern in (
            *((mark, mark) for mark in "▁Ġ"),
            ("##", "^##[^#]"),
            ("@@", "[^@]@@$"),
            ("</w>", _WORD_END.pattern),
            ("_", r"^_[^\W_]"),
        ):
            if sum(bool(re.search(pattern, name)) for name in long) > len(long) / 50:
                return mark
        has_separator = self.separator or not set(self.names).isdisjoint(SEPARATORS)
        return "words" if 2 * len(long) > len(plain) and not has_separator else "letters"

    @cached_property
    def texts(self) -> tuple[bytes, ...]:
        """What each label writes, in UTF-8. The blank and labels such as `<unk>` write nothing."""
        usual = SEPARATORS if self.kind == "letters" else (" ", "<space>")
        spaces = (self.separator,) if self.separator else usual

        def text(name: str) -> bytes:
            if name in spaces:
                return b" "
            if byte := _BYTE.fullmatch(name):
                return bytes.fromhex(byte[1])
            if _SPECIAL.fullmatch(name):
                return b""
            return _byte_level(name) if self.kind == "Ġ" else _WRITERS[self.kind](name).encode()

        return tuple(b"" if n == self.blank else text(name) for n, name in enumerate(self.names))

    @cached_property
    def may_end_word(self) -> tuple[bool, ...]:
        """Whether a word may end next to each label, although the recogniser writes no space."""
        is_unmarked = self.separator == ""
        return tuple(is_unmarked or bool(UNSPACED.search(name)) for name in self.names)

    @property
    def is_spaced_letters(self) -> bool:
        """Whether each word has just one spelling: a label for each character, and then a space."""
        texts = [text.decode(errors="ignore") for text in self.texts if text]
        are_letters = {*map(len, texts)} == {1} and len(set(texts)) == len(texts)
        return are_letters and " " in texts and not any(self.may_end_word)

    @cached_property
    def characters(self) -> frozenset[str]:
        """The characters that a single label can write, other than the space."""
        return frozenset(" ".join(text.decode(errors="ignore") for text in self.texts)) - {" "}

    @cached_property
    def fold(self) -> Callable[[str], str]:
        """A function that converts a word to the labels' case, if they are all of one case."""
        letters = "".join(self.characters)
        return str.upper if letters.isupper() else str.lower if letters.islower() else str

    @cached_property
    def alphabet(self) -> Alphabet:
        """What folds the accents and the punctuation that the labels lack. It leaves the case."""
        return Alphabet(self.characters)

    def spells(self, word: str) -> bool:
        """Whether the labels can write a word. Byte pieces can write any."""
        return self._has_bytes or self.characters.issuperset(self.fold(word))

    def can_spell(self, words: Iterable[str]) -> list[str]:
        """Those of `words` that the labels can write."""
        return [*filter(self.spells, words)]

    @staticmethod
    def warning_of(unspelt: list[str]) -> str:
        """The warning about phrases that the labels cannot write."""
        return (
            f"The labels cannot spell {len(unspelt):,} phrase(s), such as {unspelt[0]!r:.40}. Give "
            "them a `spoken` column in the catalogue."
        )

    @cached_property
    def _has_bytes(self) -> bool:
        return any(len(written) == 1 and not written.isascii() for written in self.texts)

    def collapse(self, path: NDArray) -> list[int]:
        """CTC's collapse of `path`, a label for each frame: merge repeats, then drop blanks."""
        return path[(np.diff(path, prepend=-1) != 0) & (path != self.blank) & (path >= 0)].tolist()

    def join(self, said: Iterable[int]) -> str:
        """The transcript of a sequence of labels that is already collapsed."""
        text = b"".join(map(self.texts.__getitem__, said))
        return " ".join(text.decode(errors="replace").split())

    def spell(self, path: NDArray) -> str:
        """The transcript of `path`, which has a label for each frame."""
        return self.join(self.collapse(path))
