"""How alike two words are, by their mutual information with their neighbours: Yuan, Eq. 4 and 5.

Eq. 5 is undefined for an unseen pair and unbounded below, so it is clipped at 0. A word is then a
sparse vector of P(w) I(w, word) and P(w) I(word, w), and Eq. 4 is Σ min / Σ max of two vectors.
Only shared contexts add to Σ min, and Σ max = |a| + |b| - Σ min.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Vocabulary, rows_in_budget
from clustlm.core.sparse import expand, offsets_of, sort_keys, sum_by
from clustlm.counts.bigrams import Bigrams

SIDES = ("left", "right", "both")


@dataclass(frozen=True, eq=False)
class WordSimilarity:
    """The vectors of all words, as E positive entries sorted by word and then context.

    A word with no positive association has similarity 0 to every word, itself included.
    """

    vocabulary: Vocabulary
    words: Tensor
    """(E,) int64."""
    contexts: Tensor
    """(E,) int64: the neighbour's id on the left, or V plus its id on the right."""
    values: Tensor
    """(E,) float32."""

    @classmethod
    def from_bigrams(
        cls,
        bigrams: Bigrams,
        side: str = "both",
        context_words: int | None = None,
        min_pair_count: int = 1,
    ) -> "WordSimilarity":
        """Compare words by their neighbours on the `left`, on the `right`, or on `both` sides.

        Only the `context_words` commonest words count as neighbours, and only in bigrams seen at
        least `min_pair_count` times.
        """
        if side not in SIDES:
            raise ClustlmError(f"Unknown side {side!r}. Choose from {', '.join(SIDES)}.")
        first, second, counts = bigrams.first, bigrams.second, bigrams.vocabulary.counts.double()
        total, size = counts.sum(), len(counts)
        information = (bigrams.counts * total / (counts[first] * counts[second])).log()  # Eq. 5
        words, contexts = torch.cat([second, first]), torch.cat([first, second + size])
        values = (information.repeat(2) * counts[contexts % size] / total).float()
        wanted = (values > 0) & (words != BOUNDARY)
        wanted &= contexts % size <= (context_words or size)
        wanted &= (bigrams.counts >= min_pair_count).repeat(2)
        if side != "both":
            wanted &= (contexts < size) == (side == "left")
        words, order = sort_keys(words[wanted])
        return cls(bigrams.vocabulary, words, contexts[wanted][order], values[wanted][order])

    def __repr__(self) -> str:
        return f"WordSimilarity({self.vocabulary})"

    def between(self, word: str, other: str) -> float:
        """Eq. 4, from 0 to 1."""
        return float(self._row(self._id(word))[self._id(other)])

    def nearest(self, word: str, count: int = 10, *, min_count: int = 1) -> list[tuple[str, float]]:
        """Up to `count` other words seen `min_count` times or more, with similarities above 0."""
        word_id = self._id(word)
        row = self._row(word_id).masked_fill_(self.vocabulary.counts < min_count, 0)
        row[word_id] = 0
        values, ids = (part[: max(count, 0)] for part in row.sort(descending=True, stable=True))
        found = zip(ids.tolist(), values.tolist(), strict=True)
        return [(self.vocabulary.words[i], value) for i, value in found if value > 0]

    def blocks(self, words: range, width: int) -> Iterator[tuple[slice, Tensor]]:
        """Eq. 4 between `words` and the ids below `width`. Yields B words and their (B, width)."""
        device, size = self.values.device, len(self.vocabulary)
        norms = sum_by(self.words, self.values.double(), size).float()
        offsets = offsets_of(self.words, size).tolist()
        # The first `width` words by context: an inverted index.
        contexts, order = sort_keys(self.contexts[: offsets[width]])
        starts = offsets_of(contexts, 2 * size)
        others, other_values = self.words[order], self.values[order]
        step = rows_in_budget(4 * width, device)
        for start in words[::step]:
            block = slice(start, min(start + step, words.stop))
            span = slice(offsets[block.start], offsets[block.stop])
            context, values = self.contexts[span], self.values[span]
            first_cells = (self.words[span] - block.start) * width
            entry, match = expand(starts[context], starts[context + 1])
            cells = first_cells.index_select(0, entry).add_(others.index_select(0, match))
            least = values.index_select(0, entry).clamp_(max=other_values.index_select(0, match))
            shared = sum_by(cells, least, (block.stop - block.start) * width).view(-1, width)
            most = (norms[block, None] + norms[:width]).sub_(shared).clamp_(min=1e-30)
            yield block, shared.div_(most).clamp_(max=1)

    def _row(self, word: int) -> Tensor:
        """Eq. 4 between one word and all, (V,). One pass over the entries needs no index."""
        size, is_its = len(self.vocabulary), self.words == word
        vector = sum_by(self.contexts[is_its], self.values[is_its], 2 * size)
        shared = sum_by(self.words, self.values.minimum(vector[self.contexts]).double(), size)
        norms = sum_by(self.words, self.values.double(), size)
        return shared / (norms + norms[word] - shared).clamp(min=1e-30)

    def _id(self, word: str) -> int:
        found = self.vocabulary.index.get(word, BOUNDARY)
        if found == BOUNDARY or not self.vocabulary.counts[found]:
            raise ClustlmError(
                f"{word!r} is not a word of the training text, so it has no neighbours. "
                "Check its spelling and case."
            )
        return found
