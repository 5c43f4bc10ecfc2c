"""N-gram counts of a text that is never in memory as a whole.

An n-gram is packed into a key whose highest digit is the word just before the predicted one. The
keys are divided into slices by that word, so every non-empty context lies in a single slice. Each
slice can therefore be merged and turned into context counts by itself, and no temporary is larger
than a slice.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from clustlm.core import ABSENT, Corpus, Partition, Vocabulary, saved
from clustlm.core.memory import release_freed
from clustlm.core.sparse import take
from clustlm.counts.contexts import ContextCounts, count_contexts, join_slices
from clustlm.counts.pile import Pile, Tally, tally_wide

SLICE_TOKENS, MOST_SLICES = 1 << 19, 512
SAMPLED = 256
"""The number of distinct n-grams is estimated from a 1/SAMPLED sample, chosen by hash."""

Events = tuple[list[Tensor], Tensor | None]
"""A batch of n-grams as n columns (E,), and their counts, or None if each counts once.

The columns hold the word 1 back, the word 2 back, and so on, with ABSENT before `<s>`. The last
column holds the predicted word.
"""


@saved("ngram_counts")
class NGramCounts:
    """The distinct n-grams over `size` symbols. Near a sentence's start they are shorter."""

    size: int
    order: int
    slices: tuple[Tally, ...]

    @classmethod
    def of(cls, events: Iterable[Events], order: int, totals: Tensor) -> "NGramCounts":
        """Count on the CPU. `totals` (size,) has each symbol's count, to make the slices even."""
        size, running = len(totals), totals.cpu().cumsum(0)
        number = min(int(running[-1]) // SLICE_TOKENS + 1, MOST_SLICES)
        marks = torch.arange(1, number) * (running[-1] // number)
        firsts = torch.searchsorted(running, marks).unique()
        bounds = _pack([firsts, *[torch.full_like(firsts, ABSENT)] * (order - 1)], size)[0]
        piles = [Pile() for _ in range(len(bounds) + 1)]
        for columns, weights in events:
            limbs, counts = tally_wide(_pack(columns, size), weights)
            cuts = [0, *torch.searchsorted(limbs[0], bounds).tolist(), len(counts)]
            for pile, (start, end) in zip(piles, pairwise(cuts), strict=True):
                if end > start:
                    keys = tuple(limb[start:end].clone() for limb in limbs)
                    pile.add((keys, counts[start:end].clone()))
        counted = cls(size, order, tuple(pile.total() for pile in piles if pile))
        release_freed()
        return counted

    def __len__(self) -> int:
        return sum(len(counts) for _, counts in self.slices)

    def events(self, order: int) -> Iterator[Events]:
        """The n-grams of each slice, with their histories truncated to fit `order`."""
        for limbs, counts in self.slices:
            columns = _unpack(limbs, self.size, self.order)
            yield [*columns[: order - 1], columns[-1]], counts

    def contexts(self, continuation: bool, device: torch.device) -> ContextCounts:
        """What `count_contexts` would give for the whole text, on `device`."""
        sizes = [self.size] * (self.order - 1)

        def count(columns: list[Tensor], weights: Any) -> ContextCounts:
            *symbols, targets = (column.to(device) for column in columns)
            weights = weights.to(device)
            return count_contexts(
                symbols, sizes, targets, self.size, weights=weights, continuation=continuation
            )

        return join_slices(count(*events) for events in self.events(self.order))


@dataclass(frozen=True, eq=False)
class CountedText:
    """A training text that can give its n-grams but not its tokens: a stream, shards or counts."""

    vocabulary: Vocabulary
    events: Callable[[int], Iterable[Events]]
    """Given an order, iterates over the text's n-grams of that order, on the CPU."""
    keep: Callable[[int, Callable[[], NGramCounts]], NGramCounts] = lambda _, count: count()
    """Wraps the counting of each order, so that a caller can show progress or cache the result."""
    _counted: dict[int, NGramCounts] = field(default_factory=dict)

    @classmethod
    def of_tokens(
        cls, vocabulary: Vocabulary, tokens: Callable[[], Iterable[Tensor]]
    ) -> "CountedText":
        """From batches (n,) of whole sentences. Each call of `tokens` starts a new pass."""

        def events(order: int) -> Iterator[Events]:
            for batch in tokens():
                text = Corpus(vocabulary, batch, torch.tensor([0, len(batch)]))
                yield [*map(text.history, range(1, order)), batch], None

        return cls(vocabulary, events)

    def on(self, vocabulary: Vocabulary) -> "CountedText":
        """The same text over another vocabulary. Words that it lacks are `<unk>`."""
        id_of = vocabulary.encode(self.vocabulary.words)
        return CountedText(vocabulary, lambda n: recoded(self.events(n), id_of), self.keep)

    def ngrams(self, order: int) -> NGramCounts:
        """The counts of one order. They are made once, from those of a higher order if possible."""
        if order not in self._counted:
            higher = (counts.events for n, counts in self._counted.items() if n > order)
            events, totals = next(higher, self.events), self.vocabulary.counts
            counts = self.keep(order, lambda: NGramCounts.of(events(order), order, totals))
            self._counted[order] = counts
        return self._counted[order]

    def forget(self) -> None:
        """Free the counts. They are made again if they are needed."""
        self._counted.clear()
        release_freed()

    def contexts(self, order: int, classes: Partition | None, continuation: bool) -> ContextCounts:
        """The context counts for a word n-gram model, or for an n-gram model over `classes`."""
        counts = self.ngrams(order)
        if classes:
            events = recoded(counts.events(order), classes.class_of)
            counts = NGramCounts.of(events, order, classes.token_counts())
        return counts.contexts(continuation, self.vocabulary.device)

    def estimate_distinct(self, order: int) -> int:
        """Estimate the number of distinct n-grams from those whose hash is in a small range."""
        if order in self._counted:
            return len(self._counted[order])
        sample = Pile()
        for columns, _ in self.events(order):
            hashes = torch.zeros(len(columns[0]), dtype=torch.long)
            for column in columns:
                hashes.add_(column).mul_(0x5851F42D4C957F2D).bitwise_xor_(hashes >> 29)
            hashes &= (1 << 62) - 1
            sample.add(tally_wide([hashes[hashes < (1 << 62) // SAMPLED]], None))
        return SAMPLED * len(sample.total()[1])


def recoded(events: Iterable[Events], id_of: Tensor) -> Iterator[Events]:
    """The same events with each symbol v replaced by `id_of[v]`."""
    table = id_of.cpu().int()
    return (([take(table, column, ABSENT) for column in columns], n) for columns, n in events)


def _digits(size: int, order: int) -> tuple[int, list[range]]:
    """The bits that one symbol takes, and which columns are packed into each int64 of a key."""
    bits = size.bit_length()
    return bits, [range(order)[start : start + 63 // bits] for start in range(0, order, 63 // bits)]


def _pack(columns: Sequence[Tensor], size: int) -> list[Tensor]:
    bits, groups = _digits(size, len(columns))
    limbs = [columns[group[0]].long() + 1 for group in groups]
    for limb, group in zip(limbs, groups, strict=True):
        for column in group[1:]:
            limb.bitwise_left_shift_(bits).add_(columns[column]).add_(1)
    return limbs


def _unpack(limbs: Sequence[Tensor], size: int, order: int) -> list[Tensor]:
    bits, groups = _digits(size, order)
    return [
        (limb >> bits * (group[-1] - column)).bitwise_and_((1 << bits) - 1).sub_(1).int()
        for limb, group in zip(limbs, groups, strict=True)
        for column in group
    ]
