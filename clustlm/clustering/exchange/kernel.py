"""The fused CPU kernel of the exchange search, compiled by numba and cached.

Threads score a small batch of items against the table as it stands, in float32 vectors. One thread
then goes through the proposals in order, works out each one's exact gain on the live table, and
makes the move if it still pays. Batches depend on the data alone, so the result does not depend on
the number of threads.

With shortlists, only the few classes on an item's list are scored, and exactly. An item whose list
is empty first gets a new one, from a rough score of every class.

The kernel is kept in one file, because numba's cache notices a change only in the file that defines
the cached function.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from clustlm.clustering.exchange.atomics import add, give_way, read, swap
from clustlm.clustering.exchange.engine import MIN_GAIN, MIN_GAIN_A_TOKEN, RARE_COUNT
from clustlm.clustering.exchange.simd import (
    ROUGH_UNIT,
    WIDTH,
    if_less,
    lane,
    ln,
    load,
    rough_ln,
    store,
)
from clustlm.core.jit import compiled

Array = Any
Sums = tuple[float, int, int]
"""Running changes in Σ cell, in the number of cells at 1, and in the number above 0."""
ZERO: Any = np.int64(0)
"""A literal 0 has a type of its own in numba, and would compile each callee a second time."""
U: Any = np.uint64
"""Indexing with an unsigned integer skips numba's check for a negative index."""
BATCH_ENTRIES = 4096
"""About how many profile entries make one batch."""
SHARE_ENTRIES = 256
"""About how many of them a thread takes at a time."""
TAKEN, OPEN, DONE, STOP = 0, 8, 16, 24
"""Indices into `Problem.board`, a cache line apart: the number of items that threads have taken,
that they may take, and that have a proposal, and a flag for the end of the sweep."""
NEVER = -1e30
"""The score of a class that an item may not join."""


class Problem(NamedTuple):
    """Views of `Items`, `Pooled` and `Noise`, the criterion in numbers, and scratch space.

    The built-in criteria have cell(n) = n ln(n - cell_shift) and margin(n) = n ln(n - margin_shift)
    for n > 1. `discount` is the b of the global term, and 0 where there is none.
    """

    offsets: Array
    neighbours: Array
    counts: Array
    loops: Array
    totals: Array
    class_of: Array
    column_of: Array
    table: Array
    flat: Array
    """`table` as one row."""
    sizes: Array
    census: Array
    units: Array
    """(C, K) float32: the gain of adding 1 to each cell of `table`, by far the commonest case.

    It is neither read nor updated while shortlists are in use.
    """
    shortlists: Array
    """(I, S) int16: the classes worth scoring for each item, with 0 for none; (0, S) if unused."""
    board: Array
    cell_terms: Array
    """cell(n) for small n, float64."""
    slopes: Array
    noise_scales: Array
    noise_starts: Array
    noise_pool: Array
    lane_numbers: Array
    profile: Array
    """(threads, C) int64: an item's neighbours pooled by column, all 0 between items."""
    touched: Array
    """(threads, C + WIDTH) int32: the columns of the profile that are not 0."""
    places: Array
    """(threads, C + WIDTH) int64: the index in `flat` of class 0's cell in each touched column."""
    amounts: Array
    """(threads, C + WIDTH) int64: the profile's count at each touched column."""
    scores: Array
    """(threads, K) float32."""
    margins: Array
    """(threads, K) float32: the margins' part of the scores, shared by items of one count."""
    margins_for: Array
    """(threads, 8) int64: column 0 is the count that `margins` is for. The rest is padding."""
    sides: int
    capacity: int
    may_empty: bool
    min_class_count: int
    cell_shift: float
    margin_shift: float
    discount: float


# Nothing here allocates, so reference counting is turned off. It would cost two atomic operations
# for each array in each call.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inner = compiled(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
called = compiled(**_OPTIONS, no_cpython_wrapper=True)
entry = compiled(**_OPTIONS, nogil=True)


@called
def pool_neighbours(p: Problem, thread: int, item: int) -> int:
    """Fill the thread's profile, and return the number of columns that it touches."""
    profile, touched, used, width = p.profile[thread], p.touched[thread], 0, len(p.sizes)
    for j in range(p.offsets[item], p.offsets[item + 1]):
        column = U(p.column_of[U(p.neighbours[U(j)])])
        touched[U(used)] = column
        used += profile[column] == 0
        profile[column] += p.counts[U(j)]
    places, amounts = p.places[thread], p.amounts[thread]
    for i in range(used):
        c = ZERO + touched[i]
        # A two-sided table holds each cell twice. Use the copy in which the cells of one class are
        # contiguous in memory.
        places[i] = c * width if p.sides == 1 else (width * width + c if c < width else c - width)
        amounts[i] = profile[U(c)]
    return used


