"""The things to be clustered, each with its sparse row of counts."""

from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.prior import Prior
from clustlm.core.sparse import expand, offsets_of, sort_keys, sum_by


@dataclass(frozen=True, eq=False)
class Items:
    """I items, of which item 0 is the boundary and never moves.

    Two-sided, the items are also the columns: neighbour j is item j on the right, and neighbour
    I + j is item j on the left. One-sided, a neighbour is one of `num_columns` fixed columns.
    """

    offsets: Tensor
    """(I + 1,) int64: each item's range in `neighbours` and `counts`."""
    neighbours: Tensor
    """(E,) int32."""
    counts: Tensor
    """(E,) int32, or int64 once the total needs it."""
    loops: Tensor
    """(I,) int64: how often an item follows itself, which `counts` leaves out."""
    totals: Tensor
    """(I,) int64."""
    num_columns: int | None
    """None for a two-sided table."""
    constant: float
    """The training log likelihood minus the maximum likelihood criterion. No move changes it."""
    prior: Prior | None = None

    @classmethod
    def two_sided(cls, first: Tensor, second: Tensor, counts: Tensor, totals: Tensor) -> "Items":
        """Items from the counts (E,) of distinct pairs of them, such as word bigrams."""
        size, counts, same = len(totals), _narrow(counts, totals), first == second
        loops = sum_by(first[same], counts[same].long(), size)
        apart = (~same).nonzero().squeeze(1)
        first, second, counts = (x.index_select(0, apart) for x in (first, second, counts))
        owners, order = sort_keys(torch.cat([first, second]))
        neighbours = torch.cat([second.int(), first.int() + size]).index_select(0, order)
        counts = counts.repeat(2).index_select(0, order)
        constant = float(MaximumLikelihood().cell(totals.double()).sum())
        offsets = offsets_of(owners, size)
        return cls(offsets, neighbours, counts, loops, totals, None, constant)

    @classmethod
    def one_sided(
        cls,
        rows: Tensor,
        columns: Tensor,
        counts: Tensor,
        shape: tuple[int, int],
        constant: float = 0.0,
    ) -> "Items":
        """The rows of a sparse table, from its distinct cells, each (E,)."""
        totals = sum_by(rows, counts.long(), shape[0])
        rows, order = sort_keys(rows)
        offsets, counts = offsets_of(rows, shape[0]), _narrow(counts[order], totals)
        loops = torch.zeros_like(totals)
        return cls(offsets, columns[order].int(), counts, loops, totals, shape[1], constant)

    def __len__(self) -> int:
        return len(self.totals)

    @property
    def sides(self) -> int:
        """How many sides of the table are pooled by class."""
        return 2 if self.num_columns is None else 1

    def entries(self, items: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The rows of `items` (B,): each entry's index into `items`, neighbour and count."""
        row, entry = expand(self.offsets[items], self.offsets[items + 1])
        return row, self.neighbours.index_select(0, entry), self.counts.index_select(0, entry)


def _narrow(counts: Tensor, totals: Tensor) -> Tensor:
    """`counts` as int32, which halves memory traffic, unless a pooled cell could overflow."""
    return counts.int() if int(totals.sum()) < 1 << 31 else counts.long()
