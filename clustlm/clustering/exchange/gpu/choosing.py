"""The first launch of a block: gather each item's neighbours, score every class, and choose.

One program works on one item. It reads the shared tables, which nothing changes during the launch,
and writes only its own row of the scratch space and its own place in the results. So no two
programs write one cell. Its threads share that row, with a barrier between writing and reading.
"""

import triton
import triton.language as tl

from clustlm.clustering.exchange import engine
from clustlm.clustering.exchange.gpu.problem import (
    CAPACITY,
    CELL_SHIFT,
    LEAST,
    MARGIN_SHIFT,
    MAY_EMPTY,
    GpuProblem,
    Tile,
    census_change,
    global_term,
    term,
)

MIN_GAIN, MIN_GAIN_A_TOKEN = map(tl.constexpr, (engine.MIN_GAIN, engine.MIN_GAIN_A_TOKEN))
CHUNK = tl.constexpr(512)
NEVER = tl.constexpr(float("-inf"))


@triton.jit
def gather(p: GpuProblem, item: Tile) -> Tile:
    """The item's neighbours pooled by column: where the columns and counts lie, and how many."""
    first, end = tl.load(p.offsets + item), tl.load(p.offsets + item + 1)
    if p.sides == 1:  # the columns are fixed, so the item's row is pooled already
        columns, counts, used = p.neighbours + first, p.counts + first, end - first
    else:
        row = tl.program_id(0).to(tl.int64) * 2 * p.width
        profile, columns, counts = p.profiles + row, p.columns + row, p.pooled + row
        for start in range(0, end - first, CHUNK):
            j = first + start + tl.arange(0, CHUNK)
            column = tl.load(p.column_of + tl.load(p.neighbours + j, j < end, 0))
            tl.atomic_add(profile + column, tl.load(p.counts + j, j < end, 0), j < end, "relaxed")
        tl.debug_barrier()
        # Listing the columns in order fixes the order of every float sum over them.
        used = first * 0
        for low in range(0, 2 * p.width, CHUNK):
            c = low + tl.arange(0, CHUNK)
            r = tl.load(profile + c, c < 2 * p.width, 0, volatile=True)
            rank = tl.cumsum((r > 0).to(tl.int32), 0)
            tl.store(columns + used + rank - 1, c, r > 0)
            tl.store(counts + used + rank - 1, r, r > 0)
            tl.store(profile + c, 0, r > 0)
            used += tl.max(rank, 0)
        tl.debug_barrier()
    return columns, counts, used


@triton.jit
def changed(shift: Tile, n: Tile, delta: Tile, cells: Tile, singles: Tile, filled: Tile) -> Tile:
    """Add what `delta` does to cells of count `n` to the running changes in Σ cell, n1 and n+."""
    before = n.to(tl.int64)
    more_singles, more_filled = census_change(before, before + delta)
    cells += term(before + delta, shift) - term(before, shift)
    return cells, singles + more_singles, filled + more_filled


