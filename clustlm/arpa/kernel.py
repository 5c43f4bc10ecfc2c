"""Kernels that parse and format the lines of an ARPA file, compiled by numba.

The table of words is the one that `core/words/kernel.py` describes.
"""

from typing import Any

import numpy as np

from clustlm.core.jit import compiled
from clustlm.core.pointers import Array
from clustlm.core.spelling import NEVER
from clustlm.core.words.kernel import find_word

TAB, LINE_FEED, SPACE, MINUS, POINT, ZERO = b"\t\n -.0"
LOWEST = -100.0
"""The least logarithm that is written."""
_POWERS = np.array([10.0**n for n in range(23)])
"""The powers of ten that a float64 holds exactly."""
_inner = compiled(_nrt=False, no_cpython_wrapper=True)


@_inner
def _write_number(out: Array, at: Any, value: float) -> Any:
    """Write a logarithm with six decimals. Returns the place after it."""
    millionths = np.int64(np.rint(min(max(value, LOWEST), -LOWEST) * 1e6))
    out[at] = MINUS
    at, rest = at + (millionths < 0), np.uint32(abs(millionths))
    end = at + 8 + (rest >= 10_000_000) + (rest >= 100_000_000)
    for place in range(end - 1, at - 1, -1):
        if place == end - 7:
            out[np.uint64(place)] = POINT
        else:
            out[np.uint64(place)] = ZERO + rest % np.uint32(10)
            rest = np.uint32(rest // np.uint32(10))
    return end


@compiled(nogil=True)
def format_lines(
    spellings: Array, offsets: Array, symbols: Array, log_probs: Array, log_backoffs: Array
) -> Array:
    """The ARPA lines of the n-grams (E, n), as bytes. An empty `log_backoffs` omits that column."""
    size = len(symbols) * (24 + symbols.shape[1])
    for symbol in symbols.ravel():
        size += offsets[np.uint64(symbol + 1)] - offsets[np.uint64(symbol)]
    out, at = np.empty(size, np.uint8), 0
    for row in range(len(symbols)):
        at = _write_number(out, at, min(log_probs[row], 0.0) if log_probs[row] > -np.inf else NEVER)
        for column in range(symbols.shape[1]):
            out[np.uint64(at)], symbol = SPACE if column else TAB, np.uint64(symbols[row, column])
            at += 1
            for place in range(offsets[symbol], offsets[symbol + np.uint64(1)]):
                out[np.uint64(at)] = spellings[np.uint64(place)]
                at += 1
        if len(log_backoffs):
            out[at] = TAB
            at = _write_number(out, at + 1, log_backoffs[row])
        out[at] = LINE_FEED
        at += 1
    return out[:at]


@_inner
def _read_number(text: Array, start: int, end: int) -> float:
    """Parse a decimal of up to 15 digits exactly as Python does. Anything else gives NaN."""
    at = start + (text[start] == MINUS)
    mantissa = digits = decimals = points = 0
    while at < end and (0 <= text[at] - ZERO <= 9 or text[at] == POINT):
        if text[at] == POINT:
            points += 1
        else:
            mantissa, digits = 10 * mantissa + text[at] - ZERO, digits + 1
            decimals += points
        at += 1
    if end - at == 4 and text[at] == ord("e") and text[at + 1] == MINUS:  # as in 1.5e-05
        tens, ones = text[at + 2] - ZERO, text[at + 3] - ZERO
        if 0 <= tens <= 9 and 0 <= ones <= 9:
            decimals, at = decimals + 10 * tens + ones, end
    if at < end or points > 1 or not 0 < digits <= 15 or decimals >= len(_POWERS):
        return np.nan
    return (-1.0 if text[start] == MINUS else 1.0) * (mantissa / _POWERS[decimals])


@compiled(nogil=True, _nrt=False)
def parse_lines(
    spellings: Array, offsets: Array, slots: Array, text: Array, symbols: Array, numbers: Array
) -> int:
    """Read whole lines into `symbols` (L, n) and `numbers` (2, L), which have room for all of them.

    Returns the number of lines that were not blank. Returns -1 if any line is unusual or has a word
    that the table lacks. The caller then uses the slower parser, which can report errors.
    """
    order, row, field, start = symbols.shape[1], 0, 0, 0
    for at in range(len(text)):
        byte = text[at]
        if byte > SPACE:
            continue
        if byte not in (SPACE, TAB, LINE_FEED) or row >= len(symbols):
            return -1
        if start < at:
            if 0 < field <= order:
                symbols[row, field - 1] = find_word(spellings, offsets, slots, text, start, at)
                if symbols[row, field - 1] < 0:
                    return -1
            else:
                value = _read_number(text, start, at)
                if field > order + 1 or not value < (-LOWEST if field else 1):
                    return -1
                numbers[1, row], numbers[min(field, 1), row] = 0.0, max(value, LOWEST)
            field += 1
        if byte == LINE_FEED and field:
            if field <= order:
                return -1
            numbers[0, row], row, field = min(numbers[0, row], 0.0), row + 1, 0
        start = at + 1
    return row
