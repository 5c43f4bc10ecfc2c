"""The sparse weights: finding the row of each context, and adding it to the scores."""

from typing import Any

import numpy as np

from clustlm.compiled.exponential import record
from clustlm.compiled.exponential.record import AT, GROUP, KNOWN, MIX, MIX_SHIFT
from clustlm.core.jit import compiled, inner
from clustlm.core.pointers import Array, Pointer, float32s, int32s, int64s, prefetch

PREFETCHED_BYTES = 2048
"""How much of a row to prefetch. The hardware prefetcher starts too late for rows this short."""


@inner
def symbol_at(template: Pointer, feature: int, history: Pointer) -> Any:
    """The symbol that one feature of a template reads."""
    word, symbols = history[template[4 + 2 * feature] - 1], template[3 + 2 * feature]
    return int64s(symbols)[word] if symbols else np.int64(word)


@inner
def _key(net: Any, template: Pointer, history: Pointer, known: int, group: int) -> int:
    """The hash of a template's context, or -1 if it needs more than the `known` words."""
    code = (group + 1) * MIX
    for feature in range(template[2]):
        if template[4 + 2 * feature] > known:
            return -1
        code = (code ^ (code >> MIX_SHIFT) ^ symbol_at(template, feature, history)) * MIX
    code = (code ^ (code >> MIX_SHIFT)) * MIX
    return (code >> (64 - net.key_bits)) & ((1 << net.key_bits) - 1)


@inner
def find_rows(net: Any, words: int, queries: Array, wanted: Pointer, rows: Pointer) -> None:
    """Write to `rows` the row of each template's context for each query, or -1 if it has none.

    Hashes are spread evenly, so three steps of interpolation search land close to the key, and a
    linear scan finishes. The searches run in lockstep, so that their cache misses overlap.
    """
    keys, size, unit = int64s(net.keys), net.num_templates, 0.5**net.key_bits
    for step in range(4):
        for q in range(len(queries)):
            history, group = int32s(words + 4 * queries[q, AT]), queries[q, GROUP]
            is_single = int64s(net.offsets)[group + 1] - int64s(net.offsets)[group] == 1
            for t in range(size):
                template, i = int64s(net.templates + 8 * t * net.stride), q * size + t
                low, high = template[0], template[1]
                if step == 0:
                    wanted[i], rows[i] = -1, -1
                    if high > low and not is_single:
                        wanted[i] = _key(net, template, history, queries[q, KNOWN], group)
                key, row = wanted[i], rows[i]
                if key < 0:
                    continue
                if step < 3:
                    gap = key - keys[row] if step else key
                    row = (row if step else low) + np.int64(gap * unit * (high - low))
                    rows[i] = max(low, min(row, high - 1))
                    prefetch(net.keys + 8 * rows[i])
                    continue
                while row + 1 < high and keys[row] < key:
                    row += 1
                while row > low and keys[row] > key:
                    row -= 1
                rows[i] = row if keys[row] == key else -1
                prefetch(net.starts + 8 * row)
                prefetch(net.counts + 4 * row)


@inner
def prefetch_rows(net: Any, rows: Pointer) -> None:
    """Start loading the weights of one query's rows."""
    for t in range(net.num_templates):
        if rows[t] >= 0:
            first, end = 4 * int64s(net.starts)[rows[t]], 4 * int64s(net.starts)[rows[t] + 1]
            prefetch(net.targets + first)
            for start in range(first, min(end, first + PREFETCHED_BYTES), 64):
                prefetch(net.weights + start)


@inner
def scale_of(net: Any, template: int, row: int) -> int:
    """The index in `scales` for a row, chosen by its template and the bucket of its count."""
    count, index = int32s(net.counts)[row], template * record.BUCKETS
    for edge in record.COUNT_EDGES:
        index += count >= edge
    return index


@inner
def add_rows(net: Any, rows: Pointer, n: int, mask: Pointer, values: Pointer, s: Pointer) -> None:
    """Add each row's scaled weights to the scores `s`, and write its multiplier to `values`."""
    for t in range(net.num_templates):
        row, values[t] = rows[t], 0
        if row < 0 or not mask[t]:
            continue
        value = float32s(net.scales)[scale_of(net, t, row)] * mask[t]
        start, values[t] = int64s(net.starts)[row], value
        length, weights = int64s(net.starts)[row + 1] - start, float32s(net.weights + 4 * start)
        if length == n:
            for j in range(n):
                s[j] += value * weights[j]
        else:
            targets = int32s(net.targets + 4 * start)
            for j in range(length):
                s[targets[j]] += value * weights[j]


@compiled(nogil=True)
def context_keys(
    net: Any, number: int, words: int, at: Array, known: Array, groups: Array, out: Array
) -> None:
    """The hash of one template's context in each history, or -1."""
    template = int64s(net.templates + 8 * number * net.stride)
    for i in range(len(out)):
        history = int32s(words + 4 * at[i])
        out[i] = _key(net, template, history, np.int64(known[i]), np.int64(groups[i]))
