"""Merging the two most similar classes, under the count-weighted average of Yuan's Eq. 6.

This is the nearest-neighbour chain algorithm. A merged class is never closer to a third class than
the closer of its parts was. So two classes that are each other's nearest neighbours can be merged
at once, even if another pair is closer, and sorting the merges afterwards gives the paper's order.
Following nearest neighbours until two are mutual finds all such pairs by reading under 3N rows,
however many words tie or share one nearest neighbour.
"""

import math

import torch
from torch import Tensor

from clustlm.clustering.merging.dendrogram import Merge


def average_linkage(table: Tensor, weights: list[int]) -> tuple[list[Merge], list[float]]:
    """The N - 1 merges, most similar first, and the similarity at each.

    `table` (N, N) is symmetric, and is overwritten. A class keeps the lowest of its indices.
    """
    weights, heights = list(weights), [math.inf] * len(weights)
    merged_away = table.new_zeros(len(table))
    table.diagonal().fill_(-math.inf)
    found: list[tuple[float, Merge]] = []
    chain: list[int] = []
    while len(found) < len(weights) - 1:
        chain = chain or [0]
        nearest = int(torch.argmax(table[chain[-1]] + merged_away))
        if nearest not in chain:
            chain.append(nearest)
            continue
        # `nearest` is the chain's last class but one, or ties with it, so the last two classes are
        # mutual nearest neighbours.
        kept, gone = sorted([chain.pop(), chain.pop()])
        # Cap the similarity, so that rounding cannot sort this merge ahead of the merges that made
        # its two parts.
        heights[kept] = min(float(table[kept, gone]), heights[kept], heights[gone])
        found.append((heights[kept], (kept, gone)))
        share = weights[gone] / (weights[kept] + weights[gone])
        weights[kept] += weights[gone]
        table[kept] = table[:, kept] = table[kept].mul(1 - share).add_(table[gone], alpha=share)
        merged_away[gone] = -math.inf
    found.sort(key=lambda merge: -merge[0])
    return [merge for _, merge in found], [height for height, _ in found]
