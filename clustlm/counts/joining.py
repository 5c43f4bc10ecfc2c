"""Joining the context counts of a text's slabs into those of the whole text.

The slabs come in rising order of their contexts, and a cut may fall anywhere. So at each level only
one context can go on in the next slab: the last. Its entries are held back until that is known.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from clustlm.core import to_device
from clustlm.core.memory import release_freed, tidy
from clustlm.core.paging import read, spans
from clustlm.core.scratch import Scratch
from clustlm.core.sparse import lookup, rank, tally
from clustlm.counts.contexts import ContextCounts, CountLevel
from clustlm.counts.slabs import are_several

_AT_ONCE = 1 << 18


def join_slabs(
    slabs: Iterable[ContextCounts], continuation: bool, tokens: int, device: torch.device
) -> ContextCounts:
    """The counts on `device`. No count exceeds `tokens`. See `count_contexts` for `continuation`.

    Counts add up over the slabs. But if a pair of context and target is in two slabs, each has
    counted it as a continuation in the level below, and one of the two is taken back.
    """
    must_join, slabs = are_several(slabs)
    slab = next(slabs)
    if not must_join:
        return to_device(slab, device)
    size, scratch = slab.num_targets, Scratch(device)
    dtype = torch.int32 if tokens < 1 << 31 else torch.long
    levels = [_Level(level.num_symbols, size, dtype, scratch) for level in slab.levels[1:]]
    totals = torch.zeros(size, dtype=torch.long, device=device)

    def add(root: CountLevel, *parts: CountLevel) -> None:
        firsts = [0]
        for level, part in zip(levels, parts, strict=True):
            firsts.append(level.add_contexts(part.contexts, firsts[-1]))
        twice = totals[:0]
        for level, part, first in reversed([*zip(levels, parts, firsts[1:], strict=True)]):
            twice = level.add_entries(part, first, twice)[: None if continuation else 0]
        totals.index_add_(0, root.entries, root.counts.long())
        totals[twice] -= 1

    add(*to_device(slab, device).levels)
    del slab
    for slab in slabs:
        add(*to_device(slab, device).levels)
    targets = totals.nonzero()[:, 0]
    root = CountLevel(1, targets.new_zeros(1), targets, totals[targets])
    return ContextCounts(size, (root, *(level.finish() for level in levels)))


class _Level:
    """A `CountLevel` that grows slab by slab."""

    def __init__(self, symbols: int, targets: int, dtype: torch.dtype, scratch: Scratch) -> None:
        self.num_symbols, self.num_targets, self._last_context = symbols, targets, -1
        self._contexts, self._entries = scratch.column(torch.long), scratch.column(torch.long)
        self._counts = scratch.column(dtype)
        none = torch.zeros(0, dtype=torch.long, device=scratch.device)
        self._held = none, none
        """The entries of the last context, and their counts."""

    def add_contexts(self, contexts: Tensor, first_parent: int) -> int:
        """Add a slab's contexts, and return the index that the first of them has in the whole."""
        first = len(self._contexts)
        for rows in spans(0, len(contexts), _AT_ONCE):
            keys = read(contexts, rows) + first_parent * self.num_symbols
            goes_on = int(keys[0]) == self._last_context
            first, self._last_context = first - goes_on, int(keys[-1])
            self._contexts.append(keys[int(goes_on) :])
        return first

    def add_entries(self, part: CountLevel, first: int, twice: Tensor) -> Tensor:
        """Add a slab's entries, and return the targets that its first context had already.

        `first` is that context's index. `twice` is this method's result for the level above.
        """
        if not len(part.contexts):
            return twice
        size, length = self.num_targets, len(part.entries)

        def entries(rows: slice) -> tuple[Tensor, Tensor]:
            return read(part.entries, rows) + first * size, read(part.counts, rows)

        head = rank(part.entries, size)
        (held, held_counts), (keys, counts) = self._held, entries(slice(head))
        again = keys[lookup(held, keys) >= 0] - first * size
        weights = torch.cat([held_counts, counts, torch.full_like(twice, -1)])
        keys, counts = tally(torch.cat([held, keys, twice + first * size]), weights)
        if head == length:
            closed = rank(keys, first * size)
            self._append(keys[:closed], counts[:closed])
            self._held = keys[closed:], counts[closed:]
            return again
        self._append(keys, counts)
        tail = rank(part.entries, (len(part.contexts) - 1) * size)
        for rows in spans(head, tail, _AT_ONCE):
            self._append(*entries(rows))
        self._held = entries(slice(tail, length))
        return again

    def finish(self) -> CountLevel:
        self._append(*self._held)
        columns = []
        for column in (self._contexts, self._entries, self._counts):
            release_freed()  # the pieces of the column before
            columns.append(column.finish())
        return CountLevel(self.num_symbols, *columns)

    def _append(self, entries: Tensor, counts: Tensor) -> None:
        self._entries.append(entries)
        self._counts.append(counts)
        tidy()
