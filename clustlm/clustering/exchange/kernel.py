"""The fused CPU kernel of the exchange search, compiled by numba and cached.

Threads score a small batch of items against the table as it stands, in float32 vectors. One thread
then goes through the proposals in order, works out each one's exact gain on the live table, and
makes the move if it still pays. Batches depend on the data alone, so the result does not depend on
the number of threads.

With shortlists, only the few classes on an item's list are scored, and exactly. An item whose list
is empty first gets a new one, from a rough score of every class.
"""

import numpy as np

from clustlm.clustering.exchange.atomics import add, give_way, read, swap
from clustlm.clustering.exchange.engine import RARE_COUNT
from clustlm.clustering.exchange.estimates import best_by_score, score_margins
from clustlm.clustering.exchange.exact import best_by_exact_gain, best_on_shortlist, move, pays
from clustlm.clustering.exchange.problem import (
    ZERO,
    Array,
    Problem,
    called,
    clear_profile,
    entry,
    inner,
    pool_neighbours,
)
from clustlm.core.pointers import prefetch

BATCH_ENTRIES = 4096
"""About how many profile entries make one batch."""
SHARE_ENTRIES = 128
"""About how many of them a thread takes at a time."""
TAKEN, OPEN, DONE, STOP = 0, 8, 16, 24
"""Indices into `Problem.board`, a cache line apart: the number of items that threads have taken,
that they may take, and that have a proposal, and a flag for the end of the sweep."""


@inner
def propose(p: Problem, thread: int, item: int, exact: bool, sift: bool) -> int:
    """The item's best other class; if `sift`, 0 unless the move pays.

    An empty class is returned negated, which tells `commit` that any other empty class would do.
    """
    total = p.totals[item]
    if sift and not p.may_empty and p.sizes[p.class_of[item]] == total:
        return 0
    used = pool_neighbours(p, thread, item)
    if exact:
        best = best_by_exact_gain(p, thread, item, used)
    elif len(p.shortlists) and p.shortlists[item, 0]:
        best = ZERO
    else:
        if p.margins_for[thread, 0] != total:
            score_margins(p, thread, total)
        best = best_by_score(p, thread, item, used)
    if len(p.shortlists) and not (best and total <= RARE_COUNT):
        best = best_on_shortlist(p, thread, item, used, sift)
    elif sift and not pays(p, thread, item, used, best):
        best = ZERO
    clear_profile(p, thread, used)
    return best if p.sizes[best] else -best


@inner
def end_of(p: Problem, items: Array, start: int, limit: int, entries: int) -> int:
    """The end of the run from `start` that has about `entries` profile entries, at most `limit`."""
    while start < limit and entries > 0:
        entries -= 4 + min(p.offsets[items[start] + 1] - p.offsets[items[start]], len(p.sizes))
        start += 1
    return start


@called
def take_shares(
    p: Problem, thread: int, items: Array, targets: Array, exact: bool, sift: bool
) -> None:
    """Propose for the items of the open batch, a share at a time, until all are taken."""
    limit, p.margins_for[thread, 0] = read(p.board, OPEN), -1
    start = read(p.board, TAKEN)
    while start < limit:
        end = end_of(p, items, start, limit, ZERO + SHARE_ENTRIES)
        if swap(p.board, TAKEN, start, end):
            for i in range(start, end):
                targets[i] = propose(p, thread, items[i], exact, sift)
            add(p.board, DONE, end - start)
        start = read(p.board, TAKEN)


@called
def commit(p: Problem, items: Array, targets: Array) -> int:
    """Make, in order, each proposed move that still pays. Returns how many."""
    moved = 0
    for i in range(len(items)):
        item, target = items[i], abs(targets[i])
        # The class was empty when it was proposed, but has been filled since. Look for another.
        if targets[i] < 0 and p.sizes[target]:
            for k in range(p.capacity, 0, -1):
                target = target if p.sizes[k] else k
        if target:
            used = pool_neighbours(p, ZERO, item)
            for j in range(used):  # a move will write these cells, one in each of many rows
                row = p.table.ctypes.data + p.touched[0, j] * p.table.strides[0]
                prefetch(np.int64(row + p.class_of[item] * p.table.itemsize))
                prefetch(np.int64(row + target * p.table.itemsize))
            if pays(p, ZERO, item, used, target):
                move(p, item, used, target)
                moved += 1
            clear_profile(p, ZERO, used)
    return moved


@entry
def sweep(
    p: Problem, thread: int, items: Array, targets: Array, exact: bool, careful: bool, live: bool
) -> int:
    """Propose for `items` a batch at a time, and, if `live`, commit each batch.

    Thread 0 opens the batches and commits them. The other threads help to propose until `STOP` is
    set. Thread 0 waits only for work that a helper has already taken, so a helper that the system
    has not scheduled yet delays nothing.
    """
    while thread and not read(p.board, STOP):
        take_shares(p, thread, items, targets, exact, live)
        give_way()
    start = moved = ZERO
    while not thread and start < len(items):
        limit = min(len(items), start + 1 + items[start] // 32) if careful else len(items)
        end = end_of(p, items, start, limit, ZERO + BATCH_ENTRIES)
        add(p.board, OPEN, end - start)
        take_shares(p, thread, items, targets, exact, live)
        while read(p.board, DONE) < end:
            give_way()
        moved += commit(p, items[start:end], targets[start:end]) if live else 0
        start = end
    return moved
