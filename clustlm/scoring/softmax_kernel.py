"""The fused kernel of an exponential model: it scores a token and learns from it in one pass.

`lm/exponential/softmax.py` defines what is computed, and does the same in torch. The text is stored
newest first, so that a history is a pointer into it. A query is a row of six numbers: the index of
its newest word, how many words its templates may read, how many its recency features may read, its
group, its target, and the start of its random numbers.
"""

from typing import Any

import numpy as np
from numba import carray

from clustlm.core.jit import callback, compiled
from clustlm.core.spelling import ABSENT, BOUNDARY
from clustlm.scoring.pointers import SCORER, float32s, float_of_bits, int32s, int64s, prefetch
from clustlm.scoring.softmax import (
    BUCKETS,
    CALIBRATE,
    COUNT_EDGES,
    DISTRIBUTE,
    GATE_RATE,
    LEAST_SLOPE,
    MIX,
    MIX_SHIFT,
    NET,
    NOISE_SPAN,
    PADDING,
    SATURATION,
    SCORE,
    TRAIN,
    Rates,
)

Array = Any
Pointer = Any
f32: Any = np.float32
AT, KNOWN, REACH, GROUP, TARGET, LUCK = range(6)
BLOCK = 8
"""The number of queries whose rows are looked up together, so that their cache misses overlap."""

_hot = compiled(fastmath=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True)
_NET_SIZE = NET.itemsize // 8


@_hot
def _symbol(template: Pointer, feature: int, history: Pointer) -> Any:
    word, symbols = history[template[4 + 2 * feature] - 1], template[3 + 2 * feature]
    return int64s(symbols)[word] if symbols else np.int64(word)


@_hot
def _key(net: Any, template: Pointer, history: Pointer, known: int, group: int) -> int:
    """The hash of a template's context, or -1 if that starts before the known words."""
    code = (group + 1) * MIX
    for feature in range(template[2]):
        if template[4 + 2 * feature] > known:
            return -1
        code = (code ^ (code >> MIX_SHIFT) ^ _symbol(template, feature, history)) * MIX
    code = (code ^ (code >> MIX_SHIFT)) * MIX
    return (code >> (64 - net.key_bits)) & ((1 << net.key_bits) - 1)


@_hot
def _find_rows(net: Any, words: int, queries: Array, wanted: Pointer, rows: Pointer) -> None:
    """The row of each template for each query, or -1.

    Hashes are spread evenly, so three steps of interpolation land beside the right place. All
    searches take each step together.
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


@_hot
def _prefetch_rows(net: Any, rows: Pointer, mode: int) -> None:
    for t in range(net.num_templates):
        if rows[t] >= 0:
            start = 4 * int64s(net.starts)[rows[t]]
            prefetch(net.weights + start)
            prefetch(net.targets + start)
            if mode == TRAIN:
                prefetch(net.squares + start)


@_hot
def _scale_of(net: Any, template: int, row: int) -> int:
    """The index in `scales` of a row of a template."""
    count, index = int32s(net.counts)[row], template * BUCKETS
    for edge in COUNT_EDGES:
        index += count >= edge
    return index


@_hot
def _add_rows(
    net: Any, rows: Pointer, n: int, dropout: float, noise: Pointer, values: Pointer, s: Pointer
) -> None:
    """Add each row's weights to the scores `s`. `values` gets what each row was multiplied by."""
    for t in range(net.num_templates):
        row, values[t] = rows[t], 0
        if row < 0 or (t and dropout and noise[t] < dropout):
            continue
        value = float32s(net.scales)[_scale_of(net, t, row)] / (f32(1) - dropout if t else f32(1))
        start, values[t] = int64s(net.starts)[row], value
        length, weights = int64s(net.starts)[row + 1] - start, float32s(net.weights + 4 * start)
        if length == n:
            for j in range(n):
                s[j] += value * weights[j]
        else:
            targets = int32s(net.targets + 4 * start)
            for j in range(length):
                s[targets[j]] += value * weights[j]


