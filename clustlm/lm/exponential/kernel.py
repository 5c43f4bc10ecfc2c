"""Training on the CPU, compiled by numba. `engines.py` takes the same steps in torch.

A batch has three stages, and each stage is cut into shares:

1. The tokens are scored under frozen weights (`slopes.py`).
2. The owner of each row sums its uses in the order of the tokens, and steps (`updates.py`).
3. The small tables take their steps.

The shares depend on the data alone, so every sum has one order, on any number of threads.
"""

from typing import Any

import numpy as np

from clustlm.compiled.exponential.kernel import scratch_for, work_in
from clustlm.core.atomics import add, give_way, read
from clustlm.core.jit import compiled
from clustlm.core.pointers import Array, float32s
from clustlm.lm.exponential.batch import BUCKET_BITS, OWNERS, TOKEN_SHARES, Addresses, Batch
from clustlm.lm.exponential.rates import GATE_RATE, Rates
from clustlm.lm.exponential.slopes import find_slopes
from clustlm.lm.exponential.updates import COLUMNS, learn_rows, learn_small, learn_unigrams

TAKEN, DONE = 0, 8
"""The counters on the board, a cache line apart: the shares that are taken, and those finished."""


def scratch_of_thread(net: Any, b: Batch) -> tuple[Array, Array, Array]:
    """One thread's memory for scoring, for sorting uses, and for a gradient."""
    spare = np.empty((2, len(b.uses) + (1 << BUCKET_BITS) + 1), np.int64)
    gradient = np.empty(net["widest"] + COLUMNS * (net["rank"] + 1), np.float32)
    return scratch_for(net), spare, gradient


@compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def learn(
    net: Any,
    at: Addresses,
    whole: Batch,
    r: Rates,
    queries: Array,
    cuts: Array,
    board: Array,
    scratch: Any,
    out: Array,
) -> None:
    """Learn from the batches of `queries` between `cuts`. Every thread makes this call.

    `whole` has the `begins` and `firsts` of all queries, and room for one batch. The shares are
    taken in order, and each waits until those of the earlier stages are done. So a thread that the
    system has not started yet delays nothing.
    """
    work, spare, g = (
        work_in(net, scratch[0]),
        scratch[1],
        float32s(np.int64(scratch[2].ctypes.data)),
    )
    slices = -(-net.widest // COLUMNS) if r.rate and not net.is_grouped else 0
    second, third = TOKEN_SHARES, TOKEN_SHARES + slices + (OWNERS if r.rate else 0)
    ticket = add(board, TAKEN, 1)
    while ticket < (third + 1) * (len(cuts) - 1):
        number, share = divmod(ticket, third + 1)
        stage = third if share == third else second if share >= second else 0
        while read(board, DONE) < ticket - share + stage:
            give_way()
        start, end = cuts[number], cuts[number + 1]
        b = Batch(whole.begins[start:], whole.firsts[start:], *whole[2:])
        if share < second:
            find_slopes(net, at, b, r, share, queries[start:end], out[start:end], work, spare[0])
        elif share < second + slices:
            learn_unigrams(net, at, b, r, share - second, spare, g)
        elif share < third:
            learn_rows(net, at, b, r, share - second - slices, spare, g)
        else:
            learn_small(b.scales, net.scales, at.scales, r.scale_rate)
            learn_small(b.recent_weights, net.recent_weights, at.recent_weights, r.recent_rate)
            learn_small(b.gates, net.gates, at.gates, np.float32(GATE_RATE * r.low_rank_rate))
        add(board, DONE, 1)
        ticket = add(board, TAKEN, 1)
