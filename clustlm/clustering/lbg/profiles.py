"""The contextual statistics p(w) of Section 2: what stands to the left and right of a word."""

from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, Corpus
from clustlm.core.sparse import expand, offsets_of, sum_by, tally

OUTLINE = 100


@dataclass(frozen=True, eq=False)
class WordContexts:
    """R sparse rows. Each joins S distributions over W symbols, one for each context position.

    p(k | row) = probs[row, k] + backoffs[row, side of k] * base[k].
    """

    offsets: Tensor
    """(R + 1,) int64: each row's range in `columns` and `probs`."""
    columns: Tensor
    """(E,) int64: side * W + symbol."""
    probs: Tensor
    """(E,) float64."""
    backoffs: Tensor
    """(R, S) float64: zero unless the profiles are smoothed."""
    base: Tensor
    """(S, W) float64: a distribution for each side."""

    def select(self, rows: Tensor) -> "WordContexts":
        """The given rows, in that order."""
        row, entry = expand(self.offsets[rows], self.offsets[rows + 1])
        offsets, columns = offsets_of(row, len(rows)), self.columns[entry]
        return WordContexts(offsets, columns, self.probs[entry], self.backoffs[rows], self.base)


def context_profiles(
    train: Corpus, symbols: Tensor, width: int, *, distance: int = 1, smoothed: bool = False
) -> WordContexts:
    """A row for each word: the `symbols` (N,) of its neighbours at 1 to `distance`, either way.

    A neighbour outside the word's sentence counts as the boundary. `smoothed` rows are Kneser-Ney
    estimates.
    """
    size, sides = len(train.vocabulary), 2 * distance
    following = train.sentence_offsets[1:][train.sentence_of()] - 2
    following -= torch.arange(len(train), device=train.device)
    found = []
    for side in range(sides):
        step, room = side // 2 + 1, following if side % 2 else train.depth
        neighbours = symbols.roll(-step if side % 2 else step).masked_fill_(room < step, BOUNDARY)
        found.append(tally((train.tokens.long() * sides + side) * width + neighbours))
    keys, counts = tally(*(torch.cat(part) for part in zip(*found, strict=True)))
    rows, columns = keys // (sides * width), keys % (sides * width)

    once, twice = (counts == 1).sum().double(), (counts == 2).sum().double()
    discount = (once / (once + 2 * twice).clamp(min=1)).clamp(0.1, 0.9) * smoothed
    totals = train.vocabulary.counts.clamp(min=1)
    ones = torch.ones_like(counts, dtype=torch.float64)
    backoffs = discount * sum_by(keys // width, ones, size * sides).view(size, sides)
    base = sum_by(columns, ones, sides * width).view(sides, width)
    base /= base.sum(1, keepdim=True)
    probs = (counts - discount) / totals[rows]
    return WordContexts(offsets_of(rows, size), columns, probs, backoffs / totals[:, None], base)


def outline_profiles(train: Corpus, symbols: Tensor, *, distance: int = 1) -> WordContexts:
    """The profiles in which all symbols but the `OUTLINE` commonest are lumped into one."""
    rank = torch.bincount(symbols).argsort(descending=True, stable=True).argsort()
    lumped = (rank + 1).clamp_(max=OUTLINE + 1)
    lumped[BOUNDARY] = BOUNDARY
    return context_profiles(train, lumped[symbols], OUTLINE + 2, distance=distance)
