"""The look-up in KenLM's probing hash tables: see `lm/models/hashed.py`.

The model's record is an int64 array. It holds the order, the address of the map from our word ids
to KenLM's, and KenLM's id of `<s>`. Three numbers follow for each order: the address of its hash
table, the number of buckets, and the size of a bucket in bytes.
"""

from typing import Any

import numpy as np

from clustlm.core.jit import callback, compiled
from clustlm.core.pointers import SCORER, Array, Pointer, float32s, int32s, int64s, prefetch
from clustlm.core.spelling import ABSENT, BOUNDARY, MARKER

_inner = compiled(_nrt=False, no_cpython_wrapper=True, error_model="numpy")
_NEWER, _OLDER = 8978948897894561157, 17894857484156487943 - 2**64
"""KenLM's hash multipliers: for the hash of an n-gram's newer words, and for its oldest word."""
_AHEAD = 16


@_inner
def _longer(code: int, word: int) -> int:
    return (code * _NEWER) ^ ((word + 1) * _OLDER)


@_inner
def _place(model: Pointer, n: int, code: int) -> Any:
    return np.int64(np.uint64(code) % np.uint64(model[3 * n + 1]))


@_inner
def _weights(model: Pointer, n: int, code: int) -> int:
    """The address of an n-gram's log probability and back-off weight, or 0 if it is not listed.

    `code` is the n-gram's hash, or the word id for a unigram.
    """
    table, size, width = model[3 * n], model[3 * n + 1], model[3 * n + 2]
    if n == 1:
        return table + code * width
    place = _place(model, n, code)
    for _ in range(size):  # bounded, because a damaged table may have no empty bucket
        key = _key_at(table + place * width)
        if key in (code, 0):
            return table + place * width + 8 if key else 0
        place = place + 1 if place + 1 < size else 0
    return 0


@_inner
def _key_at(address: int) -> Any:
    """Read a 64-bit key in two halves, because keys are aligned to four bytes only."""
    return np.int64(int32s(address)[1]) << 32 | np.int64(int32s(address)[0]) & 0xFFFFFFFF


@_inner
def _word_at(model: Pointer, history: Pointer, length: int, back: int) -> int:
    """KenLM's id of the word `back` + 1 words back, or -1 if there is none."""
    if back >= min(length, model[0] - 1) or history[back] == ABSENT:
        return -1
    if back and history[back - 1] == BOUNDARY:
        return -1
    return model[2] if history[back] == BOUNDARY else int64s(model[1])[history[back]]


@_inner
def _longest(model: Pointer, history: Pointer, length: int, word: int) -> tuple[float, int]:
    """log10 P of the longest listed n-gram, and its length.

    KenLM uses the sign bit of the stored value as a flag, so the sign is forced to negative.
    """
    code, n = model[2] if word == MARKER else int64s(model[1])[word], 1
    found = _weights(model, 1, code)
    while _word_at(model, history, length, n - 1) >= 0:
        code = _longer(code, _word_at(model, history, length, n - 1))
        longer = _weights(model, n + 1, code)
        if not longer:
            break
        found, n = longer, n + 1
    return -abs(np.float64(float32s(found)[0])), n


@_inner
def _backoff(model: Pointer, history: Pointer, length: int, least: int) -> float:
    """The sum of the log10 back-off weights of the contexts of `least` words or more."""
    total, code, n = 0.0, _word_at(model, history, length, 0), 1
    while _word_at(model, history, length, n - 1) >= 0:
        code = _longer(code, _word_at(model, history, length, n - 1)) if n > 1 else code
        found = _weights(model, n, code)
        if not found:
            break
        total, n = total + (float32s(found)[1] if n >= least else 0.0), n + 1
    return total


@_inner
def _predict(model: Pointer, history: Pointer, length: int, word: int) -> tuple[float, int]:
    log_prob, n = _longest(model, history, length, word)
    return 10.0 ** max(log_prob + _backoff(model, history, length, n), -300.0), n


@callback(SCORER)
def score_word(address: int, history: int, length: int, word: int, found: int) -> float:
    """P(word | history)."""
    prob, n = _predict(int64s(address), int32s(history), length, word)
    int64s(found)[0] = n
    return prob


@compiled(nogil=True)
def score_each(address: int, histories: Array, words: Array) -> Array:
    """P(word | history) (B,) for each row of `histories` (B, W)."""
    probs, width = np.empty(len(words)), histories.shape[1]
    for row in range(len(words)):
        history = int32s(histories.ctypes.data + 4 * row * width)
        probs[row] = _predict(int64s(address), history, width, words[row])[0]
    return probs


@compiled(nogil=True)
def successors(address: int, last: int, size: int) -> Array:
    """The words, of our `size`, that have a listed bigram after the word `last`.

    No other word can end a longer n-gram after it.
    """
    model, found, count = int64s(address), np.empty(size, np.int64), 0
    ids = int64s(model[1])
    before = model[2] if last == BOUNDARY else ids[last]
    for word in range(size):
        if word + _AHEAD < size:
            prefetch(model[6] + model[8] * _place(model, 2, _longer(ids[word + _AHEAD], before)))
        found[count] = word
        count += _weights(model, 2, _longer(ids[word], before)) != 0
    return found[:count]


@compiled(nogil=True)
def excesses(address: int, histories: Array, words: Array) -> tuple[Array, Array]:
    """Split P(word | history) into a backed-off unigram and an excess, for `histories` (B, W).

    Returns the product (B,) of each history's back-off weights, and the excess (B, S) for `words`
    (S,): P(word | history) - product * P(word).
    """
    model, width = int64s(address), histories.shape[1]
    weights, excess = np.empty(len(histories)), np.empty((len(histories), len(words)))
    unigrams, by_length = np.empty(len(words)), np.empty(model[0] + 1)
    for i in range(len(words)):
        unigrams[i] = _predict(model, int32s(0), 0, words[i])[0]
    for row in range(len(histories)):
        history = int32s(histories.ctypes.data + 4 * row * width)
        for n in range(1, model[0] + 1):
            by_length[n] = _backoff(model, history, width, n)
        weights[row] = 10.0 ** by_length[1]
        for i in range(len(words)):
            log_prob, n = _longest(model, history, width, words[i])
            excess[row, i] = (
                np.exp(np.log(10.0) * (log_prob + by_length[n])) - weights[row] * unigrams[i]
            )
    return weights, excess
