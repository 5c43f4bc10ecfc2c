"""What merging each pair of classes would do to the mutual information of adjacent classes.

With f(n) = n ln n, the mutual information times the number of tokens is, up to a constant,

    F = Σ f(N(i, j)) - 2 Σ f(N(i))

Pooling two counts adds h(x, y) = f(x + y) - f(x) - f(y), so merging i and j changes F by

    Σ_c h(N(c, i), N(c, j)) + Σ_c h(N(i, c), N(j, c)) + inner(i, j)

where `inner` holds the change in the margins and corrects the four cells among i and j themselves.
As h(x, 0) = 0, a change to one class affects only the pairs that include one of its neighbours.
Most classes that are merged away hold one rare word with few neighbours, so an update costs a few
rows instead of the whole table.
"""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from clustlm.core.device import rows_in_budget

# own(i, j) as a weighted sum of f. The sums over contexts have pooled the four cells by row and by
# column, where a merge pools all four. Each line has a weight, then which of
# N(i, j), N(j, i), N(j, j), N(j), N(i, i) and N(i) are added up inside f.
_INNER_TERMS = (
    (+1, 1, 1, 1, 0, 1, 0),
    (-1, 1, 0, 0, 0, 1, 0),
    (-1, 0, 1, 1, 0, 0, 0),
    (-1, 0, 1, 0, 0, 1, 0),
    (-1, 1, 0, 1, 0, 0, 0),
    (+1, 1, 0, 0, 0, 0, 0),
    (+1, 0, 1, 0, 0, 0, 0),
    (+1, 0, 0, 1, 0, 0, 0),
    (+1, 0, 0, 0, 0, 1, 0),
    (-2, 0, 0, 0, 1, 0, 1),
    (+2, 0, 0, 0, 1, 0, 0),
    (+2, 0, 0, 0, 0, 0, 1),
)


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
        self._inner = torch.zeros_like(self.gains)
        self._closed = torch.full_like(self.sizes, -math.inf)
        self._block = rows_in_budget(16 * len(pairs), pairs.device)
        self._rows, self._loops = self.table.flatten(0, 1), self.table[0].diagonal()
        terms = self.sizes.new_tensor(_INNER_TERMS)
        self._weights, self._sums = terms[:, 0].contiguous(), terms[:, 1:].contiguous()

    @property
    def state(self) -> tuple[Tensor, ...]:
        """All the mutable tensors. Copying them into another instance makes it an exact copy."""
        return self.table, self.sizes, self.gains, self._inner, self._closed

    def open(self, i: int) -> None:
        """Score class i against all that are open, and let it be merged from now on."""
        row = self._closed + self._renew_inner(i)
        for contexts in self._contexts_of(i):
            alone = _f(contexts)
            row += _f(contexts + contexts[:, i, None]).sub_(alone).sum(0).sub_(alone[:, i].sum())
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
        if float(self.sizes[kept]) < float(self.sizes[gone]):
            kept, gone = gone, kept

        self._pool_contexts(kept, gone, sign=1)
        self.table[:, kept].add_(self.table[:, gone])
        self.table[:, gone] = 0

        row = self.gains[kept] - self._inner[kept]
        for contexts in self._contexts_of(gone):
            before = contexts[:, kept, None]
            after = before + contexts[:, gone, None]
            row += _f(contexts + after).sub_(_f(contexts + before)).sum(0)
            row -= _f(after).sub_(_f(before)).sum()
        self.table[:, :, kept].add_(self.table[:, :, gone])
        self.table[:, :, gone] = 0
        self.sizes[kept].add_(self.sizes[gone])
        self.gains[kept] = self.gains[:, kept] = row.add_(self._renew_inner(kept))
        self.gains[gone] = self.gains[:, gone] = self._closed[gone] = -math.inf
        return kept, gone

    def _contexts_of(self, i: int) -> Iterator[Tensor]:
        """The rows of the table in which class i has a count, in blocks (B, K)."""
        for block in self._blocks(self._rows[:, i].nonzero().view(-1)):
            yield self._rows.index_select(0, block)

    def _blocks(self, rows: Tensor) -> Sequence[Tensor]:
        return rows.split(self._block) if rows.shape[0] > self._block else [rows]

    def _pool_contexts(self, large: int, small: int, sign: int) -> None:
        """Update every pair's gain when two context classes merge, or with sign -1 split."""
        x, y = self.table[:, large], self.table[:, small]
        counts = torch.stack([x + y, x, y])
        alone = _first_less_others(_f(counts))
        # If both classes of a pair are neighbours of `small`, the loop visits the pair twice, so
        # each visit adds half of the change.
        shares = torch.rsub(y.sign(), sign, alpha=sign / 2)
        for block in self._blocks(y.nonzero()):
            side, i = block.unbind(1)
            pooled = counts.index_select(1, side).add_(counts[:, side, i, None])
            change = _first_less_others(_f(pooled)).sub_(alone.index_select(0, side))
            change.sub_(alone[side, i, None]).mul_(shares.index_select(0, side))
            self.gains.index_add_(0, i, change).index_add_(1, i, change.T)

    def _renew_inner(self, i: int) -> Tensor:
        """own(i, j) for every j, (K,)."""
        of_j = torch.stack([self._loops, self.sizes])
        counts = torch.cat([self.table[:, i], of_j, of_j[:, i, None].expand_as(of_j)])
        self._inner[i] = self._inner[:, i] = inner = self._weights @ _f(self._sums @ counts)
        return inner


def _f(n: Tensor) -> Tensor:
    return n.clamp(min=1).log_().mul_(n)


def _first_less_others(terms: Tensor) -> Tensor:
    both, x, y = terms.unbind()
    return both.sub_(x).sub_(y)
