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
    DISCOUNT,
    LEAST,
    MARGIN_SHIFT,
    MAY_EMPTY,
    GpuProblem,
    Tile,
    census_change,
)

MIN_GAIN, MIN_GAIN_A_TOKEN = map(tl.constexpr, (engine.MIN_GAIN, engine.MIN_GAIN_A_TOKEN))
CHUNK = tl.constexpr(512)
NEVER = tl.constexpr(float("-inf"))


@triton.jit
def gather(p: GpuProblem, item: Tile) -> Tile:
    """Sum the item's neighbour counts by column of the table.

    Returns a pointer to the columns that occur, a pointer to their counts, and how many there are.
    """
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
def counted(n: Tile, delta: Tile, singles: Tile, filled: Tile) -> Tile:
    """Update the running changes in n1 and n+ for adding `delta` to cells of count `n`."""
    more_singles, more_filled = census_change(n.to(tl.int64), n.to(tl.int64) + delta)
    return singles + more_singles, filled + more_filled


@triton.jit
def neighbours(
    p: GpuProblem, columns: Tile, counts: Tile, i: Tile, is_real: Tile, a: Tile, b: Tile
) -> Tile:
    """Entries `i` of the list from `gather`: their columns, their counts, and masked counts.

    With two sides, the masked counts are 0 in the columns of classes a and b, whose cells the
    caller treats separately.
    """
    c = tl.load(columns + i, is_real, 0).to(tl.int64)
    r = tl.load(counts + i, is_real, 0).to(tl.int64)
    other = tl.where(c < p.width, c, c - p.width)
    return c, r, tl.where(((other == a) | (other == b)) & (p.sides == 2), 0, r)


@triton.jit
def one_of(j: Tile, first: Tile, second: Tile, third: Tile, fourth: Tile) -> Tile:
    """`first`, `second`, `third` or `fourth`, for `j` mod 4 equal to 0, 1, 2 or 3."""
    is_even = j & 1 == 0
    return tl.where(j & 2 == 0, tl.where(is_even, first, second), tl.where(is_even, third, fourth))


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
    """The change in F from moving the item to each class of `b` (T,), or -inf if it may not.

    Cheap cards are 32 to 64 times slower in float64 than in float32. So the integers are worked out
    first, and then every term of the gain, which has the form w ln x, gets a thread of its own.
    """
    a, total = tl.load(p.class_of + item), tl.load(p.totals + item)
    allowed = (b != a) & (b > 0) & (b <= tl.load(p.limits + CAPACITY))
    b = tl.where(allowed, b, 0).to(tl.int64)[None, :]
    singles = tl.zeros((ROWS, b.shape[1]), tl.int64)
    filled, right_a, left_a, right_b, left_b = singles, singles, singles, singles, singles
    for start in range(0, used, ROWS):
        i = (start + tl.arange(0, ROWS))[:, None]
        c, r, others = neighbours(p, columns, counts, i, i < used, a, b)
        if p.sides == 2:
            right_a += tl.where(c == a, r, 0)
            left_a += tl.where(c == p.width + a, r, 0)
            right_b += tl.where(c == b, r, 0)
            left_b += tl.where(c == p.width + b, r, 0)
        singles, filled = counted(tl.load(p.table + c * p.width + a), -others, singles, filled)
        singles, filled = counted(tl.load(p.table + c * p.width + b), others, singles, filled)
    n1, n_plus = tl.sum(singles, 0)[None, :], tl.sum(filled, 0)[None, :]
    # The four cells among classes a and b change in their row and in their column at once.
    aa, bb, ba, ab = b * 0, b * 0, b * 0, b * 0
    if p.sides == 2:
        ra, la = tl.sum(right_a, 0)[None, :], tl.sum(left_a, 0)[None, :]
        rb, lb = tl.sum(right_b, 0)[None, :], tl.sum(left_b, 0)[None, :]
        loops, row_a, row_b = tl.load(p.loops + item), p.table + a * p.width, p.table + b * p.width
        aa, bb, ba, ab = -ra - la - loops, rb + lb + loops, la - rb, ra - lb
        n1, n_plus = counted(tl.load(row_a + a), aa, n1, n_plus)
        n1, n_plus = counted(tl.load(row_b + b), bb, n1, n_plus)
        n1, n_plus = counted(tl.load(row_b + a), ba, n1, n_plus)
        n1, n_plus = counted(tl.load(row_a + b), ab, n1, n_plus)
    left, joined = tl.load(p.sizes + a) - total, tl.load(p.sizes + b)
    opened = (joined == 0).to(tl.int64) - (left == 0).to(tl.int64)

    # Terms come in pairs, before and after the move. The pairs 0 to 3 are those four cells, 4 and 5
    # the margins, 6 and 7 the global term's numerator and denominator, and the rest the other
    # cells.
    sums = tl.zeros((ROWS, b.shape[1]), tl.float64)
    for start in range(0, 4 * used + 16, ROWS):
        index = (start + tl.arange(0, ROWS))[:, None]
        j, after = index >> 1, (index & 1).to(tl.int64)
        is_cell = (j >= 8) & (j < 2 * used + 8)
        home, sign = tl.where(j & 1 > 0, b, a), 2 * (j & 1) - 1
        c, _, delta = neighbours(p, columns, counts, (j - 8) >> 1, is_cell, a, b)
        c = tl.where(j < 4, one_of(j, a, b, b, a) * (p.sides - 1), c)
        delta = tl.where(j < 4, one_of(j, aa, bb, ba, ab), delta * sign)
        is_margin = j >> 1 == 2
        delta = tl.where(is_margin, total * sign, delta)
        n = tl.where(is_margin, tl.load(p.sizes + home), tl.load(p.table + c * p.width + home))
        n += delta * after
        weight = tl.where((n > 1) & (delta != 0), tl.where(is_margin, -p.sides * n, n), 0)

        now_filled = tl.load(p.census + 1) + n_plus * after
        classes, is_global = tl.load(p.census + 2) + opened * after, j >> 1 == 3
        empty = tl.maximum(classes * classes - now_filled, 0)
        n = tl.where(is_global, tl.where(j == 6, tl.maximum(now_filled - 1, 1), empty + 1), n)
        discount = tl.load(p.constants + DISCOUNT)
        is_left_out = discount.to(tl.int64, bitcast=True) == 0
        singles_now = tl.where(is_left_out, 0, tl.load(p.census) + n1 * after)
        weight = tl.where(is_global, -sign * singles_now, weight) * (2 * after - 1)

        shift = tl.load(p.constants + tl.where(is_margin, MARGIN_SHIFT, CELL_SHIFT), ~is_global, 0)
        x = n.to(tl.float64) * tl.where(j == 6, discount, 1.0) - shift
        sums += weight.to(tl.float64) * tl.log(tl.where(weight != 0, x, 1.0))
    gain = tl.sum(sums, 0)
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
def log_ratio(above: Tile, below: Tile) -> Tile:
    """ln(above / below) of positive integers, in float32, also when the two are close."""
    gap, both = (above - below).to(tl.float32), (above + below).to(tl.float32)
    far = tl.log(above.to(tl.float32) / below.to(tl.float32))
    return tl.where(64 * tl.abs(gap) < both, 2 * gap / both, far)


