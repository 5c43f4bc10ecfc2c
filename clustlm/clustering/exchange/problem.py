"""What the fused CPU kernels work on, and the pooling of an item's neighbours by class."""

from typing import NamedTuple

from clustlm.core.jit import inlined
from clustlm.core.pointers import ZERO, Array, U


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
    """(C K,) float32: the gain of adding 1 to each cell of `flat`, by far the commonest case.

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
    traits: Array
    trait_counts: Array
    trait_scales: Array
    pseudocounts: Array
    size_scale: float
    """These five are the `Prior` and its table. If there is none, the table has no rows."""
    sides: int
    capacity: int
    may_empty: bool
    min_class_count: int
    cell_shift: float
    margin_shift: float
    discount: float


@inlined
def pool_neighbours(p: Problem, thread: int, item: int, moved_below: int = ZERO) -> int:
    """Fill the thread's profile, and return the number of columns that it touches.

    Items under `moved_below` are pooled by their new class, which `column_of` may not hold yet.
    """
    profile, touched, used, width = p.profile[thread], p.touched[thread], 0, len(p.sizes)
    for j in range(p.offsets[item], p.offsets[item + 1]):
        neighbour = U(p.neighbours[U(j)])
        column, is_left = U(p.column_of[neighbour]), neighbour >= U(len(p.totals))
        other = neighbour - U(is_left * len(p.totals))
        if other < U(moved_below):
            column = U(p.class_of[other] + is_left * width)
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


@inlined
def clear_profile(p: Problem, thread: int, used: int) -> None:
    """Leave the thread's profile all 0."""
    profile, touched = p.profile[thread], p.touched[thread]
    for i in range(used):
        profile[U(touched[i])] = 0
