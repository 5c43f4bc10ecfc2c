"""The LBG procedure of Section 2, run in all the nodes of a level at once.

A node's GDI is its distortion: the sum of the distances from its rows to their centroids.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from clustlm.clustering.lbg.distances import Distances
from clustlm.clustering.lbg.profiles import WordContexts
from clustlm.core.sparse import dense_ids, sum_by
from clustlm.methods.clusterers import TopDown

TOLERANCE = 2e-4
"""A node has settled when its GDI falls by less than this share."""
MAX_ITERATIONS = 40
"""The most iterations that a node may spend on any one number of clusters."""


Watcher = Callable[[int, float, int, Tensor], None]
"""Gets, after each iteration: the level, its GDI, the rows moved, and each row's cluster (R,).

Before the first iteration it gets level 0, with the GDI of the unsplit roots.
"""


@dataclass(frozen=True, eq=False)
class Sample:
    """The R rows to cluster."""

    profiles: WordContexts
    outlines: WordContexts
    """The same rows with all but the commonest context symbols lumped together."""
    counts: Tensor
    """(R,) float64: how often each occurs."""
    roots: Tensor
    """(R,) int64 with no gaps: the tree that each is in."""
    thresholds: Tensor
    """(R,) float64: the GDI at which LBG stops in that tree."""


def grow(sample: Sample, keys: TopDown, seed: int, watch: Watcher) -> list[Tensor]:
    """Each row's node (R,) at each level below the roots.

    Most rows are rare words, and their rare contexts tie them to whichever cluster they start in.
    So the starting clusters come from a first run of LBG on the outlines, in which each row is
    weighted by its count.
    """
    generator = torch.Generator().manual_seed(seed)
    levels, ones = [sample.roots], torch.ones_like(sample.counts)
    for level in range(1, keys.levels + 1):
        node_of = levels[-1]
        rough = Distances(sample.outlines, sample.counts, node_of, keys.children, keys.floor)
        exact = Distances(sample.profiles, ones, node_of, keys.children, keys.floor)
        zero = ones.new_zeros(exact.num_nodes)
        if level == 1:
            watch(0, float(exact.to_centroids(torch.zeros_like(node_of))[:, 0].sum()), 0, node_of)
        thresholds = zero.scatter(0, node_of, sample.thresholds)
        child_of = deal(node_of, keys.children, keys.min_words, generator)
        child_of = split(rough, child_of, zero, 1)
        child_of = split(exact, child_of, thresholds, keys.min_words, partial(watch, level))
        levels.append(dense_ids(node_of * keys.children + child_of)[1])
    return levels[1:]


def split(
    distances: Distances,
    child_of: Tensor,
    thresholds: Tensor,
    min_words: int,
    watch: Callable[[float, int, Tensor], None] | None = None,
) -> Tensor:
    """LBG from the clusters `child_of` (R,) until each node settles or meets its threshold (G,).

    If a node then has a cluster of under K = `min_words` words, it drops its smallest cluster and
    goes on with C - 1.
    """
    node_of, children, num_nodes = distances.node_of, distances.children, distances.num_nodes

    def sizes(child_of: Tensor) -> Tensor:
        clusters = node_of * children + child_of
        return torch.bincount(clusters, minlength=num_nodes * children).view(-1, children)

    in_use = sizes(child_of) > 0
    running = in_use.sum(1) > 1
    previous, age = torch.full_like(thresholds, torch.inf), torch.zeros_like(thresholds)
    while True:
        to_all = distances.to_centroids(child_of).masked_fill_(~in_use[node_of], torch.inf)
        nearest = torch.where(running[node_of], to_all.argmin(1), child_of)
        to_nearest = to_all.gather(1, nearest[:, None])[:, 0]
        gdi = sum_by(node_of, to_nearest * distances.weights, num_nodes)
        moved, child_of = int((nearest != child_of).sum()), nearest
        if watch:
            watch(float(gdi.sum()), moved, node_of * children + child_of)

        age += 1
        settled = (gdi <= thresholds) | (gdi >= previous * (1 - TOLERANCE))
        settled |= age >= MAX_ITERATIONS
        members = sizes(child_of)
        in_use &= members > 0
        fewest, smallest = members.masked_fill_(~in_use, len(node_of)).min(1)
        shrinks = running & settled & (fewest < min_words) & (in_use.sum(1) > 1)
        in_use &= ~torch.zeros_like(in_use).scatter_(1, smallest[:, None], shrinks[:, None])
        # The rows of a dropped cluster move in the next iteration, which raises the GDI. Reset
        # `previous` so that this rise is not taken for convergence.
        previous, running = gdi.masked_fill(shrinks, torch.inf), running & ~settled | shrinks
        age.masked_fill_(shrinks, 0)
        if not running.any():
            return child_of


def deal(node_of: Tensor, children: int, min_words: int, generator: torch.Generator) -> Tensor:
    """The first clusters (R,): random, of equal sizes, and as many as can have K rows each."""
    order = torch.randperm(len(node_of), generator=generator).to(node_of.device)
    order = order[node_of[order].argsort(stable=True)]
    rank = torch.empty_like(order).scatter_(0, order, torch.arange(len(order), device=order.device))
    return rank % (torch.bincount(node_of) // min_words).clamp(1, children)[node_of]
