"""The exact gain of a move, in float64, compiled by numba."""

import math

import numpy as np

from clustlm.clustering.exchange.engine import MIN_GAIN, MIN_GAIN_A_TOKEN
from clustlm.clustering.exchange.problem import Problem, clear_profile, pool_neighbours
from clustlm.core.jit import called, entry, inlined
from clustlm.core.pointers import ZERO, Array, U
from clustlm.core.words.traits import STRENGTH

Sums = tuple[float, int, int]
"""Running changes in Σ cell, in the number of cells at 1, and in the number above 0."""


@inlined
def cell(p: Problem, n: int) -> float:
    """cell(n), exactly."""
    return p.cell_terms[U(n)] if U(n) < U(len(p.cell_terms)) else n * math.log(n - p.cell_shift)


@inlined
def margin(p: Problem, n: int) -> float:
    """margin(n), exactly."""
    return n * math.log(max(n - p.margin_shift, 1.0)) if p.discount else cell(p, n)


@inlined
def global_term(p: Problem, singles: int, filled: int, classes: int) -> float:
    """The middle term of Kneser and Ney's Eq. 11."""
    empty = max(classes * classes - filled, 0)
    return singles * math.log(max(filled - 1, 1) * p.discount / (empty + 1))


@inlined
def unit_growth(p: Problem, n: int) -> float:
    """cell(n + 1) - cell(n), with the global term linearised."""
    if n + 1 >= len(p.cell_terms):
        return math.log(n + 0.5) + 1
    linear = p.slopes[0] * ((n == 0) - (n == 1)) + p.slopes[1] * (n == 0)
    return p.cell_terms[max(n + 1, 0)] - p.cell_terms[max(n, 0)] + linear


@inlined
def changed(p: Problem, sums: Sums, n: int, before: int, after: int) -> Sums:
    """Add to `sums` the change in a cell that goes from n + `before` to n + `after`."""
    before, after = n + before, n + after
    singles, filled = (after == 1) - (before == 1), (after > 0) - (before > 0)
    return sums[0] + (cell(p, after) - cell(p, before)), sums[1] + singles, sums[2] + filled


@inlined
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


@inlined
def prior_score(p: Problem, item: int, k: int, less: int) -> float:
    """The item's score under the prior in class k, with `less` words: see `Prior.scores`."""
    score = p.size_scale * math.log(p.trait_counts[-1, k] - less + STRENGTH)
    for row in p.traits[item]:
        count = p.trait_counts[U(row), U(k)] - less + p.pseudocounts[U(row)]
        score += p.trait_scales[U(row)] * math.log(count)
    return score


@inlined
def leaving(p: Problem, thread: int, item: int, used: int) -> Sums:
    """The changes in the cells of the item's own class as it leaves, wherever it goes."""
    sums = shifted(p, thread, used, p.class_of[item], ZERO - 1)
    lost = prior_score(p, item, p.class_of[item], ZERO + 1) if len(p.trait_counts) else 0.0
    return sums[0] - lost, sums[1], sums[2]


@inlined
def corrected(p: Problem, sums: Sums, n: int, one: int, other: int, loops: int) -> Sums:
    """Correct `sums` for a cell that changes twice, where each change was counted from n."""
    sums = changed(p, sums, n, one, one + other + loops)
    return changed(p, sums, n, other, ZERO)


@inlined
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
    margins = margin(p, left) - margin(p, left + total)
    margins = margins + margin(p, joined + total) - margin(p, joined)
    gain = sums[0] - p.sides * margins
    if len(p.trait_counts):
        gain += prior_score(p, item, b, ZERO)
    if p.discount:
        singles, filled, classes = p.census[0], p.census[1], p.census[2]
        now_used = classes + (joined == 0) - (left == 0)
        gain += global_term(p, singles + sums[1], filled + sums[2], now_used)
        gain -= global_term(p, singles, filled, classes)
    return gain


@inlined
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


@inlined
def bar(p: Problem, item: int, target: int) -> float:
    """The gain that a move must beat, given the item's noise."""
    start = p.noise_starts[item]
    nudge = p.noise_pool[start + target] - p.noise_pool[start + p.class_of[item]]
    return MIN_GAIN + MIN_GAIN_A_TOKEN * p.totals[item] - p.noise_scales[item] * nudge


@inlined
def pays(p: Problem, thread: int, item: int, used: int, target: int) -> bool:
    """Whether the move's exact gain is above its `bar`."""
    return exact_gain(p, thread, item, used, target) > bar(p, item, target)


@inlined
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


@entry
def fill_gains(p: Problem, thread: int, items: Array, targets: Array, out: Array) -> None:
    """Write the exact gain of moving each item to its target. The threads take turns at items."""
    for i in range(thread, len(items), len(p.profile)):
        used = pool_neighbours(p, thread, items[i])
        out[i] = exact_gain(p, thread, items[i], used, targets[i])
        clear_profile(p, thread, used)


@entry
def fill_units(p: Problem) -> None:
    """Work out the unit gains afresh."""
    for place in range(len(p.flat)):
        p.units[place] = unit_growth(p, ZERO + p.flat[place])
