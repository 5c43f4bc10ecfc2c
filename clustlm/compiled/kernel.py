"""The kernels of the look-up, compiled by numba and cached.

They search a model's sorted tables as they are, so no index is built first. A model is described by
two small arrays of records, `PART` and `LEVEL`, that hold the tables' addresses. That keeps a call
cheap however many tables there are. Reads through an address have no bounds check, so `parts.py`
checks every length, and every index used here either comes from a search or is checked first.

The kernels avoid numpy's reductions, because those make numba import scipy at every start.
"""

import math
from typing import Any

import numpy as np

from clustlm.compiled.memory import layout_of
from clustlm.core.jit import compiled
from clustlm.core.pointers import Array, call_scorer, float32s, float64s, int64s
from clustlm.core.spelling import ABSENT, BOUNDARY
from clustlm.core.words.kernel import find_word

BLOCK = 512
"""The number of tokens that are searched together, so that their memory latencies overlap."""

LEVEL = layout_of(
    *("contexts", "num_contexts", "backoffs", "entries", "num_entries", "terms"),
    *("num_symbols", "distance"),
    "classes",  # each word's symbol at this level, or 0 if that is the word itself
    *("kept", "num_kept"),  # the contexts that a state must remember
)
PART = layout_of(
    *("weight", "first_level", "end_level", "num_words", "num_targets"),
    "is_listed",  # a `BackoffChain`, in float64, and not a `Chain`, in float32
    *("classes", "emission"),  # both 0 if the chain predicts the word itself
    *("first_slot", "end_slot"),  # the range of a state's slots that this part uses
    "is_plain",  # its slots hold the chain's symbols (word or class ids), not always word ids
    *("scorer", "model"),  # for a part that is not a chain: its `SCORER`, and its record's address
    "moves_state",  # its slots are not words, and its scorer moves them on
)


@compiled(inline="always")
def _window(table: int, size: int) -> int:
    """How many indices need searching for any one key.

    Keys are distinct and non-negative, so a key's index is at most the key itself, and at least the
    key minus the number of gaps in the table.
    """
    return max(1, min(size, int64s(table)[size - 1] - size + 2))


@compiled()
def _search(table: int, at: int, span: int, key: int) -> int:
    """Binary search of `span` entries from `at`: the last index with a value <= `key`, or `at`."""
    while span > 1:
        half = span >> 1
        span -= half
        if int64s(table)[at + half] <= key:
            at += half
    return at


@compiled()
def find(table: int, size: int, key: int) -> int:
    """The index of `key` in a sorted table, or -1."""
    if not size:
        return -1
    span = _window(table, size)
    at = _search(table, max(0, min(key - span + 1, size - span)), span, key)
    return at if int64s(table)[at] == key else -1


@compiled()
def _find_each(table: int, size: int, keys: Array, count: int, found: Array) -> None:
    """`find` for the first `count` keys, with their binary searches run in lockstep."""
    lowest, highest = 1 << 62, -1
    for i in range(count):
        lowest, highest = min(lowest, keys[i] & ((1 << 63) - 1)), max(highest, keys[i])
    if not size or highest < 0:
        found[:] = -1
        return
    first, last = 0, size - 1
    if count == BLOCK:  # the keys of a long text's block are near each other, so narrow the range
        first = _search(table, 0, size, lowest)
        last = _search(table, first, size - first, highest)
    span = min(last - first + 1, _window(table, size))
    for i in range(count):
        found[i] = max(first, min(keys[i], last) - span + 1)
    while span > 1:
        half = span >> 1
        span -= half
        for i in range(count):
            found[i] += half & ((int64s(table)[found[i] + half] - keys[i] - 1) >> 63)
    for i in range(count):
        found[i] = found[i] if int64s(table)[found[i]] == keys[i] else -1


@compiled(nogil=True)
def find_all(table: Array, keys: Array) -> Array:
    """`find` for each of `keys` (N,)."""
    found = np.empty_like(keys)
    for start in range(0, len(keys), BLOCK):
        some = keys[start : start + BLOCK]
        _find_each(np.int64(table.ctypes.data), len(table), some, len(some), found[start:][:BLOCK])
    return found


