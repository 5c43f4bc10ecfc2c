"""The later stages of the training kernel: the AdaGrad steps that `engines.py` defines."""

from typing import Any

import numpy as np

from clustlm.core.jit import inner
from clustlm.core.pointers import Array, Pointer, f32, float32s, int32s, int64s, prefetch
from clustlm.lm.exponential.batch import (
    INDEX,
    TOKEN_SHARES,
    USE_BITS,
    Addresses,
    Batch,
    gather_uses,
    row_of,
    slopes_of,
)
from clustlm.lm.exponential.rates import FAR_DECAY, LEAST_SLOPE, NEAR, Rates

COLUMNS = 32
"""Every token reads the class factor's unigram row, so that is updated in slices of this width."""
LONG_ROW = 6
"""A row with more than 1 / this of the outcomes sums whole vectors of slopes, and picks after."""


@inner
def learn_unigrams(
    net: Any, at: Addresses, b: Batch, r: Rates, number: int, spare: Array, g: Pointer
) -> None:
    """Update one slice of the class factor's unigram row, which is row 0."""
    uses, low = spare[1, : gather_uses(b, np.int64(0), spare)], number * COLUMNS
    if len(uses):
        _learn_row(net, at, b, uses[: _end_of_row(uses, np.int64(0))], low, low + COLUMNS, r, g)


@inner
def learn_rows(
    net: Any, at: Addresses, b: Batch, r: Rates, owner: int, spare: Array, g: Pointer
) -> None:
    """Update the other rows and the embeddings of one owner."""
    uses, start = spare[1, : gather_uses(b, owner, spare)], np.int64(0)
    while start < len(uses):
        end, row = _end_of_row(uses, start), uses[start] >> USE_BITS
        _look_ahead(net, at, uses, end)
        if row >= at.num_rows:
            _learn_embedding(net, at, b, uses[start:end], r, g)
        elif row or net.is_grouped:
            _learn_row(net, at, b, uses[start:end], np.int64(0), net.widest, r, g)
        start = end


@inner
def learn_small(gradients: Array, weights: int, squares: int, rate: float) -> None:
    """Update a small table, from the `gradients` that each share of the tokens has summed."""
    size, g = gradients.shape[1] if rate else 0, row_of(gradients, np.int64(0))
    for share in range(1, TOKEN_SHARES):
        more = row_of(gradients, share)
        for j in range(size):
            g[j] += more[j]
    _descend(float32s(weights), float32s(squares), g, size, f32(rate), f32(0))


@inner
def _end_of_row(uses: Array, start: int) -> int:
    """The end of the uses of the row that is used at `start`."""
    end = start
    while end < len(uses) and uses[end] >> USE_BITS == uses[start] >> USE_BITS:
        end += 1
    return end


@inner
def _look_ahead(net: Any, at: Addresses, uses: Array, place: int) -> None:
    """Start loading the tables of the rows that are used a little after `place`."""
    if place + 12 < len(uses) and uses[place + 12] >> USE_BITS < at.num_rows:
        prefetch(net.starts + 8 * (uses[place + 12] >> USE_BITS))
        prefetch(net.counts + 4 * (uses[place + 12] >> USE_BITS))
        start = 4 * int64s(net.starts)[uses[place + 4] >> USE_BITS]
        for table in (net.targets, net.weights, at.weights):
            prefetch(table + start)


