"""The fused CPU kernel of the exchange search, compiled by numba and cached.

Threads score a small batch of items against the table as it stands, in float32 vectors. One thread
then goes through the proposals in order, works out each one's exact gain on the live table, and
makes the move if it still pays. Batches depend on the data alone, so the result does not depend on
the number of threads.

It is one file because numba notices a change only in the file of the function that it caches.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from clustlm.clustering.exchange.engine import MIN_GAIN, MIN_GAIN_A_TOKEN
from clustlm.clustering.exchange.simd import WIDTH, if_less, lane, ln, load, store

Array = Any
ZERO: Any = np.int64(0)
"""A literal 0 has a type of its own in numba, and would compile each callee a second time."""
BATCH_ENTRIES = 4096
"""About how many profile entries make one batch."""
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
    sizes: Array
    census: Array
    units: Array
    """(C, K) float32: the gain of adding 1 to each cell of `table`, by far the commonest case."""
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
    """(threads, C + 1) int32: the columns of the profile that are not 0."""
    scores: Array
    """(threads, K) float32."""
    margins: Array
    """(threads, K) float32: the margins' part of the scores, shared by items of one count."""
    sides: int
    capacity: int
    may_empty: bool
    min_class_count: int
    cell_shift: float
    margin_shift: float
    discount: float


