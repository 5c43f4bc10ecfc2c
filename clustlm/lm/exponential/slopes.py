"""The first stage of the training kernel: scoring tokens, and keeping the slopes of their loss."""

from typing import Any

import numpy as np

from clustlm.compiled.exponential.kernel import Work, forward
from clustlm.compiled.exponential.low_rank import embedding_at
from clustlm.compiled.exponential.record import AT, BUCKETS, REACH, TARGET
from clustlm.compiled.exponential.rows import scale_of
from clustlm.core.jit import inner
from clustlm.core.pointers import Array, Pointer, f32, float32s, int32s, int64s
from clustlm.lm.exponential.batch import (
    TOKEN_SHARES,
    USE_BITS,
    Addresses,
    Batch,
    distribute,
    row_of,
    slopes_of,
)
from clustlm.lm.exponential.rates import LEAST_SLOPE, NOISE_SPAN, Rates

NOISE_OFFSET = TARGET + 1
"""In training a query has one more column: where its random numbers for dropout start."""


@inner
def find_slopes(
    net: Any,
    at: Addresses,
    b: Batch,
    r: Rates,
    share: int,
    queries: Array,
    out: Array,
    work: Work,
    uses: Array,
) -> None:
    """Score one share of a batch's `queries`, and write each target's probability to `out`.

    `uses` is scratch memory, in which the share's uses are listed before they are sorted.
    """
    start, width = share * len(queries) // TOKEN_SHARES, net.num_templates + net.num_inputs
    some, listed = queries[start : (share + 1) * len(queries) // TOKEN_SHARES], np.int64(0)
    for table in (b.scales, b.recent_weights, b.gates):
        for j in range(table.shape[1]):
            table[share, j] = 0
    for i in range(len(some)):
        q, first = start + i, b.firsts[start + i]
        _drop_out(net, float32s(at.noise + 4 * some[i, NOISE_OFFSET]), r, work)
        n, rows, count = forward(net, at.words, at.classes, some, i, work)
        out[q] = work.probs[some[i, TARGET]]
        work.probs[some[i, TARGET]] -= f32(1)
        if n == 1:
            continue
        if net.num_kinds:
            bands, gradient = int32s(net.bands + 4 * first), row_of(b.recent_weights, share)
            _recency_gradient(net, bands, count, work, gradient)
        if r.scale_rate:
            _scale_gradient(net, rows, n, work, row_of(b.scales, share))
        if r.rate:
            listed += _keep_slopes(net, b, q, rows, n, work, uses[listed:])
        if r.rate and net.rank:
            _back(net, first, n, work, row_of(b.hidden, q), row_of(b.back, q))
            listed += _use_inputs(net, at, b, q, some[i], row_of(b.gates, share), uses[listed:])
    distribute(uses[:listed], np.int64(0), b.uses, start * width, b.bounds[share])


@inner
def _drop_out(net: Any, noise: Pointer, r: Rates, work: Work) -> None:
    """Set the masks to 0 where a unit is dropped, and elsewhere to 1 / (1 - dropout)."""
    for t in range(1, net.num_templates if r.dropout else 0):
        work.template_mask[t] = f32(noise[t] >= r.dropout) / (f32(1) - r.dropout)
    for k in range(net.rank if r.low_rank_dropout else 0):
        is_kept = noise[NOISE_SPAN + k] >= r.low_rank_dropout
        work.hidden_mask[k] = f32(is_kept) / (f32(1) - r.low_rank_dropout)


@inner
def _recency_gradient(net: Any, bands: Pointer, count: int, work: Work, out: Pointer) -> None:
    """Add one token's gradient of the recency weights: for each kind, a band's and the shared."""
    for i in range(count):
        outcome, shared = work.cells[i] >> 4, (work.cells[i] & 15) * net.num_bands
        slope = work.probs[outcome] * work.amounts[i]
        out[shared] += slope
        out[shared + bands[outcome]] += slope


@inner
def _scale_gradient(net: Any, rows: Pointer, n: int, work: Work, out: Pointer) -> None:
    """Add one token's gradient of the scales of the rows that it read, and of the low-rank term."""
    for t in range(net.num_templates):
        if rows[t] >= 0:
            start, total = int64s(net.starts)[rows[t]], f32(0)
            weights, targets = float32s(net.weights + 4 * start), int32s(net.targets + 4 * start)
            for j in range(int64s(net.starts)[rows[t] + 1] - start):
                total += work.probs[targets[j]] * weights[j] if targets[j] < n else f32(0)
            out[scale_of(net, t, rows[t])] += total
    for j in range(n if net.rank else 0):
        out[net.num_templates * BUCKETS] += work.probs[j] * work.products[j]


@inner
def _keep_slopes(net: Any, b: Batch, q: int, rows: Pointer, n: int, work: Work, uses: Array) -> int:
    """Copy one token's slopes into the batch, list the rows that it read, and return how many."""
    slopes, count = float32s(slopes_of(b, q)), 0
    for j in range(n):
        slopes[j] = work.probs[j]
    for t in range(net.num_templates):
        index = q * (net.num_templates + net.num_inputs) + t
        uses[count], b.values[index] = rows[t] << USE_BITS | index, work.values[t]
        count += work.values[t] != 0
    return count


@inner
def _back(net: Any, first: int, n: int, work: Work, hidden: Pointer, back: Pointer) -> None:
    """Keep one token's hidden vector, and work out the gradient with respect to it."""
    rank, total = net.rank, work.spare
    for k in range(rank):
        hidden[k], total[k] = work.hidden[k], 0
    for j in range(n):
        slope, vector = work.probs[j], float32s(net.outputs + 4 * (first + j) * rank)
        for k in range(rank if abs(slope) > f32(LEAST_SLOPE) else 0):
            total[k] += slope * vector[k]
    for k in range(rank):
        back[k] = total[k] * work.hidden_mask[k]


@inner
def _use_inputs(
    net: Any, at: Addresses, b: Batch, q: int, query: Array, gates: Pointer, uses: Array
) -> int:
    """Add one token's gradient of the gates, list the embeddings that it read, and count them."""
    rank, back, history, count = net.rank, row_of(b.back, q), int32s(at.words + 4 * query[AT]), 0
    for number in range(net.num_inputs):
        address = embedding_at(net, number, history, query[REACH])
        if address:
            index = q * (net.num_templates + net.num_inputs) + net.num_templates + number
            row = at.num_rows + (address - net.embeddings) // (4 * rank)
            uses[count], count = row << USE_BITS | index, count + 1
            for k in range(rank):
                gates[number * rank + k] += back[k] * float32s(address)[k]
    return count
