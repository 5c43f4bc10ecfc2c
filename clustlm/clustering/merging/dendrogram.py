"""From a list of merges to classes and a tree."""

from collections.abc import Sequence

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Partition, Tree

Merge = tuple[int, int]
"""The label that the merged class keeps, and the label that disappears."""

MAX_LEAVES = 5_000
"""Merging M classes takes 32 M² bytes, and their paths up to 8 M² more: 1 GB at this limit."""


def check_leaves(num_classes: int) -> None:
    """Refuse a tree whose tables would exceed the memory budget."""
    if num_classes > MAX_LEAVES:
        raise ClustlmError(
            f"A tree over {num_classes:,} classes would pass the memory budget. "
            f"Set clusterer.num_classes to {MAX_LEAVES} or less."
        )


def labels_after(merges: Sequence[Merge], size: int, device: torch.device) -> Tensor:
    """The label that each of `size` labels has once the merges are made, (size,) int64."""
    labels = list(range(size))
    for kept, gone in reversed(merges):
        labels[gone] = labels[kept]
    return torch.tensor(labels, device=device)


def tree_of(leaves: Partition, merges: Sequence[Merge]) -> Tree:
    """The binary tree of the M - 1 merges of classes 1 to M. The kept side gets the bit 0."""
    paths: list[tuple[int, ...]] = [()] * (leaves.num_classes + 1)
    for kept, gone in reversed(merges):
        paths[kept], paths[gone] = (*paths[kept], 0), (*paths[kept], 1)
    return Tree.from_paths(leaves, [path or (0,) for path in paths[1:]])