@triton.jit
def slopes(p: GpuProblem) -> Tile:
    """How the global term changes with each figure of the census, in float32.

    Returns the change for one more singleton, for one less filled cell, and for one more class. See
    `Pooled.slopes`.
    """
    filled, classes = tl.load(p.census + 1), tl.load(p.census + 2)
    discount = tl.load(p.constants + DISCOUNT).to(tl.float32)
    singles = tl.where(discount > 0, tl.load(p.census).to(tl.float32), 0.0)
    above, below = tl.maximum(filled - 1, 1), tl.maximum(classes * classes - filled, 0) + 1
    at_one = tl.where(
        discount > 0, log_ratio(above, below) + tl.log(tl.maximum(discount, 1e-9)), 0.0
    )
    at_zero = log_ratio(tl.maximum(filled - 2, 1), above) - log_ratio(below + 1, below)
    return at_one, singles * at_zero, singles * log_ratio(below, below + 2 * classes + 1)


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
    """The approximate gain of the item from joining each class of `k` (T,), plus its noise."""
    is_open = (k > 0) & (k <= tl.load(p.limits + CAPACITY)) & (k != tl.load(p.class_of + item))
    at_one, at_zero, opening = slopes(p)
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


@triton.jit(do_not_specialize=["start"], do_not_specialize_on_alignment=["items"])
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
        best, top = item * 0, tl.full((), NEVER, tl.float64 if BY == "gain" else tl.float32)
        for low in range(0, tl.load(p.limits + CAPACITY) + 1, LANES):
            k = low + tl.arange(0, LANES)
            if BY == "gain":
                scores = exact_gains(p, item, columns, counts, used, k, ROWS)
            else:
                scores = estimates(p, item, columns, counts, used, k, ROWS)
            highest = tl.max(scores, 0)
            best = tl.where(highest > top, tl.argmax(scores, 0).to(tl.int64) + low, best)
            top = tl.maximum(highest, top)
        tl.store(p.wishes + slot, best)
    only_best = best + tl.zeros((1,), tl.int64)
    gain = tl.max(exact_gains(p, item, columns, counts, used, only_best, THREADS), 0)
    noise = p.noise_pool + tl.load(p.noise_starts + item)
    nudge = tl.load(noise + best, best < p.width, 0) - tl.load(noise + tl.load(p.class_of + item))
    bar = MIN_GAIN + MIN_GAIN_A_TOKEN * tl.load(p.totals + item).to(tl.float64)
    surplus = (gain - bar + tl.load(p.noise_scales + item) * nudge).to(tl.float32)
    # The bits of positive floats are in the same order as their values.
    key = (surplus.to(tl.int32, bitcast=True).to(tl.int64) << 32) + (tl.num_programs(0) - slot)
    tl.store(p.gains + slot, gain)
    tl.store(p.keys + slot, tl.where(surplus > 0, key, 0))