@compiled(inline="always")
def _symbol(classes: int, word: Any) -> Any:
    return int64s(classes)[word] if classes else np.int64(word)


@compiled(inline="always")
def _share(weight: float, emission: int, word: int) -> float:
    """The part's weight in the mixture, times P(word | its class) in a class model."""
    return weight * float64s(emission)[word] if emission else weight


@compiled()
def _predict(part: Any, levels: Array, state: Array, word: int) -> tuple[float, int]:
    """One part's weighted P(word | state), and the length of the longest n-gram that it found."""
    target, node, length = _symbol(part.classes, word), 0, 1
    if part.scorer:
        history, width = state.ctypes.data + 4 * part.first_slot, part.end_slot - part.first_slot
        prob, found = call_scorer(part.scorer, part.model, history, width, target)
        return prob * _share(part.weight, part.emission, word), found if found else width + 1
    prob = 0.0 if part.is_listed else 1 / part.num_targets
    for number in range(part.first_level, part.end_level):
        level = levels[number]
        if level.distance:
            symbol = np.int64(state[part.first_slot + level.distance - 1])
            if not 0 <= symbol < (level.num_symbols if part.is_plain else part.num_words):
                break
            symbol = symbol if part.is_plain else _symbol(level.classes, symbol)
            node = find(level.contexts, level.num_contexts, node * level.num_symbols + symbol)
            if node < 0:
                break
        entry = find(level.entries, level.num_entries, node * part.num_targets + target)
        if not part.is_listed:  # the interpolated recursion of `lm/chains/chain.py`
            prob *= float32s(level.backoffs)[node]
            prob += float32s(level.terms)[entry] if entry >= 0 else 0.0
        elif entry >= 0:  # the back-off recursion of `lm/chains/backoff.py`
            prob = float64s(level.terms)[entry]
        else:
            prob *= float64s(level.backoffs)[node]
        if entry >= 0:
            length = max(length, level.distance + 1)
    return prob * _share(part.weight, part.emission, word), length


@compiled()
def _remember(part: Any, levels: Array, state: Array, word: int) -> None:
    """Push `word` onto the part's state, and set to ABSENT the words that can no longer matter."""
    first, end = part.first_slot, part.end_slot
    if first == end or part.moves_state:
        return
    for slot in range(end - 1, first, -1):
        state[slot] = ABSENT if word == BOUNDARY else state[slot - 1]
    state[first] = _symbol(levels[part.first_level + 1].classes, word) if part.is_plain else word
    node = 0
    for slot in range(first, end if part.is_plain else first):
        level = levels[part.first_level + 1 + slot - first]
        if node >= 0 and state[slot] >= 0:
            node = find(level.kept, level.num_kept, node * level.num_symbols + state[slot])
        if node < 0 or state[slot] < 0:
            node, state[slot] = -1, ABSENT


@compiled()
def advance(parts: Array, levels: Array, state: Array, word: int) -> tuple[float, int]:
    """P(word | state), and the length of the longest n-gram found.

    `state` (W,) int32 is updated in place to the state after the word.
    """
    if len(state) != parts[-1].end_slot or not 0 <= word < parts[0].num_words:
        raise ValueError("The state or the word id is not this model's.")
    total, longest = 0.0, 1
    for number in range(len(parts)):
        prob, length = _predict(parts[number], levels, state, word)
        _remember(parts[number], levels, state, word)
        total, longest = total + prob, max(longest, length)
    return total, longest


@compiled()
def step(parts: Array, levels: Array, state: Array, word: int) -> tuple[float, int]:
    """`advance`, with the probability's natural logarithm."""
    prob, length = advance(parts, levels, state, word)
    return math.log(prob), length


