"""KenLM's trie, unpacked to an ordinary n-gram model.

An n-gram's parent is the n-gram without its oldest word. Each record holds that oldest word, a log
probability, a back-off weight, and a pointer to its first child in the next order, packed into as
few bits as they need. The probability and the back-off weight may be quantised, and are then
indices into a table of values. The pointers may be compressed: their high bits are dropped, and a
separate table lists the records at which those bits change.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.arpa.binary.layout import COMPRESSED, QUANTISED, QUANTISED_AND_COMPRESSED, BinaryFile
from clustlm.arpa.listed import BYTES_PER_NGRAM, listed_model
from clustlm.core.memory import require_memory
from clustlm.lm.chains.assembly import UNLISTED, Rows

_UNIGRAM = np.dtype([("prob", "<f4"), ("backoff", "<f4"), ("first", "<i8")])
_QUANTISATION_VERSION, _MOST_BITS = 2, 25
_AT_ONCE = 1 << 16


def read_trie(file: BinaryFile) -> Any:
    """The model as numpy arrays, with the probabilities that KenLM reads from the file."""
    counts = file.counts
    num_words = int(file.take(8 * (1 + counts[0])).view("<u8")[0]) + 1
    file.check(counts[0] - num_words in (0, 1), "header")  # <UNK> and <unk> are one word
    bins = _bins(file) if file.kind in (QUANTISED, QUANTISED_AND_COMPRESSED) else None
    unigrams = file.take(_UNIGRAM.itemsize * (counts[0] + 2)).view(_UNIGRAM)[: num_words + 2]
    tables = [_Table(file, order, bins) for order in range(2, len(counts) + 1)]
    words, total = file.words(num_words), sum(counts)
    what = f"{file.path}: its {total:,} n-grams"
    require_memory(total * BYTES_PER_NGRAM, "cpu", what, "Build a probing file")

    def orders() -> Iterator[Iterator[Rows]]:
        symbols, firsts = np.arange(num_words, dtype=np.int32)[:, None], unigrams["first"][:-1]
        yield _blocks(file, symbols, unigrams["prob"][:-2], unigrams["backoff"][:-2])
        for table in tables:
            sizes, oldest = np.diff(firsts), table.field(0, table.word_bits, table.size)
            is_whole = firsts[0] == 0 and firsts[-1] == table.size
            are_sizes = 0 <= sizes.min(initial=0) <= sizes.max(initial=0) <= table.size
            file.check(is_whole and are_sizes and oldest.max(initial=0) < num_words, "n-grams")
            symbols = np.column_stack([oldest.astype(np.int32), symbols.repeat(sizes, axis=0)])
            yield _blocks(file, symbols, *table.weights())
            firsts = table.firsts()

    return listed_model(lambda: words, orders(), len(counts), "", file.path)


class _Table:
    """The packed records of one order above the unigrams."""

    def __init__(self, file: BinaryFile, order: int, bins: list[list[NDArray]] | None) -> None:
        self.size, self.bins = file.counts[order - 1], bins and bins[order - 2]
        self.word_bits, self.is_last = file.counts[0].bit_length(), order == len(file.counts)
        plain = [31] if self.is_last else [31, 32]
        self.widths = [len(bins).bit_length() - 1 for bins in self.bins] if self.bins else plain
        children = 0 if self.is_last else file.counts[order]
        self.first_bits, self.changes = children.bit_length(), np.zeros(1, np.int64)
        file.check(self.first_bits < 57, "header")
        if file.kind in (COMPRESSED, QUANTISED_AND_COMPRESSED) and not self.is_last:
            self._read_changes(file, children)
        self.bits = self.word_bits + sum(self.widths) + self.first_bits
        self.data = file.take(((self.size + 1) * self.bits + 7) // 8 + 8)

    def _read_changes(self, file: BinaryFile, children: int) -> None:
        """Read the table of the records at which the high bits of the child pointers change.

        KenLM drops the number of high bits that makes the file smallest. The file stores only an
        upper limit on that number, so the choice is repeated here.
        """
        start, (version, most) = file.at, file.take(2).tolist()
        file.check(version == 0, "n-grams")

        def cost(dropped: int) -> int:
            return 64 * (children >> (self.first_bits - dropped)) - (self.size + 1) * dropped

        self.first_bits -= min(range(min(self.first_bits, most) + 1), key=cost)
        count = (children >> self.first_bits) + 1
        skipped = -start % 8 + 6
        self.changes = file.take(8 * count + 13)[skipped : skipped + 8 * count].view("<i8")

    def field(self, first_bit: int, width: int, count: int) -> NDArray:
        """Unpack one bit field (count,) int64 from the first `count` records."""
        windows = np.ndarray(len(self.data) - 7, "<i8", self.data.data, strides=(1,))
        values = np.empty(count, np.int64)
        for start in range(0, count, _AT_ONCE):
            places = np.arange(start, min(start + _AT_ONCE, count)) * self.bits + first_bit
            values[start : start + _AT_ONCE] = windows[places >> 3] >> (places & 7)
        return np.bitwise_and(values, (1 << width) - 1, out=values)

    def weights(self) -> tuple[NDArray, NDArray]:
        """The log probabilities and the back-off weights, which are 0 in the last order."""
        columns, first = [], self.word_bits
        for number, width in enumerate(self.widths):
            if self.bins:  # a quantised record stores the back-off weight first
                place = first + sum(self.widths[number + 1 :])
                columns.append(self.bins[number][self.field(place, width, self.size)])
            else:  # a log probability is stored without its sign bit
                bits = self.field(first + 31 * number, width, self.size) | (not number) << 31
                columns.append(bits.astype(np.uint32).view(np.float32))
        return columns[0], np.zeros(self.size) if self.is_last else columns[1]

    def firsts(self) -> NDArray:
        """Where each record's children start, and where the last one's end: (size + 1,)."""
        low = self.field(self.bits - self.first_bits, self.first_bits, self.size + 1)
        high = np.searchsorted(self.changes, np.arange(self.size + 1), side="right") - 1
        return high << self.first_bits | low


def _bins(file: BinaryFile) -> list[list[NDArray]]:
    """The quantisation tables of each order from 2: probabilities, then any back-off weights."""
    version, *widths = file.take(8)[:3].tolist()
    file.check(
        version == _QUANTISATION_VERSION and 0 < min(widths) <= max(widths) <= _MOST_BITS, "header"
    )
    orders = [widths] * (len(file.counts) - 2) + [widths[:1]]
    return [[file.take(4 << width).view("<f4") for width in its_widths] for its_widths in orders]


def _blocks(
    file: BinaryFile, symbols: NDArray, probs: NDArray, backoffs: NDArray
) -> Iterator[Rows]:
    file.check((probs < 1).all() and (backoffs < -UNLISTED).all(), "probabilities")
    for start in range(0, len(symbols), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        logs = (column[part].astype(np.float64).clip(min=UNLISTED) for column in (probs, backoffs))
        yield Rows(symbols[part], *logs)
