"""What merging each pair of classes would do to the mutual information of adjacent classes.

With f(n) = n ln n, the number of tokens times that information is, but for a constant,

    F = Σ f(N(i, j)) - 2 Σ f(N(i))

Pooling two counts adds h(x, y) = f(x + y) - f(x) - f(y), so merging i and j changes F by

    Σ_c h(N(c, i), N(c, j)) + Σ_c h(N(i, c), N(j, c)) + own(i, j)

where `own` has the margins and sets right the four cells among i and j themselves. As h(x, 0) = 0,
a change to one class touches only the pairs with one of its neighbours in them. Most classes that
are merged away are a rare word, so an update costs a few rows instead of the whole table.
"""

import math

import torch
from torch import Tensor

from clustlm.core.device import rows_in_budget


class PairGains:
    """The gain, never positive, of every pair among K classes, kept exact as the classes change.

    Starts from N(i, j), shape (K, K). Only the classes that have been `open`ed are ever merged.
    """

    def __init__(self, pairs: Tensor) -> None:
        self.table = torch.stack([pairs, pairs.T]).double()
        """(2, K, K): how often class c comes before (side 0) or after class i, at [side, c, i]."""
        self.sizes = self.table[0].sum(0)
        """(K,): N(i)."""
        self.gains = torch.full_like(self.table[0], -math.inf)
        self._own = torch.zeros_like(self.gains)
        self._closed = torch.full_like(self.sizes, -math.inf)
        self._block = rows_in_budget(16 * len(pairs), pairs.device)
        self._signs = torch.tensor([1.0, -1.0, -1.0], dtype=torch.float64, device=pairs.device)

    def open(self, i: int) -> None:
        """Score class i against all that are open, and let it be merged from now on."""
        row = self._closed + self._renew_own(i)
        for contexts in self._contexts_of(i):
            row += _pooling(contexts, contexts[:, i, None]).sum(0)
        self.gains[i] = self.gains[:, i] = row
        self._closed[i] = 0

    def split(self, source: int, i: int, profile: Tensor) -> None:
        """Fill the empty class i with a part of `source`, which is never to be opened.

        `profile` (2, K) is the part's neighbours on each side, by their class after the split.
        """
        as_context = profile.flip(0)
        self.table[:, source].sub_(as_context)
        self.table[:, i] = as_context
        self.table[:, :, i] = profile
        self.sizes[i] = profile[0].sum()
        self._pool_contexts(source, i, sign=-1)
        self.open(i)

    def merge_best(self) -> tuple[int, int]:
        """Merge the pair that loses least. Returns the class that stays and the emptied one."""
        kept = int(self.gains.amax(1).argmax())
        gone = int(self.gains[kept].argmax())
        if self.sizes[kept] < self.sizes[gone]:
            kept, gone = gone, kept

        self._pool_contexts(kept, gone, sign=1)
        self.table[:, kept].add_(self.table[:, gone])
        self.table[:, gone] = 0

        row = self.gains[kept] - self._own[kept]
        for contexts in self._contexts_of(gone):
            before = contexts[:, kept, None]
            after = before + contexts[:, gone, None]
            row += _f(contexts + after).sub_(_f(contexts + before)).sum(0)
            row -= _f(after).sub_(_f(before)).sum()
        self.table[:, :, kept].add_(self.table[:, :, gone])
        self.table[:, :, gone] = 0
        self.sizes[kept].add_(self.sizes[gone])
        self.gains[kept] = self.gains[:, kept] = row.add_(self._renew_own(kept))
        self.gains[gone] = self.gains[:, gone] = self._closed[gone] = -math.inf
        return kept, gone

    def _contexts_of(self, i: int) -> list[Tensor]:
        """The rows of the table in which class i has a count, in blocks (B, K)."""
        rows = self.table.flatten(0, 1)
        found = rows[:, i].nonzero()[:, 0]
        return [rows.index_select(0, block) for block in found.split(self._block)]

    def _pool_contexts(self, large: int, small: int, sign: int) -> None:
        """Update all pairs for two of their contexts becoming one, or with sign -1, one two."""
        x, y = self.table[:, large], self.table[:, small]
        columns = torch.stack([x + y, x, y])
        # A pair with both classes among the neighbours is met from each end.
        shares = 1 - y.clamp(max=1) / 2
        for block in y.nonzero().split(self._block):
            side, i = block.unbind(1)
            terms = _pooling(columns.index_select(1, side), columns[:, side, i, None])
            change = (self._signs @ terms.flatten(1)).view(terms.shape[1:])
            change *= shares.index_select(0, side)
            self.gains.index_add_(0, i, change, alpha=sign)
            self.gains.index_add_(1, i, change.T, alpha=sign)

    def _renew_own(self, i: int) -> Tensor:
        """own(i, j) for every j, (K,)."""
        ij, ji, jj = self.table[0, i], self.table[1, i], self.table[0].diagonal()
        ii, size = ij[i].expand_as(ij), self.sizes[i].expand_as(ij)
        # The sums over contexts pool the four cells by row and by column; a merge pools all four.
        first = torch.stack([ii + ij, ii, ij, size])
        second = torch.stack([ji + jj, ji, jj, self.sizes])
        both_rows, column_i, column_j, margins = _pooling(first, second)
        own = (both_rows - column_i).sub_(column_j).sub_(margins, alpha=2)
        self._own[i] = self._own[:, i] = own
        return own


def _f(n: Tensor) -> Tensor:
    return n.clamp(min=1).log_().mul_(n)


def _pooling(x: Tensor, y: Tensor) -> Tensor:
    """h(x, y), where y broadcasts to the shape of x."""
    return _f(x + y).sub_(_f(x)).sub_(_f(y))
