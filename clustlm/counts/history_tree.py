"""The tree of class histories of Yuan, Section 4: grown by level, and pruned by Eq. 7.

Eq. 7 uses raw counts, which pruning does not change. So a tree grown once at a low threshold
contains the tree of every higher threshold, and `prune` extracts that tree without counting again.
"""

import math
from dataclasses import dataclass
from itertools import count

import torch
from torch import Tensor

from clustlm.core import Corpus, Partition
from clustlm.core.sparse import dense_ids, sum_by
from clustlm.counts.contexts import ContextCounts, CountLevel

DISCOUNT = 0.9
"""D in Eq. 7."""


@dataclass(frozen=True, eq=False)
class TreeLevel:
    """The C histories of one length, with the raw counts of their E (history, class) pairs."""

    counts: CountLevel
    merits: Tensor
    """(C,) float64: the smallest Δ (Eq. 7) on the path from the root to each history.

    A threshold above this value prunes the history.
    """
    parent_entries: Tensor
    """(E,) int64: for each pair (h, c), the index of (h minus its oldest class, c) one level up."""


@dataclass(frozen=True, eq=False)
class HistoryTree:
    """Levels from the empty history to the longest. `num_classes` includes the boundary's class."""

    num_classes: int
    levels: tuple[TreeLevel, ...]

    @classmethod
    def grow(
        cls, train: Corpus, partition: Partition, threshold: float, max_depth: int | None = None
    ) -> "HistoryTree":
        """Add levels until no new leaf has a Δ of `threshold` or more, or down to `max_depth`."""
        size, class_of = partition.num_classes + 1, partition.class_of
        entries, entry = dense_ids(class_of[train.tokens])
        root = CountLevel(1, entries.new_zeros(1), entries, torch.bincount(entry))
        merits = torch.full_like(root.contexts, torch.inf, dtype=torch.float64)
        levels = [TreeLevel(root, merits, entries)]
        # Only the tokens whose history is still in the tree are looked at.
        positions = torch.arange(len(train), device=train.device)
        for depth in count(1) if max_depth is None else range(1, max_depth + 1):
            reaches = train.depth[positions] >= depth - 1  # nothing lies before <s>
            positions, entry = positions[reaches], entry[reaches]
            symbols = class_of[train.history(depth, positions)]
            level, entry = _next_level(levels[-1], entry, symbols, size, threshold)
            if not len(level.merits):
                break
            levels.append(level)
            positions, entry = positions[entry >= 0], entry[entry >= 0]
        return cls(size, tuple(levels))

    def prune(self, threshold: float, *, continuation: bool = True) -> ContextCounts:
        """The counts of the histories that pass `threshold`, as `count_contexts` would give them.

        With `continuation`, each entry of a kept child adds 1 to its parent's count, as in
        Kneser-Ney, while an entry of a pruned child adds its raw count.
        """
        size, pruned = self.num_classes, list[CountLevel]()
        number = self.levels[0].counts.contexts
        for level, below in zip(self.levels, [*self.levels[1:], None], strict=True):
            raw, nodes = level.counts, level.merits >= threshold
            if not nodes.any():
                break
            counts = raw.counts
            if below and continuation:
                stays = (below.merits >= threshold)[below.counts.entries // size]
                change = (1 - below.counts.counts) * stays
                counts = counts.index_add(0, below.parent_entries, change)
            contexts = _renumber(raw.contexts[nodes], number, raw.num_symbols)
            number, kept = nodes.cumsum(0) - 1, nodes[raw.entries // size]
            entries = _renumber(raw.entries[kept], number, size)
            pruned.append(CountLevel(raw.num_symbols, contexts, entries, counts[kept]))
        return ContextCounts(size, tuple(pruned))

    def threshold_for(self, parameters: int) -> float:
        """The lowest threshold that leaves at most `parameters` histories and entries in all."""
        merits = [level.merits for level in self.levels]
        merits += [level.merits[level.counts.entries // self.num_classes] for level in self.levels]
        ranked = torch.cat(merits).sort(descending=True).values
        if len(ranked) <= parameters:
            return 0.0
        return math.nextafter(float(ranked[parameters]), math.inf)


def _renumber(keys: Tensor, number: Tensor, size: int) -> Tensor:
    """Replace the index in each key, which is index * size + rest, by `number[index]`."""
    return number[keys // size] * size + keys % size


def _next_level(
    parent: TreeLevel, entry: Tensor, symbols: Tensor, size: int, threshold: float
) -> tuple[TreeLevel, Tensor]:
    """Grow and prune one more level of the tree (Yuan's steps 3 and 4).

    For each of N tokens, `entry` (N,) is its entry in `parent`, and `symbols` (N,) is the class
    that extends its history one word further back. Returns the new level, and each token's entry in
    that level, or -1 if its history was pruned.
    """
    before = parent.counts.entries[entry]
    keys, new_entry = dense_ids((before // size * size + symbols) * size + before % size)
    counts = torch.bincount(new_entry, minlength=len(keys))
    parent_entries = torch.empty_like(keys).scatter_(0, new_entry, entry)
    contexts, node = (keys // size).unique_consecutive(return_inverse=True)

    longer = _log_shares(node, counts, len(contexts))
    shorter = _log_shares(parent.counts.entries // size, parent.counts.counts, len(parent.merits))
    terms = (counts.double() - DISCOUNT) * (longer - shorter[parent_entries]).abs()
    merits = sum_by(node, terms, len(contexts)).minimum(parent.merits[contexts // size])  # Eq. 7

    nodes = merits >= threshold
    kept = nodes[node]
    entries = ((nodes.cumsum(0) - 1)[node] * size + keys % size)[kept]
    level = CountLevel(size, contexts[nodes], entries, counts[kept])
    number = (kept.cumsum(0) - 1).masked_fill_(~kept, -1)
    return TreeLevel(level, merits[nodes], parent_entries[kept]), number[new_entry]


def _log_shares(node: Tensor, counts: Tensor, num_nodes: int) -> Tensor:
    """ln P(class | history) of each entry (E,), by relative frequency."""
    return (counts.double() / sum_by(node, counts, num_nodes)[node]).log()
