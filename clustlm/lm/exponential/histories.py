"""The histories that an exponential model reads, as places in a text stored newest first."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.exponential.record import PADDING
from clustlm.core import ABSENT, BOUNDARY, ClustlmError, Corpus
from clustlm.lm.caches.past import after_past


class Histories(NamedTuple):
    """B histories. The word d back in history b is `words[at[b] + d - 1]`."""

    words: Tensor
    """int32: the text, newest word first, followed by `PADDING` tokens of padding."""
    classes: Tensor
    """int32: the class of each of `words`."""
    at: Tensor
    """(B,) int64."""
    known: Tensor
    """(B,) int32: the length of the sentence so far, with `<s>`. Templates read no further back."""
    reach: Tensor
    """(B,) int32: how many words the recency features and the low-rank term may read."""

    def select(self, rows: Tensor | slice) -> "Histories":
        """Some of the histories."""
        return Histories(self.words, self.classes, *(column[rows] for column in self[2:]))

    def back(self, distance: int) -> Tensor:
        """The word (B,) that is `distance` back. It is arbitrary where the history is shorter."""
        return self.words[(self.at + distance - 1).clamp_(max=len(self.words) - 1)]

    @classmethod
    def of_table(cls, table: Tensor, class_of: Tensor) -> "Histories":
        """From a table (B, W), as in `scoring/windows.py`."""
        is_past = pad(table == BOUNDARY, (1, 0))[:, :-1] | (table == ABSENT)
        known = (is_past.cumsum(1) == 0).sum(1).int()
        at = torch.arange(len(table), device=table.device) * table.shape[1]
        return cls(*_stored(table.flatten(), class_of), at, known, known)

    @classmethod
    def of_corpus(cls, corpus: Corpus, class_of: Tensor, window: int = 0) -> "Histories":
        """The history of every position in `corpus`.

        With a `window`, `reach` goes up to that many words back in the document. Without one, it
        stops at the start of the sentence.
        """
        tokens = pad(corpus.tokens, (1, 0), value=BOUNDARY)
        positions = torch.arange(len(corpus), device=corpus.device)
        last = (positions * (tokens[:-1] <= BOUNDARY)).cummax(0).values  # or an ABSENT token
        reach = known = (positions - last + (tokens[last] == BOUNDARY)).int()
        if window:
            starts = corpus.document_offsets[corpus.document_of()]
            reach = (positions - starts + 1).clamp_(max=window).int()
        return cls(*_stored(tokens.flip(0), class_of), len(corpus) - positions, known, reach)

    @classmethod
    def after_past(
        cls, corpus: Corpus, positions: Tensor, class_of: Tensor, window: int
    ) -> "Histories":
        """The histories of `positions`, with each sentence's `corpus.past` text put before it."""
        joined, places = after_past(corpus, positions, window)
        return cls.of_corpus(joined, class_of, window).select(places)


def _stored(words: Tensor, class_of: Tensor) -> tuple[Tensor, Tensor]:
    words = pad(words.clamp(min=BOUNDARY).int(), (0, PADDING))
    if int(words.max()) >= len(class_of):
        raise ClustlmError(f"A word id is not this model's. Ids run from 0 to {len(class_of) - 1}.")
    return words, class_of.int()[words]
