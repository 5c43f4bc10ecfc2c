"""Words and their ids."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import repeat

import numpy as np
import torch
from torch import Tensor

from clustlm.core import spelling
from clustlm.core.spelling import BOUNDARY, END, START, UNKNOWN, Preparation, Sentence, Spelling
from clustlm.core.values import saved
from clustlm.core.words.known import known_words

__all__ = ["BOUNDARY", "END", "START", "UNKNOWN", "Vocabulary"]


@saved("seen_phrases")
class SeenPhrases:
    """The P phrases that the training text marked as slots. One may be listed more than once."""

    slots: tuple[str, ...]
    """The token of each phrase's slot."""
    phrases: tuple[str, ...]
    counts: Tensor
    """(P,) int64."""

    def __add__(self, other: "SeenPhrases") -> "SeenPhrases":
        counts = torch.cat([self.counts, other.counts])
        return SeenPhrases(self.slots + other.slots, self.phrases + other.phrases, counts)


@saved("vocabulary")
class Vocabulary:
    """A model's words and their training counts. A word's id is its index in `words`.

    The sentence boundary comes first, and then the words by falling training count, with ties in
    code point order. `<unk>` is always one of the words, with a count of 0 if it never occurred in
    training.
    """

    words: tuple[str, ...]
    counts: Tensor
    """(V,) int64: each word's training count. The boundary's count is the number of sentences."""
    reading: Preparation | None = None
    """How the training text was folded and tokenised, so that new text can be treated alike. It is
    None if the text was only split at spaces, or if that is not known."""
    seen_phrases: SeenPhrases | None = None
    """The phrases that filled the slots of the training text, if it had any."""
    unknown_in_arpa: str = UNKNOWN
    """How to spell `<unk>` in ARPA files, so that a model read with Kaldi's `<UNK>` keeps it."""

    @classmethod
    def from_counts(
        cls, counts: Mapping[str, int], reading: Preparation | None = None
    ) -> "Vocabulary":
        """Order the words of `counts`, in which `</s>` stands for the boundary."""
        counts = {END: 0, UNKNOWN: 0, **counts}
        words = spelling.by_count(counts)
        return cls(tuple(words), torch.tensor([counts[word] for word in words]), reading)

    def with_words(self, words: Iterable[str]) -> "Vocabulary":
        """This vocabulary plus any of `words` that it lacks, each with a count of 0."""
        counts = dict.fromkeys(words, 0) | dict(zip(self.words, self.counts.tolist(), strict=True))
        wider = Vocabulary.from_counts(counts)
        return replace(self, words=wider.words, counts=wider.counts.to(self.device))

    def __len__(self) -> int:
        return len(self.words)

    def __repr__(self) -> str:
        return f"Vocabulary({len(self):,} words)"

    @cached_property
    def index(self) -> dict[str, int]:
        """The id of each word."""
        return dict(zip(self.words, range(len(self)), strict=True))

    @cached_property
    def spelling(self) -> Spelling:
        """How to split and spell text for this vocabulary."""
        return self.reading.spelling(self.index) if self.reading else Spelling(self.index)

    def number(self, lines: Iterable[Sentence], *, checked: bool = False) -> tuple[Tensor, Tensor]:
        """The ids (N,) int32 of L lines, and the position (L,) after each line, on the CPU.

        Raw text is prepared as the training text was. A line may hold several sentences, because
        prose is cut into them, and so is a line with `<s>` or `</s>` between its words. With
        `checked`, a text that does not suit the vocabulary gets a warning.
        """
        tokens, ends = known_words(self).lines(iter(lines), checked=checked)
        return torch.from_numpy(tokens), torch.from_numpy(ends)

    @property
    def unknown(self) -> int:
        """The id of `<unk>`."""
        return self.index[UNKNOWN]

    @property
    def trains_unknown(self) -> bool:
        """Whether `<unk>` is a word like any other. If not, perplexities leave it out."""
        return bool(self.counts[self.unknown] > 0)

    @cached_property
    def num_seen(self) -> int:
        """How many words occurred in training. They have the ids from 1 up to this number."""
        return int((self.counts[1:] > 0).sum())

    @property
    def device(self) -> torch.device:
        """Where the counts are, and so where everything built on them lives."""
        return self.counts.device

    def has_words_of(self, other: "Vocabulary") -> bool:
        """Whether the two give every word the same id."""
        return self.words is other.words or self.words == other.words

    def encode(self, words: Iterable[str]) -> Tensor:
        """The ids of `words`, (N,) int64, with `<unk>` for those outside the vocabulary."""
        index = self.index
        if aliases := self.spelling.aliases:
            index = index | {usual: index[word] for usual, word in aliases.items()}
        ids = np.fromiter(map(index.get, words, repeat(self.unknown)), np.int64)
        return torch.from_numpy(ids).to(self.device)