@inner
def _token(net: Any, use: int) -> int:
    return np.int64(np.uint32(use & INDEX) // np.uint32(net.num_templates + net.num_inputs))  # type: ignore[return-value]


@inner
def _learn_row(
    net: Any, at: Addresses, b: Batch, uses: Array, low: int, high: int, r: Rates, g: Pointer
) -> None:
    """A proximal AdaGrad step on a row's weights from `low` up to `high`."""
    row = uses[0] >> USE_BITS
    start = int64s(net.starts)[row]
    length = int64s(net.starts)[row + 1] - start
    size = min(high, length) - low
    _sum_slopes(net, b, uses, int32s(net.targets + 4 * start), length, low, size, g)
    is_unigram = row < int64s(net.templates)[1]
    share = f32(0) if is_unigram else f32(len(uses)) / f32(int32s(net.counts)[row])
    l1, l2, rate = r.l1 * share, r.l2 * share, r.rate
    weights = float32s(net.weights + 4 * (start + low))
    squares = float32s(at.weights + 4 * (start + low))
    for j in range(size):
        squares[j] += g[j] * g[j]
        step = rate / np.sqrt(squares[j])
        weight = weights[j] - step * g[j]
        weights[j] = (weight - max(min(weight, step * l1), -step * l1)) / (f32(1) + step * l2)
    for column in range(low, low + size if is_unigram and net.rank else low, COLUMNS):
        _learn_outputs(net, at, b, uses, column, min(COLUMNS, low + size - column), r, g)


@inner
def _sum_slopes(
    net: Any, b: Batch, uses: Array, targets: Pointer, length: int, low: int, size: int, g: Pointer
) -> None:
    """Write to `g` the gradient of `size` of a row's `length` weights, from `low` on."""
    is_long = not net.is_grouped and len(uses) > 1 and net.widest > length > net.widest // LONG_ROW
    width = net.widest if is_long else size
    for j in range(width):
        g[j] = 0
    for i in range(len(uses)):
        q, value = _token(net, uses[i]), b.values[uses[i] & INDEX]
        n, slopes = b.begins[q + 1] - b.begins[q], float32s(slopes_of(b, q) + 4 * low)
        if is_long or length == n:
            ahead = slopes_of(b, _token(net, uses[min(i + 2, len(uses) - 1)])) + 4 * low
            for offset in range(0, min(4 * width, 2048), 64):
                prefetch(ahead + offset)
            for j in range(width):
                g[j] += value * slopes[j]
        elif targets[length - 1] < n:  # otherwise the hashes of two groups' contexts collide
            for j in range(size):
                g[j] += value * slopes[targets[j]]
    for j in range(size if is_long else 0):
        g[j] = g[targets[j]]


@inner
def _learn_outputs(
    net: Any, at: Addresses, b: Batch, uses: Array, low: int, size: int, r: Rates, g: Pointer
) -> None:
    """A step on the vectors of some outcomes of a group. `uses` are those of its unigram row."""
    rank, usages = net.rank, size * net.rank
    for k in range(usages + size):
        g[k] = 0
    for use in uses:
        q = _token(net, use)
        slopes, hidden = float32s(slopes_of(b, q) + 4 * low), row_of(b.hidden, q)
        for j in range(size):
            slope = slopes[j]
            if abs(slope) > f32(LEAST_SLOPE):
                g[usages + j] += abs(slope)
                for k in range(rank):
                    g[j * rank + k] += slope * hidden[k]
    for j in range(size):
        usage = g[usages + j]
        if usage > 0:
            for k in range(rank if j else 0):
                g[k] = g[j * rank + k]
            place = 4 * rank * (b.firsts[_token(net, uses[0])] + low + j)
            vector, squares = float32s(net.outputs + place), float32s(at.outputs + place)
            _descend(vector, squares, g, rank, r.low_rank_rate, r.low_rank_decay * usage)


@inner
def _learn_embedding(net: Any, at: Addresses, b: Batch, uses: Array, r: Rates, g: Pointer) -> None:
    """A step on the embedding of one symbol."""
    rank, usage = net.rank, f32(0)
    for k in range(rank):
        g[k] = 0
    for use in uses:
        q = _token(net, use)
        number = (use & INDEX) - q * (net.num_templates + net.num_inputs) - net.num_templates
        back, gate = row_of(b.back, q), float32s(net.gates + 4 * number * rank)
        usage += f32(1 if int64s(net.inputs + 8 * number * net.stride)[4] <= NEAR else FAR_DECAY)
        for k in range(rank):
            g[k] += back[k] * gate[k]
    place = 4 * rank * ((uses[0] >> USE_BITS) - at.num_rows)
    vector, squares = float32s(net.embeddings + place), float32s(at.embeddings + place)
    _descend(vector, squares, g, rank, r.low_rank_rate, r.low_rank_decay * usage)


@inner
def _descend(
    vector: Pointer, squares: Pointer, g: Pointer, size: int, rate: float, decay: float
) -> None:
    """An AdaGrad step with weight decay."""
    for k in range(size):
        squares[k] += g[k] * g[k]
        step = rate / np.sqrt(squares[k])
        vector[k] = (vector[k] - step * g[k]) / (f32(1) + step * decay)
