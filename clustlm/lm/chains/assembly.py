"""The tables of a back-off chain, assembled from n-grams that arrive a block at a time.

Only the finished tables and the order that is being read are in memory. The work is done in numpy,
so that a command can open another tool's file without waiting for torch.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clustlm.core.memory import release_freed
from clustlm.core.spelling import BOUNDARY
from clustlm.core.threads import in_order

UNLISTED = -100.0
"""log10 P of a word that has no unigram, as in KenLM for `<unk>`. Lower values are raised to it."""
START_SYMBOL = -1
_BITS = 31
"""Until the number of symbols is known, a key is (the index of a context) << _BITS | a symbol."""
_LOW, _AT_ONCE = (1 << _BITS) - 1, 1 << 18


class Rows(NamedTuple):
    """E n-grams of one order. The symbol 0 is `</s>`, and `START_SYMBOL` is `<s>`."""

    symbols: NDArray
    """(E, n) int32, in reading order."""
    log_probs: NDArray
    """(E,) float64, base 10."""
    log_backoffs: NDArray
    """(E,) float64, base 10."""


@dataclass
class _Table:
    """Keys with a value each: the entries of one level, or its contexts."""

    keys: NDArray = field(default_factory=lambda: np.zeros(0, np.int64))
    values: NDArray = field(default_factory=lambda: np.zeros(0))
    orphans: list[tuple[NDArray, NDArray]] = field(default_factory=list)
    """The paths and values of the orphans: rows whose context was not yet in the chain."""

    def add(self, keys: NDArray, values: NDArray) -> None:
        """Append rows. `resize` grows a large array in place, without a copy."""
        self.values = np.require(self.values, requirements="O")
        for array, more in ((self.keys, keys), (self.values, values)):
            array.resize(len(array) + len(more), refcheck=False)
            array[len(array) - len(more) :] = more

    def sort(self) -> NDArray:
        """Sort the rows by key, and keep the first row of each key. Returns the dropped keys."""
        release_freed()
        order = self.keys.argsort()
        self.keys.sort()
        is_first = np.append(True, self.keys[1:] != self.keys[:-1])[: len(order)]
        repeats = self.keys[~is_first]
        if len(repeats):
            order = np.minimum.reduceat(order, is_first.nonzero()[0])
            self.keys = self.keys[is_first]
        for start in range(0, len(order), _AT_ONCE):  # reuse the memory of `order` for the values
            part = order[start : start + _AT_ONCE]
            part.view(np.float64)[:] = self.values.take(part)
        self.values = order.view(np.float64)
        return repeats


class Assembly:
    """Builds a chain's tables from the n-grams of one order at a time, from the unigrams up.

    A context need not be listed itself. N-grams that no sentence can hold, such as `<s> <s> a`, are
    dropped. A *path* is a row's way down the chain: the symbols of its context, newest first, and
    then the symbol in its own key.
    """

    def __init__(self) -> None:
        self._entries: list[_Table] = []
        self._contexts = [_Table(np.zeros(1, np.int64), np.zeros(1))]

    def add_order(self, blocks: Iterable[Rows], *, is_last: bool) -> tuple[int, list[int]]:
        """Add the n-grams of the next order. Of an n-gram that is repeated, the first line is kept.

        Returns the number of repeated lines, and the symbols of one repeated n-gram.
        """
        entries, contexts = _Table(), _Table()
        self._entries.append(entries)
        self._contexts.append(contexts)
        for placed in in_order(lambda rows: self._placed(rows, is_last), blocks):
            for table, (keys, values, orphans) in zip((entries, contexts), placed, strict=False):
                table.add(keys, values)
                table.orphans += orphans
        self._adopt(entries)
        repeats, _ = in_order(_Table.sort, (entries, contexts))
        example = self._ngram(int(repeats[0])) if len(repeats) else []
        # An orphan with a back-off weight of 1 need not be stored. If there are repeats, it is kept
        # until the sort, so that it overrides the weight on a later line for the same n-gram.
        if not len(repeats):
            contexts.orphans = [(paths[:, w != 1], w[w != 1]) for paths, w in contexts.orphans]
        if contexts.orphans:
            self._adopt(contexts)
            contexts.sort()
        matters = contexts.values != 1
        contexts.keys = contexts.keys[matters]
        contexts.values = contexts.values[matters]
        return len(repeats), example

    def levels(self, size: int) -> list[dict[str, Any]]:
        """The fields of each `Level` over `size` symbols. The assembly cannot be used again."""
        unigrams, probs = self._entries[0], np.full(size, 10**UNLISTED)
        probs[unigrams.keys] = unigrams.values
        self._entries[0] = _Table(np.arange(size), probs)
        for table in (*self._entries, *self._contexts):
            for start in range(0, len(table.keys), _AT_ONCE):
                keys = table.keys[start : start + _AT_ONCE]
                keys[:] = (keys >> _BITS) * size + (keys & _LOW)
        return [
            {"num_symbols": size if depth else 1, "contexts": known.keys, "backoffs": known.values}
            | {"entries": entries.keys, "terms": entries.values}
            for depth, (entries, known) in enumerate(
                zip(self._entries, self._contexts, strict=False)
            )
        ]

    def _placed(self, rows: Rows, is_last: bool) -> list[tuple[NDArray, NDArray, list[Any]]]:
        """The (keys, values, orphans) that `rows` add to the entries, and then to the contexts."""
        newest_first = np.ascontiguousarray(rows.symbols.T[::-1])
        is_lost = (newest_first[:-1] == START_SYMBOL).any(0) | (newest_first[1:] == BOUNDARY).any(0)
        uses = [(np.roll(newest_first, -1, axis=0), rows.log_probs, START_SYMBOL)]
        uses += [] if is_last else [(newest_first, rows.log_backoffs, BOUNDARY)]
        placed = []
        for all_paths, logs, barred in uses:
            kept = np.flatnonzero(~is_lost & (newest_first[0] != barred))
            paths, values = all_paths.take(kept, axis=1).clip(min=BOUNDARY), 10 ** logs[kept]
            keys = self._keys(paths)
            if (is_orphan := keys < 0).any():
                orphans = [(paths[:, is_orphan], values[is_orphan])]
                placed.append((keys[~is_orphan], values[~is_orphan], orphans))
            else:
                placed.append((keys, values, []))
        return placed

    def _keys(self, paths: NDArray) -> NDArray:
        """The key (E,) of each of `paths` (n, E). It is negative if the context is missing."""
        from clustlm.compiled.kernel import find_all

        keys = paths[0].astype(np.int64)
        for table, symbols in zip(self._contexts[1:], paths[1:], strict=False):
            keys = find_all(table.keys, keys) << _BITS | symbols
        return keys

    def _adopt(self, table: _Table) -> None:
        """Add the contexts that the orphans lack, with a weight of 1, and then the orphans."""
        if not table.orphans:
            return
        paths, values = (np.concatenate(parts, -1) for parts in zip(*table.orphans, strict=True))
        table.orphans.clear()
        keys = paths[0].astype(np.int64)
        for depth, symbols in enumerate(paths[1:], start=1):
            contexts, (wanted, index) = self._contexts[depth], np.unique(keys, return_inverse=True)
            places = contexts.keys.searchsorted(wanted)
            is_new = places == contexts.keys.searchsorted(wanted, side="right")
            shifts = wanted[is_new].searchsorted(contexts.keys) << _BITS
            for child in (self._entries[depth], self._contexts[depth + 1]):
                child.keys += shifts[child.keys >> _BITS]
            contexts.keys = np.insert(contexts.keys, places[is_new], wanted[is_new])
            contexts.values = np.insert(contexts.values, places[is_new], 1)
            keys = contexts.keys.searchsorted(wanted)[index] << _BITS | symbols
        table.add(keys, values)

    def _ngram(self, key: int) -> list[int]:
        """The n-gram, as symbols, that `key` stands for in the order that was added last."""
        word, history = key & _LOW, []
        for table in self._contexts[-2:0:-1]:
            key = int(table.keys[key >> _BITS])
            history.append(key & _LOW or START_SYMBOL)
        return [*history, word]
