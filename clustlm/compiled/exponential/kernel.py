"""The forward pass of an exponential model, a token at a time.

`lm/exponential/softmax.py` defines what is computed, and does the same in torch. The text is stored
newest first, so that a history is a pointer into it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import carray

from clustlm.compiled.exponential import record
from clustlm.compiled.exponential.low_rank import add_low_rank
from clustlm.compiled.exponential.recency import add_recent, count_recent
from clustlm.compiled.exponential.record import AT, GROUP, KNOWN, NET, PADDING, REACH, TARGET
from clustlm.compiled.exponential.rows import add_rows, find_rows, prefetch_rows
from clustlm.core import pointers
from clustlm.core.jit import callback, compiled, inner
from clustlm.core.pointers import Array, Pointer, f32, float32s, int32s, int64s, prefetch
from clustlm.core.spelling import ABSENT, BOUNDARY

BLOCK = 8
"""The number of queries whose rows are looked up together, so that their cache misses overlap."""

_NET_SIZE = NET.itemsize // 8


class Work(NamedTuple):
    """Pointers into the scratch memory. After `forward`, they hold what training needs."""

    counts: Pointer
    amounts: Pointer
    cells: Pointer
    """These three are the recency features: see `recency.py`."""
    keys: Pointer
    rows: int
    """The address of the row that each template reads, for each query of a block."""
    probs: Pointer
    spare: Pointer
    values: Pointer
    """The multiplier of each template's row."""
    products: Pointer
    hidden: Pointer
    """These two are the low-rank term of each outcome, and its hidden vector."""
    template_mask: Pointer
    hidden_mask: Pointer
    """These two multiply the templates and the hidden vector. Only dropout changes them from 1."""


@inner
def _largest(s: Pointer, n: int) -> float:
    """The largest of `n` floats. Only a maximum of integers vectorises, so this compares bits."""
    top = _ordered(pointers.bits_of_float(s[0]))
    for j in range(n):
        top = max(top, _ordered(pointers.bits_of_float(s[j])))
    return pointers.float_of_bits(_ordered(top))


@inner
def _ordered(bits: Any) -> Any:
    """The bits of a float as an int32 that sorts as the float does. It is its own inverse."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))


@inner
def _softmax(s: Pointer, n: int) -> None:
    """Turn scores into probabilities. The exponential is a polynomial, so that it vectorises."""
    top, total = _largest(s, n), f32(0)
    for j in range(n):
        x = max(s[j] - top, f32(-60))
        twos = np.floor(x * f32(1.442695041) + f32(0.5))
        x -= twos * f32(0.6931471806)
        series = f32(1 / 24) + x * (f32(1 / 120) + x * f32(1 / 720))
        series = f32(1) + x * (f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * series)))
        s[j] = series * pointers.float_of_bits(np.int32((np.int32(twos) + 127) << 23))
        total += s[j]
    for j in range(n):
        s[j] *= f32(1) / total


@compiled()
def scratch_for(net: Any) -> Array:
    """Scratch memory (int64) for `Work`. It starts with the recency counts, which are zeroed."""
    counts = 8 * net.widest if net.num_kinds else 0
    row = net.widest + net.rank + net.num_templates + 16
    scratch = np.empty(3 * counts + 2 * BLOCK * net.num_templates + 4 * row + 2, np.int64)
    scratch[:counts] = 0
    return scratch


@inner
def work_in(net: Any, scratch: Array) -> Work:
    """Divide the scratch memory, and set the masks to 1."""
    size, first = net.num_templates, np.int64(scratch.ctypes.data)
    counts, row = 64 * net.widest if net.num_kinds else 0, 4 * (net.widest + net.rank + size + 16)
    keys = first + 3 * counts + 8
    at = keys + 16 * BLOCK * size
    for i in range(row // 2):
        float32s(at + 5 * row)[i] = 1
    return Work(
        *(float32s(first), float32s(first + counts), int32s(first + 2 * counts)),
        *(int64s(keys), keys + 8 * BLOCK * size),
        *(float32s(at), float32s(at + row), float32s(at + 2 * row), float32s(at + 3 * row)),
        *(float32s(at + 4 * row), float32s(at + 5 * row), float32s(at + 6 * row)),
    )


@inner
def forward(
    net: Any, words: int, classes: int, queries: Array, q: int, work: Work
) -> tuple[int, Pointer, int]:
    """Write the probabilities of the outcomes of query `q` to `work.probs`.

    Returns the number of outcomes, the row of each template, and the number of recency cells.
    The queries must be taken in order.
    """
    size, s = net.num_templates, work.probs
    if q % BLOCK == 0:
        find_rows(net, words, queries[q : q + BLOCK], work.keys, int64s(work.rows))
        prefetch_rows(net, int64s(work.rows))
    if (q + 1) % BLOCK and q + 1 < len(queries):
        prefetch_rows(net, int64s(work.rows + 8 * (q % BLOCK + 1) * size))
    if q + BLOCK < len(queries):
        prefetch(words + 4 * queries[q + BLOCK, AT])
        prefetch(classes + 4 * queries[q + BLOCK, AT])
    group, reach, at = queries[q, GROUP], queries[q, REACH], 4 * queries[q, AT]
    first, rows = int64s(net.offsets)[group], int64s(work.rows + 8 * (q % BLOCK) * size)
    n, history, count = int64s(net.offsets)[group + 1] - first, int32s(words + at), 0
    if n == 1:
        s[0] = 1
        return n, rows, count
    if net.rank:
        add_low_rank(net, history, reach, first, n, work.hidden_mask, work.hidden, work.products)
    scale = float32s(net.scales)[size * record.BUCKETS]
    for j in range(n):
        s[j] = scale * work.products[j] if net.rank else f32(0)
    add_rows(net, rows, n, work.template_mask, work.values, s)
    if net.num_kinds:
        x, cells, reach = work.counts, work.cells, min(reach, net.window)
        count = count_recent(net, history, int32s(classes + at), reach, group, x, cells)
        add_recent(net, int32s(net.bands + 4 * first), count, cells, x, work.amounts, s)
    _softmax(s, n)
    return n, rows, count


@compiled(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def score(
    net: Any, words: int, classes: int, queries: Array, is_all: bool, scratch: Array, out: Array
) -> None:
    """Write to `out` the probability of each query's target, or with `is_all` of all outcomes."""
    work, written = work_in(net, scratch), 0
    for q in range(len(queries)):
        n = forward(net, words, classes, queries, q, work)[0]
        for j in range(n if is_all else 1):
            out[written], written = work.probs[j if is_all else queries[q, TARGET]], written + 1


@callback(pointers.SCORER)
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
    query, prob, out = np.zeros((1, 5), np.int64), 1.0, np.empty(1)
    query[0, KNOWN] = query[0, REACH] = known
    words = np.int64(text.ctypes.data)
    for number in range(2):
        net = nets[number]
        query[0, GROUP], query[0, TARGET] = int32s(net.group_of)[word], int32s(net.outcome_of)[word]
        score(net, words, words + 4 * text.shape[1], query, np.bool_(False), scratch_for(net), out)
        prob *= out[0]
    # The added term is 0, but reading it stops numba from freeing `text` too early.
    return prob + text[0, length]