@_hot
def _adagrad(weight: Pointer, square: Pointer, i: int, gradient: float, rate: float) -> None:
    square[i] += gradient * gradient
    weight[i] -= rate * gradient / np.sqrt(square[i])


@_hot
def _learn_rows(
    net: Any, rows: Pointer, n: int, mode: int, r: Rates, values: Pointer, s: Pointer, g: Pointer
) -> None:
    """A proximal AdaGrad step on each row, or else a step on its scale. `s` is the gradient.

    A row is met once for each time that its context occurs, so it pays that share of the penalties.
    """
    for t in range(net.num_templates):
        if values[t] == 0:
            continue
        start, value = int64s(net.starts)[rows[t]], values[t]
        length, slopes = int64s(net.starts)[rows[t] + 1] - start, s
        weights, squares = float32s(net.weights + 4 * start), float32s(net.squares + 4 * start)
        if length != n:
            slopes, targets = g, int32s(net.targets + 4 * start)
            for j in range(length):
                g[j] = s[targets[j]]
        if mode == CALIBRATE:
            total, index = f32(0), _scale_of(net, t, rows[t])
            for j in range(length):
                total += slopes[j] * weights[j]
            _adagrad(float32s(net.scales), float32s(net.scale_squares), index, total, r.scale_rate)
            continue
        share = f32(1) / f32(int32s(net.counts)[rows[t]])
        l1, l2, rate = r.l1 * share, r.l2 * share, r.rate
        for j in range(length):
            slope, weight = slopes[j] * value, weights[j]
            squares[j] += slope * slope
            step = rate / np.sqrt(squares[j])
            weight -= step * (slope + l2 * weight)
            weights[j] = weight - max(min(weight, step * l1), -step * l1)


@_hot
def _count_recent(
    net: Any, words: Pointer, classes: Pointer, reach: int, group: int, x: Pointer, cells: Pointer
) -> int:
    """Add up the decayed counts in `x`, at 16 * outcome + kind. Returns how many `cells` it used.
    """
    w1, w2, w3, c1, c2 = words[0], words[1], words[2], classes[0], classes[1]
    needs, count, is_grouped = int64s(net.needs), 0, net.is_grouped
    for d in range(reach):
        if is_grouped and classes[d] != group:
            continue
        same = (words[d + 1] == w1) | (words[d + 2] == w2) << 1 | (classes[d + 1] == c1) << 3
        if not same and d >= net.plain_reach:
            continue
        same |= (words[d + 3] == w3) << 2 | (classes[d + 2] == c2) << 4
        older = reach - 1 - d  # a condition needs this many words before the position
        same &= 31 if older > 2 else 27 if older == 2 else 9 * older
        outcome, rarity = int32s(net.outcome_of)[words[d]], float32s(net.rarity)[words[d]]
        decays = float32s(net.decays + 4 * d * net.num_kinds)
        for kind in range(net.num_kinds if same else net.num_plain):
            if decays[kind] and not needs[kind] & ~same:
                cell = 16 * outcome + kind
                cells[count] = cell
                count += x[cell] == 0
                x[cell] += decays[kind] * (rarity if net.rare_kinds >> kind & 1 else f32(1))
    return count


@_hot
def _add_recent(
    net: Any, bands: Pointer, count: int, cells: Pointer, x: Pointer, amounts: Pointer, s: Pointer
) -> None:
    """Turn the counts into the features `amounts`, add their scores, and clear `x` again."""
    for i in range(count):
        amounts[i], x[cells[i]] = x[cells[i]], 0
    for i in range(count):
        amounts[i] = np.sqrt(amounts[i] / (f32(1) + f32(SATURATION) * amounts[i]))
    for i in range(count):
        weights = float32s(net.recent_weights + 4 * (cells[i] & 15) * net.num_bands)
        s[cells[i] >> 4] += amounts[i] * (weights[0] + weights[bands[cells[i] >> 4]])


