"""N-gram counts of a text that is never in memory as a whole.

The text's n-grams are cut into slabs by their histories, newest word first, which is the order of a
chain's tables. Each slab is counted by itself, and the results are joined. A small text is one
slab. The counts do not depend on where the cuts fall.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Self

import torch
from torch import Tensor

from clustlm.core import ABSENT, Corpus, Partition, Progress, Step, Vocabulary, saved, silent
from clustlm.core.device import CPU, LEAST_FREE_BYTES
from clustlm.core.memory import capacity, release_freed
from clustlm.core.paging import read, spans
from clustlm.core.scratch import Scratch
from clustlm.core.sparse import ranks, take
from clustlm.counts.contexts import ContextCounts, count_contexts
from clustlm.counts.joining import join_slabs
from clustlm.counts.pile import Pile, Tally, tally_wide
from clustlm.counts.slabs import Slabs, without_torch_threads

BYTES_PER_ROW, BYTES_PER_WORD = 80, 30
"""The memory that counting takes for each n-gram of a slab, and for each word of the n-gram."""
BATCH = 1 << 17
"""The n-grams in a batch of events on the CPU."""
SAMPLED = 256
"""The number of distinct n-grams is estimated from a 1/SAMPLED sample, chosen by hash."""

Events = tuple[list[Tensor], Tensor | None]
"""A batch of n-grams as n columns (E,), and their counts, or None if each counts once.

The columns hold the word 1 back, the word 2 back, and so on, with ABSENT before `<s>`. The last
column holds the predicted word. In a series of batches, any that have counts come first.
"""


def count_events(
    events: Iterable[Events],
    order: int,
    totals: Tensor,
    continuation: bool,
    device: torch.device = CPU,
    advance: Callable[[int], None] = lambda _: None,
) -> ContextCounts:
    """The context counts, on the device of `totals`, which has each symbol's count.

    The slabs are counted on `device`. After each, `advance` is told the tokens so far.
    """
    size, slabs = len(totals), _slabs_for(totals, order, device)

    def count(rows: Tensor) -> tuple[ContextCounts, int]:
        (*symbols, targets), weights = _events(rows, order)
        counts = count_contexts(
            symbols, [size] * (order - 1), targets, size, weights=weights, continuation=continuation
        )
        return counts, len(rows) if weights is None else int(weights.sum())

    def counted() -> Iterator[ContextCounts]:
        done = 0
        for counts, tokens in slabs.map(count, slabs.cut(_rows(events), totals, order)):
            yield counts
            if (done := done + tokens) > tokens:  # a text of one slab needs no bar
                advance(done)

    with without_torch_threads(slabs.threads > 1):
        return join_slabs(counted(), continuation, int(totals.sum()), totals.device)


@saved("ngram_counts")
class NGramCounts:
    """The distinct n-grams over `size` symbols, in order. Near a sentence's start they are shorter.

    This is the form in which counts are kept for later: see `_pack` for its keys.
    """

    size: int
    order: int
    slices: tuple[Tally, ...]

    @classmethod
    def of(cls, events: Iterable[Events], order: int, totals: Tensor) -> "NGramCounts":
        """Count on the CPU. `totals` (size,) has each symbol's count, to make the slabs even."""
        size, slabs, scratch = len(totals), _slabs_for(totals, order, CPU), Scratch(CPU)
        columns = [scratch.column(torch.long) for _ in _digits(size, order)[1]]
        columns.append(scratch.column(torch.int32 if totals.sum() < 1 << 31 else torch.long))

        def count(rows: Tensor) -> Tensor:
            symbols, weights = _events(rows, order)
            limbs, counts = tally_wide(_pack(symbols, size), weights)
            return torch.stack([*limbs, counts.long()])

        last = torch.zeros(len(columns), 0, dtype=torch.long)  # it may go on in the next slab
        with without_torch_threads(slabs.threads > 1):
            for table in slabs.map(count, slabs.cut(_rows(events), totals, order)):
                if torch.equal(last[:-1], table[:-1, :1]):
                    table[-1, 0] += last[-1, 0]
                    last = last[:, :0]
                for column, *parts in zip(columns, last, table[:, :-1], strict=True):
                    column.append(torch.cat(parts))
                last = table[:, -1:]
        for column, rest in zip(columns, last, strict=True):
            column.append(rest)
        *limbs, counts = (column.finish() for column in columns)
        return cls(size, order, ((tuple(limbs), counts),))

    def __len__(self) -> int:
        return sum(len(counts) for _, counts in self.slices)

    def events(self, order: int) -> Iterator[Events]:
        """The n-grams in order, with their histories truncated to fit `order`."""
        for limbs, counts in self.slices:
            for rows in spans(0, len(counts), BATCH):
                yield self._events([read(limb, rows) for limb in limbs], read(counts, rows), order)

    def after(self, words: Tensor, order: int) -> Iterator[Events]:
        """Like `events`, but it reads only the n-grams whose newest history word is in `words`."""
        bits, groups = _digits(self.size, self.order)
        shift = bits * (len(groups[0]) - 1)
        lowest = (words.sort().values + 1) << shift
        for limbs, counts in self.slices:
            starts, ends = ranks(limbs[0], lowest), ranks(limbs[0], lowest + (1 << shift))
            running = (ends - starts).cumsum(0)
            for batch in spans(0, int((ends - starts).sum()), BATCH):
                rows = torch.arange(batch.start, batch.stop)
                rows += (ends - running)[torch.searchsorted(running, rows, right=True)]
                keys = [take(limb, rows, 0) for limb in limbs]
                yield self._events(keys, take(counts, rows, 0), order)

    def _events(self, limbs: Sequence[Tensor], counts: Tensor, order: int) -> Events:
        columns = _unpack(limbs, self.size, self.order)
        return [*columns[: order - 1], columns[-1]], counts