@triton.jit
def exact_gains(
    p: GpuProblem,
    item: Tile,
    columns: Tile,
    counts: Tile,
    used: Tile,
    b: Tile,
    ROWS: tl.constexpr,
) -> Tile:
    """The change in F from moving the item to each class of `b` (T,), or -inf if it may not."""
    a, total = tl.load(p.class_of + item), tl.load(p.totals + item)
    allowed = (b != a) & (b > 0) & (b <= tl.load(p.limits + CAPACITY))
    b, shift = tl.where(allowed, b, 0).to(tl.int64), tl.load(p.constants + CELL_SHIFT)
    cells = tl.zeros((ROWS, b.shape[0]), tl.float64)
    singles = tl.zeros((ROWS, b.shape[0]), tl.int64)
    filled, right_a, left_a, right_b, left_b = singles, singles, singles, singles, singles
    for start in range(0, used, ROWS):
        i = (start + tl.arange(0, ROWS))[:, None]
        c = tl.load(columns + i, i < used, 0).to(tl.int64)
        r = tl.load(counts + i, i < used, 0).to(tl.int64)
        if p.sides == 2:
            right_a += tl.where(c == a, r, 0)
            left_a += tl.where(c == p.width + a, r, 0)
            right_b += tl.where(c == b[None, :], r, 0)
            left_b += tl.where(c == p.width + b[None, :], r, 0)
            other = tl.where(c < p.width, c, c - p.width)
            r = tl.where((other == a) | (other == b[None, :]), 0, r)
        row = p.table + c * p.width
        cells, singles, filled = changed(shift, tl.load(row + a), -r, cells, singles, filled)
        cells, singles, filled = changed(
            shift, tl.load(row + b[None, :]), r, cells, singles, filled
        )
    gain, n1, n_plus = tl.sum(cells, 0), tl.sum(singles, 0), tl.sum(filled, 0)
    # The four cells among classes a and b change in their row and in their column at once.
    if p.sides == 2:
        ra = tl.sum(right_a, 0)
        la = tl.sum(left_a, 0)
        rb = tl.sum(right_b, 0)
        lb = tl.sum(left_b, 0)
        loops, row_a, row_b = tl.load(p.loops + item), p.table + a * p.width, p.table + b * p.width
        gain, n1, n_plus = changed(shift, tl.load(row_a + a), -ra - la - loops, gain, n1, n_plus)
        gain, n1, n_plus = changed(shift, tl.load(row_b + b), rb + lb + loops, gain, n1, n_plus)
        gain, n1, n_plus = changed(shift, tl.load(row_b + a), la - rb, gain, n1, n_plus)
        gain, n1, n_plus = changed(shift, tl.load(row_a + b), ra - lb, gain, n1, n_plus)

    left, joined = tl.load(p.sizes + a) - total, tl.load(p.sizes + b)
    shift = tl.load(p.constants + MARGIN_SHIFT)
    gain -= (term(left, shift) - term(left + total, shift)) * p.sides
    gain -= (term(joined + total, shift) - term(joined, shift)) * p.sides
    old_n1, old_plus, classes = tl.load(p.census), tl.load(p.census + 1), tl.load(p.census + 2)
    now_used = classes + (joined == 0).to(tl.int64) - (left == 0).to(tl.int64)
    after = global_term(p, old_n1 + n1, old_plus + n_plus, now_used)
    gain += after - global_term(p, old_n1, old_plus, classes)
    may_leave = (left >= tl.load(p.limits + LEAST)) | (
        (left == 0) & (tl.load(p.limits + MAY_EMPTY) > 0)
    )
    return tl.where(allowed & may_leave, gain, NEVER)


@triton.jit
def growth(n: Tile, r: Tile, shift: Tile, at_zero: Tile, at_one: Tile) -> Tile:
    """f(n + r) - f(n) in float32, where f(n) = n ln(n - shift) from n = 2. It is 0 for r = 0.

    For n far above r the difference would lose its precision, so r times the derivative is used.
    """
    is_near = n < 16 * r
    log = tl.log(tl.maximum(n + tl.where(is_near, r - shift, 0.5 * r), 1e-3))
    before = tl.where(
        n < 1.5, n * (at_one - at_zero) + at_zero, n * tl.log(tl.maximum(n - shift, 1e-3))
    )
    return tl.where(is_near, tl.where(n + r < 1.5, at_one, (n + r) * log) - before, log * r + r)


