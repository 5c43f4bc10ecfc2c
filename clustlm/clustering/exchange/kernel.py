"""The fused CPU kernel of the exchange search, compiled by numba and cached.

Threads score a small batch of items against the table as it stands, in float32 vectors. One thread
then goes through the proposals in order, and decides which moves are made (see `commits`). Batches
depend on the data alone, so the result does not depend on the number of threads.

With shortlists, only the few classes on an item's list are scored, and exactly. An item whose list
is empty first gets a new one, from a rough score of every class.
"""

from clustlm.clustering.exchange.commits import commit, finish_moves, update_columns
from clustlm.clustering.exchange.engine import RARE_COUNT
from clustlm.clustering.exchange.estimates import best_by_score, score_margins
from clustlm.clustering.exchange.exact import best_by_exact_gain, best_on_shortlist, pays
from clustlm.clustering.exchange.problem import Problem, clear_profile, pool_neighbours
from clustlm.core.atomics import add, give_way, read, swap
from clustlm.core.jit import called, entry, inlined
from clustlm.core.pointers import ZERO, Array

BATCHES, BATCH_ITEMS, LEAST_BATCH_ENTRIES = 128, 32, 4096
"""Large batches keep more threads busy, but are scored against a table that is more out of date. So
a sweep has about `BATCHES` of them, each with at most `BATCH_ITEMS` of the commonest items. The
least number of profile entries in a batch overrides both."""
SHARE_ENTRIES = 128
"""About how many entries a thread takes at a time."""
TAKEN, OPEN, DONE = 0, 8, 16
"""Counters of a stage in `Problem.board`, a cache line apart: the number of items that threads have
taken, that they may take, and that they have finished."""
PROPOSING, MOVING, STOP = 0, 24, 48
"""Where the counters of the two stages start, and the flag for the end of the sweep."""


@inlined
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


@inlined
def end_of(p: Problem, items: Array, start: int, limit: int, entries: int) -> int:
    """The end of the run from `start` that has about `entries` profile entries, at most `limit`."""
    while start < limit and entries > 0:
        entries -= 4 + min(p.offsets[items[start] + 1] - p.offsets[items[start]], len(p.sizes))
        start += 1
    return start


@inlined
def end_of_batch(p: Problem, items: Array, start: int, careful: bool) -> int:
    """The end of the batch from `start`. Careful batches are small among the commonest items."""
    limit = min(len(items), start + 1 + items[start] // 32) if careful else len(items)
    entries = min(len(p.neighbours) // BATCHES, BATCH_ITEMS * len(p.sizes))
    return end_of(p, items, start, limit, max(entries, LEAST_BATCH_ENTRIES))


@inlined
def skips_checks(p: Problem, items: Array, live: bool) -> bool:
    """Whether light moves go unchecked. They do only under noise, where F may fall in any case.

    It also takes shortlists, because without them each move must update `units` on one thread.
    """
    return live and len(p.shortlists) > 0 and p.noise_scales[items[0]] > 0


@called
def do_share(
    p: Problem, thread: int, stage: int, items: Array, targets: Array, exact: bool, sift: bool
) -> None:
    """Do one stage's work for a few items."""
    if stage == MOVING:
        finish_moves(p, thread, items, targets)
        return
    for i in range(len(items)):
        targets[i] = propose(p, thread, items[i], exact, sift)


@called
def take_shares(
    p: Problem, thread: int, stage: int, items: Array, targets: Array, exact: bool, sift: bool
) -> None:
    """Work on the open batch, a share at a time, until all its items are taken."""
    limit, p.margins_for[thread, 0] = read(p.board, stage + OPEN), -1
    start = read(p.board, stage + TAKEN)
    while start < limit:
        end = end_of(p, items, start, limit, ZERO + SHARE_ENTRIES)
        if swap(p.board, stage + TAKEN, start, end):
            do_share(p, thread, stage, items[start:end], targets[start:end], exact, sift)
            add(p.board, stage + DONE, end - start)
        start = read(p.board, stage + TAKEN)


@inlined
def run_stage(
    p: Problem, stage: int, end: int, items: Array, targets: Array, exact: bool, sift: bool
) -> None:
    """On thread 0, open the items up to `end` for a stage, and return when they are finished."""
    add(p.board, stage + OPEN, end - read(p.board, stage + OPEN))
    take_shares(p, ZERO, stage, items, targets, exact, sift)
    while read(p.board, stage + DONE) < end:
        give_way()


@entry
def sweep(
    p: Problem, thread: int, items: Array, targets: Array, exact: bool, careful: bool, live: bool
) -> int:
    """Propose for `items` a batch at a time, and, if `live`, make each batch's moves.

    Thread 0 opens the batches and commits them. The other threads help with both stages until
    `STOP` is set. Thread 0 waits only for work that a helper has already taken, so a helper that
    the system has not scheduled yet delays nothing.
    """
    while thread and not read(p.board, STOP):
        for stage in (PROPOSING, MOVING):
            take_shares(p, thread, stage, items, targets, exact, live)
        give_way()
    start = moved = ZERO
    while not thread and start < len(items):
        end, unchecked = end_of_batch(p, items, start, careful), skips_checks(p, items, live)
        run_stage(p, ZERO + PROPOSING, end, items, targets, exact, live)
        moved += commit(p, items[start:end], targets[start:end], unchecked) if live else 0
        if unchecked:
            run_stage(p, ZERO + MOVING, end, items, targets, exact, live)
            for i in range(start, end):
                update_columns(p, items[i])
        start = end
    return moved