@dataclass(frozen=True, eq=False)
class CountedText:
    """A training text that can give its n-grams but not its tokens: a stream, shards or counts."""

    vocabulary: Vocabulary
    events: Callable[[int], Iterable[Events]]
    """Given an order, iterates over the text's n-grams of that order."""
    keep: Callable[[int, Callable[[], NGramCounts]], NGramCounts] = lambda _, count: count()
    """Wraps the counting of each order, so that a caller can show progress or cache the result."""
    home: torch.device | None = None
    """Where slabs are counted, if not with the vocabulary. A GPU still counts them for a model that
    only the host has room for."""
    _counted: dict[int, NGramCounts] = field(default_factory=dict)

    @classmethod
    def of(cls, text: "Corpus | CountedText") -> "CountedText":
        """The text itself, or a corpus as such a text."""
        if isinstance(text, CountedText):
            return text
        return cls(text.vocabulary, lambda order: _ngrams_in(text, order))

    @classmethod
    def of_tokens(
        cls, vocabulary: Vocabulary, tokens: Callable[[], Iterable[Tensor]]
    ) -> "CountedText":
        """From batches (n,) of whole sentences. Each call of `tokens` starts a new pass."""

        def events(order: int) -> Iterator[Events]:
            for batch in tokens():
                offsets = batch.new_tensor([0, len(batch)], dtype=torch.long)
                yield from _ngrams_in(Corpus(vocabulary, batch, offsets), order)

        return cls(vocabulary, events)

    def before(self, more: "CountedText") -> Self:
        """This text and then `more`, over the words of `more`. Others become `<unk>`."""
        id_of = more.vocabulary.encode(self.vocabulary.words)

        def events(order: int) -> Iterable[Events]:
            return chain(recoded(self.events(order), id_of), more.events(order))

        return replace(self, vocabulary=more.vocabulary, events=events, _counted={})

    def ngrams(self, order: int) -> NGramCounts:
        """The distinct n-grams of an order. They are kept, and serve all lower orders too."""
        if order not in self._counted:
            totals = self.vocabulary.counts.cpu()
            counts = self.keep(order, lambda: NGramCounts.of(self._source(order), order, totals))
            self._counted[order] = counts
        return self._counted[order]

    def count_ahead(self, order: int) -> None:
        """Count now what models of this order will need, so that any fault is found early."""
        self.ngrams(order)

    def forget(self) -> None:
        """Free the counts. They are made again if they are needed."""
        self._counted.clear()
        release_freed()

    def contexts(
        self, order: int, classes: Partition | None, continuation: bool, progress: Progress = silent
    ) -> ContextCounts:
        """What `count_contexts` would give for the whole text's words, or for their `classes`."""
        totals = classes.token_counts() if classes else self.vocabulary.counts
        events = recoded(self._source(order), classes.class_of) if classes else self._source(order)
        has_room = self.home and capacity(self.home) > LEAST_FREE_BYTES
        device = self.home if self.home and has_room else totals.device
        total, stage = int(totals.sum()), f"counting {'classes' if classes else 'words'}"

        def advance(done: int) -> None:
            progress(Step(done, {}, total, stage))

        return count_events(events, order, totals, continuation, device, advance)

    def estimate_distinct(self, order: int) -> int:
        """Estimate the number of distinct n-grams from those whose hash is in a small range."""
        if order in self._counted:
            return len(self._counted[order])
        sample = Pile()
        for columns, _ in self._source(order):
            hashes = torch.zeros_like(columns[0], dtype=torch.long)
            for column in columns:
                hashes.add_(column).mul_(0x5851F42D4C957F2D).bitwise_xor_(hashes >> 29)
            hashes &= (1 << 62) - 1
            sample.add(tally_wide([hashes[hashes < (1 << 62) // SAMPLED].cpu()], None))
        return SAMPLED * len(sample.total()[1])

    def _source(self, order: int) -> Iterable[Events]:
        """The n-grams of an order, from kept counts if there are any that are long enough."""
        kept = [n for n in self._counted if n >= order]
        return self._counted[min(kept)].events(order) if kept else self.events(order)


def recoded(events: Iterable[Events], id_of: Tensor) -> Iterator[Events]:
    """The same events with each symbol v replaced by `id_of[v]`."""
    table = id_of.int()
    for columns, counts in events:
        table = table.to(columns[0].device)
        yield [take(table, column, ABSENT) for column in columns], counts


def _ngrams_in(text: Corpus, order: int) -> Iterator[Events]:
    """The n-grams that end at each token. A long text is taken in parts, which overlap."""
    size = BATCH if text.device.type == "cpu" else 128 * BATCH
    for rows in spans(0, len(text), size):
        before = min(rows.start, order - 1)
        tokens = text.tokens[rows.start - before : rows.stop]
        columns, is_absent = [], torch.zeros_like(tokens, dtype=torch.bool)
        padded = torch.cat([tokens.new_zeros(order - 1), tokens])  # BOUNDARY is 0
        for back in range(1, order):
            words = padded[order - 1 - back : len(padded) - back]
            columns.append(words.masked_fill(is_absent, ABSENT)[before:])
            is_absent |= words == 0
        yield [*columns, tokens[before:]], None


def _slabs_for(totals: Tensor, order: int, device: torch.device) -> Slabs:
    return Slabs.that_fit(int(totals.sum()), BYTES_PER_ROW + BYTES_PER_WORD * order, device)


def _rows(events: Iterable[Events]) -> Iterator[Tensor]:
    """Events as int32 rows (E, n). If there are counts, their two halves are two more columns."""
    has_counts = False
    for columns, given in events:
        halves = []
        if has_counts := has_counts or given is not None:
            counts = (torch.ones_like(columns[0]) if given is None else given).long()
            halves = [counts >> 31, counts & (1 << 31) - 1]
        yield torch.stack([column.int() for column in (*columns, *halves)], dim=1)


def _events(rows: Tensor, order: int) -> Events:
    """The inverse of `_rows`."""
    columns = [*rows.T.contiguous()]
    return columns[:order], columns[-2].long() << 31 | columns[-1] if columns[order:] else None


def _digits(size: int, order: int) -> tuple[int, list[range]]:
    """The bits that one symbol takes, and which columns are packed into each int64 of a key."""
    bits = size.bit_length()
    return bits, [range(order)[start : start + 63 // bits] for start in range(0, order, 63 // bits)]


def _pack(columns: Sequence[Tensor], size: int) -> list[Tensor]:
    """The limbs of each n-gram's key, whose digits are its columns plus 1, highest digit first."""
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
