"""The counts of a back-off model: a trie of contexts, with the targets that followed each.

Level 0 is the empty context. A context at level l extends a context at level l - 1 by one symbol,
which may be a word further back, or a finer class of the same word.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from clustlm.core import saved
from clustlm.core.sparse import dense_ids, divided, lookup, tally

_KEY_LIMIT = 1 << 63


@saved("count_level")
class CountLevel:
    """The C contexts of one level, and its E distinct (context, target) pairs."""

    num_symbols: int
    contexts: Tensor
    """(C,) int64, sorted: parent's index * num_symbols + symbol."""
    entries: Tensor
    """(E,) int64, sorted: context's index * num_targets + target."""
    counts: Tensor
    """(E,) int64, or int32 where each count fits."""


@saved("context_counts")
class ContextCounts:
    """Levels from the empty context to the most specific."""

    num_targets: int
    levels: tuple[CountLevel, ...]


def locate(levels: Sequence[Any], symbols: Iterable[Tensor], size: int) -> list[Tensor]:
    """Look up B = `size` histories in the trie, and return their context index (B,) at each level.

    `symbols` has one tensor (B,) for each level from 1. The levels may hold counts or
    probabilities. Once a history reaches a context that was never seen, its index is -1 at that
    level and at all later ones.
    """
    nodes = [levels[0].contexts.new_zeros(size)]
    for level, symbol in zip(levels[1:], symbols, strict=True):
        keys = (nodes[-1] * level.num_symbols + symbol).masked_fill_(symbol < 0, -1)
        nodes.append(lookup(level.contexts, keys))
    return nodes


def count_contexts(
    symbols: Iterable[Tensor],
    sizes: Sequence[int],
    targets: Tensor,
    num_targets: int,
    *,
    weights: Tensor | None = None,
    continuation: bool | Sequence[bool] = True,
) -> ContextCounts:
    """Count N events, each a target (N,) and one symbol (N,) for every level from 1.

    A negative symbol ends an event's context, because it lies before `<s>` or was pruned. With
    `continuation`, the count of a (context, target) pair is its number of distinct longer contexts,
    as in Kneser-Ney, plus the raw count of the events whose context ends there. `continuation` may
    also be one flag for each level from 1. If a level's flag is set, each of its pairs counts once
    in the next shorter level, and otherwise with its full count.
    """
    once = [continuation] * len(sizes) if isinstance(continuation, bool) else continuation
    # Pack each event into one key, so that a single sort does the work of every level.
    # Whenever another digit would overflow, the keys so far are renumbered densely.
    keys = torch.zeros(len(targets), dtype=torch.long, device=targets.device)
    ended = torch.zeros_like(keys, dtype=torch.bool)
    span, renumberings = 1, dict[int, Tensor]()
    for depth, (size, symbol) in enumerate(zip(sizes, symbols, strict=True), start=1):
        ended |= symbol < 0
        keys.mul_(size + 1).add_((symbol + 1).masked_fill_(ended, 0))
        span *= size + 1
        following = sizes[depth] + 1 if depth < len(sizes) else 1
        if span * max(following, 1) * num_targets >= _KEY_LIMIT:
            renumberings[depth], keys = dense_ids(keys)
            span = len(renumberings[depth])
    keys, counts = tally(keys.mul_(num_targets).add_(targets), weights)

    # Peel the digits off again, from the most specific level down. `ids` has the packed symbols of
    # each context, and `index` has the context of each entry. A context that has ended is not real.
    ids, target = divided(keys, num_targets)
    ids, index = ids.unique_consecutive(return_inverse=True)
    levels, real_parents = list[CountLevel](), ids
    for depth in range(len(sizes), -1, -1):
        packed = renumberings[depth].index_select(0, ids) if depth in renumberings else ids
        parents, digit = divided(packed, sizes[depth - 1] + 1) if depth else (ids, ids + 1)
        real = digit > 0
        number = real.cumsum(0).sub_(1)
        if levels:  # the level above can now refer to the real contexts' numbers
            above = levels[-1]
            above.contexts.add_(number.index_select(0, real_parents), alpha=above.num_symbols)
        kept = real.index_select(0, index)
        entries = number.index_select(0, index).mul_(num_targets).add_(target)
        ids, parents = parents.unique_consecutive(return_inverse=True)
        symbols, real_parents = _where(real, digit.sub_(1), parents)
        size = sizes[depth - 1] if depth else 1
        levels.append(CountLevel(size, symbols, *_where(kept, entries, counts)))
        if depth:
            keys = parents.index_select(0, index).mul_(num_targets).add_(target)
            del index, target, entries
            keys, counts = _pool(keys, counts, kept) if once[depth - 1] else tally(keys, counts)
            index, target = divided(keys, num_targets)
    root = replace(levels.pop(), contexts=ids.new_zeros(1))  # a text with no tokens has it too
    return ContextCounts(num_targets, (root, *reversed(levels)))


def _where(mask: Tensor, *columns: Tensor) -> list[Tensor]:
    rows = mask.nonzero()[:, 0]
    return [column.index_select(0, rows) for column in columns]


def _pool(keys: Tensor, counts: Tensor, once: Tensor) -> tuple[Tensor, Tensor]:
    """Tally `keys`. A key counts as 1 where `once` is set (the usual case), else as its count."""
    distinct, sums = tally(keys)
    raw = (~once).nonzero()[:, 0]
    return distinct, sums.index_add_(0, lookup(distinct, keys[raw]), counts[raw] - 1)
