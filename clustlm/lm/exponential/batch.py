"""What the threads of the training kernel share, and how they sort the uses of rows.

A *use* says that a token read a row or an embedding. It is one int64: the row, shifted by
`USE_BITS`, plus the use's index in the table (tokens, readers). A reader is a template or an input.
"""

from typing import NamedTuple

import numpy as np

from clustlm.core.jit import inner
from clustlm.core.pointers import Array, Pointer, float32s

USE_BITS = 26
INDEX = (1 << USE_BITS) - 1
TOKEN_SHARES = 64
"""A batch's tokens are scored in this many shares."""
OWNER_BITS, BUCKET_BITS = 6, 10
OWNERS = 1 << OWNER_BITS
"""The lowest bits of a row name the one share that updates it. The next bits are its bucket."""


class Addresses(NamedTuple):
    """Where the text is, the random numbers for dropout, and AdaGrad's sums of squares."""

    words: int
    classes: int
    noise: int
    weights: int
    embeddings: int
    outputs: int
    scales: int
    recent_weights: int
    gates: int
    num_rows: int
    """Not an address. In a use, the embeddings are numbered after this many rows."""


class Batch(NamedTuple):
    """What scoring leaves for the update, for B tokens and R readers."""

    begins: Array
    """(B + 1,) int64: the range of each token's outcomes in `slopes`, plus `begins[0]`."""
    firsts: Array
    """(B,) int64: the first outcome of each token's group."""
    slopes: Array
    uses: Array
    """(B R,) int64. Each share of the tokens has its own range, which it sorts by owner."""
    bounds: Array
    """(`TOKEN_SHARES`, `OWNERS` + 1) int64: the range in `uses` that a share has for an owner."""
    values: Array
    """(B R,): the multiplier of each row that was read."""
    hidden: Array
    back: Array
    """(B, Z) each: the low-rank term's hidden vector, and the gradient with respect to it."""
    scales: Array
    recent_weights: Array
    gates: Array
    """The gradients of these three small tables, with a row for each of the `TOKEN_SHARES`."""


@inner
def row_of(table: Array, row: int) -> Pointer:
    """One row of a table of float32."""
    return float32s(np.int64(table.ctypes.data) + 4 * row * table.shape[1])


@inner
def slopes_of(b: Batch, token: int) -> int:
    """The address of one token's slopes."""
    return np.int64(b.slopes.ctypes.data) + 4 * (b.begins[token] - b.begins[0])


@inner
def distribute(uses: Array, shift: int, out: Array, first: int, bounds: Array) -> None:
    """A stable counting sort by the bits of the row from `shift` up, into `out` from `first` on.

    `bounds` gets the range of each bucket. The number of buckets is a power of two.
    """
    mask, shift = len(bounds) - 2, USE_BITS + shift
    for bucket in range(len(bounds)):
        bounds[bucket] = 0
    for use in uses:
        bounds[np.uint64(1 + (use >> shift & mask))] += 1
    place = bounds[0] = first
    for bucket in range(1, len(bounds)):
        bounds[bucket], place = place, place + bounds[bucket]
    for use in uses:
        after = np.uint64(1 + (use >> shift & mask))
        out[np.uint64(bounds[after])] = use
        bounds[after] += 1


@inner
def gather_uses(b: Batch, owner: int, spare: Array) -> int:
    """Write an owner's uses to `spare[1]`, and return their number.

    They are grouped by row, with row 0 first, and are in the order of the tokens within a row.
    `spare` is (2, B R + 2^`BUCKET_BITS` + 1) int64.
    """
    listed, ordered, count = spare[0], spare[1], 0
    for share in range(TOKEN_SHARES):
        for use in b.uses[b.bounds[share, owner] : b.bounds[share, owner + 1]]:
            listed[np.uint64(count)], count = use, count + 1
    bounds = listed[count : count + (1 << BUCKET_BITS) + 1]
    distribute(listed[:count], np.int64(OWNER_BITS), ordered, np.int64(0), bounds)
    for bucket in range(1 << BUCKET_BITS):  # few buckets hold two rows, so insertion sort is quick
        for place in range(bounds[bucket] + 1, bounds[bucket + 1]):
            use, at = ordered[place], place
            while at > bounds[bucket] and ordered[at - 1] > use:
                ordered[at], at = ordered[at - 1], at - 1
            ordered[at] = use
    return count
