"""The launches after `choosing`: making a block's moves together, and undoing those that clash.

Each move was scored alone, and together they may gain less, or even lose. So they are made in four
stages, each of which keeps fewer moves: all of them, about a quarter, those that share no class
with a better move, and the best one. A stage does nothing if an earlier one gained enough. So
without noise F never falls, and the host never has to read a result back.

A stage computes its exact joint gain from its atomic additions. Each addition returns the count
that it replaced, and the differences f(new) - f(old) of one cell add up to the same total in any
order. f is scaled and rounded to an integer first, so that the sum over all cells does not depend
on the order either.
"""

import triton
import triton.language as tl

from clustlm.clustering.exchange import engine
from clustlm.clustering.exchange.gpu.problem import (
    CAPACITY,
    CELL_SHIFT,
    LEAST,
    MARGIN_SHIFT,
    NUM_ITEMS,
    SCALE,
    GpuProblem,
    Tile,
    census_change,
    global_term,
    term,
)

STAGES = tl.constexpr(4)
PART = tl.constexpr(4)
"""The second stage keeps one move in this many."""
MAY_LOSE = tl.constexpr(engine.MAY_LOSE)
CHUNK = tl.constexpr(256)


@triton.jit(do_not_specialize=["start", "size"], do_not_specialize_on_alignment=["items"])
def admit(p: GpuProblem, items: Tile, start: Tile, size: Tile) -> None:
    """Give each gainful move its target class and its tier, and initialise the block's ledger.

    A move's tier is the number of stages that keep it. This kernel runs as a single program, so it
    cannot race with another. Barriers separate its passes.
    """
    outflow, claims, empties = p.by_class, p.by_class + p.width, p.by_class + 2 * p.width
    lanes, num_empty = tl.arange(0, CHUNK), size * 0
    is_census = (lanes > 0) & (lanes < 4)
    tl.store(p.ledger + lanes, tl.load(p.census + lanes - 1, is_census, 0), lanes < 4 + 4 * STAGES)
    for low in range(0, p.width, CHUNK):
        k = low + lanes
        tl.store(outflow + k, 0, k < p.width)
        tl.store(claims + k, 0, k < p.width)
        is_empty = tl.load(p.sizes + k, (k > 0) & (k <= tl.load(p.limits + CAPACITY)), 1) == 0
        rank = tl.cumsum(is_empty.to(tl.int32), 0)
        tl.store(empties + num_empty + rank - 1, k, is_empty)
        num_empty += tl.max(rank, 0)
    tl.debug_barrier()

    best_key, taken = tl.zeros((), tl.int64), size * 0
    for low in range(0, size, CHUNK):
        key = tl.load(p.keys + low + lanes, low + lanes < size, 0)
        item = tl.load(items + start + low + lanes, key > 0, 0)
        b = tl.load(p.wishes + low + lanes, key > 0, 0)
        # Each item that wants an empty class gets one of its own, as long as there are any.
        wants_empty = tl.load(p.sizes + b, key > 0, 1) == 0
        turn = taken + tl.cumsum(wants_empty.to(tl.int32), 0)
        has_one = wants_empty & (turn <= num_empty)
        b, taken = tl.where(has_one, tl.load(empties + turn - 1, has_one, 0), b), tl.max(turn, 0)
        a, best_key = tl.load(p.class_of + item), tl.maximum(best_key, tl.max(key, 0))
        tl.store(p.targets + item, b, key > 0)
        tl.atomic_add(outflow + a, tl.load(p.totals + item), key > 0, "relaxed")
        tl.atomic_max(claims + a, key, key > 0, "relaxed")
        tl.atomic_max(claims + b, key, key > 0, "relaxed")
    tl.debug_barrier()

    stages, bars = tl.arange(0, STAGES), tl.zeros((STAGES,), tl.float64)
    for low in range(0, size, CHUNK):
        key = tl.load(p.keys + low + lanes, low + lanes < size, 0)
        item = tl.load(items + start + low + lanes, key > 0, 0)
        a, b = tl.load(p.class_of + item), tl.load(p.targets + item, key > 0, 0)
        is_alone = (tl.load(claims + a, volatile=True) == key) & (
            tl.load(claims + b, volatile=True) == key
        )
        tier = tl.where(
            is_alone, tl.where(key == best_key, 4, 3), tl.where(lanes % PART == 0, 2, 1)
        )
        # If the moves out of a class would together leave it too small, allow only a move that has
        # the highest key in both of its classes.
        left = tl.load(p.sizes + a) - tl.load(outflow + a, volatile=True)
        tier = tl.where((key > 0) & (is_alone | (left >= tl.load(p.limits + LEAST))), tier, 0)
        tl.store(p.tiers + item, tier, key > 0)
        gain = tl.load(p.gains + low + lanes, key > 0, 0)
        least = (gain - MAY_LOSE * tl.abs(gain))[None, :]
        bars += tl.sum(tl.where(tier[None, :] > stages[:, None], least, 0.0), 1)
    tl.store(p.bars + stages, bars)


