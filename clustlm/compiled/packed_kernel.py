"""The look-up in a compact file's chain: see `lm/chains/packed.py`.

The model's record is an int64 array of the three `HEAD` numbers, and then those of `LEVEL` for each
order. A state has three slots for each length of history: the first of that history's successors,
their number, and the history's row in the book. A large file is used without reading it all to
check it, so every index that comes from the file is clamped to its table.
"""

from typing import Any

import numpy as np

from clustlm.core.jit import callback, inlined
from clustlm.core.pointers import (
    SCORER,
    ZERO,
    Pointer,
    float32s,
    float64s,
    int32s,
    int64s,
    prefetch,
    unaligned,
)
from clustlm.core.spelling import ABSENT

ORDER, IS_ROUNDED, UNIFORM = range(HEAD := 3)
"""`UNIFORM` holds the bits of a float64: the probability that the unigram terms are added to."""
SIZE, SLOPE, HEADS, BITS, LAST_BIT, BOOK, LAST_CODE = range(LEVEL := 7)
SLOTS = 3
_LN_10 = np.log(10.0)


@inlined
def _place(level: Pointer, index: int) -> tuple[Any, Any]:
    """The bit at which a record starts, and its block's four widths."""
    head = int32s(level[HEADS] + 12 * (index >> 5))
    widths = np.int64(head[2]) & 0x3F3F3F3F
    total = (widths * 0x01010101) >> 24 & 255
    return (np.int64(head[0]) & 0xFFFFFFFF) * 32 + (index & 31) * total, widths


@inlined
def _field(level: Pointer, at: int, width: int) -> Any:
    return unaligned(level[BITS] + (min(at, level[LAST_BIT]) >> 3)) >> (at & 7) & (1 << width) - 1


@inlined
def _key(level: Pointer, index: int) -> Any:
    at, widths = _place(level, index)
    return _field(level, at, widths & 255)


@inlined
def _pointer(level: Pointer, index: int) -> Any:
    """The index of a record's first successor."""
    at, widths = _place(level, index)
    at += (widths & 255) + (widths >> 8 & 255) + (widths >> 16 & 255)
    least = int32s(level[HEADS] + 12 * (index >> 5))[1]
    return least + level[SLOPE] * index + _field(level, at, widths >> 24)


@inlined
def _find(level: Pointer, first: int, span: int, key: int) -> int:
    """The record with `key` in a run, or -1. Keys are distinct, so its place is at most the key."""
    span = min(span, key + 1, level[SIZE] - first)
    if span <= 0 or first < 0:
        return -1
    while span > 1:
        first += (span >> 1) & (_key(level, first + (span >> 1)) - key - 1) >> 63
        span -= span >> 1
    return first if _key(level, first) == key else -1


@inlined
def _row(level: Pointer, code: int, is_rounded: int) -> Any:
    return float32s(level[BOOK] + (12 - 4 * is_rounded) * max(min(code, level[LAST_CODE]), 0))


@callback(SCORER)
def score_word(address: int, slots: int, _: int, symbol: int, length: int) -> float:
    """P(symbol | state). The state is moved on in place."""
    model, state = int64s(address), int32s(slots)
    order, is_rounded = model[ORDER], model[IS_ROUNDED]
    value, scale = float64s(address)[UNIFORM], 1.0
    found, first, span, code, kept, longest = symbol, 0, 0, 0, 0, 1
    # Each search needs the result of the one before, so start all their cache misses now.
    for depth in range(2, order):
        if state[SLOTS * depth - 2] > 0:
            level = int64s(address + 8 * (HEAD + LEVEL * depth))
            bit = _place(level, max(min(state[SLOTS * depth - SLOTS], level[SIZE]), 0))[0]
            prefetch(level[BITS] + (bit >> 3))
    for depth in range(order):
        level, at = int64s(address + 8 * (HEAD + LEVEL * depth)), SLOTS * depth
        key, longer = -1, (0, -1, 0)
        if depth + 1 < order:
            longer = ZERO + state[at], ZERO + state[at + 1], ZERO + state[at + 2]
        if found >= 0:
            bit, widths = _place(level, found)
            bit, key = bit + (widths & 255), found - first
            code = _field(level, bit, widths >> 8 & 255)
            own = _row(level, code, is_rounded)[0]
            value = np.float64(own) if is_rounded else value + np.float32(own * scale)
            longest = depth + 1
            if depth + 1 < order:
                if is_rounded:
                    code = _field(level, bit + (widths >> 8 & 255), widths >> 16 & 255)
                start, end = _pointer(level, found), _pointer(level, found + 1)
                prefetch(level[LEVEL + HEADS] + 12 * (start >> 5))
                state[at], state[at + 1], state[at + 2] = start, end - start, code
                if end > start or _row(level, code, is_rounded)[1] != 1 - is_rounded:
                    kept = depth + 1
        first, span, code = longer
        if span < 0:
            break
        history = _row(level, code, is_rounded)
        value = value + history[1] if is_rounded else value * history[1]
        scale = np.float64(history[2 - is_rounded])
        found = _find(int64s(address + 8 * (HEAD + LEVEL * (depth + 1))), first, span, key)
    for at in range(SLOTS * kept, SLOTS * (order - 1)):
        state[at] = ABSENT
    int64s(length)[0] = longest
    return np.exp(_LN_10 * max(value, -300.0)) if is_rounded else value
