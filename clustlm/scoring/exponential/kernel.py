"""The fused kernel of an exponential model: it scores a token and learns from it in one pass.

`lm/exponential/softmax.py` defines what is computed, and does the same in torch. The text is stored
newest first, so that a history is a pointer into it.
"""

from typing import Any

import numpy as np
from numba import carray

from clustlm.core.jit import callback, compiled
from clustlm.core.pointers import (
    SCORER,
    Array,
    Pointer,
    f32,
    float32s,
    float_of_bits,
    inner,
    int32s,
    int64s,
    prefetch,
)
from clustlm.core.spelling import ABSENT, BOUNDARY
from clustlm.scoring.exponential.low_rank import add_low_rank, learn_low_rank
from clustlm.scoring.exponential.recency import add_recent, count_recent, learn_recent
from clustlm.scoring.exponential.record import (
    AT,
    BUCKETS,
    DISTRIBUTE,
    GROUP,
    KNOWN,
    LUCK,
    NET,
    NOISE_SPAN,
    PADDING,
    REACH,
    SCORE,
    TARGET,
    TRAIN,
    Rates,
)
from clustlm.scoring.exponential.rows import adagrad, add_rows, find_rows, learn_rows, prefetch_rows

BLOCK = 8
"""The number of queries whose rows are looked up together, so that their cache misses overlap."""

_NET_SIZE = NET.itemsize // 8


@inner
def _softmax(s: Pointer, n: int) -> None:
    """Turn scores into probabilities. The exponential is a polynomial, so that it vectorises."""
    top, total = s[0], f32(0)
    for j in range(n):
        top = max(top, s[j])
    for j in range(n):
        x = max(s[j] - top, f32(-60))
        twos = np.floor(x * f32(1.442695041) + f32(0.5))
        x -= twos * f32(0.6931471806)
        series = f32(1 / 24) + x * (f32(1 / 120) + x * f32(1 / 720))
        series = f32(1) + x * (f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * series)))
        s[j] = series * float_of_bits(np.int32((np.int32(twos) + 127) << 23))
        total += s[j]
    for j in range(n):
        s[j] *= f32(1) / total


@compiled()
def scratch_for(net: Any) -> Array:
    """Scratch memory (int64) for `run`. It starts with the recency counts, which are zeroed."""
    counts = 8 * net.widest if net.num_kinds else 0
    row = net.widest + net.rank + net.num_templates + 16
    scratch = np.empty(3 * counts + 2 * BLOCK * net.num_templates + 3 * row + 2, np.int64)
    scratch[:counts] = 0
    return scratch


@compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def run(
    net: Any,
    words: int,
    classes: int,
    queries: Array,
    mode: int,
    r: Rates,
    noises: int,
    scratch: Array,
    out: Array,
) -> None:
    """Write each query's probability to `out`, and learn from it if `mode` says so.

    Under `DISTRIBUTE`, the probabilities of all outcomes of each query are written in turn.
    """
    size, at = net.num_templates, np.int64(scratch.ctypes.data)
    counts, row = 64 * net.widest if net.num_kinds else 0, 4 * (net.widest + net.rank + size + 16)
    x, amounts, cells = float32s(at), float32s(at + counts), int32s(at + 2 * counts)
    at += 3 * counts + 8
    wanted, all_rows, at = int64s(at), at + 8 * BLOCK * size, at + 16 * BLOCK * size
    s, g, values, low = (
        float32s(at),
        float32s(at + row),
        float32s(at + 2 * row),
        float32s(at + 3 * row),
    )
    h, mask = float32s(at + 4 * row), float32s(at + 5 * row)
    low_scale, written = size * BUCKETS, 0
    for q in range(len(queries)):
        if q % BLOCK == 0:
            find_rows(net, words, queries[q : q + BLOCK], wanted, int64s(all_rows))
            prefetch_rows(net, int64s(all_rows), mode)
        if (q + 1) % BLOCK and q + 1 < len(queries):
            prefetch_rows(net, int64s(all_rows + 8 * (q % BLOCK + 1) * size), mode)
        if q + BLOCK < len(queries):
            prefetch(words + 4 * queries[q + BLOCK, AT])
            prefetch(classes + 4 * queries[q + BLOCK, AT])
        group, reach, target = queries[q, GROUP], queries[q, REACH], queries[q, TARGET]
        first = int64s(net.offsets)[group]
        n = int64s(net.offsets)[group + 1] - first
        if n == 1:
            out[written], written = 1, written + 1
            continue
        history, rows = (
            int32s(words + 4 * queries[q, AT]),
            int64s(all_rows + 8 * (q % BLOCK) * size),
        )
        noise, bands = float32s(noises + 4 * queries[q, LUCK]), int32s(net.bands + 4 * first)

        for k in range(net.rank):
            is_kept = not r.low_rank_dropout or noise[NOISE_SPAN + k] >= r.low_rank_dropout
            mask[k] = f32(is_kept) / (f32(1) - r.low_rank_dropout)
        if net.rank:
            add_low_rank(net, history, reach, first, n, mask, h, low)
        scale = float32s(net.scales)[low_scale]
        for j in range(n):
            s[j] = scale * low[j] if net.rank else f32(0)
        add_rows(net, rows, n, r.dropout, noise, values, s)
        count = 0
        if net.num_kinds:
            own = int32s(classes + 4 * queries[q, AT])
            count = count_recent(net, history, own, min(reach, net.window), group, x, cells)
            add_recent(net, bands, count, cells, x, amounts, s)
        _softmax(s, n)
        for j in range(n if mode == DISTRIBUTE else 1):
            out[written], written = s[j if mode == DISTRIBUTE else target], written + 1
        if mode in (SCORE, DISTRIBUTE):
            continue

        s[target] -= f32(1)  # `s` is now the gradient of the loss
        learn_rows(net, rows, n, mode, r, values, s, g)
        if net.num_kinds:
            learn_recent(net, bands, count, cells, amounts, s, r.recent_rate, g)
        if net.rank and mode == TRAIN:
            learn_low_rank(net, history, reach, first, n, r, mask, h, s, g)
        elif net.rank:
            total = f32(0)
            for j in range(n):
                total += s[j] * low[j]
            adagrad(
                float32s(net.scales), float32s(net.scale_squares), low_scale, total, r.scale_rate
            )


@callback(SCORER)
def score_word(address: int, history: int, length: int, word: int, _: int) -> float:
    """P(class | history) P(word | class, history), from the two `NET` records at `address`."""
    nets = carray(int64s(address), 2 * _NET_SIZE).view(NET)
    text, known = np.zeros((2, length + PADDING), np.int32), 0
    while known < length and int32s(history)[known] != ABSENT:
        text[0, known] = int32s(history)[known]
        text[1, known] = int32s(nets[0].class_of)[text[0, known]]
        known += 1
        if text[0, known - 1] == BOUNDARY:
            break
    query, prob, out = np.zeros((1, 6), np.int64), 1.0, np.empty(1)
    query[0, KNOWN] = query[0, REACH] = known
    words, zero = np.int64(text.ctypes.data), f32(0)
    none = Rates(zero, zero, zero, zero, zero, zero, zero, zero, zero)
    for number in range(2):
        net = nets[number]
        query[0, GROUP], query[0, TARGET] = int32s(net.group_of)[word], int32s(net.outcome_of)[word]
        classes = words + 4 * text.shape[1]
        run(net, words, classes, query, np.int64(SCORE), none, np.int64(0), scratch_for(net), out)
        prob *= out[0]
    # The added term is 0, but reading it stops numba from freeing `text` too early.
    return prob + text[0, length]