@triton.jit
def first_kept(p: GpuProblem, done: Tile) -> Tile:
    """The first of the `done` stages whose joint gain reaches its minimum in `bars`, or `done`."""
    value, singles = tl.load(p.ledger), tl.load(p.ledger + 1)
    filled, classes = tl.load(p.ledger + 2), tl.load(p.ledger + 3)
    before, kept = global_term(p, singles, filled, classes), done
    for stage in range(0, done):
        row = p.ledger + 4 + 4 * stage
        value, singles = value + tl.load(row), singles + tl.load(row + 1)
        filled, classes = filled + tl.load(row + 2), classes + tl.load(row + 3)
        gain = value.to(tl.float64) / tl.load(p.constants + SCALE)
        gain += global_term(p, singles, filled, classes) - before
        kept = tl.where(gain >= tl.load(p.bars + stage), tl.minimum(kept, stage), kept)
    return kept


@triton.jit
def classes_around(p: GpuProblem, item: Tile, stage: Tile) -> Tile:
    """An item's class before a stage, and after it."""
    tier, home = tl.load(p.tiers + item), tl.load(p.class_of + item)
    away = tl.load(p.targets + item)
    return tl.where((stage > 0) & (tier >= stage), away, home), tl.where(tier > stage, away, home)


@triton.jit
def add(p: GpuProblem, places: Tile, delta: Tile, shift: Tile) -> Tile:
    """Add to some counts. Returns the changes in their terms, in n1 and in n+, as integers."""
    old = tl.atomic_add(places, delta, delta != 0, "relaxed")
    before = tl.where(delta != 0, old, 0).to(tl.int64)
    after, scale = before + delta, tl.load(p.constants + SCALE)
    singles, filled = census_change(before, after)
    value = (term(after, shift) * scale).to(tl.int64) - (term(before, shift) * scale).to(tl.int64)
    return value, singles, filled


@triton.jit
def add_pairs(p: GpuProblem, mine: Tile, other: Tile, is_left: Tile, delta: Tile) -> Tile:
    """Add `delta` to the pair counts of class `mine` with `other`. Returns what `add` returns.

    With two sides the table holds each pair count twice, and both copies are updated.
    """
    if p.sides == 1:
        places = p.table + other * p.width + mine
    else:
        first, second = tl.where(is_left, other, mine), tl.where(is_left, mine, other)
        tl.atomic_add(p.table + second * p.width + first, delta, delta != 0, "relaxed")
        places = p.table + (p.width + first) * p.width + second
    return add(p, places, delta, tl.load(p.constants + CELL_SHIFT))


