"""A model's tables, as the records that the kernels read. This needs no torch."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import ABSENT, BOUNDARY, UNKNOWN
from clustlm.methods.models import MAX_ORDER
from clustlm.scoring import kernel
from clustlm.scoring.described import Part
from clustlm.scoring.phrases import FINISHED, PhraseTrie


class Addresses:
    """Gives the addresses of arrays, and keeps those arrays alive."""

    def __init__(self) -> None:
        self._arrays: list[NDArray] = []

    def address(self, values: Any, dtype: type, size: int | None = None) -> int:
        """The address of the values. They are copied only if not already contiguous `dtype`."""
        array = np.require(np.asarray(values), dtype, ["C", "A"])
        if array.shape != (len(array) if size is None else size,):
            raise ClustlmError("The model's tables do not fit each other. Estimate it again.")
        self._arrays.append(array)
        return array.ctypes.data


class Tables(Addresses):
    """The tables of a fixed-weight mixture of CPU models that share a vocabulary.

    A state is (W,) int32. Each part has its own range of slots, which holds its recent words or
    their classes, newest first.
    """

    def __init__(self, words: Sequence[str], parts: Sequence[Part]) -> None:
        self.words, self.sources, self.width = words, parts, 0
        super().__init__()
        self._levels: list[dict[str, int]] = []
        records = []
        for part in parts:
            record = {"first_level": len(self._levels), "first_slot": self.width}
            record |= part.model.describe_tables(self)
            self.width += part.model.state_width
            record |= {"end_level": len(self._levels), "end_slot": self.width}
            records.append(record | {"weight": part.weight, "num_words": len(words)})
        self.parts = _records(records, kernel.PART)
        self.levels = _records(self._levels, kernel.LEVEL)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, so a copy describes its tables afresh."""
        return Tables, (self.words, self.sources)

    @property
    def order(self) -> int:
        """The length of the longest n-gram."""
        return max(part.model.state_width for part in self.sources) + 1

    @cached_property
    def unknown(self) -> int:
        """The id of `<unk>`."""
        return self.words.index(UNKNOWN)

    @cached_property
    def null_state(self) -> NDArray:
        """The state with no context at all. Every other state comes from it, by `kernel.step`."""
        for record, part in zip(self.parts, self.sources, strict=True):
            levels = self.levels[record["first_level"] + 1 : record["end_level"]]
            for level, kept in zip(levels, part.model.contexts_to_keep(), strict=False):
                level["kept"], level["num_kept"] = self.address(kept, np.int64), len(kept)
        return np.full(self.width, ABSENT, np.int32)

    @cached_property
    def start_state(self) -> NDArray:
        """The state after `<s>`."""
        return self.step(self.null_state, BOUNDARY)[2]

    def step(self, state: NDArray, word: int) -> tuple[float, int, NDArray]:
        """ln P(word | state), the length of the longest n-gram found, and the next state."""
        state = state.copy()
        log_prob, length = kernel.step(self.parts, self.levels, state, word)
        return log_prob, length, state

    def log_probs(self, tokens: NDArray) -> NDArray:
        """ln P (N,) float64 of `tokens` (N,), which are whole sentences, each with its boundary."""
        probs = np.empty(len(tokens))
        with _checking_ids(self.words):
            tokens = np.ascontiguousarray(tokens, np.int32)
            kernel.score_tokens(self.parts, self.levels, tokens, probs)
        with np.errstate(divide="ignore"):
            return np.log(probs, out=probs)

    def add_level(self, **fields: int) -> None:
        """Add one record of the kernel's `LEVEL` to the part that is being described."""
        self._levels.append(fields)


class PhraseTables:
    """The `Tables` of a model over symbols, with the phrases that the symbols expand to.

    It scores through the same methods as `Tables`. Many instances can share one inner `Tables`.
    """

    order = MAX_ORDER

    def __init__(self, words: Sequence[str], inner: Tables, trie: PhraseTrie, most: int) -> None:
        from clustlm.scoring import phrase_kernel

        self.words, self._arguments = words, (words, inner, trie, most)
        record = {name: array.ctypes.data for name, array in trie._asdict().items()}
        record |= {"num_words": len(trie.firsts) - 1, "num_firsts": len(trie.symbols)}
        record |= {"num_arcs": len(trie.arcs), "max_parses": most, "unknown": inner.unknown}
        tables = inner.parts, inner.levels, _records([record], phrase_kernel.TRIE)
        self.step = partial(phrase_kernel.step, *tables)
        self.score_runs = partial(phrase_kernel.score_runs, *tables)
        self.null_state = np.array([[1.0, FINISHED, *inner.null_state]])
        self.start_state = np.array([[1.0, FINISHED, *inner.start_state]])

    def __reduce__(self) -> tuple[Any, ...]:
        return PhraseTables, self._arguments

    def log_probs(self, tokens: NDArray) -> NDArray:
        """See `Tables.log_probs`."""
        with _checking_ids(self.words):
            ends = np.append(np.flatnonzero(tokens == BOUNDARY) + 1, len(tokens))
            return self.score_runs(self.start_state, np.ascontiguousarray(tokens, np.int32), ends)


_MADE: WeakKeyDictionary[Any, Tables | PhraseTables] = WeakKeyDictionary()


def tables_of(model: Any) -> Tables | PhraseTables | None:
    """The tables of a model, made once, or None if it must be scored through torch."""
    if isinstance(model, Hashable) and model in _MADE:
        return _MADE[model]
    tables = model.make_tables() if str(model.vocabulary.counts.device) == "cpu" else None
    return tables and _MADE.setdefault(model, tables)


@contextmanager
def _checking_ids(words: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ClustlmError(f"{error} Ids run from 0 to {len(words) - 1}.") from error


def _records(rows: list[dict[str, Any]], layout: np.dtype) -> NDArray:
    return np.array(
        [tuple(row.get(name, 0) for name in layout.names or ()) for row in rows], layout
    )
