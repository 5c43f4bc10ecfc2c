"""Counting a stream of keys, in memory proportional to the number of distinct keys."""

from collections.abc import Sequence

import torch
from torch import Tensor

from clustlm.core.sparse import sort_keys, sum_by, tally

Tally = tuple[tuple[Tensor, ...], Tensor]
"""Sorted distinct keys, and their counts (E,).

A key too long for one int64 is split into several limbs. The tuple holds one tensor (E,) for each
limb, the most significant first. Most keys need only one.
"""
LEAST_MERGED = 1 << 16


def tally_wide(limbs: Sequence[Tensor], weights: Tensor | None) -> Tally:
    """`tally` for keys that may be too long for one int64. Counts are int32 if they all fit."""
    if len(limbs) == 1:
        keys, counts = tally(limbs[0], weights)
        distinct: tuple[Tensor, ...] = (keys,)
    else:
        order = sort_keys(limbs[-1])[1]
        for limb in reversed(limbs[:-1]):
            order = order.index_select(0, sort_keys(limb.index_select(0, order))[1])
        limbs = [limb.index_select(0, order) for limb in limbs]
        is_new = torch.stack([limb.diff(prepend=limb[:1] - 1) != 0 for limb in limbs]).any(0)
        weights = (
            torch.ones_like(order) if weights is None else weights.index_select(0, order).long()
        )
        firsts = is_new.nonzero()[:, 0]
        distinct = tuple(limb.index_select(0, firsts) for limb in limbs)
        counts = sum_by(is_new.cumsum(0) - 1, weights, len(distinct[0]))
    # Copy the results, because a small view would keep alive storage as large as the input.
    is_narrow = not len(counts) or int(counts.max()) < 1 << 31
    return tuple(limb.clone() for limb in distinct), counts.int() if is_narrow else counts.clone()


class Pile:
    """A running sum of tallies. They are merged whenever the number of keys held has doubled."""

    def __init__(self) -> None:
        self._tallies: list[Tally] = []

    def __bool__(self) -> bool:
        return bool(self._tallies)

    def add(self, more: Tally) -> None:
        """Take in one more tally."""
        self._tallies.append(more)
        first, *others = (len(counts) for _, counts in self._tallies)
        if sum(others) > max(first, LEAST_MERGED):
            self.total()

    def total(self) -> Tally:
        """The sum of all the tallies. At least one must have been added."""
        if len(self._tallies) > 1:
            keys, counts = zip(*self._tallies, strict=True)
            limbs = [torch.cat(limb) for limb in zip(*keys, strict=True)]
            weights = torch.cat(counts)
            del keys, counts
            self._tallies.clear()
            self._tallies.append(tally_wide(limbs, weights))
        return self._tallies[0]