@triton.jit(do_not_specialize=["start", "stage"], do_not_specialize_on_alignment=["items"])
def shift(p: GpuProblem, items: Tile, start: Tile, stage: Tile) -> None:
    """One stage: the first makes all moves, and each later one takes some of them back.

    One program works on one item. Programs do share cells of the table, the sizes and this stage's
    row of the ledger, but change them only by integer atomic additions, whose order is immaterial.
    Whatever else they read, no program of this launch writes.
    """
    item = tl.load(items + start + tl.program_id(0))
    old, new = classes_around(p, item, stage)
    if old != new:  # noqa: SIM102 (Triton would work out both sides of an `and`)
        if first_kept(p, stage) == stage:
            first, end = tl.load(p.offsets + item), tl.load(p.offsets + item + 1)
            lanes = tl.arange(0, CHUNK)
            value = tl.zeros((CHUNK,), tl.int64)
            singles, filled = value, value
            # One extra index, after the item's last entry, handles the item's bigram with itself.
            for low in range(0, end - first + 1, CHUNK):
                j = first + low + lanes
                other = tl.load(p.neighbours + j, j < end, 0).to(tl.int64)
                count, is_left = tl.load(p.counts + j, j < end, 0), other < 0
                was, now = other, other
                if p.sides == 2:
                    is_left = other >= tl.load(p.limits + NUM_ITEMS)
                    other = tl.where(j == end, item, other % tl.load(p.limits + NUM_ITEMS))
                    was, now = classes_around(p, other, stage)
                    count = tl.where(j == end, tl.load(p.loops + item).to(count.dtype), count)
                    # A bigram of two moving items is listed under both, so count it only under its
                    # first item.
                    count = tl.where(is_left & (was != now), 0, count)
                lost, lost_singles, lost_filled = add_pairs(p, old, was, is_left, -count)
                won, won_singles, won_filled = add_pairs(p, new, now, is_left, count)
                value += lost + won
                singles += lost_singles + won_singles
                filled += lost_filled + won_filled
            total = tl.load(p.totals + item)
            delta = tl.where(lanes == 0, -total, tl.where(lanes == 1, total, 0))
            sizes = p.sizes + tl.where(lanes == 0, old, new)
            margins, _, classes = add(p, sizes, delta, tl.load(p.constants + MARGIN_SHIFT))
            row = p.ledger + 4 + 4 * stage
            tl.atomic_add(row, tl.sum(value - margins * p.sides, 0), sem="relaxed")
            tl.atomic_add(row + 1, tl.sum(singles, 0), sem="relaxed")
            tl.atomic_add(row + 2, tl.sum(filled, 0), sem="relaxed")
            tl.atomic_add(row + 3, tl.sum(classes, 0), sem="relaxed")


@triton.jit(do_not_specialize=["start", "size", "last"], do_not_specialize_on_alignment=["items"])
def settle(p: GpuProblem, items: Tile, start: Tile, size: Tile, last: Tile) -> None:
    """Store the new class of each item whose move was kept, and update the census.

    Items are distinct and each belongs to one program, so no two programs write the same cell. Only
    the first program writes the census, no program reads it, and `moved` is updated by an integer
    atomic addition.
    """
    slots = tl.program_id(0) * CHUNK + tl.arange(0, CHUNK)
    item = tl.load(items + start + slots, slots < size, 0)
    moves = tl.load(p.tiers + item, slots < size, 0, volatile=True) > first_kept(p, last)
    target = tl.load(p.targets + item, moves, 0)
    tl.store(p.class_of + item, target, moves)
    if p.sides == 2:
        tl.store(p.column_of + item, target, moves)
        tl.store(p.column_of + tl.load(p.limits + NUM_ITEMS) + item, p.width + target, moves)
    tl.atomic_add(p.moved, tl.sum(moves.to(tl.int64), 0), sem="relaxed")
    tl.debug_barrier()
    tl.store(p.tiers + item, 0, slots < size)
    if tl.program_id(0) == 0:
        fields = tl.arange(0, 4)
        changes = tl.load(p.ledger + 4 + 4 * tl.arange(0, STAGES)[:, None] + fields[None, :])
        tl.store(p.census + fields - 1, tl.load(p.ledger + fields) + tl.sum(changes, 0), fields > 0)