@inner
def clear_profile(p: Problem, thread: int, used: int) -> None:
    """Leave the thread's profile all 0."""
    profile, touched = p.profile[thread], p.touched[thread]
    for i in range(used):
        profile[U(touched[i])] = 0


@inner
def cell(p: Problem, n: int) -> float:
    """cell(n), exactly."""
    return p.cell_terms[U(n)] if U(n) < U(len(p.cell_terms)) else n * math.log(n - p.cell_shift)


@inner
def margin(p: Problem, n: int) -> float:
    """margin(n), exactly."""
    return n * math.log(max(n - p.margin_shift, 1.0)) if p.discount else cell(p, n)


@inner
def global_term(p: Problem, singles: int, filled: int, classes: int) -> float:
    """The middle term of Kneser and Ney's Eq. 11."""
    empty = max(classes * classes - filled, 0)
    return singles * math.log(max(filled - 1, 1) * p.discount / (empty + 1))


@inner
def unit_growth(p: Problem, n: int) -> float:
    """cell(n + 1) - cell(n), with the global term linearised."""
    if n + 1 >= len(p.cell_terms):
        return math.log(n + 0.5) + 1
    linear = p.slopes[0] * ((n == 0) - (n == 1)) + p.slopes[1] * (n == 0)
    return p.cell_terms[max(n + 1, 0)] - p.cell_terms[max(n, 0)] + linear


@inner
def growth(n: Any, r: float, shift: float, at_zero: float, at_one: float) -> Any:
    """f(n + r) - f(n) in each lane, where f(n) = n ln(n - shift) from n = 2, and n + r ≥ 2.

    For n far above r the difference would lose its precision in float32, so r times the derivative
    is used.
    """
    far = 16 * r
    log = ln(n + if_less(n, far, r - shift, 0.5 * r))
    before = if_less(n, 1.5, n * (at_one - at_zero) + at_zero, n * ln(n - shift))
    return if_less(n, far, (n + r) * log - before, log * r + r)


@called
def score_margins(p: Problem, thread: int, total: int) -> None:
    """Fill the thread's margins for items of count `total`."""
    width = len(p.sizes)
    for k in range(0, width, WIDTH):
        sizes, number = load(p.sizes, k), load(p.lane_numbers, 0) + k
        gain = growth(sizes, float(total), p.margin_shift, 0.0, 0.0) * -p.sides
        gain = gain + if_less(sizes, 0.5, p.slopes[2], 0.0)
        store(p.margins, thread * width + k, if_less(number, p.capacity + 0.5, gain, NEVER))
    p.margins[thread, 0], p.margins_for[thread, 0] = NEVER, total


@inner
def add_growths(p: Problem, thread: int, used: int) -> None:
    """Add to each class's score what its cells would gain from the profile."""
    width = len(p.sizes)
    at, at_zero, at_one = thread * width, -p.slopes[1], p.slopes[0]
    for i in range(used):
        r, row = p.amounts[thread, i], p.touched[thread, i] * width
        if r == 1:
            for k in range(0, width, WIDTH):
                store(p.scores, at + k, load(p.scores, at + k) + load(p.units, row + k))
        else:
            for k in range(0, width, WIDTH):
                gain = growth(load(p.table, row + k), float(r), p.cell_shift, at_zero, at_one)
                store(p.scores, at + k, load(p.scores, at + k) + gain)


@inner
def rough_growth(p: Problem, row: int, r: float) -> Any:
    """The maximum likelihood `growth`, in `ROUGH_UNIT`s and up to a constant: r ln(n + 0.4 r).

    0.4 is a compromise: the exact factor is 1/e for an empty cell, and tends to 1/2 for a full one.
    """
    return rough_ln(load(p.table, row) + 0.4 * r) * r


@inner
def add_rough_growths(p: Problem, thread: int, used: int) -> None:
    """A rough `add_growths`, about as fast as reading the rows. It takes two rows at a time."""
    width, rows, amounts = len(p.sizes), p.touched[thread], p.amounts[thread]
    at, rows[used], amounts[used] = thread * width, 0, 0
    for i in range(0, used, 2):
        r, s = float(amounts[i]), float(amounts[i + 1])
        first, second = rows[i] * width, rows[i + 1] * width
        for k in range(0, width, WIDTH):
            gain = rough_growth(p, first + k, r) + rough_growth(p, second + k, s)
            store(p.scores, at + k, load(p.scores, at + k) + gain * ROUGH_UNIT)


