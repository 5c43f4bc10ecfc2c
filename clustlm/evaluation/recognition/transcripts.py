"""Transcripts as sclite reads them: folded in case, and with alternations `{ a / b c / @ }`."""

import math
import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from clustlm.core.errors import ClustlmError
from clustlm.core.words.characters import UNSPACED
from clustlm.formats.trn import without_markers
from clustlm.methods.evaluations import Scoring

PAD, NOTHING, OPEN, OR, CLOSE = range(5)
"""Ids reserved below the first word's: padding, the empty word `@`, and `{`, `/` and `}`."""
FIRST_WORD = CLOSE + 1

_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
FOLDS: dict[str, Callable[[str], str]] = {
    "ascii": lambda word: word.translate(_ASCII_LOWER),
    "unicode": str.lower,
    "none": str,
}
MAX_NESTING, MAX_ALTERNATIVES = 20, 10_000
"""The deepest nesting of alternations, and the most word strings that one may expand to."""
Alternation = list[list[str]]


class Comparison(NamedTuple):
    """How transcripts are compared: the keys of `evaluation` that have these names."""

    fold_case: str = Scoring.fold_case
    unit: str = Scoring.unit
    normalize: bool = Scoring.normalize

    @classmethod
    def of(cls, keys: Scoring) -> "Comparison":
        """The comparison that the keys of an evaluation ask for."""
        return cls(keys.fold_case, keys.unit, keys.normalize)

    @property
    def rate(self) -> str:
        """The name of the error rate."""
        return "Character error rate" if self.unit == "characters" else "Word error rate"


def without_punctuation(word: str) -> list[str]:
    """What is left of a word. Dashes and slashes part it, and other punctuation is dropped."""
    parts = re.split(r"[-/\u2010-\u2015…]|\.\.\.", word)
    kept = ("".join(c for c in part if unicodedata.category(c)[0] != "P") for part in parts)
    return [*filter(None, kept)]


def are_unspaced(texts: Iterable[str]) -> bool:
    """Whether transcripts are in a script without spaces, perhaps with some English words."""
    text = " ".join(texts)
    return 3 * len(UNSPACED.findall(text)) > len(re.findall(r"[^\s\W]+", UNSPACED.sub(" ", text)))


class Speller:
    """Assigns ids to words or characters. Those equal after NFC and case folding get the same id.

    With `keeps_ascii`, a run of ASCII is one character, as under sclite's `-c NOASCII`.
    """

    def __init__(self, comparison: Comparison, *, keeps_ascii: bool = False) -> None:
        fold_case, unit, self._normalizes = comparison
        if fold_case not in FOLDS:
            raise ClustlmError(f"Unknown fold_case {fold_case!r}. Choose from {', '.join(FOLDS)}.")
        if unit not in ("words", "characters"):
            raise ClustlmError(f"Unknown unit {unit!r}. Choose from words, characters.")
        self._fold = str.casefold if self._normalizes else FOLDS[fold_case]
        self._character = unit == "characters" and re.compile("[!-~]+|." if keeps_ascii else ".")
        self._folded: defaultdict[str, int] = defaultdict(count(FIRST_WORD).__next__)
        self._ids: dict[str, Sequence[int]] = {"@": (NOTHING,)}
        self.spelling: dict[int, str] = {}
        """How each word or character was written when first met."""

    def words(self, words: Sequence[str]) -> list[int]:
        """The ids of the words, or of their characters."""
        for word in words:
            if word not in self._ids:
                self._ids[word] = [*map(self._id, self._units(word))]
        return [*chain.from_iterable(map(self._ids.__getitem__, words))]

    def _units(self, word: str) -> list[str]:
        units = without_punctuation(word) if self._normalizes else [word]
        if self._character:
            return [
                *chain(*(self._character.findall(unicodedata.normalize("NFC", u)) for u in units))
            ]
        return units

    def _id(self, unit: str) -> int:
        number = self._folded[self._fold(unicodedata.normalize("NFC", unit))]
        self.spelling.setdefault(number, unit)
        return number

    def reference(self, text: str) -> list[int]:
        """Word ids, with OPEN, OR and CLOSE around alternatives, which are never nested."""
        text = without_markers(text)
        if "{" not in text:
            return self.words(text.split())
        ids: list[int] = []
        for alternation in alternations(text):
            if len(alternation) == 1:
                ids += self.words(alternation[0])
            else:
                ids += [OPEN, *[i for words in alternation for i in (OR, *self.words(words))][1:]]
                ids.append(CLOSE)
        return ids

    def hypothesis(self, text: str) -> list[int]:
        """Word ids without `@`. Of any alternatives, the first is taken."""
        text = without_markers(text)
        words = [w for a in alternations(text) for w in a[0]] if "{" in text else text.split()
        return self.words([word for word in words if word != "@"] if "@" in text else words)


def with_ids_of(transcripts: Mapping[str, str], ids: Collection[str]) -> dict[str, str]:
    """The transcripts, with each id that differs from one of `ids` only in case renamed to it."""
    unused = {name.lower(): name for name in ids if name not in transcripts}
    return {
        name if name in ids else unused.pop(name.lower(), name): text
        for name, text in transcripts.items()
    }


def alternations(text: str) -> list[Alternation]:
    """The text as a sequence of choices between word strings. Unpaired braces are just text."""
    depths = np.cumsum([0] + [1 if brace == "{" else -1 for brace in re.findall("[{}]", text)])
    if depths.min() < 0 or depths[-1]:
        return [[text.split()]]
    if depths.max() > MAX_NESTING:
        raise ClustlmError(f"{text!r:.40} nests {{ }} over {MAX_NESTING} deep. Flatten it.")
    pieces = iter(re.split("([{}])", text))
    return [_alternation(pieces) if piece == "{" else [piece.split()] for piece in pieces]


def _alternation(pieces: Iterator[str]) -> Alternation:
    """Parse an alternation up to its closing brace, and expand nested ones into word strings."""
    branches: list[list[Alternation]] = [[]]
    while (piece := next(pieces)) != "}":
        if piece == "{":
            branches[-1].append(_alternation(pieces))
        else:
            first, *others = ([[part.split()]] for part in piece.split("/"))
            branches[-1] += first
            branches += others
    if sum(math.prod(map(len, branch)) for branch in branches) > MAX_ALTERNATIVES:
        raise ClustlmError(
            f"An alternation in a transcript stands for over {MAX_ALTERNATIVES:,} word strings. "
            "Move its inner alternations out."
        )
    strings = (list(chain(*path)) for branch in branches for path in product(*branch))
    return [words for words in strings if words] or [[]]


def padded(rows: Sequence[list[int]], device: torch.device) -> tuple[Tensor, Tensor]:
    """Rows of ids as (B, longest) int64, filled with PAD, and their lengths (B,)."""
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    table = np.full((len(rows), lengths.max(initial=0)), PAD, np.int64)
    table[np.arange(table.shape[1]) < lengths[:, None]] = np.fromiter(chain(*rows), np.int64)
    return torch.from_numpy(table).to(device), torch.from_numpy(lengths).to(device)
