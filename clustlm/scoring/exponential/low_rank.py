"""The low-rank term: a gated sum of the last words' embeddings, times each outcome's vector."""

from typing import Any

from clustlm.core.pointers import Pointer, f32, float32s, inner, int64s
from clustlm.scoring.exponential.record import GATE_RATE, LEAST_SLOPE, Rates
from clustlm.scoring.exponential.rows import symbol_at


@inner
def _embedding(net: Any, number: int, history: Pointer, reach: int) -> int:
    """The address of one input's embedding, or 0 if the history is too short for it."""
    template = int64s(net.inputs + 8 * number * net.stride)
    if template[4] > reach:
        return 0
    return net.embeddings + 4 * net.rank * (template[0] + symbol_at(template, 0, history))


@inner
def add_low_rank(
    net: Any,
    history: Pointer,
    reach: int,
    first: int,
    n: int,
    mask: Pointer,
    h: Pointer,
    out: Pointer,
) -> None:
    """Write the hidden vector to `h`, and its dot product with each outcome's vector to `out`."""
    rank = net.rank
    for k in range(rank):
        h[k] = 0
    for number in range(net.num_inputs):
        address, gate = (
            _embedding(net, number, history, reach),
            float32s(net.gates + 4 * number * rank),
        )
        for k in range(rank if address else 0):
            h[k] += gate[k] * float32s(address)[k]
    for k in range(rank):
        h[k] *= mask[k]
    for j in range(n):
        total, vector = f32(0), float32s(net.outputs + 4 * (first + j) * rank)
        for k in range(rank):
            total += vector[k] * h[k]
        out[j] = total


@inner
def learn_low_rank(
    net: Any,
    history: Pointer,
    reach: int,
    first: int,
    n: int,
    r: Rates,
    mask: Pointer,
    h: Pointer,
    s: Pointer,
    back: Pointer,
) -> None:
    """A step of gradient descent, with weight decay, on the vectors that this query used."""
    rank, rate = net.rank, r.low_rank_rate
    for k in range(rank):
        back[k] = 0
    for j in range(n):
        slope, vector = s[j], float32s(net.outputs + 4 * (first + j) * rank)
        if abs(slope) > f32(LEAST_SLOPE):
            kept, move = f32(1) - rate * r.low_rank_decay * abs(slope), rate * slope
            for k in range(rank):
                back[k] += slope * vector[k]
                vector[k] = kept * vector[k] - move * h[k]
    for k in range(rank):
        back[k] *= mask[k] * rate
    for number in range(net.num_inputs):
        address, gate = (
            _embedding(net, number, history, reach),
            float32s(net.gates + 4 * number * rank),
        )
        is_near = int64s(net.inputs + 8 * number * net.stride)[4] <= 3
        kept, vector = (
            f32(1) - rate * r.low_rank_decay * (f32(1) if is_near else f32(0.1)),
            float32s(address),
        )
        for k in range(rank if address else 0):
            old = vector[k]
            vector[k] = kept * old - back[k] * gate[k]
            gate[k] -= f32(GATE_RATE) * back[k] * old