@called
def best_by_score(p: Problem, thread: int, item: int, used: int) -> int:
    """The other class with the highest estimated gain plus noise. It fills the item's shortlist."""
    width = len(p.sizes)
    at, scale, start = thread * width, p.noise_scales[item], p.noise_starts[item]
    for k in range(0, width, WIDTH):
        store(p.scores, at + k, load(p.margins, at + k) + load(p.noise_pool, start + k) * scale)
    if len(p.shortlists):
        add_rough_growths(p, thread, used)
    else:
        add_growths(p, thread, used)
    if p.loops[item]:
        for k in range(width):
            n = p.table[k, k] + p.profile[thread, k] + p.profile[thread, width + k]
            p.scores[thread, k] += cell(p, n + p.loops[item]) - cell(p, n)
    p.scores[thread, p.class_of[item]] = NEVER

    top, where = load(p.scores, at), load(p.lane_numbers, 0)
    for k in range(WIDTH, width, WIDTH):
        scores = load(p.scores, at + k)
        where = if_less(top, scores, load(p.lane_numbers, 0) + k, where)
        top = if_less(top, scores, scores, top)
    # Each lane holds the best of every 16th class. The shortlist takes the best of these 16
    # winners, which are nearly always the best classes overall.
    for place in range(p.shortlists.shape[1] if len(p.shortlists) else 0):
        best, score = best_lane(top, where)
        p.shortlists[item, place] = best if score > NEVER / 2 else 0
        top = if_less(where, best, top, if_less(best, where, top, NEVER))
    return p.shortlists[item, 0] if len(p.shortlists) else int(best_lane(top, where)[0])


@inner
def best_lane(scores: Any, names: Any) -> tuple[float, float]:
    """The class number from `names` in the lane with the highest score, and that score."""
    best, best_score = lane(names, 0), lane(scores, 0)
    for i in range(1, WIDTH):
        best = lane(names, i) if lane(scores, i) > best_score else best
        best_score = max(lane(scores, i), best_score)
    return best, best_score


@inner
def mirror(p: Problem, column: int, k: int) -> tuple[int, int]:
    """The index of the second copy of `table[column, k]`, in which class k is contiguous."""
    width = len(p.sizes)
    if p.sides == 1:
        return column, k
    return (width + k, column) if column < width else (k, column - width)


@inner
def changed(p: Problem, sums: Sums, n: int, before: int, after: int) -> Sums:
    """Add to `sums` the change in a cell that goes from n + `before` to n + `after`."""
    before, after = n + before, n + after
    singles, filled = (after == 1) - (before == 1), (after > 0) - (before > 0)
    return sums[0] + (cell(p, after) - cell(p, before)), sums[1] + singles, sums[2] + filled


@called
def shifted(p: Problem, thread: int, used: int, k: int, sign: int) -> Sums:
    """The changes in the cells of class k as it gains the profile, or with sign -1 loses it."""
    sums, places, amounts = (0.0, ZERO, ZERO), p.places[thread], p.amounts[thread]
    start = k * len(p.sizes) if p.sides == 2 else k
    if p.discount:
        for i in range(used):
            sums = changed(p, sums, p.flat[U(start + places[i])], ZERO, sign * amounts[i])
        return sums
    # The same loop again. Here n1 and n+ are not returned, so the compiler drops their updates.
    for i in range(used):
        sums = changed(p, sums, p.flat[U(start + places[i])], ZERO, sign * amounts[i])
    return sums[0], ZERO, ZERO


@inner
def leaving(p: Problem, thread: int, item: int, used: int) -> Sums:
    """The changes in the cells of the item's own class as it leaves, wherever it goes."""
    return shifted(p, thread, used, p.class_of[item], ZERO - 1)


@inner
def corrected(p: Problem, sums: Sums, n: int, one: int, other: int, loops: int) -> Sums:
    """Correct `sums` for a cell that changes twice, where each change was counted from n."""
    sums = changed(p, sums, n, one, one + other + loops)
    return changed(p, sums, n, other, ZERO)


@called
def gain_after(p: Problem, thread: int, item: int, used: int, b: int, gone: Sums) -> float:
    """The change in F from moving the item to class b, or -inf if that is not allowed.

    `gone` is what `leaving` gives.
    """
    a, total, width = p.class_of[item], p.totals[item], len(p.sizes)
    left, profile, loops = p.sizes[a] - total, p.profile[thread], p.loops[item]
    if b == a or not 0 < b <= p.capacity:
        return -math.inf
    if left < p.min_class_count and not (left == 0 and p.may_empty):
        return -math.inf
    come = shifted(p, thread, used, b, ZERO + 1)
    sums = (gone[0] + come[0], gone[1] + come[1], gone[2] + come[2])
    # The four cells among classes a and b change in their row and in their column at once.
    if p.sides == 2:
        right_a, left_a = profile[a], profile[width + a]
        right_b, left_b = profile[b], profile[width + b]
        if right_a or left_a or right_b or left_b or loops:
            sums = corrected(p, sums, p.table[a, a], -right_a, -left_a, -loops)
            sums = corrected(p, sums, p.table[b, b], right_b, left_b, loops)
            sums = corrected(p, sums, p.table[b, a], left_a, -right_b, ZERO)
            sums = corrected(p, sums, p.table[a, b], right_a, -left_b, ZERO)
    joined = p.sizes[b]
    margins = (
        margin(p, left) - margin(p, left + total) + margin(p, joined + total) - margin(p, joined)
    )
    gain = sums[0] - p.sides * margins
    if p.discount:
        singles, filled, classes = p.census[0], p.census[1], p.census[2]
        now_used = classes + (joined == 0) - (left == 0)
        gain += global_term(p, singles + sums[1], filled + sums[2], now_used)
        gain -= global_term(p, singles, filled, classes)
    return gain


