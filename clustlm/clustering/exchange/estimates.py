"""Estimates of an item's gain in every class at once, in float32 vectors, compiled by numba."""

from typing import Any

from clustlm.clustering.exchange import simd
from clustlm.clustering.exchange.exact import cell
from clustlm.clustering.exchange.problem import Problem
from clustlm.clustering.exchange.simd import WIDTH, if_less, lane, ln, load, store
from clustlm.core.jit import called, inlined
from clustlm.core.words.traits import STRENGTH

NEVER = -1e30
"""The score of a class that an item may not join."""


@inlined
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
        if len(p.trait_counts):  # the part of the prior that is the same for all items
            words = load(p.trait_counts, p.trait_counts.size - width + k)
            gain = gain + ln(words + 1.0) * p.trait_scales[-1] + ln(words + STRENGTH) * p.size_scale
        store(p.margins, thread * width + k, if_less(number, p.capacity + 0.5, gain, NEVER))
    p.margins[thread, 0], p.margins_for[thread, 0] = NEVER, total


@inlined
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


@inlined
def rough_growth(p: Problem, row: int, r: float) -> Any:
    """The maximum likelihood `growth`, in `ROUGH_UNIT`s and up to a constant: r ln(n + 0.4 r).

    0.4 is a compromise: the exact factor is 1/e for an empty cell, and tends to 1/2 for a full one.
    """
    return simd.rough_ln(load(p.table, row) + 0.4 * r) * r


@inlined
def add_rough_growths(p: Problem, thread: int, used: int) -> None:
    """A rough `add_growths`, about as fast as reading the rows. It takes two rows at a time."""
    width, rows, amounts = len(p.sizes), p.touched[thread], p.amounts[thread]
    at, rows[used], amounts[used] = thread * width, 0, 0
    for i in range(0, used, 2):
        r, s = float(amounts[i]), float(amounts[i + 1])
        first, second = rows[i] * width, rows[i + 1] * width
        for k in range(0, width, WIDTH):
            gain = rough_growth(p, first + k, r) + rough_growth(p, second + k, s)
            store(p.scores, at + k, load(p.scores, at + k) + gain * simd.ROUGH_UNIT)


@inlined
def add_traits(p: Problem, thread: int, item: int) -> None:
    """Add to each class's score a rough value of the item's traits there, up to a constant."""
    width = len(p.sizes)
    for row in p.traits[item, :-1]:
        extra, scale = p.pseudocounts[row], p.trait_scales[row] * simd.ROUGH_UNIT
        for k in range(0, width if row else 0, WIDTH):
            gain = simd.rough_ln(load(p.trait_counts, row * width + k) + extra) * scale
            store(p.scores, thread * width + k, load(p.scores, thread * width + k) + gain)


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
    if len(p.trait_counts):
        add_traits(p, thread, item)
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


@inlined
def best_lane(scores: Any, names: Any) -> tuple[float, float]:
    """The class number from `names` in the lane with the highest score, and that score."""
    best, best_score = lane(names, 0), lane(scores, 0)
    for i in range(1, WIDTH):
        best = lane(names, i) if lane(scores, i) > best_score else best
        best_score = max(lane(scores, i), best_score)
    return best, best_score
