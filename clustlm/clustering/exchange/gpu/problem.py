"""What every kernel is given, and the criterion's terms in float64.

Every index into a table is made int64 before it is multiplied, so no table is too large.
"""

from typing import NamedTuple, TypeAlias

import triton
import triton.language as tl

Tile: TypeAlias = tl.tensor
"""Inside a kernel: a number, a pointer, or an array of either."""

CAPACITY, LEAST, MAY_EMPTY, NUM_ITEMS = map(tl.constexpr, range(4))
CELL_SHIFT, MARGIN_SHIFT, DISCOUNT, SCALE = map(tl.constexpr, range(4))


class GpuProblem(NamedTuple):
    """The tensors of `Items`, `Pooled` and `Noise`, and scratch space for a block of B items.

    In the shapes, I is the number of items, and the table is (C, K). The census is three counts:
    the cells of count 1 (n1), the non-zero cells (n+), and the non-empty classes.

    Numbers are held in tensors, because Triton would compile again for some values of an integer
    argument, and would round a float argument to float32.
    """

    offsets: Tile
    neighbours: Tile
    counts: Tile
    loops: Tile
    totals: Tile
    class_of: Tile
    column_of: Tile
    table: Tile
    sizes: Tile
    census: Tile
    noise_scales: Tile
    noise_starts: Tile
    noise_pool: Tile
    limits: Tile
    """(4,) int64, read at CAPACITY, LEAST, MAY_EMPTY and NUM_ITEMS."""
    constants: Tile
    """(4,) float64, read at CELL_SHIFT, MARGIN_SHIFT, DISCOUNT and SCALE."""
    profiles: Tile
    """(B, C): each item's neighbours summed by column. It is all 0 between launches."""
    columns: Tile
    """(B, C) int32: the columns of each profile that are not 0, in order."""
    pooled: Tile
    """(B, C): the counts in those columns."""
    wishes: Tile
    """(B,) int64: each item's best other class."""
    gains: Tile
    """(B,) float64: what that move alone would gain."""
    keys: Tile
    """(B,) int64: each move's priority, or 0 if it gains too little. No two priorities tie."""
    targets: Tile
    """(I,) int64: where each moving item goes."""
    tiers: Tile
    """(I,) int32: the number of stages that keep each item's move. It is 0 between blocks."""
    by_class: Tile
    """(3, K) int64: the tokens that would leave each class, the highest key among the moves into or
    out of each class, and a list of the empty classes."""
    bars: Tile
    """(STAGES,) float64: the least joint gain at which each stage is kept."""
    ledger: Tile
    """(1 + STAGES, 4) int64: F times SCALE, and the census. Row 0 is the block's start, with 0 for
    F, and each other row is the change that a stage made."""
    moved: Tile
    """(1,) int64: the number of moves that have been kept."""
    width: Tile
    sides: Tile


@triton.jit
def term(n: Tile, shift: Tile) -> Tile:
    """n ln(n - shift) for n ≥ 2, and otherwise 0. Both cell(n) and margin(n) have this form."""
    count = n.to(tl.float64)
    return count * tl.log(tl.where(n > 1, count - shift, 1.0))


@triton.jit
def global_term(p: GpuProblem, singles: Tile, filled: Tile, classes: Tile) -> Tile:
    """The middle term of Kneser and Ney's Eq. 11, or 0 under maximum likelihood."""
    discount, empty = tl.load(p.constants + DISCOUNT), tl.maximum(classes * classes - filled, 0)
    ratio = tl.maximum(filled - 1, 1).to(tl.float64) * discount / (empty + 1).to(tl.float64)
    return singles.to(tl.float64) * tl.log(tl.where(discount > 0, ratio, 1.0))


@triton.jit
def census_change(before: Tile, after: Tile) -> Tile:
    """The change in n1 and in n+ when a cell goes from one count to another."""
    singles = (after == 1).to(tl.int64) - (before == 1).to(tl.int64)
    return singles, (after > 0).to(tl.int64) - (before > 0).to(tl.int64)
