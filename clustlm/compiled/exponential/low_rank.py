"""The low-rank term: a gated sum of the last words' embeddings, times each outcome's vector."""

from typing import Any

from clustlm.compiled.exponential.rows import symbol_at
from clustlm.core.jit import inner
from clustlm.core.pointers import Pointer, f32, float32s, int64s


@inner
def embedding_at(net: Any, number: int, history: Pointer, reach: int) -> int:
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
        address = embedding_at(net, number, history, reach)
        gate = float32s(net.gates + 4 * number * rank)
        for k in range(rank if address else 0):
            h[k] += gate[k] * float32s(address)[k]
    for k in range(rank):
        h[k] *= mask[k]
    for j in range(n):
        total, vector = f32(0), float32s(net.outputs + 4 * (first + j) * rank)
        for k in range(rank):
            total += vector[k] * h[k]
        out[j] = total