@triton.jit
def estimates(
    p: GpuProblem,
    item: Tile,
    columns: Tile,
    counts: Tile,
    used: Tile,
    k: Tile,
    ROWS: tl.constexpr,
) -> Tile:
    """What the item gains by joining each class of `k` (T,), roughly, plus its noise."""
    is_open = (k > 0) & (k <= tl.load(p.limits + CAPACITY)) & (k != tl.load(p.class_of + item))
    # The global term is made linear in the census, as in `Pooled.slopes`.
    singles, filled, classes = tl.load(p.census), tl.load(p.census + 1), tl.load(p.census + 2)
    now = global_term(p, singles, filled, classes)
    at_one = (global_term(p, singles + 1, filled, classes) - now).to(tl.float32)
    at_zero = (global_term(p, singles, filled - 1, classes) - now).to(tl.float32)
    opening = (global_term(p, singles, filled, classes + 1) - now).to(tl.float32)
    shift = tl.load(p.constants + CELL_SHIFT).to(tl.float32)
    sums = tl.zeros((ROWS, k.shape[0]), tl.float32)
    for start in range(0, used, ROWS):
        i = (start + tl.arange(0, ROWS))[:, None]
        row = p.table + tl.load(columns + i, i < used, 0).to(tl.int64) * p.width
        n = tl.load(row + k[None, :], (i < used) & is_open[None, :], 0).to(tl.float32)
        sums += growth(n, tl.load(counts + i, i < used, 0).to(tl.float32), shift, at_zero, at_one)
    scores = tl.sum(sums, 0)
    if p.sides == 2:
        diagonal = tl.load(p.table + k.to(tl.int64) * (p.width + 1), is_open, 0).to(tl.float32)
        scores += growth(diagonal, tl.load(p.loops + item).to(tl.float32), shift, at_zero, at_one)
    sizes, total = tl.load(p.sizes + k, is_open, 0).to(tl.float32), tl.load(p.totals + item)
    shift = tl.load(p.constants + MARGIN_SHIFT).to(tl.float32)
    scores -= growth(sizes, total.to(tl.float32), shift, 0.0, 0.0) * p.sides
    noise = tl.load(p.noise_pool + tl.load(p.noise_starts + item) + k, is_open, 0)
    scores += tl.where(sizes == 0, opening, 0.0) + tl.load(p.noise_scales + item) * noise
    return tl.where(is_open, scores, NEVER)


@triton.jit(do_not_specialize=["start"])
def choose(
    p: GpuProblem,
    items: Tile,
    start: Tile,
    BY: tl.constexpr,
    ROWS: tl.constexpr,
    LANES: tl.constexpr,
    THREADS: tl.constexpr,
) -> None:
    """Write the preferred class (`wishes`), gain and key of each item from `start` on.

    `BY` says how the class is chosen: by "estimate", by exact "gain", or "given" in `wishes`.
    """
    slot = tl.program_id(0)
    item = tl.load(items + start + slot)
    columns, counts, used = gather(p, item)
    if BY == "given":
        best = tl.load(p.wishes + slot)
    else:
        best, top = item * 0, tl.full((), NEVER, tl.float64)
        for low in range(0, tl.load(p.limits + CAPACITY) + 1, LANES):
            k = low + tl.arange(0, LANES)
            if BY == "gain":
                scores = exact_gains(p, item, columns, counts, used, k, ROWS)
            else:
                scores = estimates(p, item, columns, counts, used, k, ROWS)
            highest = tl.max(scores, 0).to(tl.float64)
            best = tl.where(highest > top, tl.argmax(scores, 0).to(tl.int64) + low, best)
            top = tl.maximum(highest, top)
        tl.store(p.wishes + slot, best)
    only_best = best + tl.zeros((1,), tl.int64)
    gain = tl.max(exact_gains(p, item, columns, counts, used, only_best, THREADS), 0)
    noise = p.noise_pool + tl.load(p.noise_starts + item)
    luck = tl.load(noise + best, best < p.width, 0) - tl.load(noise + tl.load(p.class_of + item))
    bar = MIN_GAIN + MIN_GAIN_A_TOKEN * tl.load(p.totals + item).to(tl.float64)
    surplus = (gain - bar + tl.load(p.noise_scales + item) * luck).to(tl.float32)
    # The bits of positive floats are in the same order as their values.
    key = (surplus.to(tl.int32, bitcast=True).to(tl.int64) << 32) + (tl.num_programs(0) - slot)
    tl.store(p.gains + slot, gain)
    tl.store(p.keys + slot, tl.where(surplus > 0, key, 0))
