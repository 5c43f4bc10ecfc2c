"""The state of a search: the class of each item, and the counts pooled by class."""

import math

import torch
from torch import Tensor

from clustlm.clustering.exchange.criteria import Criterion, MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.core.sparse import offsets_of, sum_by

ALIGNMENT = 16
"""Rows are padded to whole vector registers."""
_ENTRIES_AT_ONCE = 1 << 22


class Pooled:
    """Classes 1 to `capacity` can take items; K = `width` also counts the boundary and padding.

    `table[c, k]`, shape (C, K), is the cell that grows when an item with a neighbour in column c
    joins class k, so one row holds what all candidates need. Two-sided, C = 2K and each class pair
    is kept twice: `table[c, k]` = N(k, c) and `table[K + c, k]` = N(c, k).
    """

    def __init__(
        self,
        items: Items,
        class_of: Tensor,
        criterion: Criterion,
        capacity: int,
        cells: Tensor | None = None,
    ) -> None:
        """Pass `cells` if the pooled counts are already known, to avoid computing them again."""
        self.items, self.criterion, self.capacity = items, criterion, capacity
        self.may_empty = criterion.finds_classes
        self.width = _width(capacity)
        self.class_of = class_of.clone()
        """(I,) int64."""
        self.sizes = sum_by(class_of, items.totals, self.width)
        """N(k), (K,) int64."""
        if items.num_columns is None:
            self.column_of = torch.cat([class_of, class_of + self.width]).int()
        else:
            self.column_of = torch.arange(items.num_columns, device=class_of.device).int()
        """The table's column for each neighbour, int32."""
        if cells is None:
            self.table = self._pool()
        else:
            self.table = torch.cat([cells.T, cells]) if items.sides == 2 else cells
        cells, in_use = self.cells, self.sizes > 0
        self.census = torch.stack([(cells == 1).sum(), (cells > 0).sum(), in_use.sum()])
        """(3,) int64: n1 (cells at 1), n+ (cells above 0) and m (classes in use, class 0 too), as
        in Kneser and Ney's Eq. 11."""
        prior, none = items.prior, self.column_of.new_zeros(0, self.width)
        self.trait_counts = prior.table(class_of, self.width) if prior else none
        """The table of the items' `Prior`, if they have one."""

    @property
    def cells(self) -> Tensor:
        """Each cell once: N(g1, g2), (K, K), or one-sided N(column, g), (C, K)."""
        return self.table[self.width :] if self.items.sides == 2 else self.table

    @property
    def num_classes(self) -> int:
        """The classes in use, without the boundary's."""
        return int((self.sizes[1:] > 0).sum())

    def value(self, criterion: Criterion | None = None) -> float:
        """F, computed afresh from the integer counts. A given `criterion` is without the prior."""
        prior = None if criterion else self.items.prior
        criterion = criterion or self.criterion
        total = criterion.cell(self.cells.double()).sum()
        total += prior.value(self.trait_counts) if prior else 0
        total -= self.items.sides * criterion.margin(self.sizes.double()).sum()
        rest = criterion.global_term(*self.census.double())
        return float(total if rest is None else total + rest)

    def perplexity(self, value: float | None = None) -> float:
        """The training perplexity under relative frequencies; `value` is F if it is known."""
        if value is None or self.items.prior or type(self.criterion) is not MaximumLikelihood:
            value = self.value(MaximumLikelihood())
        return math.exp(-(value + self.items.constant) / int(self.sizes.sum()))

    def slopes(self) -> Tensor | None:
        """(3,) float64: the change in the global term when each `census` count rises by one."""
        census = self.census.double()
        unit = torch.eye(3, dtype=torch.float64, device=census.device)
        # For n+ take a backward difference, because there may be no empty cell left to fill.
        low = census - unit * unit[1]
        below, above = (self.criterion.global_term(*at.T) for at in (low, low + unit))
        return None if below is None or above is None else above - below

    def relabelled(self, label_of: Tensor, capacity: int) -> "Pooled":
        """The state in which class k has become `label_of[k]`, which may merge some classes."""
        width, cells = _width(capacity), self.cells[:, : len(label_of)]
        if self.items.sides == 2:
            rows = cells[: len(label_of)]
            cells = cells.new_zeros(width, len(label_of)).index_add_(0, label_of, rows)
        columns = cells.new_zeros(width, len(cells)).index_add_(0, label_of, cells.T.contiguous())
        class_of = label_of[self.class_of]
        return Pooled(self.items, class_of, self.criterion, capacity, columns.T.contiguous())

    def of_classes(self) -> "Pooled":
        """A smaller problem whose items are the classes, so that a move in it is a merge.

        It has no prior, so merges are chosen by the counts of the text alone.
        """
        size, width = self.capacity + 1, self.width
        classes = torch.arange(size, device=self.table.device)
        rows, loops = self.table[:, :size].T.clone(), torch.zeros_like(classes)
        if self.items.sides == 2:
            rows = torch.cat([rows[:, :size], rows[:, width : width + size]], 1)
            loops += rows.diagonal()
            rows[classes, classes] = rows[classes, classes + size] = 0
        owners, neighbours = torch.nonzero(rows, as_tuple=True)
        offsets, counts = offsets_of(owners, size), rows[owners, neighbours]
        totals, columns = self.sizes[:size].clone(), self.items.num_columns
        items = Items(offsets, neighbours.int(), counts, loops, totals, columns, constant=0.0)
        small = Pooled(items, classes, self.criterion, self.capacity, self.cells.clone())
        small.may_empty = True
        return small

    def _pool(self) -> Tensor:
        items, width = self.items, self.width
        table = items.counts.new_zeros(items.num_columns or 2 * width, width)
        owners = torch.repeat_interleave(self.class_of.int(), items.offsets.diff())
        parts = (part.split(_ENTRIES_AT_ONCE) for part in (owners, items.neighbours, items.counts))
        for owner, neighbour, count in zip(*parts, strict=True):
            cell = self.column_of.index_select(0, neighbour).long().mul_(width).add_(owner)
            table.view(-1).index_add_(0, cell, count)
        if items.sides == 2:
            loops = sum_by(self.class_of, items.loops, width)
            table.view(2, width, width).diagonal(dim1=1, dim2=2).add_(loops.to(table.dtype))
        return table


def _width(capacity: int) -> int:
    return math.ceil((capacity + 1) / ALIGNMENT) * ALIGNMENT
