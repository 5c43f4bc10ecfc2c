"""A hash table from the bytes of a token to its id, compiled by numba. This needs no torch.

Word i of a table is `spellings[offsets[i]:offsets[i + 1]]`. `slots` holds the ids by hash, with -1
for a free place, and its length is a power of two.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from clustlm.core.jit import compiled
from clustlm.core.pointers import Array


@compiled(inline="always")
def _hash(text: Array, start: int, end: int) -> int:
    """FNV-1a, with its high bits folded down."""
    value = 0x4BF29CE484222325
    for at in range(start, end):
        value = (value ^ text[np.uint64(at)]) * 0x100000001B3
    return value ^ (value >> 32)


@compiled(inline="always")
def _insert(spellings: Array, offsets: Array, slots: Array, word: int) -> None:
    slot = _hash(spellings, offsets[word], offsets[word + 1])
    while slots[slot & (len(slots) - 1)] >= 0:
        slot += 1
    slots[slot & (len(slots) - 1)] = word


@compiled()
def index_words(spellings: Array, offsets: Array, slots: Array) -> None:
    """Put every word into `slots`, which are all free."""
    for word in range(len(offsets) - 1):
        _insert(spellings, offsets, slots, word)


@compiled(inline="always")
def find_word(
    spellings: Array, offsets: Array, slots: Array, text: Array, start: int, end: int
) -> Any:
    """The id of `text[start:end]`, or -1."""
    slot = _hash(text, start, end)
    while True:
        word = np.int64(slots[np.uint64(slot & (len(slots) - 1))])
        if word < 0:
            break
        first = offsets[np.uint64(word)]
        if offsets[np.uint64(word + 1)] - first == end - start:
            differences = 0
            for i in range(end - start):
                differences += spellings[np.uint64(first + i)] != text[np.uint64(start + i)]
            if not differences:
                break
        slot += 1
    return word


@compiled(nogil=True, _nrt=False)  # counting references to the arrays would double its time
def number_or_add(
    spellings: Array, offsets: Array, slots: Array, size: int, text: Array, ids: Array
) -> tuple[int, int, int]:
    """Write the ids of `text` to `ids`, adding new tokens to a table that has `size` so far.

    A line feed has the id 0, and `text` must end in a space or a line feed. The scan stops early if
    the table is full. Returns the bytes read, the ids written, and the table's new size.
    """
    count = start = 0
    for at in range(len(text)):
        byte = text[at]
        if byte > 32 or not (byte == 32 or 9 <= byte <= 13):
            continue
        if start < at:
            word = find_word(spellings, offsets, slots, text, start, at)
            if word < 0:
                first = offsets[size]
                if size + 2 > len(offsets) or first + at - start > len(spellings):
                    break
                for i in range(at - start):
                    spellings[first + i] = text[start + i]
                offsets[size + 1] = first + at - start
                word, size = size, size + 1
                _insert(spellings, offsets, slots, word)
            ids[count] = word
            count += 1
        if byte == 10:
            ids[count] = 0
            count += 1
        start = at + 1
    return start, count, size


def packed(words: Iterable[bytes]) -> tuple[Array, Array]:
    """The `spellings` and `offsets` of some words."""
    listed = [*words]
    return np.frombuffer(b"".join(listed), np.uint8), np.cumsum([0, *map(len, listed)])


def table_of(words: Iterable[bytes]) -> tuple[Array, Array, Array]:
    """The three arrays of a table of distinct words."""
    spellings, offsets = packed(words)
    slots = np.full(2 << len(offsets).bit_length(), -1, np.int32)
    index_words(spellings, offsets, slots)
    return spellings, offsets, slots