@inner
def exact_gain(p: Problem, thread: int, item: int, used: int, b: int) -> float:
    """`gain_after` for a single class."""
    return gain_after(p, thread, item, used, b, leaving(p, thread, item, used))


@called
def best_by_exact_gain(p: Problem, thread: int, item: int, used: int) -> int:
    """The class with the highest exact gain."""
    best, best_gain, gone = 0, -math.inf, leaving(p, thread, item, used)
    for k in range(1, p.capacity + 1):
        gain = gain_after(p, thread, item, used, k, gone)
        if gain > best_gain:
            best, best_gain = k, gain
    return best


@inner
def bar(p: Problem, item: int, target: int) -> float:
    """The gain that a move must beat, given the item's noise."""
    start = p.noise_starts[item]
    luck = p.noise_pool[start + target] - p.noise_pool[start + p.class_of[item]]
    return MIN_GAIN + MIN_GAIN_A_TOKEN * p.totals[item] - p.noise_scales[item] * luck


@inner
def pays(p: Problem, thread: int, item: int, used: int, target: int) -> bool:
    """Whether the move's exact gain is above its `bar`."""
    return exact_gain(p, thread, item, used, target) > bar(p, item, target)


@called
def best_on_shortlist(p: Problem, thread: int, item: int, used: int, sift: bool) -> int:
    """The shortlisted class whose exact gain most exceeds its `bar`. If `sift`, 0 if none does."""
    best, best_surplus = ZERO, 0.0 if sift else -math.inf
    gone = leaving(p, thread, item, used)
    for place in range(p.shortlists.shape[1]):
        k = np.int64(p.shortlists[item, place])
        if k:
            surplus = gain_after(p, thread, item, used, k, gone) - bar(p, item, k)
            if surplus > best_surplus:
                best, best_surplus = k, surplus
    return best


@inner
def add_to_cell(p: Problem, column: int, k: int, delta: int) -> None:
    """Change one cell, in both of its places, with its unit gains and the census."""
    other = mirror(p, column, k)
    before = p.table[other]
    after = before + delta
    p.table[column, k] = p.table[other] = after
    if not len(p.shortlists):
        p.units[column, k] = p.units[other] = unit_growth(p, after)
    p.census[0] += (after == 1) - (before == 1)
    p.census[1] += (after > 0) - (before > 0)


@called
def move(p: Problem, item: int, used: int, target: int) -> None:
    """Take the item's profile, which thread 0 holds, out of its class and add it to `target`."""
    for k, sign in ((p.class_of[item], -1), (target, 1)):
        for i in range(used):
            column = ZERO + p.touched[0, i]
            add_to_cell(p, column, k, sign * p.profile[0, column])
        if p.loops[item]:
            add_to_cell(p, k, k, sign * p.loops[item])
        p.census[2] -= p.sizes[k] > 0
        p.sizes[k] += sign * p.totals[item]
        p.census[2] += p.sizes[k] > 0
    for place in range(p.shortlists.shape[1] if len(p.shortlists) else 0):
        if p.shortlists[item, place] == target:
            p.shortlists[item, place] = p.class_of[item]
    p.class_of[item] = target
    if p.sides == 2:
        p.column_of[item] = target
        p.column_of[len(p.totals) + item] = len(p.sizes) + target


@called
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


@entry
def fill_gains(p: Problem, items: Array, targets: Array, out: Array) -> None:
    """Write the exact gain of moving each item to its target."""
    for i in range(len(items)):
        used = pool_neighbours(p, ZERO, items[i])
        out[i] = exact_gain(p, ZERO, items[i], used, targets[i])
        clear_profile(p, ZERO, used)


@entry
def fill_units(p: Problem) -> None:
    """Work out the unit gains afresh."""
    for column in range(len(p.table)):
        for k in range(len(p.sizes)):
            p.units[column, k] = unit_growth(p, ZERO + p.table[column, k])
