"""The compiled training of an exponential model: it scores a token and learns from it in one pass.

The forward pass is that of the look-up, in `compiled/exponential/`. `engines.py` takes the same
steps in torch. Throughout, `s` is the gradient of the loss with respect to the outcomes' scores.
"""

from typing import Any, NamedTuple

import numpy as np

from clustlm.compiled.exponential.kernel import Work, forward, work_in
from clustlm.compiled.exponential.low_rank import embedding_at
from clustlm.compiled.exponential.record import AT, BUCKETS, GROUP, REACH, TARGET
from clustlm.compiled.exponential.rows import scale_of
from clustlm.core.jit import compiled
from clustlm.core.pointers import Array, Pointer, f32, float32s, inner, int32s, int64s
from clustlm.lm.exponential.rates import CALIBRATE, GATE_RATE, LEAST_SLOPE, NOISE_SPAN, TRAIN, Rates


class Addresses(NamedTuple):
    """Where the text is, the random numbers for dropout, and AdaGrad's sums of squares."""

    words: int
    classes: int
    noise: int
    squares: int
    scale_squares: int
    recent_squares: int


@compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def learn(
    net: Any,
    at: Addresses,
    queries: Array,
    noise_offsets: Array,
    mode: int,
    r: Rates,
    scratch: Array,
    out: Array,
) -> None:
    """Write the probability of each query's target to `out`, and then take a step on it."""
    work, beside = work_in(net, scratch), at.squares if mode == TRAIN else 0
    for q in range(len(queries)):
        _drop_out(net, float32s(at.noise + 4 * noise_offsets[q]), r, work)
        n, rows, count = forward(net, at.words, at.classes, queries, q, beside, work)
        s, first = work.probs, int64s(net.offsets)[queries[q, GROUP]]
        out[q] = s[queries[q, TARGET]]
        if n == 1:
            continue
        s[queries[q, TARGET]] -= f32(1)
        _learn_rows(net, at, rows, n, mode, r, work)
        if net.num_kinds:
            _learn_recent(net, at, int32s(net.bands + 4 * first), count, r.recent_rate, work)
        if net.rank and mode == TRAIN:
            history = int32s(at.words + 4 * queries[q, AT])
            _learn_low_rank(net, history, queries[q, REACH], first, n, r, work)
        elif net.rank:
            total = f32(0)
            for j in range(n):
                total += s[j] * work.products[j]
            _adagrad(net.scales, at.scale_squares, net.num_templates * BUCKETS, total, r.scale_rate)


@inner
def _drop_out(net: Any, noise: Pointer, r: Rates, work: Work) -> None:
    """Set the masks to 0 where a unit is dropped, and elsewhere to 1 / (1 - dropout)."""
    for t in range(1, net.num_templates if r.dropout else 0):
        work.template_mask[t] = f32(noise[t] >= r.dropout) / (f32(1) - r.dropout)
    for k in range(net.rank if r.low_rank_dropout else 0):
        is_kept = noise[NOISE_SPAN + k] >= r.low_rank_dropout
        work.hidden_mask[k] = f32(is_kept) / (f32(1) - r.low_rank_dropout)


@inner
def _adagrad(weights: int, squares: int, i: int, gradient: float, rate: float) -> None:
    """One AdaGrad step on the weight `i`."""
    float32s(squares)[i] += gradient * gradient
    float32s(weights)[i] -= rate * gradient / np.sqrt(float32s(squares)[i])


@inner
def _learn_rows(
    net: Any, at: Addresses, rows: Pointer, n: int, mode: int, r: Rates, work: Work
) -> None:
    """A proximal AdaGrad step on each row's weights, or under `CALIBRATE` a step on its scale.

    A row is updated once for each occurrence of its context, so each update applies 1 / count of
    the L1 and L2 penalties.
    """
    s, values = work.probs, work.values
    for t in range(net.num_templates):
        if values[t] == 0:
            continue
        start, value = int64s(net.starts)[rows[t]], values[t]
        length, slopes = int64s(net.starts)[rows[t] + 1] - start, s
        weights, squares = float32s(net.weights + 4 * start), float32s(at.squares + 4 * start)
        if length != n:
            slopes, targets = work.spare, int32s(net.targets + 4 * start)
            for j in range(length):
                slopes[j] = s[targets[j]]
        if mode == CALIBRATE:
            total = f32(0)
            for j in range(length):
                total += slopes[j] * weights[j]
            _adagrad(net.scales, at.scale_squares, scale_of(net, t, rows[t]), total, r.scale_rate)
            continue
        share = f32(1) / f32(int32s(net.counts)[rows[t]])
        l1, l2, rate = r.l1 * share, r.l2 * share, r.rate
        for j in range(length):
            slope, weight = slopes[j] * value, weights[j]
            squares[j] += slope * slope
            step = rate / np.sqrt(squares[j])
            weight -= step * (slope + l2 * weight)
            weights[j] = weight - max(min(weight, step * l1), -step * l1)


@inner
def _learn_recent(
    net: Any, at: Addresses, bands: Pointer, count: int, rate: float, work: Work
) -> None:
    """An AdaGrad step on the recency weights: for each kind, one per band and one shared."""
    weights, squares, shared = net.recent_weights, at.recent_squares, work.spare
    for kind in range(net.num_kinds):
        shared[kind] = 0
    for i in range(count):
        outcome, kind = work.cells[i] >> 4, work.cells[i] & 15
        slope = work.probs[outcome] * work.amounts[i]
        shared[kind] += slope
        _adagrad(weights, squares, kind * net.num_bands + bands[outcome], slope, rate)
    for kind in range(net.num_kinds):
        _adagrad(weights, squares, kind * net.num_bands, shared[kind], rate)


@inner
def _learn_low_rank(
    net: Any, history: Pointer, reach: int, first: int, n: int, r: Rates, work: Work
) -> None:
    """A step of gradient descent, with weight decay, on the vectors that this query used."""
    rank, rate, back = net.rank, r.low_rank_rate, work.spare
    for k in range(rank):
        back[k] = 0
    for j in range(n):
        slope, vector = work.probs[j], float32s(net.outputs + 4 * (first + j) * rank)
        if abs(slope) > f32(LEAST_SLOPE):
            kept, move = f32(1) - rate * r.low_rank_decay * abs(slope), rate * slope
            for k in range(rank):
                back[k] += slope * vector[k]
                vector[k] = kept * vector[k] - move * work.hidden[k]
    for k in range(rank):
        back[k] *= work.hidden_mask[k] * rate
    for number in range(net.num_inputs):
        address = embedding_at(net, number, history, reach)
        vector, gate = float32s(address), float32s(net.gates + 4 * number * rank)
        is_near = int64s(net.inputs + 8 * number * net.stride)[4] <= 3
        kept = f32(1) - rate * r.low_rank_decay * (f32(1) if is_near else f32(0.1))
        for k in range(rank if address else 0):
            old = vector[k]
            vector[k] = kept * old - back[k] * gate[k]
            gate[k] -= f32(GATE_RATE) * back[k] * old