@compiled(nogil=True)
def step_each(parts: Array, levels: Array, states: Array, words: Array) -> Array:
    """`advance` for each row of `states` (B, W) and of `words` (B,). Returns P (B,)."""
    probs = np.empty(len(words))
    for row in range(len(words)):
        probs[row] = advance(parts, levels, states[row], words[row])[0]
    return probs


@compiled(nogil=True)
def score_line(
    parts: Array,
    levels: Array,
    spellings: Array,
    offsets: Array,
    slots: Array,
    unknown: int,
    first: Array,
    text: Array,
    has_end: bool,
) -> float:
    """ln P of the bytes `text` from the state `first`, or after `<s>` if that is empty.

    `text` must end in a space. `<s>` must be the last entry in the table of words. The result is
    NaN if the line contains `<s>` or `</s>`.
    """
    tokens, count, start = np.empty(len(text) // 2 + 1, np.int32), 0, 0
    for at in range(len(text)):
        if text[at] == 32 or 9 <= text[at] <= 13:
            if start < at:
                word = find_word(spellings, offsets, slots, text, start, at)
                if word in (BOUNDARY, parts[0].num_words):
                    return np.nan
                tokens[count], count = unknown if word < 0 else word, count + 1
            start = at + 1
    tokens[count], count = BOUNDARY, count + has_end
    probs, state, total = np.empty(count), first.copy(), 0.0
    if not len(state):  # searching for all the words together overlaps their cache misses
        score_tokens(parts, levels, tokens[:count], probs)
    for at in range(count):
        total += step(parts, levels, state, tokens[at])[0] if len(state) else math.log(probs[at])
    return total


@compiled(nogil=True)
def score_tokens(parts: Array, levels: Array, tokens: Array, out: Array) -> None:
    """Write P(token | its sentence so far) to `out` (N,), for `tokens` (N,) int32."""
    depths, depth = np.empty(len(tokens), np.int32), 0
    for at in range(len(tokens)):
        if not 0 <= tokens[at] < parts[0].num_words:
            raise ValueError("A word id is not this model's.")
        depths[at], depth = depth, (depth + 1) * (tokens[at] != BOUNDARY)
    out[:] = 0
    if _score_in_turn(parts, tokens, out):
        return
    order = _by_last_word(tokens, parts[0].num_words)
    scratch, probs, sums = np.empty((8, BLOCK), np.int64), np.empty(BLOCK), np.empty(BLOCK)
    words, depth_of = scratch[6], scratch[7]
    for start in range(0, len(tokens), BLOCK):
        places = order[start : start + BLOCK]
        for i in range(len(places)):
            words[i], depth_of[i], sums[i] = tokens[places[i]], depths[places[i]], 0
        for number in range(len(parts)):
            if parts[number].moves_state:
                continue
            if parts[number].scorer:
                _call_block(parts[number], tokens, places, depth_of, probs)
            else:
                _score_block(parts[number], levels, tokens, places, scratch, probs)
            weight, emission = parts[number].weight, parts[number].emission
            for i in range(len(places)):
                sums[i] += probs[i] * _share(weight, emission, words[i])
        for i in range(len(places)):
            out[places[i]] += sums[i]


@compiled()
def _score_in_turn(parts: Array, tokens: Array, out: Array) -> bool:
    """Add to `out` the shares of the parts that must read in order. True if there are no others."""
    done = 0
    for number in range(len(parts)):
        part = parts[number]
        if part.moves_state:
            _add_in_turn(part, np.full(part.end_slot, ABSENT, np.int32), tokens, out)
            done += 1
    return done == len(parts)


@compiled()
def _add_in_turn(part: Any, state: Array, tokens: Array, out: Array) -> None:
    call_scorer(part.scorer, part.model, state.ctypes.data, len(state), BOUNDARY)
    for at in range(len(tokens)):
        target = _symbol(part.classes, tokens[at])
        prob = call_scorer(part.scorer, part.model, state.ctypes.data, len(state), target)[0]
        out[at] += prob * _share(part.weight, part.emission, tokens[at])


@compiled()
def _by_last_word(tokens: Array, num_words: int) -> Array:
    """The positions (N,), sorted by the preceding word. A short text is left in text order.

    A word model's tables are sorted by the preceding word too, so the searches then pass through
    each table only once.
    """
    order = np.arange(len(tokens)).astype(np.uint32)
    if len(tokens) > num_words // 8:
        places = np.zeros(num_words + 1, np.uint32)
        places[0] = 1
        for token in tokens[:-1]:
            places[np.uint32(token + 1)] += 1
        for earlier in range(num_words):
            places[earlier + 1] += places[earlier]
        for at in range(1, len(tokens)):
            word = np.uint32(tokens[at - 1])
            order[places[word]] = at
            places[word] += 1
    return order


@compiled()
def _score_block(
    part: Any, levels: Array, tokens: Array, places: Array, scratch: Array, probs: Array
) -> None:
    """One chain's probabilities of the tokens at `places`, as `_predict` gives them.

    Each loop is short and has no branch that depends on the data, so it compiles to vector code.
    A token whose context is unknown stays in the block, with the node -1.
    """
    nodes, keys, found, targets, depths = scratch[0], scratch[1], scratch[2], scratch[3], scratch[7]
    size, num_targets, is_listed = len(places), part.num_targets, part.is_listed
    _symbols(part.classes, scratch[6, :size], targets)
    nodes[:], probs[:] = 0, 0.0 if is_listed else 1 / num_targets
    for number in range(part.first_level, part.end_level):
        level = levels[number]
        distance, num_symbols = level.distance, level.num_symbols
        if distance:
            for i in range(size):
                word = tokens[np.uint64(max(np.int64(places[i]) - distance, 0))]
                found[i] = word * (depths[i] >= distance)  # or else BOUNDARY, which is 0
            _symbols(level.classes, found[:size], keys)
            for i in range(size):
                unknown = (nodes[i] | (depths[i] + 1 - distance)) >> 63
                keys[i] = (nodes[i] * num_symbols + keys[i]) | unknown
            _find_each(level.contexts, level.num_contexts, keys, size, nodes)
            all_unknown = -1
            for i in range(size):
                all_unknown &= nodes[i]
            if all_unknown < 0:
                return
        for i in range(size):
            keys[i] = (nodes[i] * num_targets + targets[i]) | (nodes[i] >> 63)
        _find_each(level.entries, level.num_entries, keys, size, found)
        backoffs, terms = scratch[4].view(np.float64), scratch[5].view(np.float64)
        _gather(level.backoffs, level.num_contexts, is_listed, nodes[:size], 1.0, backoffs)
        _gather(level.terms, level.num_entries, is_listed, found[:size], 0.0, terms)
        for i in range(size):
            is_replaced = is_listed & (found[i] >= 0)
            probs[i] = probs[i] * backoffs[i] * (1 - is_replaced) + terms[i]


@compiled()
def _call_block(part: Any, tokens: Array, places: Array, depths: Array, probs: Array) -> None:
    """`_score_block` for a part that is not a chain, and so has its own `SCORER`."""
    history = np.empty(part.end_slot - part.first_slot, np.int32)
    for i in range(len(places)):
        at, length = np.int64(places[i]), min(depths[i] + 1, len(history))
        for back in range(length):
            history[back] = tokens[at - 1 - back] if back < depths[i] else BOUNDARY
        probs[i] = call_scorer(part.scorer, part.model, history.ctypes.data, length, tokens[at])[0]


@compiled()
def _symbols(classes: int, words: Array, out: Array) -> None:
    for i in range(len(words)):
        out[i] = _symbol(classes, words[i])


@compiled()
def _gather(table: int, size: int, is_wide: int, index: Array, default: float, out: Array) -> None:
    """`table[index]` in float64, with `default` for -1."""
    for i in range(len(index) if size else 0):
        at = max(index[i], 0)
        out[i] = float64s(table)[at] if is_wide else np.float64(float32s(table)[at])
    for i in range(len(index)):
        out[i] = out[i] if index[i] >= 0 else default