@_hot
def _learn_recent(
    net: Any,
    bands: Pointer,
    count: int,
    cells: Pointer,
    amounts: Pointer,
    s: Pointer,
    rate: float,
    g: Pointer,
) -> None:
    """A step on each band's weight of each kind, and on the weight that all bands share."""
    weights, squares = float32s(net.recent_weights), float32s(net.recent_squares)
    for kind in range(net.num_kinds):
        g[kind] = 0
    for i in range(count):
        outcome, kind = cells[i] >> 4, cells[i] & 15
        slope = s[outcome] * amounts[i]
        g[kind] += slope
        _adagrad(weights, squares, kind * net.num_bands + bands[outcome], slope, rate)
    for kind in range(net.num_kinds):
        _adagrad(weights, squares, kind * net.num_bands, g[kind], rate)


@_hot
def _embedding(net: Any, number: int, history: Pointer, reach: int) -> int:
    """The address of one input's embedding, or 0 if the history is too short for it."""
    template = int64s(net.inputs + 8 * number * net.stride)
    if template[4] > reach:
        return 0
    return net.embeddings + 4 * net.rank * (template[0] + _symbol(template, 0, history))


@_hot
def _low_rank(
    net: Any,
    history: Pointer,
    reach: int,
    first: int,
    n: int,
    mask: Pointer,
    h: Pointer,
    out: Pointer,
) -> None:
    """The hidden vector `h`, and its product `out` with the vector of each outcome."""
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


@_hot
def _learn_low_rank(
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


@_hot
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
    """Room (int64) for `run`. The recency counts at its start are all 0."""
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
            _find_rows(net, words, queries[q : q + BLOCK], wanted, int64s(all_rows))
            _prefetch_rows(net, int64s(all_rows), mode)
        if (q + 1) % BLOCK and q + 1 < len(queries):
            _prefetch_rows(net, int64s(all_rows + 8 * (q % BLOCK + 1) * size), mode)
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
            _low_rank(net, history, reach, first, n, mask, h, low)
        scale = float32s(net.scales)[low_scale]
        for j in range(n):
            s[j] = scale * low[j] if net.rank else f32(0)
        _add_rows(net, rows, n, r.dropout, noise, values, s)
        count = 0
        if net.num_kinds:
            own = int32s(classes + 4 * queries[q, AT])
            count = _count_recent(net, history, own, min(reach, net.window), group, x, cells)
            _add_recent(net, bands, count, cells, x, amounts, s)
        _softmax(s, n)
        for j in range(n if mode == DISTRIBUTE else 1):
            out[written], written = s[j if mode == DISTRIBUTE else target], written + 1
        if mode in (SCORE, DISTRIBUTE):
            continue

        s[target] -= f32(1)  # `s` is now the gradient of the loss
        _learn_rows(net, rows, n, mode, r, values, s, g)
        if net.num_kinds:
            _learn_recent(net, bands, count, cells, amounts, s, r.recent_rate, g)
        if net.rank and mode == TRAIN:
            _learn_low_rank(net, history, reach, first, n, r, mask, h, s, g)
        elif net.rank:
            total = f32(0)
            for j in range(n):
                total += s[j] * low[j]
            _adagrad(
                float32s(net.scales), float32s(net.scale_squares), low_scale, total, r.scale_rate
            )


@callback(SCORER)
def score_word(address: int, history: int, length: int, word: int) -> float:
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
    return prob + text[0, length]  # this is 0, and reading it keeps `text` alive until here


@compiled(nogil=True)
def context_keys(
    net: Any, number: int, words: int, at: Array, known: Array, groups: Array, out: Array
) -> None:
    """The hash of one template's context in each history, or -1."""
    template = int64s(net.templates + 8 * number * net.stride)
    for i in range(len(out)):
        out[i] = _key(
            net, template, int32s(words + 4 * at[i]), np.int64(known[i]), np.int64(groups[i])
        )
