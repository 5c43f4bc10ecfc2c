"""Making the moves that a batch proposed, compiled by numba.

A move is normally checked against the live table and made at once, on one thread. During annealing
that would leave the other threads idle, because most rare words move in every sweep. Moves of such
*light* items hardly affect each other's gains, so they are not checked a second time: one thread
relabels them, and then all threads update the cells. Integer additions give the same table in any
order.
"""

import numpy as np

from clustlm.clustering.exchange.exact import pays, unit_growth
from clustlm.clustering.exchange.problem import Problem, clear_profile, pool_neighbours
from clustlm.core.atomics import add
from clustlm.core.jit import called, entry, inlined
from clustlm.core.pointers import ZERO, Array, U, prefetch

LIGHT_SHARE = 8
"""An item is light if both its class and its target have this many times its count."""


@inlined
def places_of(p: Problem, column: int, k: int) -> tuple[int, int]:
    """The indices in `flat` of both copies of `table[column, k]`. One-sided, they are the same."""
    width = len(p.sizes)
    place = column * width + k
    if p.sides == 1:
        return place, place
    return place, (width + k) * width + column if column < width else k * width + column - width


@inlined
def fetch_cells(p: Problem, thread: int, used: int, source: int, target: int) -> None:
    """Start loading the cells that a move will write, which lie in many different rows."""
    for i in range(used):
        for k in (source, target):
            for place in places_of(p, ZERO + p.touched[thread, i], k):
                prefetch(np.int64(p.flat.ctypes.data + U(place * p.flat.itemsize)))


@inlined
def shift_cells(
    p: Problem, thread: int, item: int, used: int, source: int, target: int
) -> tuple[int, int]:
    """Move the thread's profile between two classes. Returns the changes in n1 and n+."""
    singles = filled = ZERO
    for k, sign in ((source, -1), (target, 1)):
        for i in range(used + (p.loops[item] > 0)):
            column = ZERO + p.touched[thread, i] if i < used else k
            delta = sign * (p.amounts[thread, i] if i < used else p.loops[item])
            place, twin = places_of(p, column, k)
            before = ZERO + add(p.flat, place, delta)
            after = before + delta
            if p.sides == 2:
                add(p.flat, twin, delta)
            if not len(p.shortlists):
                p.units[U(place)] = p.units[U(twin)] = unit_growth(p, after)
            singles += (after == 1) - (before == 1)
            filled += (after > 0) - (before > 0)
    return singles, filled


@inlined
def relabel(p: Problem, item: int, target: int) -> None:
    """Give the item its new class, and put its old class on its shortlist instead."""
    source = p.class_of[item]
    p.sizes[source] -= p.totals[item]
    p.census[2] += (p.sizes[target] == 0) - (p.sizes[source] == 0)
    p.sizes[target] += p.totals[item]
    for place in range(p.shortlists.shape[1] if len(p.shortlists) else 0):
        if p.shortlists[item, place] == target:
            p.shortlists[item, place] = source
    for kind in range(p.traits.shape[1]):
        p.trait_counts[U(p.traits[item, kind]), source] -= 1
        p.trait_counts[U(p.traits[item, kind]), target] += 1
    p.class_of[item] = target


@inlined
def update_columns(p: Problem, item: int) -> None:
    """Make the item's neighbours pool it by its new class."""
    if p.sides == 2:
        p.column_of[item] = p.class_of[item]
        p.column_of[len(p.totals) + item] = len(p.sizes) + p.class_of[item]


@inlined
def move(p: Problem, item: int, used: int, target: int) -> None:
    """Make a whole move of the item, whose profile thread 0 holds."""
    singles, filled = shift_cells(p, ZERO, item, used, p.class_of[item], target)
    p.census[0] += singles
    p.census[1] += filled
    relabel(p, item, target)
    update_columns(p, item)


@inlined
def is_light(p: Problem, item: int, target: int) -> bool:
    """See `LIGHT_SHARE`. A light move can neither open nor empty a class."""
    return LIGHT_SHARE * p.totals[item] <= min(p.sizes[p.class_of[item]], p.sizes[target])


@called
def commit(p: Problem, items: Array, targets: Array, unchecked: bool) -> int:
    """Make, in order, each proposed move that still pays. Returns the number of moves.

    If `unchecked`, light items are only relabelled. Afterwards `targets` holds the old class of
    each of those, for `finish_moves`, and 0 for all other items.
    """
    moved = 0
    for i in range(len(items)):
        item, target = items[i], abs(targets[i])
        if not target or (unchecked and targets[i] > 0 and is_light(p, item, target)):
            continue
        # The class was empty when it was proposed, but has been filled since. Look for another.
        if targets[i] < 0 and p.sizes[target]:
            for k in range(p.capacity, 0, -1):
                target = target if p.sizes[k] else k
        used, targets[i] = pool_neighbours(p, ZERO, item), 0
        fetch_cells(p, ZERO, used, p.class_of[item], target)
        if pays(p, ZERO, item, used, target):
            move(p, item, used, target)
            moved += 1
        clear_profile(p, ZERO, used)
    for i in range(len(items)):
        item, target, targets[i] = items[i], targets[i], 0
        if target and is_light(p, item, target):
            targets[i] = p.class_of[item]
            relabel(p, item, target)
            moved += 1
    return moved


@called
def finish_moves(p: Problem, thread: int, items: Array, sources: Array) -> None:
    """Update the cells for items that `commit` only relabelled. Threads may do this at once.

    Two neighbours may both be moving, so each pools as if the moves were made in order of id.
    """
    singles = filled = ZERO
    for i in range(len(items)):
        item, source = items[i], sources[i]
        if source:
            used = pool_neighbours(p, thread, item, item * (p.sides - 1))
            fetch_cells(p, thread, used, source, p.class_of[item])
            changes = shift_cells(p, thread, item, used, source, p.class_of[item])
            singles, filled = singles + changes[0], filled + changes[1]
            clear_profile(p, thread, used)
    add(p.census, 0, singles)
    add(p.census, 1, filled)


@entry
def make_moves(p: Problem, items: Array, targets: Array) -> None:
    """Move each item to its target, whatever it gains."""
    for i in range(len(items)):
        used = pool_neighbours(p, ZERO, items[i])
        fetch_cells(p, ZERO, used, p.class_of[items[i]], targets[i])
        move(p, items[i], used, targets[i])
        clear_profile(p, ZERO, used)
