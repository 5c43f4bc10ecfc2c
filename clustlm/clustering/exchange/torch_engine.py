"""The block exchange engine: a block of items against all classes at once, on CPU or CUDA.

1. Pool each item's neighbours by class into a sparse profile of (column, count r).
2. Adding r to a cell gains an amount that depends only on (column, r, target). With r rounded to
   a geometric grid few such rows are needed, and `embedding_bag` sums them into scores.
3. Rescore each item's best candidate exactly.
4. Make the moves together if their joint gain holds up, and else only the best of them.
"""

import math
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from clustlm.clustering.exchange.blocks import cut_blocks
from clustlm.clustering.exchange.engine import MAY_LOSE, MIN_GAIN, MIN_GAIN_A_TOKEN, Engine, Noise
from clustlm.clustering.exchange.moves import Moves, Profiles, exact_gains
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.core.device import rows_in_budget

GRID_RATIO = 1.3
SHARES_TRIED = (1.0, 0.5, 0.25, 0.06, 0.0)
"""The shares of a block's moves to try in turn, best first. The last keeps a single move."""
_CACHED_NUMBERS = 1 << 17


class TorchEngine(Engine):
    """Works for any `Criterion`. It synchronises with the device only a few times a block."""

    name = "torch"

    def __init__(self, state: Pooled) -> None:
        super().__init__(state)
        device, tokens = state.sizes.device, int(state.sizes.sum())
        steps = range(math.ceil(math.log(tokens + 5, GRID_RATIO)))
        grid = sorted({1, 2, 3, 4, 5} | {round(GRID_RATIO**step) for step in steps})
        self._grid = torch.tensor(grid, dtype=torch.float32, device=device)
        self._edges = (self._grid[:-1] * self._grid[1:]).sqrt()
        self._classes = torch.arange(state.width, device=device)
        self._closed = (self._classes == 0) | (self._classes > state.capacity)
        self._rows = torch.empty(0, state.width, device=device)

    def gains(self, items: Tensor, targets: Tensor) -> Tensor:
        return exact_gains(self.state, Profiles.of(self.state, items), targets[:, None])[:, 0]

    def propose(self, items: Tensor, noise: Noise | None = None, exact: bool = False) -> Tensor:
        blocks = (Profiles.of(self.state, block) for block in self._blocks(items, exact, False))
        return torch.cat([self._best(profiles, noise, exact) for profiles in blocks])

    def step(
        self, items: Tensor, noise: Noise | None = None, exact: bool = False, careful: bool = False
    ) -> int:
        return sum(self._step(b, noise, exact) for b in self._blocks(items, exact, careful))

    def _blocks(self, items: Tensor, exact: bool, careful: bool) -> list[Tensor]:
        """Cut `items` by their share of the tokens and by the memory that their scores need."""
        source = self.state.items
        entries = source.offsets.diff()[items].clamp(1, len(self.state.table))
        rows = entries if exact else 1 + entries // 8
        budget = rows_in_budget(self.state.width, items.device) * (1 if exact else 4)
        return [items[b.places] for b in cut_blocks(self.state, items, rows, budget, careful)]

    def _step(self, items: Tensor, noise: Noise | None, exact: bool) -> int:
        state = self.state
        profiles = Profiles.of(state, items)
        targets = self._best(profiles, noise, exact)
        gains = exact_gains(state, profiles, targets[:, None])[:, 0]
        bar = MIN_GAIN + MIN_GAIN_A_TOKEN * state.items.totals[items].double()
        if noise:
            starts = noise.starts[items]
            nudge = noise.pool[starts + targets] - noise.pool[starts + state.class_of[items]]
            bar -= noise.scales[items] * nudge
        wanted = gains > bar
        order = gains.masked_fill(~wanted, -torch.inf).argsort(descending=True, stable=True)
        order = order[: int(wanted.sum())]
        if not len(order):
            return 0
        items, targets, gains = items[order], self._spread(targets[order]), gains[order]
        for size in dict.fromkeys(max(1, int(share * len(order))) for share in SHARES_TRIED):
            moves = Moves(state, items[:size], targets[:size])
            if size == 1 or moves.gain() >= (gains - MAY_LOSE * gains.abs())[:size].sum():
                moves.apply()
                break
        return size

    def _spread(self, targets: Tensor) -> Tensor:
        """Send the items that chose an empty class to different empty classes, while these last."""
        empty = (self.state.sizes == 0) & ~self._closed
        wants_empty = empty[targets]
        turn = wants_empty.cumsum(0) - 1
        in_turn = (~empty).to(torch.int8).argsort(stable=True)[turn.clamp(0, len(empty) - 1)]
        return torch.where(wants_empty & (turn < empty.sum()), in_turn, targets)

    def _best(self, profiles: Profiles, noise: Noise | None, exact: bool) -> Tensor:
        items, width = profiles.items, self.state.width
        if exact:
            return exact_gains(self.state, profiles, self._classes.expand(len(items), -1)).argmax(1)
        rows, index, weights, offsets = self._bags(profiles)
        # Score a few items at a time on a CPU, so that their scores are reduced in cache.
        size = max(1, 4 * _CACHED_NUMBERS // width) if items.device.type == "cpu" else len(items)
        cuts = [*offsets[:-1:size].tolist(), len(index)]
        best = []
        for start, (low, high) in zip(range(0, len(items), size), pairwise(cuts), strict=True):
            part, starts = items[start : start + size], offsets[:-1][start : start + size] - low
            scores = embedding_bag(
                index[low:high], rows, starts, mode="sum", per_sample_weights=weights[low:high]
            )
            if prior := self.state.items.prior:
                scores += prior.all_scores(self.state.trait_counts, part)
            if noise:
                gumbel = noise.pool.unfold(0, width, 1).index_select(0, noise.starts[part])
                scores.addcmul_(gumbel, noise.scales[part, None])
            scores.scatter_(1, self.state.class_of[part, None], -torch.inf)
            best.append(scores.max(1).indices)
        return torch.cat(best)

    def _bags(self, profiles: Profiles) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Rows of gains (R, K), and the weighted bag of rows whose sum is each item's score."""
        state, grid = self.state, self._grid
        counts = profiles.counts.float()
        codes = profiles.columns * len(grid) + torch.bucketize(counts, self._edges)
        used = torch.zeros(len(state.table) * len(grid), dtype=torch.bool, device=grid.device)
        used[codes] = True
        distinct, row_of = used.nonzero()[:, 0], (used.cumsum(0) - 1)[codes]
        steps = grid[distinct % len(grid)]
        pairs = torch.stack([state.items.totals, state.items.loops], dim=1)[profiles.items]
        kinds, kind_of = pairs.unique(dim=0, return_inverse=True)

        size = len(distinct) + len(kinds)
        if len(self._rows) < size:
            self._rows = self._rows.new_empty(2 * size, state.width)
        slopes = state.slopes()
        self._cell_rows(self._rows[: len(distinct)], distinct // len(grid), steps, slopes)
        self._rows[len(distinct) : size] = self._margin_rows(kinds[:, 0], kinds[:, 1], slopes)

        # Each bag is the item's profile, then its one margin row.
        offsets = profiles.offsets + torch.arange(len(profiles.offsets), device=grid.device)
        places = torch.arange(len(codes), device=grid.device) + profiles.rows
        index = codes.new_empty(len(codes) + len(kind_of))
        index[places], index[offsets[1:] - 1] = row_of, kind_of + len(distinct)
        weights = counts.new_ones(len(index))
        weights[places] = counts / steps[row_of]
        return self._rows[:size], index, weights, offsets

    def _cell_rows(self, out: Tensor, columns: Tensor, r: Tensor, slopes: Tensor | None) -> None:
        """Fill `out` (R, K) with the gain of adding `r` (R,) to each cell of `columns` (R,)."""
        size = _CACHED_NUMBERS // out.shape[1] + 1 if out.device.type == "cpu" else len(out) + 1
        for start in range(0, len(out), size):
            part = slice(start, start + size)
            n, step = self.state.table.index_select(0, columns[part]).float(), r[part, None]
            out[part] = self.state.criterion.growth(n, step)
            if slopes is not None:  # the global term, linearised into the cells
                single, filled = slopes[0].float(), slopes[1].float()
                out[part].addcmul_(n == 0, filled + single * (step == 1)).addcmul_(n == 1, -single)

    def _margin_rows(self, totals: Tensor, loops: Tensor, slopes: Tensor | None) -> Tensor:
        """(R, K): the gain in the margins, and on the diagonal, from items of these counts (R,)."""
        state, criterion = self.state, self.state.criterion
        sizes = state.sizes.double()
        rows = criterion.margin(sizes) - criterion.margin(sizes + totals[:, None])
        rows *= state.items.sides
        if state.items.sides == 2:
            diagonal = state.cells.diagonal().double()
            rows += criterion.cell(diagonal + loops[:, None]) - criterion.cell(diagonal)
        if slopes is not None:
            rows += slopes[2] * (sizes == 0)
        return rows.masked_fill_(self._closed, -torch.inf).float()
