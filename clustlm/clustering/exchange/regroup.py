"""Moves larger than one word: open a few more classes, let them fill, then merge the closest.

Single moves cannot split a class that should be two while two others should be one, because every
step on the way loses. Fritzke's "breathing k-means" gets around the same trap in the same way.
"""

import torch
from torch import Tensor

from clustlm.clustering.exchange.engine import Engine, empty_shortlists
from clustlm.clustering.exchange.pooled import Pooled

EngineType = type[Engine]


def open_classes(
    state: Pooled, movable: Tensor, extra: int, engine: EngineType, generator: torch.Generator
) -> Pooled:
    """Up to `extra` new classes, each seeded from another class.

    A seed is one item, drawn in proportion to what it would gain in a class of its own.
    """
    same, first = torch.arange(state.capacity + 1, device=movable.device), state.capacity + 1
    wider = state.relabelled(same, state.capacity + extra)
    mover = engine(wider)
    gains = mover.gains(movable, torch.full_like(movable, first))
    race = torch.empty(len(movable), dtype=torch.float64).exponential_(generator=generator)
    merit = gains.clamp(min=0) / race.to(gains.device)
    home = state.class_of[movable]
    top = merit.new_zeros(state.width).scatter_reduce_(0, home, merit, "amax")
    merit *= merit == top[home]
    ranked = merit.argsort(descending=True, stable=True)
    seeds = movable[ranked[: min(extra, int((merit > 0).sum()))]]
    if len(seeds):
        mover.move(seeds, torch.arange(len(seeds), device=seeds.device) + first)
    if len(seeds) < extra:
        return Pooled(state.items, wider.class_of, state.criterion, state.capacity + len(seeds))
    return wider


def merge_classes(state: Pooled, capacity: int, pinned: Tensor, engine: EngineType) -> Pooled:
    """Merge the pairs of classes that lose least until `capacity` are left.

    A class that holds `pinned` items (I,) can absorb others. It is itself merged away only if every
    class holds pinned items.
    """
    while state.capacity > capacity:
        scorer = engine(state.of_classes())
        scorer.shortlists, classes = empty_shortlists(scorer.state), scorer.state.class_of
        free = (classes > 0).index_fill_(0, state.class_of[pinned], False)
        sources = classes[free] if free.any() else classes[1:]
        targets = scorer.propose(sources)
        order = scorer.gains(sources, targets).argsort(descending=True, stable=True)
        pairs = list(zip(sources[order].tolist(), targets[order].tolist(), strict=True))
        labels = _disjoint_merges(pairs, state.capacity, state.capacity - capacity)
        left, merged_into = classes.new_tensor(labels).unique(return_inverse=True)
        state = state.relabelled(merged_into, len(left) - 1)
    return state


def _disjoint_merges(pairs: list[tuple[int, int]], classes: int, wanted: int) -> list[int]:
    """Each class's label after merging up to `wanted` of `pairs`, in order, no class twice."""
    label, busy = list(range(classes + 1)), set[int]()
    # Pairs further down the list are poor, so it is better to stop and score all pairs again.
    for source, target in pairs[: 3 * wanted + 4]:
        if len(busy) < 2 * wanted and not {source, target} & busy:
            label[source] = target
            busy |= {source, target}
    return label