# Nothing here allocates, so reference counting, which costs two atomics an array a call, is off.
_OPTIONS = {"cache": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inner = njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
called = njit(**_OPTIONS, no_cpython_wrapper=True)
entry = njit(**_OPTIONS)


@called
def pool_neighbours(p: Problem, thread: int, item: int) -> int:
    """Fill the thread's profile, and return the number of columns that it touches."""
    profile, touched, used = p.profile[thread], p.touched[thread], 0
    for j in range(p.offsets[item], p.offsets[item + 1]):
        column = np.uint32(p.column_of[np.uint32(p.neighbours[j])])  # unsigned needs no wrap-around
        touched[used] = column
        used += profile[column] == 0
        profile[column] += p.counts[j]
    return used


@inner
def clear_profile(p: Problem, thread: int, used: int) -> None:
    """Leave the thread's profile all 0."""
    for i in range(used):
        p.profile[thread, p.touched[thread, i]] = 0


@inner
def cell(p: Problem, n: int) -> float:
    """cell(n), exactly."""
    return p.cell_terms[max(n, 0)] if n < len(p.cell_terms) else n * math.log(n - p.cell_shift)


@inner
def margin(p: Problem, n: int) -> float:
    """margin(n), exactly."""
    return n * math.log(max(n - p.margin_shift, 1.0))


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

    For n far above r the difference would cancel in float32, so the derivative stands in.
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
    p.margins[thread, 0] = NEVER


@called
def best_by_score(p: Problem, thread: int, item: int, used: int) -> int:
    """The other class with the highest estimated gain plus noise."""
    width = len(p.sizes)
    at, at_zero, at_one = thread * width, -p.slopes[1], p.slopes[0]
    scale, start = p.noise_scales[item], p.noise_starts[item]
    for k in range(0, width, WIDTH):
        store(p.scores, at + k, load(p.margins, at + k) + load(p.noise_pool, start + k) * scale)
    for i in range(used):
        column = p.touched[thread, i]
        r, row = p.profile[thread, column], column * width
        if r == 1:
            for k in range(0, width, WIDTH):
                store(p.scores, at + k, load(p.scores, at + k) + load(p.units, row + k))
        else:
            for k in range(0, width, WIDTH):
                gain = growth(load(p.table, row + k), float(r), p.cell_shift, at_zero, at_one)
                store(p.scores, at + k, load(p.scores, at + k) + gain)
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
    best, best_score = lane(where, 0), lane(top, 0)
    for i in range(1, WIDTH):
        best = lane(where, i) if lane(top, i) > best_score else best
        best_score = max(lane(top, i), best_score)
    return int(best)


@inner
def mirror(p: Problem, column: int, k: int) -> tuple[int, int]:
    """The other place of `table[column, k]`, where the cells of class k lie side by side."""
    width = len(p.sizes)
    if p.sides == 1:
        return column, k
    return (width + k, column) if column < width else (k, column - width)


@inner
def changed(p: Problem, sums: tuple[float, int, int], n: int, delta: int) -> tuple[float, int, int]:
    """Add one cell's change to the running changes in Σ cell, n1 and n+."""
    after = n + delta
    singles, filled = (after == 1) - (n == 1), (after > 0) - (n > 0)
    return sums[0] + (cell(p, after) - cell(p, ZERO + n)), sums[1] + singles, sums[2] + filled


@called
def exact_gain(p: Problem, thread: int, item: int, used: int, b: int) -> float:
    """The change in F from moving the item to class b, or -inf if that is not allowed."""
    a, total, width = p.class_of[item], p.totals[item], len(p.sizes)
    left, profile = p.sizes[a] - total, p.profile[thread]
    if b == a or not 0 < b <= p.capacity:
        return -math.inf
    if left < p.min_class_count and not (left == 0 and p.may_empty):
        return -math.inf
    sums = (0.0, ZERO, ZERO)
    for i in range(used):
        c = ZERO + p.touched[thread, i]
        if p.sides == 1 or (c != a and c != b and c != width + a and c != width + b):
            sums = changed(p, sums, p.table[mirror(p, c, a)], -profile[c])
            sums = changed(p, sums, p.table[mirror(p, c, b)], profile[c])
    if p.sides == 2:  # the four cells among the two classes change in several ways at once
        right_a, left_a, right_b, left_b = (
            profile[a],
            profile[width + a],
            profile[b],
            profile[width + b],
        )
        sums = changed(p, sums, p.table[a, a], -right_a - left_a - p.loops[item])
        sums = changed(p, sums, p.table[b, b], right_b + left_b + p.loops[item])
        sums = changed(p, sums, p.table[b, a], left_a - right_b)
        sums = changed(p, sums, p.table[a, b], right_a - left_b)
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


@called
def best_by_exact_gain(p: Problem, thread: int, item: int, used: int) -> int:
    """The class with the highest exact gain."""
    best, best_gain = 0, -math.inf
    for k in range(1, p.capacity + 1):
        gain = exact_gain(p, thread, item, used, k)
        if gain > best_gain:
            best, best_gain = k, gain
    return best


@inner
def pays(p: Problem, thread: int, item: int, used: int, target: int) -> bool:
    """Whether the exact gain, with the item's noise, is worth the move."""
    start = p.noise_starts[item]
    luck = p.noise_pool[start + target] - p.noise_pool[start + p.class_of[item]]
    bar = MIN_GAIN + MIN_GAIN_A_TOKEN * p.totals[item] - p.noise_scales[item] * luck
    return exact_gain(p, thread, item, used, target) > bar


@inner
def add_to_cell(p: Problem, column: int, k: int, delta: int) -> None:
    """Change one cell, in both of its places, with its unit gains and the census."""
    other = mirror(p, column, k)
    before = p.table[other]
    after = before + delta
    p.table[column, k] = p.table[other] = after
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
    p.class_of[item] = target
    if p.sides == 2:
        p.column_of[item] = target
        p.column_of[len(p.totals) + item] = len(p.sizes) + target


@called
def propose_share(
    p: Problem, thread: int, items: Array, out: Array, exact: bool, sift: bool
) -> None:
    """Write the best other class of this thread's share of `items`; if `sift`, 0 unless it pays.

    A class that is empty is written with a minus sign, for any other empty one would do.
    """
    margins_for = -1
    for i in range(thread, len(items), len(p.profile)):
        item = items[i]
        if sift and not p.may_empty and p.sizes[p.class_of[item]] == p.totals[item]:
            out[i] = 0
            continue
        if p.totals[item] != margins_for:
            margins_for = p.totals[item]
            score_margins(p, thread, margins_for)
        used = pool_neighbours(p, thread, item)
        best = (
            best_by_exact_gain(p, thread, item, used)
            if exact
            else best_by_score(p, thread, item, used)
        )
        out[i] = best if p.sizes[best] else -best
        if sift and not pays(p, thread, item, used, best):
            out[i] = 0
        clear_profile(p, thread, used)


@called
def commit(p: Problem, items: Array, targets: Array) -> int:
    """Make, in order, each proposed move that still pays. Returns how many."""
    moved = 0
    for i in range(len(items)):
        item, target = items[i], abs(targets[i])
        if targets[i] < 0 and p.sizes[target]:  # taken meanwhile
            for k in range(p.capacity, 0, -1):
                target = target if p.sizes[k] else k
        if target:
            used = pool_neighbours(p, ZERO, item)
            if pays(p, ZERO, item, used, target):
                move(p, item, used, target)
                moved += 1
            clear_profile(p, ZERO, used)
    return moved


@njit(cache=True, parallel=True, no_cfunc_wrapper=True)
def sweep(p: Problem, items: Array, targets: Array, exact: bool, careful: bool, live: bool) -> int:
    """Propose for `items` a batch at a time, and, if `live`, commit each batch."""
    start = moved = 0
    while start < len(items):
        end, entries = start, 0
        limit = min(len(items), start + 1 + items[start] // 32) if careful else len(items)
        while end < limit and entries < BATCH_ENTRIES:
            entries += 4 + min(p.offsets[items[end] + 1] - p.offsets[items[end]], len(p.sizes))
            end += 1
        batch, proposed = items[start:end], targets[start:end]
        for thread in prange(len(p.profile)):
            propose_share(p, np.int64(thread), batch, proposed, exact, live)
        moved += commit(p, batch, proposed) if live else 0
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
