"""The compiled look-up for a model whose symbols stand for phrases: see `lm/models/expansions.py`.

A state is a table (P, 2 + W) float64, with a row for each parse of the words so far. A row holds
the parse's weight, its node in the `PhraseTrie`, and the state of the model over the symbols.
"""

import math
from typing import Any

import numpy as np

from clustlm.compiled.kernel import advance, find
from clustlm.compiled.memory import layout_of
from clustlm.compiled.phrases import FINISHED, IMPOSSIBLE
from clustlm.core.jit import compiled
from clustlm.core.pointers import Array, float64s, int64s
from clustlm.core.spelling import ABSENT, BOUNDARY

TRIE = layout_of(
    *("firsts", "symbols", "arcs", "probs", "stops"),  # the addresses of the trie's arrays
    *("num_words", "num_firsts", "num_arcs", "max_parses", "unknown"),
)


@compiled(_nrt=False)
def _add(found: Array, count: int, places: Array, weight: float, node: int, state: Array) -> int:
    """Append a parse to the `count` rows of `found`, and return the new count.

    If a row already has the same node and state, the weight is added to that row instead. `places`
    is a hash table of row numbers, with -1 for an empty slot.
    """
    code = np.int64(node)
    for symbol in state:
        code = code * 0x2545F4914F6CDD1D + symbol
    place = (code ^ (code >> 29)) & (len(places) - 1)
    while places[place] >= 0:
        row = places[place]
        is_same = found[row, 1] == node
        for i in range(len(state)):
            is_same &= found[row, 2 + i] == state[i]
        if is_same:
            found[row, 0] += weight
            return count
        place = (place + 1) & (len(places) - 1)
    places[place], found[count, 0], found[count, 1] = count, weight, node
    for i in range(len(state)):
        found[count, 2 + i] = state[i]
    return count + 1


@compiled(_nrt=False)
def _is_better(found: Array, one: int, other: int, total: float) -> bool:
    """Whether parse `one` ranks above parse `other`. Ties are broken by node, then by state.

    Weights are compared in float32, so that rounding errors do not decide a tie.
    """
    ours, theirs = np.float32(found[one, 0] / total), np.float32(found[other, 0] / total)
    if ours != theirs:
        return bool(ours > theirs)
    for i in range(1, found.shape[1]):
        if found[one, i] != found[other, i]:
            return bool(found[one, i] < found[other, i])
    return False


@compiled(_nrt=False)
def _keep_best(found: Array, count: int, most: int, total: float) -> int:
    """Move the `most` likeliest parses to the top and normalise them. Returns how many are left."""
    for row in range(most if count > most else 0):
        best = row
        for other in range(row + 1, count):
            best = other if _is_better(found, other, best, total) else best
        for i in range(found.shape[1]):
            found[row, i], found[best, i] = found[best, i], found[row, i]
    count, kept = min(count, most), 0.0
    for row in range(count):
        kept += found[row, 0]
    for row in range(count):
        found[row, 0] /= kept
    return count


@compiled(_nrt=False)
def _settled(trie: Any, node: int) -> int:
    return FINISHED if float64s(trie.stops)[node] == 1 else node


@compiled(_nrt=False)
def _load(parses: Array, row: int, state: Array) -> None:
    for i in range(len(state)):
        state[i] = parses[row, 2 + i]


@compiled()
def step(
    parts: Array, levels: Array, tries: Array, parses: Array, word: int
) -> tuple[float, int, Array]:
    """ln P(word | parses), the length of the longest symbol n-gram found, and the new parses."""
    trie, width = tries[0], parts[-1].end_slot
    if parses.shape[1] != width + 2 or not 0 <= word < trie.num_words:
        raise ValueError("The state or the word id is not this model's.")
    first, end = int64s(trie.firsts)[word], int64s(trie.firsts)[word + 1]
    found, size = np.empty((len(parses) * (end - first + 1), width + 2)), 4
    while size < 2 * len(found):
        size *= 2
    places, state = np.full(size, -1, np.int32), np.empty(width, np.int32)
    count, total, longest = 0, 0.0, 1
    for row in range(len(parses)):
        weight, node = parses[row, 0], int(parses[row, 1])
        if node != FINISHED:  # the word may continue this parse's phrase
            arc = find(trie.arcs, trie.num_arcs, node * trie.num_words + word)
            if arc >= 0:
                child = trie.num_firsts + arc
                joint = weight * float64s(trie.probs)[child]
                _load(parses, row, state)
                count = _add(found, count, places, joint, _settled(trie, child), state)
                total += joint
            weight *= float64s(trie.stops)[node]
        for child in range(first, end if weight else first):  # or it may start a new phrase
            _load(parses, row, state)
            prob, length = advance(parts, levels, state, int64s(trie.symbols)[child])
            joint, longest = weight * prob * float64s(trie.probs)[child], max(longest, length)
            if joint:
                count = _add(found, count, places, joint, _settled(trie, child), state)
                total += joint
    if total:
        return math.log(total), longest, found[: _keep_best(found, count, trie.max_parses, total)]
    state[:] = ABSENT
    advance(parts, levels, state, BOUNDARY if word == BOUNDARY else trie.unknown)
    return math.log(IMPOSSIBLE), 1, found[: _add(found, 0, places, 1.0, FINISHED, state)]


@compiled(nogil=True)
def score_runs(
    parts: Array, levels: Array, tries: Array, start: Array, tokens: Array, ends: Array
) -> Array:
    """ln P (N,) of `tokens`, in runs that each begin in the state `start` and stop at `ends`."""
    log_probs, begin = np.empty(len(tokens)), 0
    for end in ends:
        parses = start
        for at in range(begin, end):
            log_probs[at], _, parses = step(parts, levels, tries, parses, np.int64(tokens[at]))
        begin = end
    return log_probs
