"""Exact arithmetic of moves, in torch: what a move gains, and making many at once."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.exchange.pooled import Pooled
from clustlm.core.sparse import offsets_of, sum_by, tally


@dataclass(frozen=True, eq=False)
class Profiles:
    """The neighbours of B items pooled by class: P entries, sorted by item."""

    items: Tensor
    """(B,) int64."""
    rows: Tensor
    """(P,) int64, indices into `items`."""
    columns: Tensor
    """(P,) int64, rows of the pooled table."""
    counts: Tensor
    """(P,) int64."""
    offsets: Tensor
    """(B + 1,) int64."""

    @classmethod
    def of(cls, state: Pooled, items: Tensor) -> "Profiles":
        """Pool the neighbours of `items` under the current classes."""
        size = len(state.table)
        rows, neighbours, counts = state.items.entries(items)
        columns = state.column_of.index_select(0, neighbours)
        keys, counts = tally(rows.mul_(size).add_(columns), counts)
        rows = keys // size
        return cls(items, rows, keys - rows * size, counts, offsets_of(rows, len(items)))

    def total(self, values: Tensor) -> Tensor:
        """Sum float `values` (P, T) for each item: (B, T). Unlike index_add, repeatable on CUDA."""
        return torch.segment_reduce(values, "sum", offsets=self.offsets, unsafe=True)


def exact_gains(state: Pooled, profiles: Profiles, targets: Tensor) -> Tensor:
    """The change in F if each item alone moved to each of its T `targets` (B, T), (B, T) float64.

    Moves that are not allowed get -inf.
    """
    criterion, items = state.criterion, profiles.items
    home, count = state.class_of[items, None], state.items.totals[items, None]
    change = _cell_change(state, profiles, home, targets)
    left, joined = state.sizes[home] - count, state.sizes[targets]
    margins = [criterion.margin(n.double()) for n in (left, left + count, joined + count, joined)]
    margin_change = margins[0] - margins[1] + margins[2] - margins[3]
    gains = change(criterion.cell) - state.items.sides * margin_change
    singles, filled, classes = state.census.double()
    if (before := criterion.global_term(singles, filled, classes)) is not None:
        after = criterion.global_term(
            singles + change(lambda n: (n == 1).double()),
            filled + change(lambda n: (n > 0).double()),
            classes + (joined == 0).double() - (left == 0).double(),
        )
        gains += after - before  # type: ignore[operator]
    if prior := state.items.prior:
        gains += prior.scores(state.trait_counts, items, targets)
        gains -= prior.scores(state.trait_counts, items, home, less=1)
    allowed = (left >= criterion.min_class_count) | ((left == 0) & state.may_empty)
    allowed = allowed & (targets != home) & (targets > 0) & (targets <= state.capacity)
    return gains.masked_fill_(~allowed, -torch.inf)


def _cell_change(
    state: Pooled, profiles: Profiles, home: Tensor, targets: Tensor
) -> Callable[[Callable[[Tensor], Tensor]], Tensor]:
    """A function that takes a term f and gives the change in Σ f(cell) for each move, (B, T)."""
    width, rows = state.width, profiles.rows
    columns, r = profiles.columns[:, None], profiles.counts[:, None].double()
    a, b = home[rows], targets[rows]
    source, target = state.table[columns, a].double(), state.table[columns, b].double()
    plain, corners = torch.ones_like(b, dtype=torch.bool), []
    if state.items.sides == 2:
        # The four cells among the source and target classes change in their row and in their column
        # at once, so they are handled separately.
        on_a, on_b, is_left = columns % width == a, columns % width == b, columns >= width
        plain = ~(on_a | on_b)
        right_a, left_a, right_b, left_b = (
            profiles.total(r * (on & side)) for on in (on_a, on_b) for side in (~is_left, is_left)
        )
        loops, pairs = state.items.loops[profiles.items, None], state.cells
        corners = [
            (pairs[home, home], -right_a - left_a - loops),
            (pairs[targets, targets], right_b + left_b + loops),
            (pairs[home, targets], left_a - right_b),
            (pairs[targets, home], right_a - left_b),
        ]

    def change(f: Callable[[Tensor], Tensor]) -> Tensor:
        leaving = f((source - r).clamp_(min=0)) - f(source)
        total = profiles.total((f(target + r) - f(target)).add_(leaving).mul_(plain))
        for count, delta in corners:
            total += f((count + delta).clamp_(min=0)) - f(count.double())
        return total

    return change


class Moves:
    """Several moves made together: their joint effect, worked out before they are applied."""

    def __init__(self, state: Pooled, items: Tensor, targets: Tensor) -> None:
        self.state, self.items, self.targets = state, items, targets
        counts, home = state.items.totals[items], state.class_of[items]
        classes, amounts = torch.cat([home, targets]), torch.cat([-counts, counts])
        self.sizes = state.sizes + sum_by(classes, amounts, state.width)
        self.cells, deltas = self._deltas(home)
        self.before = state.cells.view(-1)[self.cells].long()
        self.after = self.before + deltas
        singles = state.census[0] + (self.after == 1).sum() - (self.before == 1).sum()
        filled = state.census[1] + (self.after > 0).sum() - (self.before > 0).sum()
        self.census = torch.stack([singles, filled, (self.sizes > 0).sum()])
        if prior := state.items.prior:
            rows = prior.traits[items].long().repeat(2, 1)
            signs = amounts.sign()[:, None].expand_as(rows).flatten()
            self.trait_changes = tally((rows * state.width + classes[:, None]).flatten(), signs)

    def gain(self) -> Tensor:
        """The exact change in F, a float64 scalar; -inf if a class would be left too small."""
        state, criterion = self.state, self.state.criterion
        gain = (criterion.cell(self.after.double()) - criterion.cell(self.before.double())).sum()
        margins = criterion.margin(self.sizes.double()) - criterion.margin(state.sizes.double())
        gain -= state.items.sides * margins.sum()
        if (after := criterion.global_term(*self.census.double())) is not None:
            gain += after - criterion.global_term(*state.census.double())  # type: ignore[operator]
        if prior := state.items.prior:
            gain += prior.change(state.trait_counts, *self.trait_changes)
        too_small = (self.sizes < criterion.min_class_count) & (self.sizes != state.sizes)
        if state.may_empty:
            too_small &= self.sizes > 0
        return gain.masked_fill(too_small.any(), -torch.inf)

    def apply(self) -> None:
        """Make the moves."""
        state, width = self.state, self.state.width
        state.cells.view(-1)[self.cells] = after = self.after.to(state.table.dtype)
        state.class_of[self.items] = self.targets
        state.sizes.copy_(self.sizes)
        state.census.copy_(self.census)
        if state.items.prior:
            cells, deltas = self.trait_changes
            state.trait_counts.view(-1).index_add_(0, cells, deltas.int())
        if state.items.sides == 2:
            state.table[self.cells % width, self.cells // width] = after
            state.column_of[self.items] = self.targets.int()
            state.column_of[self.items + len(state.items)] = (self.targets + width).int()

    def _deltas(self, home: Tensor) -> tuple[Tensor, Tensor]:
        """The cells that the moves touch, as flat indices into `Pooled.cells`, and their change."""
        state, width = self.state, self.state.width
        rows, neighbours, counts = state.items.entries(self.items)
        if state.items.sides == 1:
            cells = [neighbours.long() * width + classes[rows] for classes in (home, self.targets)]
            return tally(torch.cat(cells), torch.cat([-counts, counts]))
        size = len(state.items)
        is_left, others = neighbours >= size, (neighbours % size).long()
        old = state.class_of[others]
        new = state.class_of.scatter(0, self.items, self.targets)[others]
        # A bigram of two moving items is listed under both, so count it only under its first item.
        counts = counts * ~(is_left & (old != new))
        loops = state.items.loops[self.items]

        def cells_of(mover: Tensor, other: Tensor) -> Tensor:
            pairs = torch.where(is_left, other * width + mover[rows], mover[rows] * width + other)
            return torch.cat([pairs, mover * (width + 1)])

        cells = [cells_of(home, old), cells_of(self.targets, new)]
        return tally(torch.cat(cells), torch.cat([-counts, -loops, counts, loops]))
