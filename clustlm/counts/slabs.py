"""Dividing more rows than fit in memory into slabs that do fit, and that come in order.

Rows are int32, and their first columns are their key, of symbols from ABSENT up. One pass deals the
rows into buckets by their first symbol. Neighbouring buckets then make up a slab. A bucket that is
too large is dealt again, by its next symbol if all its rows share the first.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from clustlm.core import memory, rows_in_budget
from clustlm.core.scratch import Column, Scratch
from clustlm.core.sparse import offsets_of, rows_at, sort_keys
from clustlm.core.startup import usable_threads
from clustlm.core.threads import MOST_THREADS, in_order

T = TypeVar("T")
R = TypeVar("R")
BUCKETS = 512
BESIDE_SLABS = 70_000_000
"""The bytes for the batches that come in, and for small tables, whatever the size of the slabs."""
LEAST_ROWS, MOST_ROWS = 1 << 15, 1 << 19
"""A slab's rows on the CPU. Below the least, calls cost more than the work, and above the most the
caches are missed. On a GPU, slabs are as large as the memory allows."""


@dataclass(frozen=True)
class Slabs:
    """How large slabs may be, where they are worked on, and by how many threads at once."""

    rows: int
    device: torch.device
    threads: int = 1

    @classmethod
    def that_fit(cls, rows: int, bytes_per_row: int, device: torch.device) -> "Slabs":
        """The slabs for about so many `rows`, if the work on each takes `bytes_per_row`."""
        if rows <= LEAST_ROWS:
            return cls(LEAST_ROWS, device)
        fitting = int((memory.room() - BESIDE_SLABS) // bytes_per_row)
        if device.type != "cpu":
            return cls(min(fitting, rows_in_budget(1 + bytes_per_row // 64, device)), device)
        # While the threads work, one more slab is being read and another is being written.
        threads = max(min(usable_threads(), MOST_THREADS, fitting // (2 * LEAST_ROWS) - 1), 1)
        return cls(min(max(fitting // (threads + 1), LEAST_ROWS), MOST_ROWS), device, threads)

    def map(self, work: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """`map`, on our threads if there is more than one item."""
        is_parallel, items = are_several(items) if self.threads > 1 else (False, items)
        for result in in_order(work, items, self.threads) if is_parallel else map(work, items):
            memory.tidy()
            yield result

    def cut(self, batches: Iterable[Tensor], totals: Tensor, keys: int) -> Iterator[Tensor]:
        """The rows of `batches` (R, C), in slabs. The first `keys` columns are the key.

        No key in a slab is lower than any in the slab before, and rows with one key keep their
        order. `totals` (S,) says about how many rows begin with each of the S symbols.
        """
        must_deal, chunks = are_several(self._chunks(batches))
        totals = torch.cat([totals.new_zeros(1), totals]).to(self.device)  # ABSENT comes first
        return self._dealt(chunks, totals, range(keys)) if must_deal else chunks

    def _chunks(self, batches: Iterable[Tensor]) -> Iterator[Tensor]:
        """The same rows on our device, in chunks that are all full but for the last."""
        waiting, size = list[Tensor](), 0
        for batch in batches:
            rest = batch
            while len(rest):
                part, rest = rest[: self.rows - size], rest[self.rows - size :]
                waiting.append(part.to(self.device))
                if (size := size + len(part)) == self.rows:
                    yield _emptied(waiting)
                    size = 0
        if waiting:
            yield _emptied(waiting)

    def _dealt(self, chunks: Iterable[Tensor], totals: Tensor, columns: range) -> Iterator[Tensor]:
        """Deal the chunks by the first of the key's `columns`, whose symbols have the `totals`."""
        # A symbol goes by the middle of its share, so that a common one has a bucket to itself.
        middles = 2 * totals.cumsum(0) - totals
        bucket_of = (middles * BUCKETS // (2 * totals.sum()).clamp(min=1)).clamp_(max=BUCKETS - 1)

        def deal(chunk: Tensor) -> tuple[Tensor, Tensor]:
            buckets, order = sort_keys(bucket_of.index_select(0, chunk[:, columns[0]] + 1))
            return rows_at(chunk, order), offsets_of(buckets, BUCKETS).int().cpu()

        dealt, firsts, offsets = None, [], []
        for chunk, starts in self.map(deal, chunks):
            if dealt is None:
                dealt = Scratch(self.device).column(torch.int32, chunk.shape[1])
            firsts.append(len(dealt))
            offsets.append(starts.numpy())
            dealt.append(chunk)
        assert dealt is not None
        del chunk
        table = np.stack(offsets, axis=1)  # (BUCKETS + 1, chunks)
        offsets.clear()
        before, first = table.sum(axis=1), 0
        while before[first] < before[-1]:
            end = max(int(before.searchsorted(before[first] + self.rows, "right")) - 1, first + 1)
            ranges = [*zip(*(table[[first, end]] + firsts).tolist(), strict=True)]
            if before[end] - before[first] > self.rows:
                yield from self._divided(_reader(dealt, ranges, self.rows), len(totals), columns)
            elif before[end] > before[first]:
                yield dealt.gather(ranges)
            first = end

    def _divided(
        self, chunks: Callable[[], Iterator[Tensor]], size: int, columns: range
    ) -> Iterator[Tensor]:
        """Deal a bucket by the first column in which its rows differ. Equal keys are just cut."""
        for skipped, column in enumerate(columns):
            totals = torch.zeros(size, dtype=torch.long, device=self.device)
            for chunk in chunks():
                totals += torch.bincount(chunk[:, column] + 1, minlength=size)
            if totals.count_nonzero() > 1:
                return self._dealt(chunks(), totals, columns[skipped:])
        return chunks()


@contextmanager
def without_torch_threads(when: bool = True) -> Iterator[None]:
    """For work that has threads of its own, each of which would otherwise start a team of them."""
    if not when:
        yield
        return
    usual = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(usual)


def are_several(items: Iterable[T]) -> tuple[bool, Iterator[T]]:
    """Whether there are two items or more, and all the items. No item is kept after its turn."""
    first = [*islice(items := iter(items), 2)]
    return len(first) > 1, chain((first.pop(0) for _ in range(len(first))), items)


def _emptied(parts: list[Tensor]) -> Tensor:
    """The parts as one tensor. The list is emptied, so that it does not keep them alive."""
    whole = torch.cat(parts) if len(parts) > 1 else parts[0]
    parts.clear()
    return whole


def _reader(
    rows: Column, ranges: list[tuple[int, int]], most: int
) -> Callable[[], Iterator[Tensor]]:
    """A function that reads the ranges, none of which has over `most` rows, in groups that fit."""
    groups, size = [list[tuple[int, int]]()], 0
    for start, end in ranges:
        if (size := size + end - start) > most:
            groups.append([])
            size = end - start
        groups[-1].append((start, end))
    return lambda: map(rows.gather, groups)
